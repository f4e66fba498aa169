"""The running station, as other threads see it: its latest state, and the way to hand work to its loop."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

from controllers.zone import Outlook
from service.config.pumping import PUMPING
from service.control.loop import ControlLoop
from service.control.pumping.operator_settings import PumpingChange, PumpingRequests
from service.control.pushed_tags import CheckedBatch
from service.control.snapshot import Snapshot
from service.control.zones.operator_commands import Change
from service.control.zones.operator_settings import OperatorSettings
from service.events import Event
from service.station.alarms import StationAlarms
from service.station.hmi_outputs import outputs
from service.station.model_feed import ModelFeed
from service.station.pumping_feed import PumpingFeed
from service.station.worker_supervisor import WorkerSupervisor

T = TypeVar("T")
_SILENCE = 45.0  # real s; longer than a cycle can take, with every request running into its timeout
_ALARM_GAP = 0.5  # station s between looks at the alarms, however short the cycle


class Station:
    def __init__(
        self, loop: ControlLoop, worker: WorkerSupervisor | None, event_loop: asyncio.AbstractEventLoop
    ) -> None:
        self.config, self.clock, self.recorder, self.worker = loop.config, loop.clock, loop.recorder, worker
        self._loop, self._event_loop = loop, event_loop
        self.zones, self.pumps = loop.zones, loop.pumps  # only for work that is given to `call`
        self.started_at = self.clock.now()
        self.http_thread: threading.Thread | None = None
        self.alarms = StationAlarms(self.config, self.clock, self.recorder)
        self._model = ModelFeed(self.config, worker, loop.zones) if worker else None
        if worker and loop.pumps and self.config.model:
            PumpingFeed(worker, loop.pumps, self.config.model.levels, self.started_at)
        self._looked_at = -_ALARM_GAP
        loop.after_cycle.append(self._after_cycle)

    @property
    def snapshot(self) -> Snapshot:
        return self._loop.snapshot

    @property
    def is_alive(self) -> bool:
        return not self._loop.is_stopping and time.monotonic() - self._loop.alive_at < _SILENCE

    def stop(self) -> None:
        with suppress(RuntimeError):  # it has stopped already
            self._event_loop.call_soon_threadsafe(self._loop.stop)

    def call(self, work: Callable[[], T]) -> Future[T]:
        """Runs on the control loop's thread, so it must be quick."""

        async def run() -> T:
            return work()

        return asyncio.run_coroutine_threadsafe(run(), self._event_loop)

    def change(self, zone: str, actor: str, decide: Callable[[OperatorSettings], Change]) -> Future[None]:
        """Applies, saves and audits a change, in one batch. Fails with the InputError of `decide`."""

        def apply() -> None:
            change = decide(self._loop.zones.drivers[zone].orders)
            self._loop.zones.order(zone, change.orders)
            self._audit(zone, actor, change, f"{change.what} of {zone}")

        return self.call(apply)

    def change_pumping(self, actor: str, decide: Callable[[PumpingRequests], PumpingChange]) -> Future[None]:
        """Does for the pumps that fill tanks what `change` does for a zone."""

        def apply() -> None:
            assert self.pumps is not None
            change = decide(self.pumps.driver.requests)
            self.pumps.order(change.orders)
            self._audit(PUMPING, actor, change, change.what)

        return self.call(apply)

    def _audit(self, subject: str, actor: str, change: Change | PumpingChange, what: str) -> None:
        event = Event(
            time=self.clock.now(),
            kind=change.kind,
            message=f"{actor} changed {what} from {change.before} to {change.after}.",
            subject=subject,
            actor=actor,
            before=change.before,
            after=change.after,
            parameters=change.parameters,
        )
        self.recorder.add_event(event)
        self._loop.publish()

    def add_pushed(self, tag: str, batch: CheckedBatch) -> Future[None]:
        """Keeps a pushed tag's samples for the next cycle, which it does not bring forward."""

        def hand_over() -> None:
            self._loop.pushed.add(tag, batch)
            self._loop.publish()

        return self.call(hand_over)

    def next_cycle(self) -> Future[None]:
        """Brings one forward, and is done when it has ended."""

        async def wait() -> None:
            self._loop.hurry()
            await self._loop.next_cycle()

        return asyncio.run_coroutine_threadsafe(wait(), self._event_loop)

    def schedule(self, zone: str) -> Future[list[tuple[float, Outlook]]]:
        return self.call(lambda: self._loop.zones.drivers[zone].schedule(self.clock.now()))

    def _after_cycle(self, snapshot: Snapshot) -> None:
        if (moment := self.clock.monotonic()) - self._looked_at < _ALARM_GAP:
            return
        self._looked_at = moment
        model = self._model.status(snapshot.time, self.clock.speed) if self._model else None
        self.alarms.update(snapshot, model, is_serving=self.http_thread is None or self.http_thread.is_alive())
        self._loop.outputs = outputs(self.config.outputs, snapshot, model, self.alarms.listed)
