"""The headings of time columns, and what they say of the times below them."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import tzinfo
from zoneinfo import ZoneInfo

from service.files.tables import zones
from service.files.tables.cells import Column, folded
from service.files.tables.options import DateOrder
from service.units import Dimension, Unit, find_unit

_DATE = r"date|datum|fecha|日付|年月日|採水日|測定日|月日|日"
_TIME = (
    r"time ?(?:stamp|string)?|t ?stamp|date ?(?:[-/&]|and)? ?time|hours?|t|zeit(?:stempel|punkt)?|uhrzeit|heure|hora"
    r"|日 ?時|時 ?刻|時 ?間|時|(?:採水|測定|計測|収集|記録)(?:日時|時刻)|経過時間|タイムスタンプ"
)
_HEADING = re.compile(
    rf"[;#]?(?:(?:local|utc|gmt|sample|elapsed|source) ?)?(?:({_TIME})|{_DATE})(?:,? (\S+)|utc|gmt|jst|local)?"
)
_CLOCK_BESIDE_A_DATE = re.compile(r"(?:time|clock|hour|hr|hh:?mm(?::?ss)?|時分秒?)\b")
_TIME_WORD = re.compile(r"time|date|stamp|zeit|datum|fecha|日時|時刻|日付|\b(?:ts|utc|gmt)\b")
_OF_A_PREAMBLE = re.compile(r"zone|format|offset|interval|step|export|download|creat|print|出力|作成")
_OWNED = re.compile(r"(.+?)[ .:/-]*\(?(time ?stamp|date ?time|time|date|日時|時刻)\)?")
_OWNED_FIRST = re.compile(r"(?:time ?stamp|date ?time|time|date)[ .:/(-]+(.+?)\)?")
_ZONE_OR_LOCAL = re.compile(r"(?:utc|gmt)(?:[-+][\d:]+)?|local|[a-z]{1,3}t(?:[-/][a-z]{1,3}t)?")
_ORDER = {DateOrder.DAY_FIRST: r"\bdd?\W+mm?\W+yy", DateOrder.MONTH_FIRST: r"\bmm?\W+dd?\W+yy"}
# The words of a heading that say nothing of a zone: those of times, of formats, and of whose times they are.
_PLAIN_WORD = re.compile(
    rf"{_TIME}|{_DATE}|stamp|string|ts|local|sampl(?:e|ed|ing)|elapsed|source|event|record(?:ed)?|reading|log(?:ged)?"
    r"|measure(?:d|ment)|collect(?:ed|ion)|start|end(?:ing)?|beginning|clock|and|of|in|at|unix|epoch|iso|year|month|day|excel|serial|[ap]m|tt"
    r"|[dmyhst]+|[年月日時分秒]+|\d+|taken|現地.*|\w*(?:日時|時刻|日付|年月日)"
)
_WORD = re.compile(r"[^\W_]+")


def time_columns(columns: Sequence[Column]) -> list[Column]:
    """A date column, a time column, or both in that order. Empty if there is neither."""
    found: dict[bool, Column] = {}
    for column in sorted(columns, key=lambda column: column.key != "time"):
        match = _HEADING.fullmatch(column.key)
        if match and (not match[2] or _ZONE_OR_LOCAL.fullmatch(match[2]) or duration_unit(match[2])):
            found.setdefault(match[1] is not None, column)
    by_key = {column.key: column for column in columns}
    if by_key.keys() >= {"year", "month", "day"}:  # alone, "day" may be the day of the week
        found.setdefault(False, by_key["day"])
    if found.keys() == {False}:  # a date's neighbour may be headed more loosely
        beside = (column for column in columns if column.index == found[False].index + 1)
        if clock := next((column for column in beside if _CLOCK_BESIDE_A_DATE.match(column.key)), None):
            found[True] = clock
    return [found[is_time] for is_time in sorted(found)]


def is_date_heading(column: Column) -> bool:
    match = _HEADING.fullmatch(column.key)
    return match is not None and match[1] is None


def may_head_times(column: Column) -> bool:
    """For a first column, where no heading is a usual one: an empty corner, or such as "Event time"."""
    return not column.heading or bool(_TIME_WORD.search(column.key) and not _OF_A_PREAMBLE.search(column.key))


def time_owner(column: Column) -> str:
    """The folded name in a heading such as "FT101 Timestamp". Empty for any other heading."""
    heading = folded(column.heading)
    match = _OWNED.fullmatch(heading) or _OWNED.fullmatch(column.key) or _OWNED_FIRST.fullmatch(heading)
    return match[1] if match else ""


def duration_unit(text: str) -> Unit | None:
    unit = find_unit(text)
    return unit if unit and unit.dimension is Dimension.DURATION else None


def stated_orders(columns: Sequence[Column]) -> set[DateOrder]:
    """The orders of a date that the headings leave open."""
    stated = {order for order, pattern in _ORDER.items() if re.search(pattern, _whole_text(columns))}
    return stated or set(DateOrder)


def stated_zone(
    columns: Sequence[Column], others: Sequence[Column], local: ZoneInfo | None
) -> tuple[tzinfo | None, list[str]]:
    """The zone that the headings of time columns name, and those of their words that are not understood."""
    found, unknown = [], []
    in_notes = [" ".join(zones.mentions(note, local)) for column in columns for note in column.notes]
    for text in (*(_without_owner(column, others) for column in columns), *in_notes):
        plain = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))  # as in "TimestampUTC"
        plain = re.sub(r"(?i)(?<=[a-z])(?=utc|gmt)|(?<=utc)(?=[a-z])", " ", plain)
        names = list(zones.mentions(plain, local))
        for name in names:
            plain = plain.replace(name, " ", 1)
        words = [word for word in _WORD.findall(plain) if not _PLAIN_WORD.fullmatch(folded(word))]
        names += [word for word in words if zones.zone_named(word, local)]  # such as "time_jst"
        unknown += [word for word in words if word not in names and not duration_unit(word)]
        if zone := zones.zone_named("/".join(names), local):
            found.append(zone)
        else:
            unknown += names
    if len(set(found)) > 1:
        unknown += [column.heading for column in columns]
    return next(iter(found), None), unknown


def _without_owner(column: Column, others: Sequence[Column]) -> str:
    """The heading "WEST Time" beside "WEST Value" names a sensor, and no zone."""
    owner = time_owner(column)
    names = (f"{other.key} " for other in others if not may_head_times(other))
    if owner and any(name.startswith(f"{owner} ") for name in names):
        return folded(column.heading).replace(owner, " ", 1)
    return column.heading


def _whole_text(columns: Sequence[Column]) -> str:
    return " ".join(f"{column.key} {folded(column.unit)}" for column in columns)
