"""What a user can say about a table that does not say it itself."""

from dataclasses import dataclass
from enum import StrEnum


class DateOrder(StrEnum):
    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"
    YEAR_FIRST = "ymd"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


@dataclass(frozen=True)
class TableOptions:
    """Each is the command-line option of the same name."""

    encoding: str | None = None
    sheet: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    timezone: str | None = None
    start: str | None = None  # of readings: the date and time at which the model starts
    quantity: str | None = None  # of wide readings: what the columns hold, where they do not say


NO_OPTIONS = TableOptions()
