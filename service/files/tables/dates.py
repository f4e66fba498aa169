"""The usual spellings of a date and time."""

import re
import time
import unicodedata
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone
from functools import lru_cache

from models.errors import InputError
from service.files.tables.options import DateOrder

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?<![\d:+])(?:(?P<before>午前|午後) ?)?(?P<hour>\d\d?)(?:[:時h](?P<minute>\d\d?)分?|時|(?= ?[ap]m))"
    r"(?::?(?P<second>\d\d?(?:[.,]\d+)?)秒?)? ?(?P<after>[ap]\.?m\.?)?"
    r" ?(?:(?P<utc>z|utc|gmt)|\(?(?P<name>[a-z]{1,4}t|utc|msk|mes?z|[a-z]+/[\w/]+)\)?)?"
    r" ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?: ?[(\[].*)?)?$"
)
# A date, and then a clock time such as 9, 0930 or 093000.
_CLOCK_DIGITS = re.compile(r"(.+?)[ _t]+(\d\d?)(?:(?<=\d\d)(\d\d)(\d\d)?)?( ?[a-z]+| ?[-+][\d:]+)?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t _]?(\d\d)(\d\d)?(\d\d)?(z)?)?")
_COMPACT_DATE = re.compile(r"^(20\d\d)(\d\d)(\d\d)(?=[ t]\d\d?:)")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|\( ?[月火水木金土日]曜?日? ?\)|[月火水木金土日]曜日?")
_JAVA = re.compile(r"[a-z]{3} ([a-z]{3} \d\d) (\d\d:\d\d:\d\d \S+) (\d{4})")  # "mon jun 15 01:00:00 jst 2026"
_ERA_STARTS = {"r": 2019, "令和": 2019, "h": 1989, "平成": 1989, "s": 1926, "昭和": 1926}  # each one's year 1
_ERA = re.compile(rf"^({'|'.join(_ERA_STARTS)})\.? ?(\d\d?|元) ?(?=[-./年])")
_PERIOD = re.compile(r"(\d\d?(?::\d\d|時)?) ?([-~〜–]) ?(\d\d?(?::\d\d|時)?)")
_LONGEST_CLOCK = 30  # characters, with a fraction of a second and an offset
_MONTH_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]*\.?"
_DATE_IN_TEXT = re.compile(
    rf"(?:(?:令和|平成|昭和|(?<![a-z])[rhs]\.?) ?(?:\d\d?|元)|(?<!\d)\d{{4}}) ?[-./年] ?\d\d? ?[-./月] ?\d\d?(?!\d)"
    r"|(?<![\d.a-z])\d\d?([-./])\d\d?\1(?:\d{4}|\d\d)(?![\d.])"
    rf"|(?<!\d)\d\d?(?:st|nd|rd|th)?[- ]{_MONTH_NAME}[-, ]+(?:\d{{4}}|\d\d)(?![\d:])"
    rf"|\b{_MONTH_NAME} \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
)
_COMPACT_IN_TEXT = re.compile(r"(?<!\d)(20\d\d)_?([01]\d)_?([0-3]\d)(?!\d)")
_PARTS = re.compile(r"\d+|[^\W\d_]+")
_NOISE = ("t", "st", "nd", "rd", "th", "at", "of", "年", "月", "日")
_CENTURY_TURN = 70  # a two-digit year from here on is in the 1900s
_SERIAL_EPOCH = date(1899, 12, 30)
_SERIALS = (25_569, 73_051)  # a spreadsheet's day numbers for 1970 and 2100
# From 2001 to 2033, or to three years ahead. A larger number, such as 2606150930, is more likely a date and a time.
_UNIX_SECONDS = (1e9, max(2e9, time.time() + 1e8))
_SERIAL_DIGITS_FOR_MILLISECONDS = 8  # a serial day with no more decimals than this was rounded

Clock = tuple[timedelta, timezone | None]  # since midnight, so that 24:00 is the end of its day


@lru_cache(2048)  # a day's minutes
def split(text: str) -> tuple[str, Clock | None]:
    """The part that should be a date, and the time of day after it. A zone's name is left to `zone_name`."""
    text = _in_usual_form(text)
    if (match := _CLOCK.search(text)) is None:
        return text, None
    return text[: match.start()], _clock(match)


def zone_name(text: str) -> str:
    """A name such as BST or Europe/London after the time of day. Its meaning may depend on the station."""
    match = _CLOCK.search(_in_usual_form(text))
    if match is None or not match["name"]:
        return ""
    written = re.findall(re.escape(match["name"]), text, re.IGNORECASE)
    return str(written[-1] if written else match["name"])


def _in_usual_form(text: str) -> str:
    text = (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip().lower()
    if compact := _COMPACT.fullmatch(text):
        year, month, day, hour, minute, second, zone = compact.groups("")
        return f"{year}-{month}-{day} {hour or 0}:{minute or 0}:{second or 0}{zone}"
    if java := _JAVA.fullmatch(text):
        return f"{java[1]} {java[3]} {java[2]}"
    is_short = len(text) < 2 * _LONGEST_CLOCK
    if is_short and ":" not in text and (digits := _CLOCK_DIGITS.fullmatch(text)) and meanings(digits[1]):
        day, hour, minute, second, rest = digits.groups("")
        return f"{day} {hour}:{minute or 0}:{second or 0}{rest}"
    return _COMPACT_DATE.sub(r"\1-\2-\3", text)


@lru_cache(2048)
def clock_alone(text: str) -> Clock | None:
    """For a time of day with no date. A period such as "0:00-1:00" counts by its end, when it was recorded."""
    if len(text) > _LONGEST_CLOCK:
        return None
    if period := _PERIOD.fullmatch(unicodedata.normalize("NFKC", text).strip()):
        start, end = (split(f"{part}:00" if part.isdecimal() else part)[1] for part in period.group(1, 3))
        is_offset = period[2] == "-" and start and end and (end[0] - start[0]).seconds > 3600  # as in "09:30-05:00"
        if not is_offset:
            return end
    rest, clock = split(text)
    return None if rest else clock


def find_dates(text: str, *, may_be_compact: bool = False) -> list[str]:
    """The dates within a title or a name, for `meanings`."""
    plain = unicodedata.normalize("NFKC", text).lower()
    found = [match[0] for match in _DATE_IN_TEXT.finditer(plain)]
    if may_be_compact:
        found += ["-".join(parts) for parts in _COMPACT_IN_TEXT.findall(plain)]
    return [each for each in found if meanings(each)]


def given_start(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f'--start "{text}" is not a date and time', cure='Write it like "2026-06-01 00:00".') from None


def _clock(match: re.Match[str]) -> Clock:
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    half = match["before"] or match["after"]
    if hour > (12 if half else 24) or minute > 59 or second >= 61:
        raise ValueError(match[0])
    if half:
        hour = hour % 12 + (12 if half[0] == "p" or half == "午後" else 0)
    zone = None
    if match["sign"]:
        offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        zone = timezone(-offset if match["sign"] == "-" else offset)
    elif match["utc"]:
        zone = UTC
    return timedelta(hours=hour, minutes=minute, seconds=second), zone


@lru_cache(64)
def meanings(text: str) -> dict[DateOrder, date]:
    """The dates that a text from `split` can mean. One that shows its own order means the same in all three."""
    text = _ERA.sub(_western_year, text)
    parts = [part for part in _PARTS.findall(_WEEKDAY.sub("", text)) if part not in _NOISE]
    numbers = [part for part in parts if part.isdecimal()]
    months = [str(_MONTHS.index(part[:3]) + 1) for part in parts if part[:3] in _MONTHS]
    if len(parts) != 3 or len(numbers) + len(months) != 3 or len(months) > 1:
        return {}
    if months:
        year, day = numbers if len(numbers[0]) > 2 else reversed(numbers)
        spelt = dict.fromkeys(DateOrder, (year, months[0], day))
    elif len(parts[0]) > 2 or "年" in text:
        spelt = dict.fromkeys(DateOrder, (parts[0], parts[1], parts[2]))
    else:
        first, second, third = parts
        spelt = {DateOrder.DAY_FIRST: (third, second, first), DateOrder.MONTH_FIRST: (third, first, second)}
        if len(third) <= 2:
            spelt[DateOrder.YEAR_FIRST] = (first, second, third)
    return {order: found for order, fields in spelt.items() if (found := _date(*fields))}


def _western_year(era: re.Match[str]) -> str:
    year = 1 if era[2] == "元" else int(era[2])
    return str(_ERA_STARTS[era[1]] + year - 1)


def _date(year: str, month: str, day: str) -> date | None:
    century = 0 if len(year) == 4 else 1900 if int(year[-2:]) >= _CENTURY_TURN else 2000
    with suppress(ValueError, OverflowError):
        return date(century + int(year), int(month), int(day)) if len(year) in (2, 4) else None
    return None


def combine(day: date, clock: Clock | None) -> datetime:
    since_midnight, zone = clock or (timedelta(), None)
    return datetime(day.year, day.month, day.day, tzinfo=zone) + since_midnight


def from_number(number: float) -> datetime | None:
    """A spreadsheet's serial day, or a count since 1970 in s, ms, µs or ns."""
    if _SERIALS[0] <= number < _SERIALS[1]:
        is_rounded = round(number, _SERIAL_DIGITS_FOR_MILLISECONDS) == number
        return combine(_SERIAL_EPOCH, (timedelta(seconds=round(number * 86400, 0 if is_rounded else 3)), None))
    for seconds in (number, number / 1e3, number / 1e6, number / 1e9):
        if _UNIX_SECONDS[0] <= seconds < _UNIX_SECONDS[1]:
            return datetime.fromtimestamp(seconds, UTC)
    return None
