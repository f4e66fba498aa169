"""What stands above a table's header, and the name of its file: a report's date, a logger's site, a unit."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

from models.errors import InputError
from service.files.tables import dates, zones
from service.files.tables.cells import Column, folded
from service.units import find_unit

_SITE_KEYS = (
    "site",
    "site name",
    "site id",
    "location",
    "station",
    "logger",
    "logger name",
    "node",
    "node id",
    "point",
    "name",
    "tag",
    "tagname",
    "tag name",
    "地点",
    "測定地点",
    "局名",
    "名称",
    "タグ",
    "タグ名",
)
_UNIT_KEYS = ("unit", "units", "eng units", "engineering units", "単位")
_ZONE_KEYS = ("time zone", "timezone", "utc offset", "gmt offset", "tz", "time base", "タイムゾーン")
_STATEMENT_CELLS = 6  # of a row, in which a key and its value are looked for
_KEY_AND_VALUE = re.compile(r"#?\s*([^:=：]*)[:=：]?(.*)", re.DOTALL)
_TIMES_IN_ZONE = re.compile(
    r"(?:\btimes|\btime ?stamps|時刻は)[ :]*(?:are |shown |given |in )*([^,;]+?)(?:です)?[。.]?(?:[,;]|$)",
    re.IGNORECASE,
)
_OF_PRINTING = re.compile(r"print|export|creat|generat|download|calibrat|install|出力|印刷|作成|発行")
_OF_ENDING = re.compile(r"\b(?:end|to|until|stop)\b|終了")


@dataclass(frozen=True)
class Titles:
    rows: Sequence[list[str]]  # above the header
    names: tuple[str, ...] = ()  # of the sheet, and of the file without its extension

    @property
    def unit(self) -> str:
        """Of a table with one column of values."""
        return next(self._stated(_UNIT_KEYS), "")

    def units(self, width: int) -> list[str]:
        """For each column, from a row of units above the header."""
        units = self._by_column(_UNIT_KEYS, width) or self._row_of_units()
        return (units + [""] * width)[:width]

    def _row_of_units(self) -> list[str]:
        """The nearest that holds nothing else. Further up than the last row, one unit alone may be about anything."""
        for distance, cells in enumerate(reversed(self.rows)):
            units = [cell.strip(" ()[]") for cell in cells]
            filled = [cell for cell in units if cell]
            fewest = 2 if distance else 1
            if len(filled) >= fewest and all(find_unit(cell) and not cell.isdecimal() for cell in filled):
                return units
        return []

    @property
    def time_zone(self) -> str:
        """What a title gives as the zone, in "Time zone: ..." or "All times are in ...". It may be any text."""
        sentences = (match for cells in self.rows for cell in cells if (match := _TIMES_IN_ZONE.search(cell)))
        in_sentences = (match[1] for match in sentences if " in " in match[0] or any(zones.mentions(match[1], None)))
        return next(self._stated(_ZONE_KEYS), "") or next(in_sentences, "")

    def over(self, index: int) -> list[str]:
        """A column's own cells, in the rows that have a cell for each column or group of columns."""
        rows = (cells[: index + 1] for cells in self.rows if is_by_column(cells))
        return [next((cell for cell in reversed(cells[1:]) if cell.strip()), "") for cells in rows]

    def labels(self, width: int) -> list[tuple[str, ...]]:
        """For each column, what may say whose it is: the cell over it, the site that a title names, the file."""
        if own := self._by_column(_SITE_KEYS, width):
            return [(label, *self.names) if label else self.names for label in own]
        shared = (*self._stated(_SITE_KEYS), *self.names)
        above = [cell.strip() for cell in self.rows[-1]] if self.rows else []
        is_statement = all(above[:2]) and not any(above[2:]) and len(above) > 1  # such as "Serial number,12"
        labels = []
        over = ""
        for index in range(width):
            if index < len(above) and above[index] and not is_statement:
                over = above[index]  # a merged cell's text is in its first column
            labels.append((over, *shared) if over else shared)
        return labels

    def day(self, read_date: Callable[[str], date]) -> date | None:
        """The one day that the titles name, leaving out when the file was made and when its period ends."""
        days = {read_date(text) for cells in self.rows for text in dates_of_row(cells)}
        if len(days) > 1:
            problem = f"its titles name several days: {', '.join(map(str, sorted(days)))}"
            raise InputError(problem, cure="Give the rows a date column, or say which day with --start.")
        return next(iter(days), None)

    def day_in_name(self, read_date: Callable[[str], date]) -> date | None:
        found = (text for name in self.names for text in dates.find_dates(name, may_be_compact=True))
        return next(map(read_date, found), None)

    def _by_column(self, keys: Collection[str], width: int) -> list[str]:
        """From a row such as "Units,bar,kPa", which has a cell over each column of values. Empty if there is none."""
        for row in self.rows:
            cells = row if "".join(row[width:]).strip() else row[:width]
            is_aligned = len(cells) == width > 2 and cells[-1].strip() and cells[-2].strip()
            if is_aligned and folded(cells[0]).strip(":") in keys:
                return ["", *(cell.strip() for cell in cells[1:])]
        return []

    def _stated(self, keys: Collection[str]) -> Iterator[str]:
        for cells in self.rows:
            yield from (value for key, value in _statements(tuple(cells[:_STATEMENT_CELLS])) if key in keys)


def is_by_column(cells: list[str]) -> bool:
    """Whether a row above the header looks like more headings, and not like a title or one statement."""
    filled = [cell for cell in cells[1:] if cell.strip()]
    return len(filled) > 1 or (bool(filled) and not cells[0].strip())


def dates_of_row(cells: list[str]) -> Iterator[str]:
    """The texts of the dates in a title, other than those of printing and ending."""
    text = unicodedata.normalize("NFKC", " ".join(cell.strip() for cell in cells)).lower()
    position = 0
    for found in dates.find_dates(text):
        start = text.index(found, position)
        lead = text[position:start]
        is_end_of_range = position > 0 and lead.rstrip().endswith(("-", "~", "〜"))
        if not (_OF_PRINTING.search(lead) or _OF_ENDING.search(lead) or is_end_of_range):
            yield found
        position = start + len(found)


@lru_cache(1024)
def _statements(cells: tuple[str, ...]) -> list[tuple[str, str]]:
    """Such as "Site: Hilltop" in one cell, or the same in two."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    statements = []
    for cell, following in zip(filled, [*filled[1:], ""], strict=False):
        match = _KEY_AND_VALUE.fullmatch(cell)
        if match and (value := match[2].strip() or following):
            statements.append((Column.of(0, match[1]).key, value))
    return statements
