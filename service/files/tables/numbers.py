"""Numbers in cells, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable

from models.errors import InputError
from service.files.tables.cells import Column, Exact
from service.files.tables.options import DecimalMark
from service.files.tables.table import Table
from service.units import Unit, find_unit, parse_unit

_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{groups} '’]\d{{3}})+)(?:[{point}]\d*)?|[{point}]\d+)(?:e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, point, groups in ((DecimalMark.POINT, ".", ","), (DecimalMark.COMMA, ",", "."))
}
_DIGITS = re.compile(r"\d[\d.,]*(?:e[-+]?\d+)?")
_WITH_UNIT = re.compile(r"\s*([-+]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)\s*([^\d\s.,:/_-].*)")
_MOST_DIGITS = 300  # of a whole number that is sure to be finite
_STATES = {"true": 1.0, "on": 1.0, "open": 1.0, "yes": 1.0, "false": 0.0, "off": 0.0, "closed": 0.0, "no": 0.0}
_STATES |= {"running": 1.0, "運転": 1.0, "開": 1.0, "stopped": 0.0, "停止": 0.0, "閉": 0.0}
# What historians and spreadsheets write in place of a value: any words, an error such as #DIV/0!, or a status code.
_NO_VALUE = re.compile(r"\D*|#[a-z].*|(?:bad|uncertain|err).*|\[-\d+\].*|-?1[.,]#(?:inf|ind|qnan).*", re.DOTALL)


class Numbers:
    """Reads the cells of some columns, which must agree on their decimal mark."""

    def __init__(self, table: Table, columns: Iterable[Column]) -> None:
        self._table = table
        self._indexes = [column.index for column in columns]
        self._mark = table.options.decimal

    def read(self, cell: str, unit: Unit | None = None) -> float | None:
        """None where the cell says that there is no value. Given a `unit`, a cell such as "3.1 bar" is converted."""
        if not cell:
            return None
        if self._mark is None and cell.isdecimal() and len(cell) < _MOST_DIGITS:
            return float(cell)
        has_point = self._mark is DecimalMark.POINT or isinstance(cell, Exact)
        if has_point or (self._mark is DecimalMark.COMMA and "." not in cell):
            try:
                value = float(cell if has_point else cell.replace(",", "."))
            except ValueError:
                pass
            else:
                if math.isfinite(value) and "_" not in cell:
                    return value
        if unit and (stated := unit_in_cell(cell)):
            number = self.read(unicodedata.normalize("NFKC", cell).strip().removesuffix(stated).strip())
            source, target = parse_unit(stated, unit.dimension), parse_unit(unit.name)
            return number if number is None or source == target else target.from_si(source.to_si(number))
        return self._read_with_care(cell)

    def read_state(self, cell: str, unit: Unit | None = None) -> float | None:
        """As `read`, but words such as TRUE and off count as 1 and 0."""
        return _STATES[word] if (word := _plain(cell)) in _STATES else self.read(cell, unit)

    def _read_with_care(self, cell: str) -> float | None:
        text = _plain(cell)
        if self._mark is None or not _SPELLINGS[self._mark].fullmatch(text):
            fitting = _fitting_marks(text)
            if not fitting and _NO_VALUE.fullmatch(text):
                return None
            if not fitting:
                raise InputError(f'"{cell.strip()}" is not a number', cure="Correct it, or leave the cell empty.")
            if self._mark is not None:
                problem = f'"{cell.strip()}" does not fit the table\'s decimal {self._mark}'
                raise InputError(problem, cure="Write all numbers with one decimal mark, and check --decimal.")
            if "." in text or "," in text:
                self._mark = fitting[0] if len(fitting) == 1 else self._settle(text)
        if self._mark is DecimalMark.COMMA:
            text = text.replace(".", "").replace(",", ".")
        value = float(text.replace(",", "").replace(" ", "").replace("'", "").replace("’", ""))
        return value if math.isfinite(value) else None

    def _settle(self, text: str) -> DecimalMark:
        """For 1.234 or 1,234: by the first cell that can be read in only one way, or else by the delimiter."""
        table = self._table
        for cells in table.look_ahead() if table.again else ():
            for cell in (cells[index] for index in self._indexes):
                digits = None if isinstance(cell, Exact) else _DIGITS.search(_plain(cell))
                if digits and len(fitting := _fitting_marks(digits[0])) == 1:
                    return fitting[0]
        # Where the decimal mark is a comma, spreadsheets delimit with semicolons.
        if table.delimiter == "," or (table.delimiter != ";" and "." in text):
            return DecimalMark.POINT
        problem = f'"{text}" could mean two things: its mark may be a decimal mark, or may separate thousands'
        raise InputError(problem, cure="Say which is the decimal mark, with --decimal point or --decimal comma.")


def unit_in_cell(cell: str) -> str:
    """The known unit after the number in a cell such as "300.0 m³/h"; or else an empty text.

    One capital letter is no unit, since it may be a flag: "M" marks a manual entry.
    """
    match = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", cell).replace("−", "-").strip())
    return match[2] if match and find_unit(match[2]) and not re.fullmatch("[A-Z]", match[2]) else ""


def _plain(cell: str) -> str:
    text = cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")
    return text.strip().lower().removeprefix("'")


def _fitting_marks(text: str) -> list[DecimalMark]:
    return [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
