"""The rows of an .xlsx workbook."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import chain, islice
from typing import TYPE_CHECKING
from zipfile import ZipFile

from models.errors import InputError, name_some, suggest
from service.files.limits import LARGEST_WORKBOOK_TEXT, too_large
from service.files.tables.cells import Exact, Row, folded
from service.files.tables.delimited import MOST_TITLE_ROWS

if TYPE_CHECKING:
    from openpyxl import Workbook

_MOST_EXPANSION = 200  # a sheet of one value repeated packs to about a thirtieth
_DAY_ZERO = datetime(1899, 12, 31)  # noqa: DTZ001 - a workbook's times have no zone
_LONGEST_CLOCK = timedelta(days=2)

IsHeader = Callable[[list[str], list[list[str]]], bool]  # takes a row, and the rows above it
Sheet = tuple[list[list[str]], Iterator[Row]]  # the rows above the header, and those from it on


def from_header(data: bytes, sheet: str | None, is_header: IsHeader) -> Sheet | None:
    """Of the sheet named, or else of the one visible sheet that has such a header."""
    book = _load(data)
    names = _visible(book)
    if sheet is not None:
        every = [each.title for each in book.worksheets]
        if not (names := [name for name in every if folded(name) == folded(sheet)]):
            raise InputError(f'there is no sheet "{sheet}"', cure=suggest(sheet, every))
    found = {name: table for name in names if (table := _split_at_header(_rows(book, name), is_header))}
    if len(found) > 1:
        cure = 'Choose one with --sheet. For histories and readings, --sheet "*" reads all the sheets.'
        raise InputError(f"several sheets hold such a table: {name_some(found)}", cure=cure)
    return next(iter(found.values()), None)


def sheets_with_header(data: bytes, is_header_of: Callable[[str], IsHeader]) -> list[str]:
    book = _load(data)
    return [name for name in _visible(book) if _split_at_header(_rows(book, name), is_header_of(name))]


def _visible(book: "Workbook") -> list[str]:
    return [each.title for each in book.worksheets if each.sheet_state == "visible"]


def _split_at_header(rows: Iterator[Row], is_header: IsHeader) -> Sheet | None:
    titles: list[list[str]] = []
    for row in islice(rows, MOST_TITLE_ROWS):
        if is_header(row[1], titles):
            return titles, chain([row], rows)
        titles.append(row[1])
    return None


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except Exception:  # openpyxl passes on whatever its zip, XML and type checks raise
        raise InputError(
            "this .xlsx workbook is damaged, or is not a workbook", cure="Save it again, as .xlsx or CSV."
        ) from None


def _load(data: bytes) -> "Workbook":
    from openpyxl import load_workbook

    warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it would not save
    with _damage_reported():
        sizes = {part.filename: part.file_size for part in ZipFile(io.BytesIO(data)).infolist()}
        if sum(sizes.values()) > _MOST_EXPANSION * len(data):
            raise ValueError
    if (
        sum(size for name, size in sizes.items() if "worksheets/" not in name and ".xml" in name)
        > LARGEST_WORKBOOK_TEXT
    ):
        raise too_large(LARGEST_WORKBOOK_TEXT).located(place="its texts and styles, unpacked")
    with _damage_reported():
        return load_workbook(io.BytesIO(data), read_only=True, data_only=True)


def _rows(book: "Workbook", name: str) -> Iterator[Row]:
    with _damage_reported():
        sheet = book[name]
        sheet.reset_dimensions()  # some exporters state a size of one cell
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_cell(value) for value in values]


def _cell(value: object) -> str:
    if (
        isinstance(value, datetime) and _DAY_ZERO <= value < _DAY_ZERO + _LONGEST_CLOCK
    ):  # a cell that shows 24:00 holds day 1
        value -= _DAY_ZERO
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)
