"""A date column that leaves out the year, or the month too, as Japanese reports do."""

import re
import unicodedata
from datetime import date, timedelta
from functools import cached_property

from models.errors import InputError
from service.files.tables import dates
from service.files.tables.table import Table

_MONTH_AND_DAY = re.compile(r"(?:(\d\d?) ?[/月] ?)?(\d\d?) ?日? ?(?:\(.\))?")
_YEAR_AND_MONTH = re.compile(r"((?:令和|平成) ?(?:\d\d?|元)|\d{4}) ?年(?!度) ?(?:(\d\d?) ?月 ?(?:(\d\d?) ?日)?)?")
_HALF_YEAR = timedelta(days=183)


class PartialDates:
    """The rest of the date is in the columns 年 and 月, or in the first title that names a year."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._year_column = table.find("年", "year")
        self._month_column = table.find("月", "month")
        self.columns = [column for column in (self._year_column, self._month_column) if column]

    def complete(self, cell: str, cells: list[str]) -> str:
        """The cell as a whole date; or as it is, if it is no partial one."""
        match = _MONTH_AND_DAY.fullmatch(unicodedata.normalize("NFKC", cell).strip())
        if match is None:
            return cell
        month = cells[self._month_column.index].strip(" 月") if self._month_column else match[1]
        if self._year_column and month:
            return f"{cells[self._year_column.index].strip(' 年')}年{month}月{match[2]}日"
        first, names_month = self._in_title
        if first is None or not (month or names_month):
            cure = "Write complete dates, or put a title such as 2026年6月 above the table."
            raise InputError(f'the date "{cell.strip()}" is incomplete', cure=cure)
        day = int(match[2])
        if month:
            has_turned = names_month and date(first.year, int(month), 1) < first - _HALF_YEAR
            return str(date(first.year + has_turned, int(month), day))
        years, months = divmod(first.month - 1 + (day < first.day), 12)  # a report may run into the next month
        return str(date(first.year + years, months + 1, day))

    @cached_property
    def _in_title(self) -> tuple[date | None, bool]:
        """The first day of the period that a title names, and whether it names the month."""
        text = unicodedata.normalize("NFKC", " ".join(cell.strip() for row in self._table.titles.rows for cell in row))
        if (match := _YEAR_AND_MONTH.search(text)) is None:
            return None, False
        days = dates.meanings(f"{match[1]}年{match[2] or 1}月{match[3] or 1}日")
        return next(iter(days.values()), None), match[2] is not None
