"""A table with a column for each series: one time column for all, or one for each."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

from models.errors import InputError
from service.files.series.later_headers import changed_header, changed_unit
from service.files.series.naming import EMPTY, Naming, S
from service.files.series.quality import Kind, QualityCodes, quality_by_content
from service.files.series.wide_columns import completed_columns
from service.files.series.wide_header import WideHeader
from service.files.tables.cells import Column
from service.files.tables.numbers import Numbers
from service.files.tables.table import Table
from service.files.tables.times import Moment, Times
from service.files.warnings import Warn
from service.units import Unit, find_unit

T = TypeVar("T")


class _Field(NamedTuple, Generic[S]):
    place: int  # the index of its column
    series: S
    read: Callable[[str, Unit], float | None]
    qualities: Sequence[tuple[int, QualityCodes]]


class WideTable(Generic[S]):
    def __init__(self, table: Table, naming: Naming[S], plain_unit: Unit | None, warn: Warn) -> None:
        self.table = table
        self._plain_unit = plain_unit
        columns = completed_columns(table)
        header = WideHeader(columns, naming, table.titles.unit)
        self.names = [column.heading for column in columns if column.heading]
        self.other_columns = header.others
        try:
            pairs = naming.of_columns(header.values)
        except InputError as error:
            raise error.located(place=table.header_place) from None
        self.series = [series for _, series in pairs]
        self._units = {column: series.unit for column, series in pairs}
        next_columns = {column.index for column in header.after_values}
        for column, series in pairs:
            headings = [column.heading, columns[column.index].heading, *column.notes]
            beside = (cells[column.index + 1] for cells in table.preview[:1] if column.index + 1 in next_columns)
            table.unheeded.note_values(column, series.unit, headings, [*table.titles.over(column.index), *beside])
        for column in header.stray_qualities:
            reason = 'it may hold quality codes. If it does, head it "Quality", or like "PT101 Quality".'
            table.unheeded.note_other_column(column, reason)
        timings = header.timings(table)
        time_columns = {column for timing in timings.values() for column in timing}
        self.numbers = Numbers(table, [*time_columns, *header.values])
        unnamed = quality_by_content(table, header.after_values, warn)
        qualities = _quality_codes(table, header.qualities(unnamed), warn)
        self._fields: dict[tuple[Column, ...], list[_Field[S]]] = defaultdict(list)  # by their time columns
        for column, series in pairs:
            read = self.numbers.read_state if series.is_state else self.numbers.read
            self._fields[timings[column.index]].append(_Field(column.index, series, read, qualities[column.index]))
            if column.name[:1].isdigit() and not table.columns[column.index].name[:1].isdigit():
                written = table.columns[column.index].heading  # a title's number may be an id by chance
                warn(f'The column "{written}" is read as "{column.heading}".')

    @property
    def has_one_time(self) -> bool:
        return len(self._fields) == 1

    def is_newest_first(self) -> bool:
        times = self._times(next(iter(self._fields)))
        try:
            read = [times.read(cells) for cells in self.table.preview]
        except InputError:  # reported, with its row, when it is read
            return False
        moments = [each.replace(tzinfo=None) for each in read if isinstance(each, datetime)]
        return 2 * sum(later < earlier for earlier, later in pairwise(moments)) >= len(moments) > 1

    def rows(self) -> Iterator[tuple[int, Moment, list[tuple[S, float | None]], list[str]]]:
        """For each row and time column: the row's number, the time, each series with its value, and the cells."""
        blocks = [(self._times(timing), timing, fields) for timing, fields in self._fields.items()]
        may_end_early = len(blocks) > 1
        changed_units: dict[int, InputError] = {}  # which do no harm over totals alone
        for number, cells in self.table.rows:
            for times, timing, fields in blocks:
                if may_end_early and not cells[timing[-1].index].strip() and _are_empty(fields, cells):
                    continue
                try:
                    moment = times.read(cells)
                except InputError as error:
                    raise error.located(place=f"row {number}") from None
                if moment is None:
                    self._check_later_header(timing, number, cells, changed_units)
                elif changed_units:
                    raise next(iter(changed_units.values()))
                else:
                    yield number, moment, self._values(fields, number, cells), cells

    def samples(self, convert: Callable[[Moment], T]) -> Iterator[tuple[int, T, S, float | None, list[str]]]:
        """As `LongTable.samples`."""
        for number, moment, values, cells in self.rows():
            try:
                time = convert(moment)
            except InputError as error:
                raise error.located(place=f"row {number}") from None
            for series, value in values:
                yield number, time, series, value, cells

    def _check_later_header(
        self, timing: tuple[Column, ...], number: int, cells: list[str], changed_units: dict[int, InputError]
    ) -> None:
        """Of a row with no time. Raises if it heads the columns otherwise, and notes any units that it changes."""
        used = [self.table.columns[column.index] for column in self._units]
        keys = {Column.of(0, cell).key for cell in cells}
        is_header = timing[-1].key in keys and any(column.key in keys for column in used)
        if is_header and (error := changed_header(used, cells)):
            raise error.located(place=f"row {number}")
        for column, unit in self._units.items():
            cell = cells[column.index]
            if error := changed_unit(column, unit, cell):
                changed_units[column.index] = error.located(place=f"row {number}")
            elif cell.strip() and find_unit(cell.strip(" ()[]（）")):
                changed_units.pop(column.index, None)

    def _times(self, timing: tuple[Column, ...]) -> Times:
        return Times(self.table, timing, self.numbers, self._plain_unit)

    def _values(self, fields: list[_Field[S]], number: int, cells: list[str]) -> list[tuple[S, float | None]]:
        values: list[tuple[S, float | None]] = []
        for place, series, read, qualities in fields:
            cell = cells[place]
            try:
                if qualities and not all(codes[cells[index]] for index, codes in qualities):
                    values.append((series, None))
                else:
                    values.append((series, read(cell, series.unit) if cell and not cell.isspace() else EMPTY))
            except InputError as error:
                raise error.located(place=f'row {number}, column "{self.table.columns[place].heading}"') from None
        return values


def _are_empty(fields: list[_Field[S]], cells: list[str]) -> bool:
    return not any(cells[field.place].strip() for field in fields)


def _quality_codes(
    table: Table, qualities: dict[int, list[tuple[Column, Kind]]], warn: Warn
) -> dict[int, list[tuple[int, QualityCodes]]]:
    """Columns of one kind share their codes, so that a healthy tag shows what a dead one's code means."""
    by_kind: dict[Kind, dict[Column, None]] = defaultdict(dict)
    for pairs in qualities.values():
        for column, kind in pairs:
            by_kind[kind][column] = None
    codes = {kind: QualityCodes(table, list(columns), kind, warn) for kind, columns in by_kind.items()}
    found: dict[int, list[tuple[int, QualityCodes]]] = defaultdict(list)
    for index, pairs in qualities.items():
        found[index] = [(column.index, codes[kind]) for column, kind in pairs]
    return found
