"""An end point's samples: which are new, which can be believed, and the flow and outlet pressure of their time."""

from typing import NamedTuple

from controllers.settings import HOUR
from controllers.signals import EndSample, Trouble
from controllers.supply import Moment, Supply
from controllers.transmitter import Transmitter, believable
from controllers.valve import DEAD_PRESSURE

_ON_TIME = 5.0  # s; a gateway's own delay
_FIRST_VALUE_AGES = (120.0, HOUR)  # s that a value found at start-up may be old: with something learned, and without
_LONGEST_WAIT = 2 * HOUR  # for a transmitter whose habits are not yet known
_FROZEN_WITNESS = 0.1  # of the peak flow


class Observation(NamedTuple):
    time: float
    flow: float | None
    drop: float  # outlet pressure less end pressure


class EndSensor:
    def __init__(self, cycle: float, *, takes_repeats: bool) -> None:
        """Unless it `takes_repeats`, a value equal to the last is a logger's tag standing between its reports."""
        self.transmitter = Transmitter(cycle)
        self._cycle, self._takes_repeats = cycle, takes_repeats
        self.pressure: float | None = None
        self.measured_at: float | None = None
        self.is_new = False
        self._stamp: float | None = None
        self._first_step: float | None = None

    def read(self, now: float, sample: EndSample | None, *, has_learned: bool) -> None:
        self._first_step = now if self._first_step is None else self._first_step
        self.is_new = False
        if sample is None or believable(sample.pressure) is None:
            return
        is_first = self.transmitter.value is None
        has_changed = self.transmitter.take(now, sample.pressure)
        stamp = now - sample.age if sample.age is not None and sample.age > _ON_TIME else None
        is_restamped = stamp is None or self._stamp is None or abs(stamp - self._stamp) > _ON_TIME
        self._stamp = stamp
        if sample.pressure < DEAD_PRESSURE or not (has_changed or (self._takes_repeats and is_restamped)):
            return
        # A new value under the old stamp shows that the stamp means nothing.
        self.pressure, self.measured_at = sample.pressure, stamp if stamp is not None and is_restamped else now
        self.is_new = True
        if is_first and now - self.measured_at <= _FIRST_VALUE_AGES[not has_learned]:
            self.measured_at = now  # there is no earlier flow to pair it with

    def observation(self, moment: Moment, supply: Supply) -> Observation | None:
        if not self.is_new or self.pressure is None or self.measured_at is None:
            return None
        if moment.now - self.measured_at > max(self._cycle / 2, _ON_TIME):
            past = supply.at(self.measured_at)
            return past and Observation(self.measured_at, past.flow, past.outlet - self.pressure)
        if moment.outlet is None or not (moment.is_fresh or moment.flow is None):
            return None
        return Observation(moment.now, moment.flow, moment.outlet - self.pressure)

    def trouble(self, moment: Moment, peak_flow: float) -> Trouble | None:
        transmitter, now = self.transmitter, moment.now
        if transmitter.value is not None and transmitter.value < DEAD_PRESSURE:
            return Trouble.DEAD
        patience = transmitter.patience if transmitter.usual_gap else _LONGEST_WAIT
        if now - max(transmitter.seen_at, self._first_step or 0.0) > patience:
            return Trouble.SILENT
        if transmitter.is_frozen(now, moment.flow, _FROZEN_WITNESS * peak_flow):
            return Trouble.FROZEN
        return Trouble.JUMPING if transmitter.is_jumping else None
