"""The header of a wide table: which columns hold wanted values, and which give the time and the quality of each."""

import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

from service.files.series.naming import Naming
from service.files.series.quality import Kind, QualityHeading, quality_heading
from service.files.series.wide_columns import ROW_COUNTERS
from service.files.tables import dates
from service.files.tables.cells import Column, folded
from service.files.tables.table import Table
from service.files.tables.time_headings import is_date_heading, may_head_times, time_columns, time_owner
from service.files.tables.wording import EXTREME, plainer

_VALUE_WORD = re.compile(r"(.*?)[ _.:/-]*(?:\bvalue ?y?|(?<=_)value|\breading|(?:測定|計測|瞬時)値)", re.IGNORECASE)
_COPY_NUMBER = re.compile(r"[ .]?\d+$")  # as in "Timestamp.1"


def is_wide_header(columns: Sequence[Column], naming: Naming[Any]) -> bool:
    if time_columns(columns):
        header = WideHeader(columns, naming)
        return bool(header.usual_times and header.values)
    if may_head_times(columns[0]) or any(map(time_owner, columns[:2])):
        filled = [column.heading for column in columns if column.heading]
        is_statement = columns[0].heading and len(filled) == 2 and filled[1][0].isdigit()  # such as "Start time,12"
        is_data = any(":" in heading and dates.find_dates(heading) for heading in filled)
        return not (is_statement or is_data) and any(map(naming.knows, WideHeader(columns, naming).values))
    return False


class WideHeader:
    def __init__(self, columns: Sequence[Column], naming: Naming[Any], unit_in_titles: str = "") -> None:
        self._columns = columns
        self._naming = naming
        not_wanted = [column for column in columns if column.key == "time" or not naming.knows(column)]
        self.usual_times = time_columns(not_wanted)
        self._timing = {column for column in not_wanted if time_columns([_without_copy_number(column)])}
        self._qualities = {
            column: heading
            for column in columns
            if (heading := quality_heading(column)) and not self._is_value_after_all(column, heading)
        }
        taken = {column.index for column in (*self._timing, *self._qualities)}
        is_corner_time = not self._timing and may_head_times(columns[0])
        rest = [column for column in columns[1 if is_corner_time else 0 :] if column.index not in taken]
        self._data = [column for column in rest if naming.knows(column) or not self._is_owned_time(column)]
        self._is_single = sum(column.key not in ROW_COUNTERS for column in self._data) == 1
        # Each is named as its series is, which may take more than its own heading.
        self.values = [named for column in self._data if (named := self._named(column))]
        if self._is_single and unit_in_titles:
            self.values = [replace(column, unit=column.unit or unit_in_titles) for column in self.values]

    @property
    def others(self) -> list[Column]:
        """Those that are passed over, other than counters of rows and a summary's minimums and maximums."""
        wanted = {column.index for column in self.values}
        others = (column for column in self._data if column.index not in wanted and column.key not in ROW_COUNTERS)
        return [column for column in others if not EXTREME.search(column.heading)]

    @property
    def after_values(self) -> list[Column]:
        """Those that are passed over, and stand next after a wanted one."""
        wanted = {column.index for column in self.values}
        return [column for column in self._data if column.index not in wanted and column.index - 1 in wanted]

    @property
    def stray_qualities(self) -> list[Column]:
        """Those that are headed as the quality of a column that is not there."""
        return [
            column
            for column, (_, owner) in self._qualities.items()
            if owner and not self._is_named_by_another(owner, column)
        ]

    def _is_value_after_all(self, column: Column, heading: QualityHeading) -> bool:
        """Such as a tag named "pump status". "FT101 (Quality)" would pass for FT101 in some unit."""
        if heading.kind is not Kind.STATUS:
            return self._naming.knows(column) and not (column.unit and quality_heading(Column.of(0, column.unit)))
        if heading.owner and not self._is_named_by_another(heading.owner, column):
            return True
        return any(map(self._naming.knows, [column, *(_joined(label, column) for label in column.labels)]))

    def _is_named_by_another(self, owner: str, column: Column) -> bool:
        others = (each for each in self._columns if each is not column)
        return owner in self._all_names or any(each.key.startswith(f"{owner} ") for each in others)

    def _is_owned_time(self, column: Column) -> bool:
        return time_owner(column) in self._all_names

    @cached_property
    def _all_names(self) -> set[str]:
        return {name for column in self._columns for name in _names_of(column)}

    @cached_property
    def _by_name(self) -> dict[str, set[int]]:
        """The indexes of the data columns that each folded name stands for."""
        indexes = defaultdict(set)
        for column in (*self._data, *self.values):
            for name in _names_of(column):
                indexes[name].add(column.index)
        return indexes

    def _named(self, column: Column) -> Column | None:
        first, *others = dict.fromkeys(plainer(column)) if column.heading else [column]
        forms = [first, *(form for form in others if form.key == column.key or form.key not in self._all_names)]
        known = next((each for form in forms for each in self._spellings(form) if self._naming.knows(each)), None)
        return known or (first if self._naming.wants(first) else None)

    def _spellings(self, column: Column) -> Iterator[Column]:
        """From the most particular: "hilltop Pressure", "Pressure", and for a plain "Value" the label alone."""
        if not column.heading:
            return
        yield from (_joined(label, column) for label in column.labels)
        yield from (_joined(label, column, gap="") for label in column.labels[:1] if not label.isascii())
        yield column
        value_word = _VALUE_WORD.fullmatch(_without_copy_number(column).name)
        if value_word and value_word[1]:
            yield _renamed(column, value_word[1])
        elif value_word or (self._is_single and self._may_go_by_a_label(column)):
            yield from (_renamed(column, label) for label in column.labels)

    def _may_go_by_a_label(self, column: Column) -> bool:
        """A preamble's "Date,15 June 2026" must not pass for the header of the logger's one channel."""
        is_word = column.name[:1].isalpha() and not dates.find_dates(column.heading)
        return bool(self.usual_times) and is_word and column.key not in ROW_COUNTERS

    def qualities(self, unnamed: Sequence[Column]) -> dict[int, list[tuple[Column, Kind]]]:
        """By the index of each value column, the columns that give its quality. `unnamed` are of `after_values`."""
        unowned: dict[Kind, list[Column]] = defaultdict(list)
        found: dict[int, list[tuple[Column, Kind]]] = defaultdict(list)
        for column, (kind, owner) in self._qualities.items():
            if not owner:
                unowned[kind].append(column)
            for index in self._owned_by(owner):
                found[index].append((column, kind))
        for column in unnamed:
            found[column.index - 1].append((column, Kind.QUALITY))
        indexes = [column.index for column in self._data if column.key not in ROW_COUNTERS] or [0]
        for kind, columns in unowned.items():
            is_for_whole_row = len(columns) == 1 and not indexes[0] < columns[0].index < indexes[-1]
            comes_first = columns[0].index < indexes[0]
            for column in columns:
                place = bisect(indexes, column.index) - (0 if comes_first else 1)
                for index in indexes if is_for_whole_row else indexes[place : place + 1]:
                    found[index].append((column, kind))
        return found

    def _owned_by(self, owner: str) -> Collection[int]:
        """The indexes of the columns that a folded name stands for: by their headings, or else by how those begin."""
        if not owner or owner in self._by_name:
            return self._by_name.get(owner, ())
        return [column.index for column in self.values if column.key.startswith(f"{owner} ")]

    def timings(self, table: Table) -> dict[int, tuple[Column, ...]]:
        """By the index of each value column, its date column, its time column or both."""
        found: dict[int, tuple[Column, ...]] = {}
        taken = {*self._data, *self._timing, *self._qualities}
        for column in self._columns:
            if column not in taken and _holds_times(table, column):
                for index in self._owned_by(time_owner(column)):
                    found[index] = (*found.get(index, ())[:1], column)
        groups = self._shared_timings(table)
        starts = [group[0].index for group in groups]
        others = [column.index for column in self.values if column.index not in found]
        times_come_last = bool(others) and others[0] < starts[0]
        for index in others:
            place = bisect(starts, index) - (0 if times_come_last else 1)
            found[index] = groups[min(place, len(groups) - 1)]
        date_columns = [column for column in self._timing if is_date_heading(column)]
        return {column.index: _with_shared_date(found[column.index], date_columns) for column in self.values}

    def _shared_timings(self, table: Table) -> list[tuple[Column, ...]]:
        """In the table's order, each run of time columns that serves the values beside it."""
        usual = self.usual_times
        repeated = {column.key for column in usual}
        others = [
            column for column in self._columns if column not in usual and self._is_another_time(table, column, repeated)
        ]
        if not others:
            return [tuple(usual) or (self._columns[0],)]
        runs: list[list[Column]] = []
        for column in sorted([*usual, *others], key=lambda column: column.index):
            if runs and runs[-1][-1].index == column.index - 1:
                runs[-1].append(column)
            else:
                runs.append([column])
        return [tuple(time_columns([_without_copy_number(each) for each in run]) or run[:2]) for run in runs]

    def _is_another_time(self, table: Table, column: Column, usual_keys: set[str]) -> bool:
        if column in self._timing:
            return _without_copy_number(column).key in usual_keys or _holds_times(table, column, with_date=True)
        is_corner = column.index == 0 and not self._timing and may_head_times(column)
        return (is_corner or not column.heading) and _holds_times(table, column)


def _with_shared_date(timing: tuple[Column, ...], date_columns: list[Column]) -> tuple[Column, ...]:
    if len(timing) == 1 and len(date_columns) == 1 and date_columns[0].index != timing[0].index:
        return date_columns[0], timing[0]
    return timing


def _joined(label: str, column: Column, gap: str = " ") -> Column:
    return replace(column, heading=f"{label}{gap}{column.heading}", name=f"{label}{gap}{column.name}")


def _renamed(column: Column, heading: str) -> Column:
    renamed = Column.of(column.index, heading)
    return replace(renamed, unit=column.unit or renamed.unit, notes=column.notes)


def _without_copy_number(column: Column) -> Column:
    name = _COPY_NUMBER.sub("", column.name)
    return column if name == column.name else replace(column, name=name)


def _names_of(column: Column) -> set[str]:
    """Folded: by which another heading may refer to this column."""
    value_word = _VALUE_WORD.fullmatch(column.name)
    return {column.key, folded(column.heading), folded(value_word[1]) if value_word else ""} - {""}


def _holds_times(table: Table, column: Column, *, with_date: bool = False) -> bool:
    for cells in table.preview:
        with suppress(ValueError):
            day, clock = dates.split(cells[column.index])
            has_date = bool(dates.meanings(day))
            if (has_date and clock) if with_date else (has_date or (clock and not day)):
                return True
    return False
