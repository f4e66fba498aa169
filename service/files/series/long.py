"""A table with a row for each sample: a name, a time, a value, and perhaps a quality, a quantity and a unit."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import itemgetter
from typing import Any, Generic, TypeVar

from models.errors import InputError
from service.files.limits import MOST_NAMES
from service.files.series.later_headers import changed_header
from service.files.series.naming import EMPTY, Naming, S
from service.files.series.quality import Kind, QualityCodes, quality_by_content, quality_heading
from service.files.tables.cells import Column, as_text
from service.files.tables.numbers import Numbers, unit_in_cell
from service.files.tables.table import Table
from service.files.tables.time_headings import may_head_times, time_columns
from service.files.tables.times import Moment, Times
from service.files.tables.wording import plainer
from service.files.warnings import Warn
from service.units import Unit

T = TypeVar("T")

# Folded headings. An earlier one is preferred.
ID_KEYS = (
    "id",
    "node",
    "node id",
    "link",
    "link id",
    "sensor",
    "site",
    "location",
    "site id",
    "sample point",
    "節点",
    "測点",
    "地点",
    "測定地点",
    "採水地点",
    "採水場所",
)
TAG_KEYS = (
    "tag",
    "tagname",
    "tag name",
    "tagpath",
    "tag path",
    "path",
    "varname",
    "point",
    "pointname",
    "point name",
    "pi point",
    "item",
    "itemid",
    "item id",
    "nodeid",
    "signal",
    "タグ",
    "タグ名",
    "タグ名称",
    "信号名",
    "項目",
    "項目名",
    "name",
    "名称",
    "channel",
    "field",
    "tag id",
    "tagid",
)
QUANTITY_KEYS = ("quantity", "parameter", "variable")
_VALUE = (
    "value",
    "result",
    "reading",
    "varvalue",
    "val",
    "tag value",
    "vvalue",
    "wert",
    "valor",
    "valeur",
    "avg",
    "average",
    "mean",
    "値",
    "測定値",
    "計測値",
    "平均",
    "平均値",
)
UNIT_KEYS = ("unit", "units", "uom", "engunits", "eng units", "engineering units", "unitsabbreviation", "単位")
_MOST_TIMES_KEPT = 600_000  # a year of minutes, so that a table in order of tags has each time read once


def is_long_header(columns: Sequence[Column], naming: Naming[Any]) -> bool:
    keys = {column.key for column in columns}
    if keys.isdisjoint(_VALUE) or keys.isdisjoint((*ID_KEYS, *TAG_KEYS, *QUANTITY_KEYS)):
        return False
    if not (timing := _timing(columns)):
        return False
    # A wide table may happen to have columns of those names beside the wanted ones.
    own = (*ID_KEYS, *TAG_KEYS, *QUANTITY_KEYS, *UNIT_KEYS, "sigma")
    others = (each for each in columns if each.key not in own and not quality_heading(each))
    return not any(naming.knows(column) for column in others if column not in timing)


def _timing(columns: Sequence[Column]) -> list[Column]:
    others = [column for column in columns if may_head_times(column) and (column.heading or column.index == 0)]
    return time_columns(columns) or sorted(others, key=lambda column: not column.heading)[:1]


class LongTable(Generic[S]):
    def __init__(self, table: Table, naming: Naming[S], plain_unit: Unit | None, warn: Warn) -> None:
        self.table = table
        self._naming = naming
        self._plain_unit = plain_unit
        quantity, value = table.find(*QUANTITY_KEYS), table.find(*_VALUE)
        # With a quantity, the id is a network's. Without, one beside a tag is more likely the row's number.
        name = table.find(*ID_KEYS, *TAG_KEYS) if quantity else table.find(*TAG_KEYS, *ID_KEYS)
        if name is None:  # as in a table that a data frame was melted into
            name = quantity
            quantity = None
        assert name and value
        self._name = name
        self._quantity = quantity
        self._is_tag = self._name.key not in ID_KEYS
        self._value = value
        self._value_unit = next(plainer(value)).unit
        self._unit = table.find(*UNIT_KEYS)
        self._timing = _timing(table.columns)
        self.sigma = table.find("sigma")
        self.numbers = Numbers(table, filter(None, (*self._timing, value, self.sigma)))
        read = (name, quantity, value, self._unit, self.sigma, *self._timing)
        self._others = [column for column in table.columns if column not in read and self._is_tag]
        self._qualities = _qualities(table, warn)
        for cells in table.titles.rows:  # no title is about one series alone
            table.unheeded.note_title(cells, is_of_table=True)
        self._series: dict[Hashable, Sequence[S]] = {}  # by the cells that name them
        self._names: dict[str, None] = {}

    @property
    def names(self) -> list[str]:
        """Those that have been met so far."""
        return list(self._names)

    @property
    def series(self) -> list[S]:
        return [each for found in self._series.values() for each in found]

    def samples(self, convert: Callable[[Moment], T]) -> Iterator[tuple[int, T, S, float | None, list[str]]]:
        """Each wanted sample: its row's number, its converted time, its series, its value, and the row's cells."""
        name_of = itemgetter(*(column.index for column in (self._name, self._quantity, self._unit) if column))
        times, in_sequence = self._times(), self._inherits_dates()
        stamp_of = itemgetter(*times.indexes)
        converted: dict[Hashable, T] = {}
        value_index = self._value.index
        qualities = self._qualities
        numbers = self.numbers
        wanted: Sequence[S] = ()
        for number, cells in self.table.rows:
            try:
                name = name_of(cells)
                known = self._series.get(name)
                wanted = self._meet(name, cells, wanted) if known is None else known
                if not wanted:
                    if in_sequence:  # its row may give the date of those below
                        with suppress(InputError):
                            times.read(cells, name)
                    continue
                stamp = stamp_of(cells)
                if (time := converted.get(stamp)) is None:
                    if (moment := times.read(cells, name)) is None:
                        continue
                    time = convert(moment)
                    if not in_sequence and not times.inherits_dates:
                        _remember(converted, stamp, time)
                cell = cells[value_index]
                is_good = True
                for index, codes in qualities:
                    is_good &= codes[cells[index]]
                for series in wanted:
                    read = numbers.read_state if series.is_state else numbers.read
                    value = None if not is_good else read(cell, series.unit) if cell and not cell.isspace() else EMPTY
                    yield number, time, series, value, cells
            except InputError as error:
                raise error.located(place=f"row {number}") from None

    def _times(self) -> Times:
        return Times(self.table, self._timing, self.numbers, self._plain_unit)

    def _inherits_dates(self) -> bool:
        times = self._times()
        for cells in self.table.preview:
            with suppress(InputError):  # reported when its row is read
                times.read(cells)
        return times.inherits_dates

    def _meet(self, key: Hashable, cells: list[str], above: Sequence[S]) -> Sequence[S]:
        """The series of a name that is new. A tag may be named only on its first row."""
        is_header = {self._name.key, self._timing[-1].key} <= {Column.of(0, cell).key for cell in cells} - {""}
        if is_header and (error := changed_header([self._name, *self._timing, self._value], cells)):
            raise error
        name = Column.of(0, cells[self._name.index])
        if not name.heading and self._is_tag:
            return above
        if len(self._series) >= MOST_NAMES:
            problem = f'there are more than the limit of {MOST_NAMES:,} names under "{self._name.heading}"'
            raise InputError(problem, cure="Check the heading, or export fewer tags.")
        unit = as_text(cells[self._unit.index]) if self._unit else ""
        quantity = as_text(cells[self._quantity.index]) if self._quantity else ""
        name = next(plainer(name)) if self._is_tag else name
        unit = unit or self._value_unit or name.unit or unit_in_cell(cells[self._value.index])
        name = replace(name, unit=unit)
        try:
            self._series[key] = found = self._naming.of_row(name, quantity, is_tag=self._is_tag)
        except InputError:
            if self._times().read(cells) is None:  # a total or a remark
                return ()
            raise
        self._names[name.heading] = None
        if not found and not any(cell.strip()[:1].isdigit() for cell in cells):  # a remark, and no other tag
            self.table.unheeded.note_title(cells, is_of_table=True)
        for series in found:
            headings = [name.heading if self._is_tag else "", self._value.heading, *self._value.notes]
            asides = [f"{column.heading}: {cells[column.index]}" for column in self._others if cells[column.index]]
            self.table.unheeded.note_values(name, series.unit, headings, asides)
        return found


def _remember(converted: dict[Hashable, T], stamp: Hashable, time: T) -> None:
    if len(converted) >= _MOST_TIMES_KEPT:
        converted.clear()
    converted[stamp] = time


def _qualities(table: Table, warn: Warn) -> list[tuple[int, QualityCodes]]:
    headings = {column: quality_heading(column) for column in table.columns}
    kinds = {column: heading.kind for column, heading in headings.items() if heading}
    has_plain = any(kind not in (Kind.DETAIL, Kind.STATUS) for kind in kinds.values())
    chosen = [(column, kind) for column, kind in kinds.items() if not (has_plain and kind is Kind.DETAIL)]
    chosen.sort(key=lambda pair: has_plain and pair[1] is Kind.STATUS)
    if not chosen:
        others = [column for column in table.columns if column.key not in (*ID_KEYS, *TAG_KEYS, *_VALUE)]
        chosen = [(column, Kind.QUALITY) for column in quality_by_content(table, others, warn)]
    if table.options.good_quality:  # the codes of one column say nothing of another's
        chosen = chosen[:1]
    return [(column.index, QualityCodes(table, [column], kind, warn)) for column, kind in chosen]
