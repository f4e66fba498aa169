"""An end point's samples: which are new, when each was measured, and the flow and outlet pressure of that time."""

import math
from bisect import bisect_left, insort
from collections.abc import Sequence
from typing import NamedTuple

from controllers.moment import Moment, Observation
from controllers.sensors import history as past
from controllers.sensors.delay import DelayEstimator
from controllers.sensors.transmitter import DEAD_PRESSURE, Transmitter, believable
from controllers.settings import DAY, HOUR, EndPointSettings, ZoneSettings
from controllers.signals import EndSample, Symptom
from controllers.stored import PRESSURE_STEP, TIME_STEP, State, pack, unpack

_ON_TIME = 5.0  # s; a gateway's own delay
_OLDEST_FIRST_VALUE = 120.0  # s, for one found at start-up to be paired with the present flow
_LONGEST_WAIT = 2 * HOUR  # for a polled transmitter whose habits are not yet known
_LONGEST_WAIT_FOR_A_BATCH = DAY + 2 * HOUR  # for a pushed tag whose habits are not yet known
_MISSED_BATCHES = 2.2  # times its longest wait, so that one may be missed
_BATCH_MEMORY = 7 * DAY  # over which a long wait is forgotten
_FLOW_THAT_MOVES_IT = 0.1  # of the peak flow
_SAME_TIME = 0.4  # s; a pushed sample so near another is that one again
_MOST_SAMPLES_A_STEP = 200  # the rest of a batch waits, so that a cycle stays short


class Sample(NamedTuple):
    time: float
    pressure: float


class EndSensor:
    def __init__(self, settings: EndPointSettings, zone: ZoneSettings) -> None:
        self.transmitter = Transmitter(zone.cycle)
        self.delay = DelayEstimator(zone, settings.delay)
        self.pressure: float | None = None  # of the newest sample that is not zero
        self.measured_at: float | None = None
        self.is_new = False
        self.longest_wait = 0.0  # lately, for a batch
        self._settings, self._zone, self._cycle = settings, zone, zone.cycle
        self._stamp: float | None = None
        self._listening_since: float | None = None
        self._is_first = False
        self._unstamped: Sample | None = None  # of this step, with the time that it came
        self._waiting: list[Sample] = []  # to be paired, oldest first
        self._pushed_times: list[float] = []  # that have been taken, in order
        self._pushed_at: float | None = None
        self._paired_until = -math.inf

    def state(self) -> State:
        return {
            "delay": self.delay.state(),
            "pushed_times": pack(self._pushed_times, TIME_STEP),
            "pushed_at": self._pushed_at,
            "longest_wait": self.longest_wait,
            "waiting_times": pack([sample.time for sample in self._waiting], TIME_STEP),
            "waiting_pressures": pack([sample.pressure for sample in self._waiting], PRESSURE_STEP),
        }

    def restore(self, state: State) -> None:
        self.delay.restore(state["delay"])
        self._pushed_times = unpack(state["pushed_times"], TIME_STEP)
        self._pushed_at = state["pushed_at"]
        self.longest_wait = state["longest_wait"]
        times = unpack(state["waiting_times"], TIME_STEP)
        self._waiting = list(map(Sample, times, unpack(state["waiting_pressures"], PRESSURE_STEP)))
        self._paired_until = min(times or self._pushed_times[-1:], default=-math.inf)

    @property
    def interval(self) -> float:
        """The seconds between its samples."""
        return self.transmitter.interval

    def read(self, now: float, sample: EndSample | None, batch: Sequence[EndSample] = ()) -> None:
        """Takes this step's polled value, and the samples that were pushed since the last."""
        self.is_new, self._unstamped = False, None
        if self._listening_since is None:
            self._listening_since = now
        if sample is not None:
            self._read_polled(now, sample)
        if batch:
            self._read_batch(now, batch)

    def current_reading(self, now: float, oldest: float) -> float | None:
        """Returns the last value, even a zero, unless it is older than `oldest` seconds."""
        measured_at = self.transmitter.seen_at if self._stamp is None else self._stamp
        return self.transmitter.value if now - measured_at <= oldest else None

    def _read_polled(self, now: float, sample: EndSample) -> None:
        if believable(sample.pressure) is None:
            return
        is_first = self.transmitter.value is None
        has_changed = self.transmitter.take(now, sample.pressure)
        stamp = now - sample.age if sample.age is not None and sample.age > _ON_TIME else None
        is_restamped = stamp is None or self._stamp is None or abs(stamp - self._stamp) > _ON_TIME
        self._stamp = stamp
        # A value equal to the last is a logger between its reports. Only the published law takes it as a sample.
        if sample.pressure < DEAD_PRESSURE or not (has_changed or (self._zone.is_verbatim and is_restamped)):
            return
        # A new value under the old stamp shows that the stamp means nothing.
        time = stamp if stamp is not None and is_restamped else now
        # A stamp within the last cycle may be a gateway's, which says only when the value reached it.
        if now - time <= self._cycle + _ON_TIME and not self._settings.is_modelled:
            self._unstamped = None if self._zone.is_verbatim else Sample(time, sample.pressure)
            time -= self.delay.delay
        self._is_first = is_first
        self._waiting.append(Sample(time, sample.pressure))
        self.pressure, self.measured_at, self.is_new = sample.pressure, time, True

    def _read_batch(self, now: float, batch: Sequence[EndSample]) -> None:
        """Pushed samples, in any order. Those that it has had, or cannot place in time, are left out."""
        usable = [
            Sample(now - max(sample.age, 0.0), sample.pressure)
            for sample in batch
            if sample.age is not None and -self._cycle <= sample.age < past.LENGTH
            if believable(sample.pressure) is not None
        ]
        del self._pushed_times[: bisect_left(self._pushed_times, now - past.LENGTH - HOUR)]
        fresh = [sample for sample in sorted(usable) if self._note_time(sample.time)]
        if not fresh:
            return
        waited = now - (fresh[0].time if self._pushed_at is None else self._pushed_at)
        self.longest_wait = max(min(waited, DAY), self.longest_wait * math.exp(-waited / _BATCH_MEMORY))
        self._pushed_at = now
        for sample in fresh:
            is_newest = sample.time > self.transmitter.seen_at and sample.time >= self._paired_until
            if is_newest:
                self.transmitter.take(sample.time, sample.pressure)
            if sample.pressure >= DEAD_PRESSURE:
                insort(self._waiting, sample)
            if is_newest and sample.pressure >= DEAD_PRESSURE:
                self.pressure, self.measured_at, self.is_new = sample.pressure, sample.time, True

    def observations(self, moment: Moment, history: past.History, *, has_learned: bool) -> list[Observation]:
        """The samples that have come, oldest first. One with nothing to be paired with is dropped."""
        if not self._waiting:
            return []
        samples, self._waiting = self._waiting[:_MOST_SAMPLES_A_STEP], self._waiting[_MOST_SAMPLES_A_STEP:]
        oldest_first_value = _OLDEST_FIRST_VALUE if has_learned else HOUR  # a rough sample is better than none
        paired = []
        for time, pressure in samples:
            is_on_time = moment.now - time <= max(self._cycle / 2, _ON_TIME)
            row = past.row_of(moment) if is_on_time else history.at(time)
            if row is None and self._is_first and moment.now - time <= oldest_first_value:
                row, is_on_time = past.row_of(moment), True  # there is no earlier flow to pair it with
            if row is not None:
                paired.append(self._observation(moment.now if is_on_time else time, pressure, row))
        return paired

    def measure_delay(self, history: past.History, resistance: float) -> None:
        """The history must hold this step already. `resistance` need only be rough."""
        if self._unstamped is not None:
            self.delay.take(self._unstamped.time, self._unstamped.pressure, history, resistance)

    def symptom(self, moment: Moment) -> Symptom | None:
        """Returns the fault that shows in the signal by itself."""
        transmitter, now = self.transmitter, moment.now
        if transmitter.value is not None and transmitter.value < DEAD_PRESSURE:
            return Symptom.DEAD
        listening_since = self._listening_since or 0.0
        if self._settings.is_pushed:
            patience = max(_MISSED_BATCHES * self.longest_wait, HOUR)
            if len(self._pushed_times) < 2:
                patience = _LONGEST_WAIT_FOR_A_BATCH
            heard_at = listening_since if self._pushed_at is None else self._pushed_at
            is_silent = now - heard_at > patience and now - listening_since > HOUR
            return Symptom.SILENT if is_silent else None
        if now > transmitter.seen_at:
            patience = transmitter.patience if transmitter.longest_gap else _LONGEST_WAIT
            if now - max(transmitter.seen_at, listening_since) > patience:
                return Symptom.SILENT
        is_frozen = transmitter.is_frozen(now, moment.flow, _FLOW_THAT_MOVES_IT * moment.peak_flow)
        return Symptom.FROZEN if is_frozen else None

    def _note_time(self, time: float) -> bool:
        """Returns whether it is a new one."""
        index = bisect_left(self._pushed_times, time - _SAME_TIME)
        if index < len(self._pushed_times) and self._pushed_times[index] <= time + _SAME_TIME:
            return False
        self._pushed_times.insert(index, time)
        return True

    def _observation(self, time: float, pressure: float, row: past.Row) -> Observation:
        # A polled sample is always the newest, even if a longer delay has just been found.
        is_newest = time >= self._paired_until or not self._settings.is_pushed
        self._paired_until = max(time, self._paired_until)
        draw = min(row.draw, row.flow)
        return Observation(
            time=time,
            pressure=pressure,
            outlet=row.outlet,
            loss=row.outlet - pressure - self._settings.rise,
            flow=row.flow,
            draw=draw,
            load=self._zone.load(row.flow - draw),
            is_forecast=row.is_forecast,
            is_valve_shut=row.is_valve_shut,
            is_newest=is_newest,
        )
