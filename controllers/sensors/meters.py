"""A zone's flow meters together: their sum, with pulses averaged, unless one is silent or frozen."""

from collections.abc import Sequence
from typing import NamedTuple

from controllers.sensors.pulses import PulseAverage
from controllers.sensors.transmitter import Transmitter, believable
from controllers.settings import ZoneSettings
from controllers.signals import Fault, Finding, Symptom
from controllers.stored import State

_REVERSED = 0.02  # of the peak flow, which is more than a meter's zero may be off
_FLOW_THAT_MOVES_IT = 0.15  # of the peak flow; if other evidence moves so far, a live meter moves too


class Metered(NamedTuple):
    flow: float | None  # None while a meter has failed, or its first pulses are being timed
    faults: Sequence[Finding] = ()
    is_fresh: bool = True  # every meter has just reported
    is_reversed: bool = False
    has_found_pulses: bool = False  # in this step; the readings before it were single pulses, and no flows


class Meters:
    def __init__(self, zone: ZoneSettings) -> None:
        self._zone = zone
        self._meters = {name: (Transmitter(zone.cycle), PulseAverage()) for name in zone.meters}

    def state(self) -> State:
        return {name: average.state() | {"habits": meter.state()} for name, (meter, average) in self._meters.items()}

    def restore(self, state: State) -> None:
        for name in self._meters.keys() & state.keys():
            meter, average = self._meters[name]
            average.restore(state[name])
            if "habits" in state[name]:  # Version 0.2.0 did not keep them.
                meter.restore(state[name]["habits"])

    def interrupt(self) -> None:
        for _, average in self._meters.values():
            average.interrupt()

    def read(
        self, now: float, interval: float, readings: Sequence[float | None], peak: float, expected: float | None
    ) -> Metered:
        """`expected` is the flow by other evidence, which shows up a meter that has frozen."""
        flows, faults, is_fresh, has_found_pulses = [], [], True, False
        for (name, (meter, average)), reading in zip(self._meters.items(), readings, strict=True):
            meter.take(now, believable(reading))
            value = meter.current(now)
            if value is None or (value and meter.is_frozen(now, expected, _FLOW_THAT_MOVES_IT * peak)):
                faults.append(Finding(Fault.FLOW_METER, name, Symptom.SILENT if value is None else Symptom.FROZEN))
                average.interrupt()
                continue
            was_ordinary = average.pulses is None
            flows.append(value if self._zone.is_verbatim else average.take(now, interval, value, peak))
            has_found_pulses |= was_ordinary and average.pulses is not None
            is_fresh &= meter.is_fresh(now)
        total = sum(flow for flow in flows if flow is not None)
        flow = None if faults or None in flows else max(total, 0.0)
        return Metered(flow, faults, is_fresh, total < -_REVERSED * peak, has_found_pulses)
