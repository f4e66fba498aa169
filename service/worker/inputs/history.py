"""The stored samples, checked. No stage reads them in any other way, whether their tag is polled or pushed.

A sample is left out if its tag cannot read that, if its sensor was frozen, or if a zone or the estimate had it as
failed. A meter that counts pulses gives the mean of its recent samples.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from controllers.sensors.pulses import Pulses
from models.arrays import Floats
from models.clock import DAY, HOUR, MINUTE, model_time
from models.network import Network
from service.config.model import ModelConfig
from service.config.station import Config
from service.store.series import MEAN_SPAN, Series
from service.worker.inputs.failures import SensorFailures, Spell
from service.worker.inputs.freezing import FreezeWatch
from service.worker.inputs.pulses import PulseMeter
from service.worker.inputs.ranges import ANY_VALUE, Range, tag_ranges

_USUAL_LIFE = 2.0 * MEAN_SPAN  # s for which a sample stands, or three cycles. It outlasts the step of stored means.
_MOST_REMEMBERED = 4000  # look-ups, of which a run repeats a few for each tag
_PULSE_WINDOWS = (15 * MINUTE, HOUR)  # s of samples in a mean. At 1 m³ a pulse, the first is within about 1 L/s.
_FEWEST_PULSES = 4  # in the shorter window, or else the longer one is taken
_FIRST_LOOK = 6 * HOUR  # s of samples from which a sensor is first judged
_JUST_BEFORE = 1e-3  # s


class Value(NamedTuple):
    time: float  # of the newest sample that it is made from
    value: float
    lag: float = 0.0  # s by which the middle of those samples is older


class Instruments:
    """What is known of the tags from one run to the next."""

    def __init__(
        self, settings: ModelConfig, network: Network, failures: SensorFailures, doubts: SensorFailures
    ) -> None:
        flow_tags = [*map(str, settings.inflow), *map(str, settings.flows.values())]
        self.ranges = tag_ranges(settings, network)
        self.failures = failures  # as the zones have found them
        self.doubts = doubts  # about boundaries, as the estimate has found them
        self.pulse_meters = {tag: PulseMeter() for tag in flow_tags}
        self.freeze_watches = {tag: FreezeWatch() for tag in (*flow_tags, *map(str, settings.pressures.values()))}
        self.seen_until: dict[str, float] = {}  # by tag: the time of the last sample that these two have taken


@dataclass(frozen=True)
class History:
    """It serves one run, at `now`. Times are seconds since 1970, and values are SI."""

    _samples: Series
    _instruments: Instruments
    config: Config
    start_clock: float
    now: float
    _looked_up: dict[tuple[str, float], Value | None] = field(default_factory=dict)
    _followed: set[str] = field(default_factory=set)  # the tags whose watches have had this run's samples

    @property
    def life(self) -> float:
        """The seconds for which a sample stands."""
        return max(_USUAL_LIFE, 3 * self.config.cycle)

    def sample(self, tag: str, time: float) -> Value | None:
        """Gives the tag's value at `time`, or None in a gap."""
        if (tag, time) not in self._looked_up:
            if len(self._looked_up) >= _MOST_REMEMBERED:
                self._looked_up.clear()
            self._looked_up[tag, time] = self._look_up(tag, time)
        return self._looked_up[tag, time]

    def value(self, tag: str, time: float) -> float | None:
        sample = self.sample(tag, time)
        return None if sample is None else sample.value

    def last(self, tag: str, start: float, end: float) -> Value | None:
        """Gives the last good sample from `start` to `end`."""
        while row := self._samples.latest(tag, start, end):
            if spell := next((it for it in self._spells(tag) if it.holds(row[0])), None):
                end = spell.start - _JUST_BEFORE
            elif self.range_of(tag).holds(row[1]):
                return Value(*row)
            else:
                row = self._samples.latest_within(tag, start, row[0], *self.range_of(tag)[:2])
                end = row[0] if row else -math.inf
        return None

    def series(self, tag: str, start: float, end: float) -> tuple[Floats, Floats]:
        """Gives the time and the value of every good sample from `start` to `end`."""
        rows = np.fromiter(self._samples.rows(tag, start, end), dtype=(float, 2))
        return self._checked(tag, rows, self._spells(tag))

    def means(self, tag: str, start: float, end: float) -> tuple[Floats, Floats]:
        """Gives the start and the mean of each quarter of an hour. Over days, this is far quicker than `series`."""
        rows = np.reshape(self._samples.means(tag, start, end, MEAN_SPAN), (-1, 2))
        return self._checked(tag, rows, self._spells(tag), MEAN_SPAN)

    def first_time(self, tags: Iterable[str]) -> float:
        """Gives the time from which any of the tags has samples that are stored as they were read, or infinity."""
        return min((self._samples.oldest(tag, 0) for tag in tags), default=math.inf)

    def is_failed(self, tag: str, time: float) -> bool:
        return any(spell.holds(time) for spell in self._instruments.failures.spells(tag))

    def is_faulty(self, tag: str, time: float) -> bool:
        """Tells whether the tag was frozen then, or read beyond its range."""
        is_frozen = any(spell.holds(time) for spell in self._frozen_spells(tag))
        return is_frozen or self.impossible_value(tag, time) is not None

    def impossible_value(self, tag: str, time: float) -> float | None:
        """Gives what the tag read at `time`, if that is beyond its range."""
        row = None if self.sample(tag, time) else self._samples.latest(tag, time - self.life, time)
        return None if row is None or self.range_of(tag).holds(row[1]) else float(row[1])

    def doubt(self, tags: Collection[str]) -> None:
        """Takes the boundaries' tags that this run's estimate has found false. Every stage then sees gaps in them."""
        self._instruments.doubts.note(self.now, tags)
        if tags:
            self._looked_up.clear()

    def doubted_value(self, tag: str) -> float | None:
        """Gives what a doubted tag reads now, which is NaN in a gap. Gives None for a tag that is not doubted."""
        if not any(spell.holds(self.now) for spell in self._instruments.doubts.spells(tag)):
            return None
        row = self._samples.latest(tag, self.now - self.life, self.now)
        return float(row[1]) if row and self.range_of(tag).holds(row[1]) else math.nan

    def fault_onsets(self, tags: Iterable[str]) -> set[tuple[str, float]]:
        """Gives each tag with each time from which its samples have turned out to be false."""
        return {(tag, spell.start) for tag in tags for spell in self._spells(tag)}

    def range_of(self, tag: str) -> Range:
        return self._instruments.ranges.get(tag, ANY_VALUE)

    def model_time(self, time: float) -> float:
        return model_time(datetime.fromtimestamp(time, self.config.zone_info), self.start_clock)

    def _look_up(self, tag: str, time: float) -> Value | None:
        row = self._samples.latest(tag, time - self.life, time)
        if row is None or not self.range_of(tag).holds(row[1]):
            return None
        if any(spell.holds(time) or spell.holds(row[0]) for spell in self._spells(tag)):
            return None
        meter = self._instruments.pulse_meters.get(tag)
        return self._mean_of_pulses(tag, row[0], meter.pulses) if meter and meter.pulses else Value(*row)

    def _checked(self, tag: str, rows: Floats, spells: list[Spell], span: float = 0.0) -> tuple[Floats, Floats]:
        """Each row stands for `span` seconds from its time."""
        times, values = rows.T
        limits = self.range_of(tag)
        is_good = (values >= limits.low) & (values <= limits.high)
        for spell in spells:
            is_good &= (times + span < spell.start) | (times >= spell.end)
        return times[is_good], values[is_good]

    def _spells(self, tag: str) -> list[Spell]:
        instruments = self._instruments
        return instruments.failures.spells(tag) + instruments.doubts.spells(tag) + self._frozen_spells(tag)

    def _frozen_spells(self, tag: str) -> list[Spell]:
        """A meter that counts pulses repeats its values by nature."""
        if (watch := self._instruments.freeze_watches.get(tag)) is None:
            return []
        if tag not in self._followed:
            self._followed.add(tag)
            self._follow(tag, watch)
        meter = self._instruments.pulse_meters.get(tag)
        return [] if meter and meter.pulses else watch.spells

    def _follow(self, tag: str, watch: FreezeWatch) -> None:
        """Gives the tag's watches the samples that have come since they last had any."""
        instruments = self._instruments
        seen_until = instruments.seen_until.get(tag, math.inf)
        start = max(seen_until + _JUST_BEFORE, self.now - DAY) if seen_until <= self.now else self.now - _FIRST_LOOK
        low, high, _ = self.range_of(tag)
        if samples := [row for row in self._samples.raw_rows(tag, start, self.now) if low <= row[1] <= high]:
            instruments.seen_until[tag] = samples[-1][0]
            watch.take(samples)
            if meter := instruments.pulse_meters.get(tag):
                meter.take(samples)

    def _mean_of_pulses(self, tag: str, end: float, pulses: Pulses) -> Value:
        for window in _PULSE_WINDOWS:
            times, flows = self.series(tag, end - window + _JUST_BEFORE, end)
            if flows.mean() * window >= _FEWEST_PULSES * pulses.step * pulses.period:
                break
        return Value(end, float(flows.mean()), lag=end - float(times.mean()))
