"""A table found in a file: its columns, and its rows one at a time."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, chain, islice, tee
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from models.errors import InputError, name_some
from service.files.limits import LARGEST_TABLE, LARGEST_WORKBOOK, MOST_COLUMNS, check_size
from service.files.tables import calibration_file, dates, delimited, workbook
from service.files.tables.cells import Column, Row, folded
from service.files.tables.local_time import time_zone
from service.files.tables.options import ALL_SHEETS, NO_OPTIONS, TableOptions
from service.files.tables.titles import Titles, is_by_column
from service.files.tables.unheeded import Unheeded
from service.files.tables.wording import is_statistic
from service.files.text import STANDARD_INPUT, ZIP_SIGNATURE, display_name, opened, read_whole, stream_lines
from service.files.warnings import Warn, say_nothing
from service.units import find_unit

_DATA = re.compile(r"^\W*\d(?!/[a-z])|^(?!\W*(?:UTC|GMT)).*?\d:\d\d")  # a number or a time; not 1/d or UTC+9:00
_UNITS_LABELS = ("unit", "units", "単位")
_DITTOS = ("〃", "同左")
_LONGEST_SHOWN = 40  # characters of a heading
_MOST_SHOWN = 30  # headings
_REMARKS = ("# ", "```")
_MOST_NOTES = 10  # rows between the header and the data that are read
_PREVIEW_ROWS = 200  # enough to see a table's shape and its order
_LOOK_AHEAD_ROWS = 200_000  # to settle a doubt, in about a second


@dataclass(frozen=True)
class Layout:
    """How to know a kind of table by its header."""

    is_header: Callable[[Sequence[Column]], bool]
    wanted: str  # completes "no header names ..."
    example: str  # of a header
    has_units: bool = True  # false for a table of names alone, whose first row could pass for a row of units
    is_time_series: bool = False  # then it may be one of EPANET's calibration files, which have no header
    most_bytes: int = LARGEST_TABLE
    cure_for: Callable[[list[str]], str] | None = None  # takes the likeliest header, where there is none


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    header_row: int
    titles: Titles
    rows: Iterator[Row]  # each at least as long as the header, with no blank rows; cells are as written
    first_row: Row | None  # known only of a layout that may have units
    delimiter: str  # empty for a workbook
    options: TableOptions
    again: Callable[[], Iterator[Row]] | None  # the rows afresh, to settle a doubt; None for a pipe
    unheeded: Unheeded

    def find(self, *keys: str) -> Column | None:
        """The one column that has one of these folded names. An earlier name is preferred."""
        for key in keys:
            if len(found := [column for column in self.columns if column.key == key]) > 1:
                raise InputError(f'two columns are named "{key}"', cure="Keep one.", place=self.header_place)
            if found:
                return found[0]
        return None

    @property
    def header_place(self) -> str:
        return f"row {self.header_row}" if self.header_row else ""

    @cached_property
    def preview(self) -> list[list[str]]:
        """The cells of the first rows."""
        return list(islice(self.look_ahead(), _PREVIEW_ROWS))

    def look_ahead(self) -> Iterator[list[str]]:
        """The cells of many rows from the first. Of a pipe, only the first is known."""
        if self.again is None:
            yield from [self.first_row[1]] if self.first_row else []
            return
        with suppress(InputError):  # reported when its row is read
            yield from (cells for _, cells in islice(self.again(), _LOOK_AHEAD_ROWS))


class _Found(NamedTuple):
    titles: list[list[str]]
    rows: Iterator[Row]  # from the header on
    delimiter: str


@contextmanager
def open_table(
    source: Path | bytes,
    layout: Layout,
    options: TableOptions = NO_OPTIONS,
    *,
    warn: Warn = say_nothing,
    zone: ZoneInfo | None = None,
) -> Iterator[Table]:
    """From a file, `-` or an upload. An InputError from the block gets the file's name.

    `warn` hears of words that are not applied. `zone` is the station's, which says what a name such as CST means.
    """

    def again() -> Iterator[Row]:
        with open_table(source, layout, options) as table:
            yield from table.rows

    search = _HeaderSearch(layout, _names(source, options))
    unheeded = Unheeded(warn, time_zone(options.timezone) if options.timezone else zone)
    with _open(source) as stream, _naming_the_sheet(source, options):
        check_size(stream, layout.most_bytes)
        found = search.find(stream, options)
        (number, header), rows = search.settle_header(found)
        columns = search.columns(header, found.titles)
        for cells in found.titles:
            unheeded.note_title(cells, is_of_table=any(cells[len(header) :]) or not is_by_column(cells))
        unheeded.note_title(search.names)
        rows = _body(rows, header, unheeded, may_overhang=not found.delimiter)
        first_row = None
        if layout.has_units:
            columns, first_row = _with_units(columns, rows, unheeded)
        can_repeat = source != STANDARD_INPUT and stream.seekable()
        yield Table(
            columns=columns,
            header_row=number,
            titles=Titles(found.titles, search.names),
            rows=chain([first_row], rows) if first_row else rows,
            first_row=first_row,
            delimiter=found.delimiter,
            options=options,
            again=again if can_repeat else None,
            unheeded=unheeded,
        )


def options_by_sheet(source: Path | bytes, layout: Layout, options: TableOptions) -> list[TableOptions]:
    """The options for each table in a file: one, unless all of a workbook's sheets are asked for."""
    if options.sheet != ALL_SHEETS:
        return [options]
    sheets: list[str] = []
    if isinstance(source, bytes) or source.is_file():
        with _open(source) as stream:
            if stream.peek().startswith(ZIP_SIGNATURE):
                data = read_whole(stream, LARGEST_WORKBOOK)
                sheets = workbook.sheets_with_header(data, _HeaderSearch(layout, _names(source, NO_OPTIONS)).for_sheet)
    return [replace(options, sheet=sheet) for sheet in sheets] or [replace(options, sheet=None)]


def _open(source: Path | bytes) -> AbstractContextManager[io.BufferedReader]:
    return opened(source) if isinstance(source, Path) else nullcontext(io.BufferedReader(io.BytesIO(source)))


def _names(source: Path | bytes, options: TableOptions) -> tuple[str, ...]:
    stem = source.stem if isinstance(source, Path) and source != STANDARD_INPUT else None
    return tuple(filter(None, (options.sheet, stem)))


def table_name(source: Path | bytes, options: TableOptions) -> str:
    """For messages."""
    if isinstance(source, bytes):
        return ""
    has_sheet = options.sheet and source.suffix.lower().startswith(".xl")
    return f'{source}, sheet "{options.sheet}"' if has_sheet else display_name(source)


@contextmanager
def _naming_the_sheet(source: Path | bytes, options: TableOptions) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.located(table_name(source, options) if error.place else "") from None


class _HeaderSearch:
    def __init__(self, layout: Layout, names: tuple[str, ...]) -> None:
        self.names = names
        self._layout = layout
        self._likeliest: list[str] = []  # the widest row, to show if there is no header

    def columns(self, cells: list[str], titles: list[list[str]]) -> list[Column]:
        if len(cells) > MOST_COLUMNS:
            problem = f"a row has {len(cells):,} columns, and the limit is {MOST_COLUMNS:,}"
            raise InputError(problem, cure="Export fewer columns, or a row for each sample.")
        labels = Titles(titles, self.names).labels(len(cells))
        headings = [cell.removeprefix("# ") for cell in cells[:1]] + cells[1:]
        return [Column.of(index, heading, labels[index]) for index, heading in enumerate(headings)]

    def is_header(self, cells: list[str], titles: list[list[str]]) -> bool:
        filled = [cell.strip()[:_LONGEST_SHOWN] for cell in cells if cell.strip()]
        if _header_likeness(filled) > _header_likeness(self._likeliest):
            self._likeliest = filled
        return bool(filled) and self._layout.is_header(self.columns(cells, titles))

    def for_sheet(self, sheet: str) -> Callable[[list[str], list[list[str]]], bool]:
        return _HeaderSearch(self._layout, (sheet, *self.names)).is_header

    def find(self, stream: io.BufferedReader, options: TableOptions) -> _Found:
        if stream.peek().startswith(ZIP_SIGNATURE):
            if sheet := workbook.from_header(read_whole(stream, LARGEST_WORKBOOK), options.sheet, self.is_header):
                return _Found(*sheet, delimiter="")
        elif found := self._find_in_text(stream_lines(stream, options.encoding)):
            return found
        layout, likeliest = self._layout, self._likeliest
        seen = f"the likeliest has {name_some(likeliest, _MOST_SHOWN)}" if likeliest else "the file is empty"
        cure = layout.cure_for(likeliest) if layout.cure_for and likeliest else ""
        problem = f"no header names {layout.wanted}: {seen}"
        raise InputError(problem, cure=cure or f"Head the columns like {layout.example}.")

    def _find_in_text(self, lines: Iterator[str]) -> _Found | None:
        if self._layout.is_time_series:
            lines, copy = tee(lines)
            comments = calibration_file.leading_comments(copy)
            del copy  # or it would keep every line
            if comments is not None:
                return _Found([[comment] for comment in comments], calibration_file.rows(lines), delimiter=" ")
        found = delimited.from_header(lines, self.is_header)
        return _Found(*found) if found else None

    def settle_header(self, found: _Found) -> tuple[Row, Iterator[Row]]:
        """A row with an empty corner may be only the upper of two rows of headings. It then joins the titles."""
        upper = next(found.rows)
        rows = found.rows
        if upper[1][0].strip() or not self._layout.is_time_series or (lower := next(rows, None)) is None:
            return upper, rows
        cells = lower[1]
        if cells and cells[0].strip() and not _has_units(cells) and self.is_header(cells, [*found.titles, upper[1]]):
            found.titles.append(upper[1])
            return lower, rows
        return upper, chain([lower], rows)


def _header_likeness(filled: list[str]) -> tuple[int, int]:
    """Words count for more than numbers do."""
    return sum(not cell[0].isdigit() for cell in filled), len(filled)


def _body(rows: Iterator[Row], header: list[str], unheeded: Unheeded, *, may_overhang: bool) -> Iterator[Row]:
    width = len(header)
    for row in rows:
        number, cells = row
        if not cells or cells == header:
            continue
        if cells[0].startswith(_REMARKS):
            unheeded.note_title(cells, is_of_table=True)
            continue
        if not cells[0].strip() and not "".join(cells).strip():
            continue
        if len(cells) != width:
            # In a workbook a note may stand beside the table. In text, a cell too many shifts the others.
            if "".join(cells[width:]).strip() and not may_overhang:
                cure = "Put quotes around any number or text that holds the delimiter, or name every column."
                problem = f"it has {len(cells)} cells, and the header has {width}"
                raise InputError(problem, cure=cure, place=f"row {number}")
            cells += [""] * (width - len(cells))
        yield row


def _with_units(columns: list[Column], rows: Iterator[Row], unheeded: Unheeded) -> tuple[list[Column], Row | None]:
    """Takes the rows of units and descriptions from below the header, and then the first row that has a number."""
    for number, cells in rows:
        if any(map(_is_data, cells)):
            return columns, (number, cells)
        if not any(cells[1:]) and not _has_units(cells):
            unheeded.note_title(cells, is_of_table=True)
        if _has_units(cells):
            units = list(accumulate((cell.strip(" ()[]（）") for cell in cells), _unless_ditto))
            columns = [replace(each, unit=_better_unit(each.unit, units[each.index])) for each in columns]
        notes = [Column.of(0, cell).heading for cell in cells]
        columns = [replace(each, notes=(*each.notes, notes[each.index])[:_MOST_NOTES]) for each in columns]
    return columns, None


def _better_unit(first: str, second: str) -> str:
    """The brackets of "PT101 (East)" give way to a row of units."""
    return second if not first or (second and find_unit(second) and not find_unit(first)) else first


def _is_data(cell: str) -> bool:
    """A description such as "Logger 2041" is not."""
    return bool(_DATA.search(cell.strip()) or dates.find_dates(cell)) and not _is_scaled_unit(cell)


def _is_scaled_unit(cell: str) -> bool:
    """Such as "×10 m3/h". One whose unit is unknown counts too, so that it is refused and not passed over."""
    return cell.strip(" ([（").startswith("×")


def _unless_ditto(left: str, cell: str) -> str:
    return left if cell in _DITTOS else cell


def _has_units(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    if any(is_statistic(cell) and cell != "min" for cell in filled):  # then "Min" does not mean minutes
        return False
    return any(cell[0] in "([（×" or find_unit(cell) or folded(cell) in _UNITS_LABELS for cell in filled)
