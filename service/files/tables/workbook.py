"""The rows of an .xlsx workbook."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import chain, islice
from typing import TYPE_CHECKING
from zipfile import ZipFile

from models.errors import InputError, name_some, suggest
from service.files.tables.cells import Exact, Row, folded
from service.files.tables.delimited import MOST_TITLE_ROWS

if TYPE_CHECKING:
    from openpyxl import Workbook

_MOST_EXPANSION = 200  # a sheet of one value repeated packs to about a thirtieth


def from_header(data: bytes, sheet: str | None, is_header: Callable[[list[str]], bool]) -> Iterator[Row] | None:
    """The rows from the header on, of the sheet named or else of the one visible sheet that has such a header."""
    book = _load(data)
    names = [each.title for each in book.worksheets if each.sheet_state == "visible"]
    if sheet is not None:
        every = [each.title for each in book.worksheets]
        if not (names := [name for name in every if folded(name) == folded(sheet)]):
            raise InputError(f'there is no sheet "{sheet}"', cure=suggest(sheet, every))
    found = {}
    for name in names:
        rows = _rows(book, name)
        if header := next((row for row in islice(rows, MOST_TITLE_ROWS) if is_header(row[1])), None):
            found[name] = chain([header], rows)
    if len(found) > 1:
        raise InputError(f"several sheets hold such a table: {name_some(found)}", cure="Choose one with --sheet.")
    return next(iter(found.values()), None)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except Exception:  # openpyxl passes on whatever its zip, XML and type checks raise
        raise InputError("this is not a sound .xlsx workbook", cure="Save it again, as .xlsx or CSV.") from None


def _load(data: bytes) -> "Workbook":
    from openpyxl import load_workbook

    warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it would not save
    with _damage_reported():
        if sum(part.file_size for part in ZipFile(io.BytesIO(data)).infolist()) > _MOST_EXPANSION * len(data):
            raise ValueError
        return load_workbook(io.BytesIO(data), read_only=True, data_only=True)


def _rows(book: "Workbook", name: str) -> Iterator[Row]:
    with _damage_reported():
        sheet = book[name]
        sheet.reset_dimensions()  # some exporters state a size of one cell
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_cell(value) for value in values]


def _cell(value: object) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(repr(value).removesuffix(".0"))
    return "" if value is None else str(value)
