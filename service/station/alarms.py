"""The station's alarms: feeds the engine, records its events, and saves it for the next start."""

from collections.abc import Callable, Iterator

from service.alarms.alarm import Alarm
from service.alarms.definition import Condition
from service.alarms.engine import AlarmEngine, Instant
from service.clock import Clock
from service.config.station import Config
from service.control.snapshot import Snapshot
from service.control.zones.settings import input_tags
from service.events import Event
from service.station.conditions.link import link_conditions
from service.station.conditions.model import model_conditions
from service.station.conditions.pumping import pumping_conditions
from service.station.conditions.zones import zone_conditions
from service.station.model_feed import ModelStatus
from service.store.recorder import Recorder

_STATE = ("alarms", "")  # the key and identity


class StationAlarms:
    """For the control loop's thread, except `listed`, which is replaced whole."""

    def __init__(self, config: Config, clock: Clock, recorder: Recorder) -> None:
        self._config, self._clock, self._recorder = config, clock, recorder
        self._zone_inputs = frozenset(input_tags(config))
        self._engine = AlarmEngine(config.alarms.definitions)
        self._engine.restore(self._now(), recorder.load_state(*_STATE) or [])
        self.listed: list[Alarm] = self._engine.alarms

    def update(self, snapshot: Snapshot, model: ModelStatus | None, *, is_serving: bool = True) -> None:
        self.act(lambda engine, now: engine.update(now, self._conditions(snapshot, model, is_serving)))

    def act(self, action: Callable[[AlarmEngine, Instant], list[Event]]) -> None:
        events = action(self._engine, self._now())
        self.listed = self._engine.alarms
        if events:
            self._recorder.save_state(*_STATE, self._engine.state())
        for event in events:
            self._recorder.add_event(event)

    def _now(self) -> Instant:
        return Instant(self._clock.now(), self._clock.monotonic())

    def _conditions(self, snapshot: Snapshot, model: ModelStatus | None, is_serving: bool) -> Iterator[Condition]:
        yield from link_conditions(snapshot, self._zone_inputs)
        for name, zone in snapshot.zones.items():
            yield from zone_conditions(self._config, name, zone)
        if snapshot.pumping:
            yield from pumping_conditions(self._config, snapshot.pumping)
        if model:
            yield from model_conditions(self._config, snapshot, model)
        if problem := self._recorder.problem:
            yield Condition("storage_failed", "storage", {"reason": problem})
        if not is_serving:
            yield Condition("http_failed", "http")
