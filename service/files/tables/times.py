"""A table's time column, or its date and time columns."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime

from models.errors import InputError
from service.files.tables import dates
from service.files.tables.cells import Column, folded
from service.files.tables.numbers import Numbers
from service.files.tables.options import DateOrder
from service.files.tables.table import Table
from service.units import Dimension, Unit, find_unit

_DATE = r"date|datum|fecha|日付|年月日|採水日"
_TIME = r"time ?(?:stamp)?|date ?[-/&]? ?time|hours?|t|zeit(?:stempel)?|uhrzeit|heure|hora|日時|時刻|時間|採水日時"
_HEADING = re.compile(rf"(?:(?:local|utc|sample|elapsed) ?)?(?:({_TIME})|{_DATE})(?: (\S+))?")
_ZONE_OR_LOCAL = re.compile(r"utc|gmt|local|[a-z]{1,3}t(?:[-/][a-z]{1,3}t)?")
_SUMMARY = re.compile(r"(?:grand |sub)?total|sum|average|avg|mean|min|max|count|合計|平均|最大|最小")
_ELAPSED = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?")
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:e[-+]?\d+)?")
_ORDER_IN_HEADING = {DateOrder.DAY_FIRST: r"\bdd?\W+mm?\W+yy", DateOrder.MONTH_FIRST: r"\bmm?\W+dd?\W+yy"}
_ZONE_IN_HEADING = re.compile(r"\b(?:utc|gmt)\b(?: ?[-+](?:1[0-4]|0?\d)(?::?[0-5]\d)?)?|\bjst\b")
_YEARS = range(1900, 2200)


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """A date column, a time column, or both in that order. Empty if there is neither."""
    found: dict[bool, Column] = {}
    for column in sorted(columns, key=lambda column: column.key != "time"):
        match = _HEADING.fullmatch(column.key)
        if match and (not match[2] or _ZONE_OR_LOCAL.fullmatch(match[2]) or _duration_unit(match[2])):
            found.setdefault(match[1] is not None, column)
    return [found[is_time] for is_time in sorted(found)]


def _duration_unit(text: str) -> Unit | None:
    unit = find_unit(text)
    return unit if unit and unit.dimension is Dimension.DURATION else None


class Times:
    def __init__(
        self, table: Table, columns: Sequence[Column], numbers: Numbers, plain_unit: Unit | None = None
    ) -> None:
        """`plain_unit` is for small plain numbers, if the header gives no unit. Without it they are refused."""
        self._table, self._first, self._last = table, columns[0].index, columns[-1].index
        self._numbers = numbers
        self._stated_unit = _duration_unit(columns[-1].unit) or _duration_unit(columns[-1].key.partition(" ")[2])
        self._unit = self._stated_unit or plain_unit
        heading = " ".join(f"{column.key} {folded(column.unit)}" for column in columns)
        zone = _ZONE_IN_HEADING.search(heading)
        self._zone = dates.zone_of(zone[0]) if zone else None
        stated = [order for order, pattern in _ORDER_IN_HEADING.items() if re.search(pattern, heading)]
        self._orders = {table.options.date_order} if table.options.date_order else set(stated or DateOrder)
        self._last_day: tuple[str | None, date] = None, date.min

    def read(self, cells: list[str]) -> datetime | float | None:
        """A moment, with any offset that the table gives; or seconds from a start; or None for totals or words."""
        text = cells[self._last]
        try:
            moment = self._read(text) if self._first == self._last else self._read_both(cells[self._first], text)
        except (ValueError, OverflowError):
            is_remark = not any(letter.isdigit() for letter in "".join(cells))
            if is_remark or any(_SUMMARY.match(folded(cell)) for cell in (cells[0], cells[self._first], text)):
                return None
            shown = " ".join(cells[index].strip() for index in dict.fromkeys((self._first, self._last))).strip()
            problem = f'"{shown}" is not a date and time' if shown else "the time is missing"
            raise InputError(problem, cure="Write it like 2026-06-01 09:30, or remove the row.") from None
        if isinstance(moment, datetime):
            if moment.year not in _YEARS:
                raise InputError(f"the year {moment.year} is not believable", cure="Correct it, or remove the row.")
            if self._zone and moment.tzinfo is None:
                return moment.replace(tzinfo=self._zone)
        return moment

    def _read(self, cell: str) -> datetime | float:
        if cell[4:5] == "-":
            try:
                return datetime.fromisoformat(cell)
            except ValueError:
                pass
        first_word, _, rest = cell.partition(" ")
        if first_word == self._last_day[0]:  # most rows have the date of the row above
            extra, clock = dates.split(rest)
            if not extra:
                return dates.combine(self._last_day[1], clock)
        if elapsed := _ELAPSED.fullmatch(cell.strip()):
            return 3600.0 * int(elapsed[1]) + 60 * int(elapsed[2]) + int(elapsed[3] or 0)
        day, clock = dates.split(cell)
        if clock is None and _NUMBER.fullmatch(day) and day.count(".") < 2:
            return self._read_number(cell)
        found = self._date(day)
        self._last_day = day.strip(), found
        return dates.combine(found, clock)

    def _read_both(self, date_cell: str, time_cell: str) -> datetime | float:
        rest, clock = dates.split(time_cell)
        if dates.meanings(rest) or not date_cell.strip():
            return self._read(time_cell)
        if not isinstance(day := self._read(date_cell), datetime):
            raise ValueError
        if clock is not None and not rest:
            return dates.combine(day, clock)
        if not time_cell.strip():
            return day
        # A bare number is an hour of the day. A spreadsheet's fraction of a day looks the same, and is refused.
        hours = self._numbers.read(time_cell)
        if hours is None or hours != int(hours):
            raise ValueError
        return dates.combine(day, dates.split(f"{hours:.0f}:00")[1])

    def _read_number(self, cell: str) -> datetime | float:
        if (number := self._numbers.read(cell)) is None:
            raise ValueError
        if self._stated_unit is None and (moment := dates.from_number(number)):
            return moment
        if self._unit is None:
            cure = 'Write dates and times, or give the unit in the header, like "time (min)".'
            raise InputError(f'the time "{cell.strip()}" has no unit', cure=cure)
        return round(self._unit.to_si(number), 3)

    def _date(self, text: str) -> date:
        meanings = dates.meanings(text)
        if not meanings:
            raise ValueError
        if len(days := self._narrow(text)) > 1:
            for _, cells in self._table.again() if self._table.again else ():
                with suppress(ValueError):  # reported when its row is read
                    self._narrow(dates.split(cells[self._first])[0])
                if len(days := self._narrow(text)) == 1:
                    break
        if len(days) == 1:
            return days.pop()
        shown, options = text.strip(), " or ".join(f"--date-order {order}" for order in meanings)
        if days:
            problem = f'"{shown}" could be ' + " or ".join(f"{day:%d %B %Y}" for day in sorted(days))
            raise InputError(problem, cure=f"Say which, with {options}.")
        problem = f'"{shown}" is not in the order {" or ".join(sorted(self._orders))}'
        raise InputError(problem, cure="Write all dates in one order, and check --date-order.")

    def _narrow(self, text: str) -> set[date]:
        """The days that `text` may be. Orders that it rules out stay ruled out."""
        meanings = dates.meanings(text)
        fitting = self._orders & meanings.keys()
        if "." in text and DateOrder.DAY_FIRST in fitting:  # nobody who writes points puts the month first
            fitting = {DateOrder.DAY_FIRST}
        self._orders = fitting or self._orders
        return {meanings[order] for order in fitting}
