"""The cells of a small table, from delimited text or a workbook's first sheet."""

import csv
import io
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

from models.errors import InputError
from service.files.text import read_text

_DELIMITERS = "\t;|,"  # the comma last, since it may be a decimal mark


@dataclass(frozen=True)
class Row:
    number: int
    cells: list[str]
    delimiter: str = ""

    def cell(self, column: int) -> str:
        return self.cells[column].strip() if column < len(self.cells) else ""


def read_rows(path: Path, encoding: str | None = None) -> list[Row]:
    try:
        return (
            _workbook_rows(path) if path.suffix.lower() in (".xlsx", ".xlsm") else _text_rows(read_text(path, encoding))
        )
    except (BadZipFile, KeyError, csv.Error) as error:
        raise InputError(f"it cannot be read as a table ({error})", cure="Save it as CSV or .xlsx.") from None


def _text_rows(text: str) -> list[Row]:
    lines = [line for line in text.splitlines() if line.strip()]
    delimiter = next((mark for mark in _DELIMITERS if 2 * sum(mark in line for line in lines) > len(lines)), ",")
    reader = csv.reader(io.StringIO(text.rstrip("\x1a\0"), newline=None), delimiter=delimiter, skipinitialspace=True)
    return [Row(reader.line_num, cells, delimiter) for cells in reader]


def _workbook_rows(path: Path) -> list[Row]:
    from openpyxl import load_workbook

    rows = load_workbook(path, data_only=True).worksheets[0].iter_rows(values_only=True)
    return [Row(number, ["" if cell is None else str(cell) for cell in row]) for number, row in enumerate(rows, 1)]
