"""The samples of several tables, in any order, gathered for sorting."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol

from models.errors import name_some
from service.files.series.naming import EMPTY
from service.files.series.repeated_hour import Undecided, decide
from service.files.series.sorting import RUN_SAMPLES, Sorter
from service.files.tables.local_time import RepeatedTime
from service.files.warnings import Warn

_MOST_DISORDER = 0.2  # of the steps against a table's direction, before it counts as shuffled
_MOST_OVERLAP = 0.5  # of the shorter of two tables with one tag, before they look like two sensors' tables


class Numbered(Protocol):
    @property
    def number(self) -> int:
        """Its place among the names of the series."""

    def to_si(self, value: float) -> float | None:
        """None for a value that cannot be believed."""


@dataclass(frozen=True)
class _Coverage:
    table: str
    series: set[int]
    start: float
    end: float


class Merger:
    def __init__(self, sorter: Sorter, names: Sequence[str], warn: Warn, *, keeps_empty: bool) -> None:
        self._sorter = sorter
        self._names = names
        self._warn = warn
        self._keeps_empty = keeps_empty
        self._coverages: list[_Coverage] = []

    def add(
        self, table: str, samples: Iterable[tuple[int, float | RepeatedTime, Numbered, float | None, list[str]]]
    ) -> None:
        """In the sorter, a failed reading is NaN."""
        sorter = self._sorter
        undecided = []
        add_time = sorter.times.append
        add_series = sorter.series.append
        add_value = sorter.values.append
        room = RUN_SAMPLES - len(sorter.times)
        latest: dict[int, float] = {}
        start = math.inf
        end = -math.inf
        steps_on = 0
        steps_back = 0
        for _, time, series, value, _ in samples:
            if value is not None and value != EMPTY:
                value = series.to_si(value)
            if value is None:
                value = math.nan
            elif value == EMPTY and not self._keeps_empty:
                continue
            number = series.number
            if isinstance(time, RepeatedTime):
                undecided.append(Undecided(time, number, value))
                continue
            before = latest.get(number, time)
            latest[number] = time
            if time > before:
                steps_on += 1
            elif time < before:
                steps_back += 1
            start = time if time < start else start
            end = time if time > end else end
            add_time(time)
            add_series(number)
            add_value(value)
            if (room := room - 1) <= 0:
                sorter.spill()
                room = RUN_SAMPLES
        self._add_repeated_hour(table, undecided, steps_on, steps_back)
        self._coverages.append(_Coverage(table=table, series=set(latest), start=start, end=end))

    def _add_repeated_hour(self, table: str, samples: list[Undecided], steps_on: int, steps_back: int) -> None:
        is_shuffled = min(steps_on, steps_back) > _MOST_DISORDER * (steps_on + steps_back)
        oldest_first = samples[::-1] if steps_back > steps_on else samples
        decided = [] if is_shuffled else [(sample, time) for sample, time in decide(oldest_first) if time is not None]
        for sample, time in decided:
            self._sorter.times.append(time)
            self._sorter.series.append(sample.series)
            self._sorter.values.append(sample.value)
        if lost := len(samples) - len(decided):
            self._warn(
                f"{table}: {lost} samples are ignored. They fall in the hour that is repeated when the clocks go "
                "back, and the order of the rows does not show which of the two hours is meant. Sort the rows by "
                "time, or export times in UTC."
            )

    def warn_of_overlap(self) -> None:
        """Two loggers' files with the same heading would be read as one sensor's."""
        for one, other in combinations(self._coverages, 2):
            overlap = min(one.end, other.end) - max(one.start, other.start)
            shorter = min(one.end - one.start, other.end - other.start)
            if overlap > _MOST_OVERLAP * shorter and (shared := one.series & other.series):
                tags = name_some(self._names[number] for number in sorted(shared))
                self._warn(
                    f"{one.table} and {other.table} both hold {tags} for the same hours. If they are of different "
                    "sensors, begin each tag's `column` with the name of its file, without the extension."
                )
                return
