"""A table's time column, or its date and time columns."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta, tzinfo
from functools import cached_property

from models.errors import InputError
from service.files.tables import dates, zones
from service.files.tables.cells import Column, folded
from service.files.tables.numbers import Numbers
from service.files.tables.options import DateOrder
from service.files.tables.partial_dates import PartialDates
from service.files.tables.table import Table
from service.files.tables.time_headings import duration_unit, stated_orders, stated_zone
from service.files.tables.time_headings import time_columns as time_columns
from service.files.tables.titles import dates_of_row, is_by_column
from service.files.tables.wording import is_statistic
from service.units import Unit

Moment = datetime | float  # with any offset that the table gives; or seconds from a start

_SUMMARY = re.compile(
    r"(?:grand |sub|daily )?(?:total|sum|average|avg|mean|min|max|count)|number of values"
    r"|median|std\.? ?dev|standard deviation|標準偏差|前[日週月年]|備\s?考|[上下]限"
    r"|\D*(?:計|平\s?均|最\s?[大小高低]|積\s?算)"
)
_HOURS_AND_MINUTES = re.compile(r"(\d{1,6}):([0-5]\d)(?::([0-5]\d))?")
_NUMBER = re.compile(r"[-+]?[\d.,]+(?:e[-+]?\d+)?")
_DITTOS = ("", '"', "〃", "同上")
_CLOCK_HEADINGS = ("時刻", "時", "uhrzeit")  # under which a bare number is an hour of the day
_HOURS_HEADINGS = ("時間", "hour")  # likewise, if a title gives the day
_PARTIAL_DATE_HEADINGS = ("日付", "月日", "日", "day")  # under which "6/15" has the month first
_ZONE_HEADINGS = ("utc offset", "gmt offset", "time zone", "timezone", "tz")
_HOUR_HEADINGS = ("時", "hour")  # beside which the minutes and seconds may have columns of their own
_SECONDS_BY_HEADING = {"分": 60, "minute": 60, "秒": 1, "second": 1}
_SHIFTS_TIMES = re.compile(r"(?:is )?dst(?: flag)?|daylight.*|summer ?time|(?:time|tz) offset|夏時間")
_HALF_DAYS = ("am", "pm", "午前", "午後")
_YEARS = range(1900, 2200)
_DAY = timedelta(days=1)
_LONGEST_STEP_BACK = timedelta(hours=12)  # a clock that goes back further has passed midnight


class Times:
    """A clock time with no date takes that of the row above, or of the title. So read the rows in their order."""

    def __init__(
        self, table: Table, columns: Sequence[Column], numbers: Numbers, plain_unit: Unit | None = None
    ) -> None:
        """`plain_unit` is for small plain numbers, if the header gives no unit.

        Without it, the times must be placed on the calendar: such numbers are refused, as is a clock with no date.
        """
        self._table = table
        self._numbers = numbers
        self._first = columns[0].index
        self._last = columns[-1].index
        last = columns[-1]
        parts = [column for column in table.columns if column.key in _SECONDS_BY_HEADING]
        self._clock_parts = parts if last.key in _HOUR_HEADINGS else []
        self._needs_dates = plain_unit is None
        self._has_clock_heading = last.key.replace(" ", "") in _CLOCK_HEADINGS or last.unit == "時"
        self._has_hours_heading = last.key in _HOURS_HEADINGS
        self._has_elapsed_heading = "elapsed" in last.key or "経過" in last.key
        self._stated_unit = duration_unit(last.unit) or duration_unit(last.key.partition(" ")[2])
        self._unit = self._stated_unit or plain_unit
        self._columns = columns
        self._zone_columns = [column for column in table.columns if self._holds_zones(column)][:1]
        self._zone_above = ""  # the name in the last cell that had one
        self._orders = {table.options.date_order} if table.options.date_order else stated_orders(columns)
        is_partial = len(columns) > 1 and columns[0].key in _PARTIAL_DATE_HEADINGS
        self._partial_dates = PartialDates(table) if is_partial else None
        self._last_day: tuple[str | None, date] = None, date.min
        self.inherits_dates = False  # true once a row has taken its date from elsewhere
        self._dated: datetime | None = None  # the last moment that came with its date
        self._latest: dict[Hashable, datetime] = {}  # since then, by series

    @property
    def indexes(self) -> list[int]:
        """Of the columns that a row's time is read from."""
        columns = [
            *self._clock_parts,
            *self._zone_columns,
            *(self._partial_dates.columns if self._partial_dates else ()),
        ]
        return list(dict.fromkeys([self._first, self._last, *(column.index for column in columns)]))

    def read(self, cells: list[str], series: Hashable = None) -> Moment | None:
        """None for totals and words. In a table of several series, each passes midnight by itself."""
        text = cells[self._last]
        try:
            if self._first == self._last:
                moment = self._read(text, series)
            else:
                date_cell = cells[self._first]
                if self._partial_dates:
                    date_cell = self._partial_dates.complete(date_cell, cells)
                moment = self._read_both(date_cell, text, series)
        except (ValueError, OverflowError):
            self._pass_over(cells)
            return None
        if isinstance(moment, datetime):
            if moment.year not in _YEARS:
                raise InputError(f"the year {moment.year} is not believable", cure="Correct it, or remove the row.")
            if self.inherits_dates and moment is self._dated and sum(map(bool, cells)) == 1:
                return None  # the title of the next day's report
            if self._clock_parts:
                moment += timedelta(seconds=self._past_the_hour(cells))
            if moment.tzinfo is None and (zone := self._zone_of_row(text, cells)):
                return moment.replace(tzinfo=zone)
        elif self._clock_parts:
            return moment + self._past_the_hour(cells)
        return moment

    def _holds_zones(self, column: Column) -> bool:
        first_row = self._table.first_row
        if column.key in _ZONE_HEADINGS or column.index != self._last + 1 or first_row is None:
            return column.key in _ZONE_HEADINGS
        cell = first_row[1][column.index].strip()
        return bool(cell) and cell in zones.mentions(cell, self._table.unheeded.local)

    def _zone_of_row(self, text: str, cells: list[str]) -> tzinfo | None:
        """None for local time. The time's own cell counts first, then its heading, a column of zones, and a title."""
        if not (text[:1].isdigit() and text[-1:].isdigit()) and (name := dates.zone_name(text)):
            self._zone_above = name
            return self._zone_named(name)
        if self._zone_above and self.inherits_dates:
            return self._zone_named(self._zone_above)
        if self._zone_columns and not self._in_heading[0] and (name := cells[self._zone_columns[0].index].strip()):
            return self._zone_named(name)
        return self._table_zone

    def _zone_named(self, name: str) -> tzinfo | None:
        zone = zones.zone_named(name, self._table.unheeded.local)
        if zone is None and folded(name) != "local":
            if not self._table.options.timezone:
                cure = "Name it with --timezone, or write an offset such as +01:00."
                raise InputError(f'the time zone "{name}" is not understood', cure=cure)
            self._table.unheeded.note_zone(None, [name])
        return zone

    @cached_property
    def _in_heading(self) -> tuple[tzinfo | None, list[str]]:
        return stated_zone(self._columns, self._table.columns, self._table.unheeded.local)

    @cached_property
    def _table_zone(self) -> tzinfo | None:
        unheeded, in_title = self._table.unheeded, self._table.titles.time_zone
        zone, unknown = self._in_heading
        if zone or folded(in_title) in ("", "local", "local time"):
            unheeded.note_zone(zone, unknown)
        else:
            zone = zones.zone_named(in_title, unheeded.local)
            is_understood = zone or (unheeded.local and zones.is_windows_name_of(in_title, unheeded.local))
            unheeded.note_zone(zone, unknown if is_understood else [*unknown, in_title], in_title)
        self._note_other_columns()
        return zone

    def _note_other_columns(self) -> None:
        cells = next(self._table.look_ahead(), [])
        for column, cell in zip(self._table.columns, cells, strict=False):
            is_clock = _HOURS_AND_MINUTES.fullmatch(cell.strip()) and not _HOURS_AND_MINUTES.search(cells[self._last])
            is_next = column.index == self._last + 1
            if (is_next and is_clock) or _SHIFTS_TIMES.fullmatch(column.key) or folded(cell) in _HALF_DAYS:
                reason = "it may be a part of the times. If it is, write each date and time together in one column."
                self._table.unheeded.note_other_column(column, reason)

    def _past_the_hour(self, cells: list[str]) -> float:
        seconds = 0.0
        for column in self._clock_parts:
            count = self._numbers.read(cells[column.index].strip(" 分秒")) or 0.0
            if not 0 <= count < 60:
                raise InputError(f'{count:g} under "{column.heading}" is not from 0 to 59', cure="Correct it.")
            seconds += count * _SECONDS_BY_HEADING[column.key]
        return seconds

    def _pass_over(self, cells: list[str]) -> None:
        """Raises, unless the row is a total or a remark. A remark may name the day of the rows below it."""
        own = [cells[index].strip() for index in dict.fromkeys((self._first, self._last))]
        is_summary = any(_SUMMARY.match(folded(cell)) for cell in (cells[0], *own))
        if is_remark := not any(_NUMBER.fullmatch(cell.strip()) for cell in cells):
            is_empty_total = is_statistic(re.sub(r"\W|^[日月年]", "", "".join(cells)))
            self._table.unheeded.note_title(cells, is_of_table=not is_empty_total and not is_by_column(cells))
        if is_summary:
            return
        if is_remark and self.inherits_dates and (day := next(dates_of_row(cells), None)):
            self._set_dated(dates.combine(self._date(day), None))
        elif not is_remark or any(cell[:1].isdigit() for cell in own):
            shown = " ".join(own).strip()
            problem = f'"{shown}" is not a date and time' if shown else "the time is missing"
            raise InputError(problem, cure="Write it like 2026-06-01 09:30, or remove the row.") from None

    def _set_dated(self, moment: datetime) -> datetime:
        self._dated = moment
        if self._latest:
            self._latest = {}
        return moment

    def _read(self, cell: str, series: Hashable) -> Moment:
        if cell[4:5] == "-":
            try:
                return self._set_dated(datetime.fromisoformat(cell))
            except ValueError:
                pass
        first_word, _, rest = cell.partition(" ")
        if first_word == self._last_day[0]:  # most rows have the date of the row above
            extra, clock = dates.split(rest)
            if not extra:
                return self._set_dated(dates.combine(self._last_day[1], clock))
        if (undated := self._read_undated(cell, series)) is not None:
            return undated
        day, clock = dates.split(cell)
        if clock is None and _NUMBER.fullmatch(day) and day.count(".") < 2:
            return self._read_number(cell)
        found = self._date(day)
        self._last_day = day.strip(), found
        return self._set_dated(dates.combine(found, clock))

    def _read_both(self, date_cell: str, time_cell: str, series: Hashable) -> Moment:
        if date_cell.strip() in _DITTOS:
            return self._read(time_cell, series)
        clock = dates.clock_alone(time_cell)
        if clock is None and dates.meanings(dates.split(time_cell)[0]):
            return self._read(time_cell, series)
        if not isinstance(day := self._read(date_cell, series), datetime):
            raise ValueError
        if not time_cell.strip():
            return day
        if clock is None:
            # A spreadsheet's fraction of a day looks like a number of hours, and is refused.
            number = self._numbers.read(time_cell)
            if number is None or number != int(number) or number < 0:
                raise ValueError
            if self._stated_unit and self._stated_unit.name != "h":  # "0900" may stand under "Time (hrs)"
                return day + timedelta(seconds=self._stated_unit.to_si(number))
            clock = self._clock_of_digits(f"{number:.0f}")
        return self._set_dated(dates.combine(day, clock))

    def _clock_of_digits(self, digits: str) -> dates.Clock:
        """The rest of the column shows whether 15 is an hour, or 0015 without its zeros."""
        padded = digits.zfill(self._clock_width)
        clock = dates.clock_alone(f"{padded[:2]}:{padded[2:4] or 0}:{padded[4:] or 0}")
        if clock is None or len(padded) > self._clock_width:
            raise ValueError
        return clock

    @cached_property
    def _clock_width(self) -> int:
        """The digits of a bare clock time: 2 for an hour, 4 for HHMM and 6 for HHMMSS."""
        last = self._columns[-1]
        if stated := re.search("hhmm(?:ss)?", folded(" ".join((last.heading, *last.notes)))):
            return len(stated[0])
        numbers = {cell for cells in self._table.look_ahead() if (cell := cells[self._last].strip()).isdecimal()}
        long = [number for number in numbers if len(number) > 2]
        is_clock = self._first != self._last or self._has_clock_heading  # elsewhere, 900 may count from a start
        if not any(number[0] == "0" for number in long) and not (is_clock and 2 * len(long) > len(numbers)):
            return 2
        return {3: 4, 4: 4, 5: 6, 6: 6}.get(max(map(len, long)), 2)

    def _read_undated(self, cell: str, series: Hashable) -> Moment | None:
        """For a clock time alone, or hours and minutes from a start. None for anything else."""
        text = cell.strip()
        elapsed = _HOURS_AND_MINUTES.fullmatch(text)
        is_bare_hour = (
            len(text) <= 6 and text.isdecimal() and self._may_have_bare_hours and len(text) <= self._clock_width
        )
        if is_bare_hour:
            clock = self._clock_of_digits(text) if int(text) <= 24 or self._clock_width > 2 else None
        else:
            clock = dates.clock_alone(text) if not elapsed or int(elapsed[1]) <= 24 else None
        if clock and (day := self._dated or self._report_day):
            return self._on_day(day, clock, series)
        if elapsed and (not self._needs_dates or self._counts_from_start):
            return 3600.0 * int(elapsed[1]) + 60 * int(elapsed[2]) + int(elapsed[3] or 0)
        if clock and (not is_bare_hour or (self._needs_dates and self._has_clock_heading)):
            cure = "Put the date in a title, the first row or the file's name, or give it with --start."
            raise InputError(f'the time "{text}" has no date', cure=cure)
        return None

    def _on_day(self, day: datetime, clock: dates.Clock, series: Hashable) -> datetime:
        self.inherits_dates = True
        moment = dates.combine(day, clock).replace(tzinfo=clock[1] or day.tzinfo)
        earliest = self._latest.get(series, day).replace(tzinfo=moment.tzinfo) - _LONGEST_STEP_BACK
        if moment < earliest:
            moment -= (moment - earliest) // _DAY * _DAY
        self._latest[series] = moment
        return moment

    @property
    def _may_have_bare_hours(self) -> bool:
        if self._has_clock_heading or self._first != self._last:
            return True
        return self._stated_unit is None and (self._needs_dates or self._has_hours_heading)

    @cached_property
    def _counts_from_start(self) -> bool:
        if self._has_clock_heading or self._clock_width > 2:
            return False
        if self._has_elapsed_heading or self._stated_unit:
            return True
        return any(_is_past_a_day(cells[self._last].strip()) for cells in self._table.look_ahead())

    @cached_property
    def _report_day(self) -> datetime | None:
        """The day of a table whose rows give none."""
        if self._counts_from_start:
            return None
        titles, start = self._table.titles, self._table.options.start
        is_clock = self._needs_dates or self._has_clock_heading  # otherwise it may count from the model's start
        given = dates.given_start(start).date() if start and is_clock else None
        try:
            day = titles.day(self._date)
            if day is None and is_clock and not (given and self._needs_dates):
                day = titles.day_in_name(self._date)
        except InputError:
            if not start:
                raise
            day = None
        day = day or given
        return dates.combine(day, None) if day else None

    def _read_number(self, cell: str) -> Moment:
        if (number := self._numbers.read(cell)) is None:
            raise ValueError
        if self._stated_unit is None and (moment := dates.from_number(number)):
            return self._set_dated(moment)
        if self._unit is None:
            cure = 'Write dates and times, or give the unit in the header, like "time (min)".'
            raise InputError(f'the time "{cell.strip()}" has no unit', cure=cure)
        return round(self._unit.to_si(number), 3)

    def _date(self, text: str) -> date:
        meanings = dates.meanings(text)
        if not meanings:
            raise ValueError
        if len(days := self._narrow(text)) > 1:
            days = self._narrow_by_other_rows(text)
        if len(days) == 1:
            return days.pop()
        shown, options = text.strip(), " or ".join(f"--date-order {order}" for order in meanings)
        if days:
            problem = f'"{shown}" could be ' + " or ".join(f"{day:%d %B %Y}" for day in sorted(days))
            raise InputError(problem, cure=f"Say which, with {options}.")
        problem = f'"{shown}" is not in the order {" or ".join(sorted(self._orders))}'
        raise InputError(problem, cure="Write all dates in one order, and check --date-order.")

    def _narrow_by_other_rows(self, text: str) -> set[date]:
        days = self._narrow(text)
        last_word = None
        for _, cells in self._table.again() if self._table.again else ():
            cell = cells[self._first]
            if (word := cell.partition(" ")[0]) == last_word:
                continue
            last_word = word
            with suppress(ValueError):  # reported when its row is read
                self._narrow(dates.split(cell)[0])
            if len(days := self._narrow(text)) == 1:
                break
        return days

    def _narrow(self, text: str) -> set[date]:
        """The days that `text` may be. Orders that it rules out stay ruled out."""
        meanings = dates.meanings(text)
        fitting = self._orders & meanings.keys()
        if "." in text and DateOrder.DAY_FIRST in fitting and len(set(meanings.values())) > 1:
            fitting = {DateOrder.DAY_FIRST}  # nobody who writes points puts the month first
        self._orders = fitting or self._orders
        return {meanings[order] for order in fitting}


def _is_past_a_day(text: str) -> bool:
    match = _HOURS_AND_MINUTES.fullmatch(f"{text}:00" if text.isdecimal() else text)
    return match is not None and (int(match[1]), int(match[2])) > (24, 0)
