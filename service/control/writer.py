"""The only way to the PLC's tags: a last guard before each write, and a look at what became of it."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from models.errors import InputError
from service.config.station import Config
from service.control.fault_log import FaultKind, FaultLog
from service.control.setpoint_monitor import SetpointMonitor
from service.events import Severity
from service.plc.client import Plc
from service.plc.errors import LinkError
from service.plc.readings import Reading
from service.plc.statuses import WriteOutcome, write_fault, write_outcome

_SLACK = 1e-9  # of arithmetic at a limit

_WRITE = FaultKind("write_failed", Severity.WARNING, "write_recovered", 'Tag "{}" can be written again.')


@dataclass(frozen=True)
class ZoneWrites:
    """What a zone wants written in this cycle. The pumps that fill tanks write as one more zone."""

    zone: str
    is_shadow: bool
    values: Mapping[str, float]  # SI, by tag
    is_healthy: bool  # whether its heartbeat may advance


class Writer:
    def __init__(self, config: Config, fault_log: FaultLog) -> None:
        self._config, self._fault_log = config, fault_log
        self._limits = {name: write_limits(config, name) for name in config.written_tags}
        self._setpoints = {
            str(tag): SetpointMonitor(str(tag), name, config.tags[tag], fault_log)
            for name, zone in config.zones.items()
            for tag in zone.setpoint_limits
        }
        self._heartbeats = {name: str(keys.heartbeat) for name, keys in config.handshakes.items() if keys.heartbeat}
        self._counts: dict[str, float] = {}  # by heartbeat tag, the last raw count
        self._beating: set[str] = set()  # tags that advanced in their zone's last cycle with a link
        self.faults: dict[str, str] = {}  # of the last cycle, by tag
        self.failed = 0  # writes that the server or the link did not carry out
        self.refused = 0  # writes that the guard here stopped

    @property
    def contested(self) -> frozenset[str]:
        return frozenset(monitor.zone for monitor in self._setpoints.values() if monitor.is_contested)

    @property
    def overruled(self) -> dict[str, str]:
        """By zone, what the PLC says that it does to a setpoint."""
        return {monitor.zone: monitor.overruled for monitor in self._setpoints.values() if monitor.overruled}

    def read_back(self, readings: Mapping[str, Reading]) -> None:
        for tag, monitor in self._setpoints.items():
            monitor.read_back(readings[tag])
        for tag in self._heartbeats.values():
            if (count := readings[tag].raw) is not None:
                self._counts.setdefault(tag, count)  # so that the first beat is a change

    def link_lost(self) -> None:
        self.faults = {}

    async def write(self, plc: Plc, wanted: Iterable[ZoneWrites], outputs: Mapping[str, float]) -> None:
        """A zone's heartbeat follows its values in a request of its own, and only if all of them were taken."""
        self.faults = {}
        active = [writes for writes in wanted if self._may_write(writes)]
        values = {name: value for writes in active for name, value in writes.values.items()}
        for tag, monitor in self._setpoints.items():
            if tag not in values:
                monitor.release()
        first = self._to_raw(plc, values)
        await self._send(plc, first)
        healthy = [
            writes.zone for writes in active if writes.is_healthy and self.faults.keys().isdisjoint(writes.values)
        ]
        beats = self._next_beats(plc, healthy)
        self._beating = set(beats)
        is_in_shadow = not active and bool(self._config.handshakes)
        second = beats if is_in_shadow else beats | self._to_raw(plc, outputs)
        await self._send(plc, second)
        for name in {*first, *second, *self.faults}:
            self._log(name, self.faults.get(name))

    async def hand_back(self, plc: Plc) -> None:
        """A heartbeat of 0 tells the PLC to go local now, rather than when its watchdog runs out."""
        zeros = {}
        for name in self._beating:
            with suppress(InputError):
                plc.written_type(name)
                zeros[name] = 0
        if zeros:
            await self._send(plc, zeros)
            self._fault_log.note("handed_back", "service", "Control has been handed back to the PLC.")

    def _may_write(self, writes: ZoneWrites) -> bool:
        if writes.is_shadow:
            for name in writes.values:
                self._refuse(name, "its zone is in shadow mode")
        return not writes.is_shadow

    def _to_raw(self, plc: Plc, values: Mapping[str, float]) -> dict[str, float]:
        raws = {}
        for name, value in values.items():
            if name not in self._limits:
                self._refuse(name, "the configuration does not let Farpoint write it")
                continue
            low, high = self._limits[name]
            if not math.isfinite(value) or not low - _SLACK <= value <= high + _SLACK:
                self._refuse(name, f"{value:g} is outside its limits")
                continue
            try:
                raws[name] = plc.to_raw(name, value, low, high)
            except InputError as error:
                self._fail(name, str(error))
        return raws

    def _next_beats(self, plc: Plc, zones: Iterable[str]) -> dict[str, float]:
        beats: dict[str, float] = {}
        for name in (self._heartbeats[zone] for zone in zones if zone in self._heartbeats):
            try:
                beats[name] = self._counts[name] = plc.written_type(name).after(self._counts.get(name, 0))
            except InputError as error:
                self._fail(name, str(error))
        return beats

    async def _send(self, plc: Plc, raws: Mapping[str, float]) -> None:
        if not raws:
            return
        try:
            statuses = await plc.write(raws)
        except LinkError:
            self.failed += len(raws)
            for tag in raws.keys() & self._setpoints.keys():
                self._setpoints[tag].timed_out(raws[tag])
            raise
        for name, status in statuses.items():
            outcome = write_outcome(status)
            if outcome in (WriteOutcome.REFUSED, WriteOutcome.UNCONFIRMED):
                self._fail(name, write_fault(status))
            elif outcome is WriteOutcome.CLAMPED and name in self._counts:
                self._counts[name] = 0  # a heartbeat with a short range would otherwise stand at its top
            if name in self._setpoints:
                self._setpoints[name].wrote(raws[name], outcome)

    def _log(self, name: str, fault: str | None) -> None:
        if fault is None:
            self._fault_log.update(_WRITE, name, None)
        else:
            message = f'Tag "{name}" was not written: {fault.rstrip(".")}.'
            self._fault_log.update(_WRITE, name, message, {"reason": fault})

    def _fail(self, name: str, reason: str) -> None:
        self.faults[name] = reason
        self.failed += 1

    def _refuse(self, name: str, reason: str) -> None:
        self.faults[name] = f"Farpoint's own final check refused it, since {reason}"
        self.refused += 1


def write_limits(config: Config, name: str) -> tuple[float, float]:
    """In SI: the tag's own range, narrowed by the zone's limits if it is a setpoint, or to a pump's speeds."""
    low, high = config.tags[name].valid_range
    for zone in config.zones.values():
        if limits := zone.setpoint_limits.get(name):
            low, high = max(low, limits[0]), min(high, limits[1])
    if config.pumping and any(name == pump.command for pump in config.pumping.pumps.values()):
        low, high = 0.0, 1.0
    return low, high
