"""A table found in a file: its columns, and its rows one at a time."""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from models.errors import InputError, name_some
from service.files.tables import delimited, workbook
from service.files.tables.cells import Column, Row, folded
from service.files.tables.options import NO_OPTIONS, TableOptions
from service.files.text import STANDARD_INPUT, ZIP_SIGNATURE, opened, stream_lines
from service.units import find_unit

_DATA = re.compile(r"^\W*\d(?!/[a-z])|\d:\d\d|\d{4}")  # a number, a time or a year; not a unit such as 1/d or m3/h
_UNITS_LABELS = ("unit", "units", "単位")
_LONGEST_SHOWN = 40  # characters of a heading
_REMARKS = ("# ", "```")


@dataclass(frozen=True)
class Layout:
    """How to know a kind of table by its header."""

    is_header: Callable[[Sequence[Column]], bool]
    wanted: str  # completes "no header names ..."
    example: str  # of a header
    has_units: bool = True  # false for a table of names alone, whose first row could pass for a row of units


@dataclass(frozen=True)
class Table:
    columns: Sequence[Column]
    header_row: int
    rows: Iterator[Row]  # each at least as long as the header, with no blank rows; cells are as written
    delimiter: str  # empty for a workbook
    options: TableOptions
    again: Callable[[], Iterator[Row]] | None  # the rows afresh, to settle a doubt; None for a pipe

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
        return f"row {self.header_row}"


@contextmanager
def open_table(source: Path | bytes, layout: Layout, options: TableOptions = NO_OPTIONS) -> Iterator[Table]:
    """From a file, `-` or an upload. An InputError from the block gets the file's name."""

    def again() -> Iterator[Row]:
        with open_table(source, layout, options) as table:
            yield from table.rows

    with _open(source) as stream:
        rows, delimiter = _from_header(stream, layout, options)
        number, header = next(rows)
        columns, rows = _columns(header), _body(rows, header, may_overhang=not delimiter)
        if layout.has_units:
            columns, rows = _with_units(columns, rows)
        can_repeat = source != STANDARD_INPUT and stream.seekable()
        yield Table(columns, number, rows, delimiter, options, again if can_repeat else None)


def _open(source: Path | bytes) -> AbstractContextManager[io.BufferedReader]:
    return opened(source) if isinstance(source, Path) else nullcontext(io.BufferedReader(io.BytesIO(source)))


def _columns(cells: list[str]) -> list[Column]:
    return [Column.of(index, cell.removeprefix("# ") if index == 0 else cell) for index, cell in enumerate(cells)]


def _from_header(stream: io.BufferedReader, layout: Layout, options: TableOptions) -> tuple[Iterator[Row], str]:
    widest: list[str] = []  # the likeliest header, to show if there is none

    def is_header(cells: list[str]) -> bool:
        if len(filled := [cell.strip()[:_LONGEST_SHOWN] for cell in cells if cell.strip()]) > len(widest):
            widest[:] = filled
        return layout.is_header(_columns(cells))

    if stream.peek().startswith(ZIP_SIGNATURE):
        if rows := workbook.from_header(stream.read(), options.sheet, is_header):
            return rows, ""
    elif found := delimited.from_header(stream_lines(stream, options.encoding), is_header):
        return found
    seen = f"the likeliest has {name_some(widest)}" if widest else "the file is empty"
    raise InputError(f"no header names {layout.wanted}: {seen}", cure=f"Head the columns like {layout.example}.")


def _body(rows: Iterator[Row], header: list[str], *, may_overhang: bool) -> Iterator[Row]:
    width = len(header)
    for number, cells in rows:
        if not "".join(cells).strip() or cells[0].startswith(_REMARKS) or cells == header:
            continue
        if len(cells) != width:
            # In a workbook a note may stand beside the table. In text, a cell too many shifts the others.
            if "".join(cells[width:]).strip() and not may_overhang:
                cure = "Put quotes around any number or text that holds the delimiter, or name every column."
                problem = f"it has {len(cells)} cells, and the header has {width}"
                raise InputError(problem, cure=cure, place=f"row {number}")
            cells += [""] * (width - len(cells))
        yield number, cells


def _with_units(columns: list[Column], rows: Iterator[Row]) -> tuple[list[Column], Iterator[Row]]:
    """Takes the rows of units and descriptions from below the header: all that come before the first number."""
    for number, cells in rows:
        filled = [cell.strip() for cell in cells if cell.strip()]
        if any(map(_DATA.search, filled)):
            return columns, chain([(number, cells)], rows)
        if any(cell[0] in "([" or find_unit(cell) or folded(cell) in _UNITS_LABELS for cell in filled):
            columns = [replace(each, unit=each.unit or cells[each.index].strip(" ()[]")) for each in columns]
    return columns, rows
