"""Every zone's step in the service: decided, recorded, told in events, and saved for the next start."""

import logging
import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace

from controllers.modes import Mode
from controllers.signals import Decision, InletNeed, Limit
from controllers.stored import DAMAGE
from models.errors import InputError
from service.clock import Clock
from service.config.station import Config
from service.control.fault_log import FaultLog
from service.control.writer import ZoneWrites
from service.control.zones.cascade import lowest_first
from service.control.zones.driver import Poll, ZoneDriver, modelled_samples
from service.control.zones.event_log import ZoneEventLog
from service.control.zones.operator_settings import OperatorSettings
from service.control.zones.settings import zone_identity
from service.events import Severity
from service.plc.readings import Reading
from service.store.recorder import Recorder
from service.store.series import DecisionRow

log = logging.getLogger(__name__)

_SHORTEST_SAVE_GAP = 1.0  # real s
_LONGEST_SAVE_GAP = 900.0  # station s, and the most learning that a power cut can lose


class Zones:
    """For the control loop's thread, except `push`, and `modelled`, which any thread may replace whole."""

    def __init__(self, config: Config, clock: Clock, recorder: Recorder, faults: FaultLog) -> None:
        self._config, self._clock, self._recorder, self._faults = config, clock, recorder, faults
        self._identities = {name: zone_identity(config, name) for name in config.zones}
        self.drivers = {name: self._restored(name) for name in config.zones}
        self._event_logs = {name: ZoneEventLog(config, name, recorder, faults) for name in config.zones}
        self.states = {name: driver.zone_state() for name, driver in self.drivers.items()}
        # By node: the time of the model's run, its pressure there and, if it has one, that pressure's deviation.
        self.modelled: Mapping[str, tuple[float, ...]] = {}
        self._pushed: deque[tuple[str, list[tuple[float, float]]]] = deque()
        self._following: set[str] = set()  # zones whose setpoint is on its way to what an operator asked for
        self._stepped_at: float | None = None
        self._started_at = self._saved_at = clock.monotonic()

    @property
    def is_following_a_change(self) -> bool:
        return bool(self._following)

    def step(
        self, now: float, readings: Mapping[str, Reading] | None, failed_writes: Mapping[str, str]
    ) -> list[ZoneWrites]:
        """`readings` is None without a link. `failed_writes` are those of the cycle before."""
        moment, real_now = self._clock.monotonic(), time.time()
        elapsed = 0.0 if self._stepped_at is None else moment - self._stepped_at
        self._stepped_at = moment
        tags = (readings or {}).items()
        poll = Poll(
            time=now,
            elapsed=elapsed,
            values={name: reading.value for name, reading in tags},
            ages={name: (real_now - reading.stamp) * self._clock.speed for name, reading in tags if reading.stamp},
            modelled=modelled_samples(self.modelled, now),
            is_linked=readings is not None,
            pushed=self._take_pushed(),
        )
        self.states = dict(self.states)
        orders = {it.name: self._step(it, poll, failed_writes, fed) for it, fed in lowest_first(self.drivers)}
        self._save_if_due(moment)
        return [orders[name] for name in self.drivers]

    def push(self, tag: str, samples: Iterable[tuple[float, float]]) -> None:
        """Samples of a tag, each a time in s since 1970 and an SI value, in any order. The next step takes them."""
        self._pushed.append((tag, list(samples)))

    def _take_pushed(self) -> dict[str, list[tuple[float, float]]]:
        by_tag: dict[str, list[tuple[float, float]]] = {}
        while self._pushed:
            tag, samples = self._pushed.popleft()
            by_tag.setdefault(tag, []).extend(samples)
        return by_tag

    def order(self, name: str, orders: OperatorSettings) -> None:
        """An operator's change."""
        self.drivers[name].orders = orders
        self.states = self.states | {name: replace(self.states[name], orders=orders)}
        self._following.add(name)
        self._save_orders(name)

    def accept_zero(self, name: str, end_point: str) -> float:
        """Returns the m by which the sensor reads higher than it did."""
        shift = self.drivers[name].controller.accept_zero(end_point)
        if shift is None:
            raise InputError(
                f"{end_point} has no reading to take a new zero from",
                place="end_point",
                cure="Wait until its sensor gives a pressure.",
                reason="no_reading",
                parameters={"part": end_point},
            )
        self.save()
        return shift

    def reset_learning(self, name: str) -> None:
        self._replace_driver(name)
        self.save()

    def _replace_driver(self, name: str) -> None:
        """With one that has learned nothing. It takes over from the plant, so there is no bump."""
        old, self.drivers[name] = self.drivers[name], ZoneDriver(self._config, name)
        self.drivers[name].orders = old.orders
        self.drivers[name].handshake = old.handshake

    def save(self) -> None:
        self._saved_at = self._clock.monotonic()
        for name, driver in self.drivers.items():
            self._recorder.save_state(f"zone {name}", self._identities[name], driver.state(self._clock.now()))
            if driver.orders.overrides:
                self._save_orders(name)

    def _save_if_due(self, moment: float) -> None:
        """Often at first, while there is much to learn; then seldom, since each save takes tens of kB of flash."""
        gap = max(min((moment - self._started_at) / 3, _LONGEST_SAVE_GAP), _SHORTEST_SAVE_GAP * self._clock.speed)
        if moment - self._saved_at >= gap:
            self.save()
            if gap < self._config.storage.batch:
                self._recorder.flush()

    def _save_orders(self, name: str) -> None:
        state = self.drivers[name].orders.state(self._config.zones[name], self._clock.now())
        self._recorder.save_state(f"orders {name}", self._identities[name], state)

    def _restored(self, name: str) -> ZoneDriver:
        driver, now = ZoneDriver(self._config, name), self._clock.now()
        learned = self._recorder.load_state(f"zone {name}", self._identities[name])
        orders = self._recorder.load_state(f"orders {name}", self._identities[name])
        try:
            if learned:
                driver.restore(learned, now)
        except DAMAGE:
            log.exception("The saved state of zone %s cannot be used, so it learns afresh", name)
            driver = ZoneDriver(self._config, name)
        if orders:
            driver.orders = OperatorSettings.restored(driver.zone, orders, now)
            # So that what the configuration has overruled stays so, even if it is changed back.
            self._recorder.save_state(f"orders {name}", self._identities[name], driver.orders.state(driver.zone, now))
        return driver

    def _step(
        self, driver: ZoneDriver, poll: Poll, failed_writes: Mapping[str, str], fed: list[InletNeed]
    ) -> ZoneWrites:
        name, flags = driver.name, driver.orders.flags
        was_obeyed = failed_writes.keys().isdisjoint(driver.zone.setpoint_limits)
        try:
            decision = driver.step(poll, was_obeyed=was_obeyed, fed_zones=fed)
        except Exception as error:  # whatever it is, the heartbeat stops for this cycle and the loop goes on
            return self._start_afresh(driver, error)
        if driver.override_changes or driver.orders.flags is not flags:
            self._save_orders(name)
        self.states[name] = state = driver.zone_state(decision)
        self._event_logs[name].tell(poll.time, state, driver.override_changes, is_linked=poll.is_linked)
        self._recorder.add_decision(name, _row(poll, decision))
        is_ramping = decision.limit in (Limit.MAX_RISE, Limit.MAX_FALL) and decision.mode is not Mode.SHADOW
        if not (is_ramping and poll.is_linked):
            self._following.discard(name)
        is_shadow = driver.orders.mode is Mode.SHADOW
        return ZoneWrites(name, is_shadow, driver.writes(decision), is_healthy=not state.is_stalled)

    def _start_afresh(self, driver: ZoneDriver, error: Exception) -> ZoneWrites:
        """A fault in one zone's controller must stop neither the other zones nor this one for good."""
        log.exception("The controller of zone %s failed", driver.name)
        message = f"The controller of {driver.name} failed ({error}). It starts again, with nothing learned."
        self._faults.note("controller_restarted", driver.name, message, Severity.CRITICAL, {"error": str(error)})
        self._replace_driver(driver.name)
        return ZoneWrites(driver.name, driver.orders.mode is Mode.SHADOW, {}, is_healthy=False)


def _row(poll: Poll, decision: Decision) -> DecisionRow:
    if not poll.is_linked:
        return DecisionRow(poll.time, decision.mode)
    end = decision.governing
    return DecisionRow(
        poll.time,
        decision.mode,
        setpoint=decision.setpoint,
        target=end.target,
        margin=end.margin,
        flow=decision.flow,
        outlet_pressure=decision.outlet,
        end_pressure=end.pressure if end.is_new else None,
        predicted_end_pressure=end.predicted,
        resistance=end.resistance,
        pressure_shed=decision.pressure_shed,
        leakage_saved=decision.leakage_saved,
    )
