"""The words with which a table names its time zone."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

# An abbreviation that is not the station's own is looked up in these zones. CST and IST mean several offsets there.
_USUAL_ZONES = {
    "Africa": ("Johannesburg",),
    "America": ("Halifax", "New_York", "Chicago", "Denver", "Los_Angeles", "Anchorage"),
    "Asia": ("Kolkata", "Shanghai", "Hong_Kong", "Seoul", "Tokyo"),
    "Australia": ("Perth", "Adelaide", "Sydney"),
    "Europe": ("London", "Dublin", "Berlin", "Helsinki", "Moscow"),
    "Pacific": ("Honolulu", "Auckland"),
}
_LONGEST_TEXT = 500  # characters that are searched
_SEASONS = (datetime(2025, 1, 15), datetime(2025, 7, 15))  # noqa: DTZ001 - each zone is asked about these days
_OTHER_SPELLINGS = {
    "Z": "UTC",
    "ZULU": "UTC",
    "MEZ": "CET",
    "MESZ": "CEST",
    "日本時間": "JST",
    "日本標準時": "JST",
    "協定世界時": "UTC",
}
_OFFSET = re.compile(r"(?:UTC|GMT|(?=[-+]))\s*(?:([-+])\s*(1[0-4]|0?\d)(?::?([0-5]\d))?)?")
_REGION = r"(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Indian|Pacific|US)/[\w/+-]+"
_MENTION = re.compile(
    r"(?P<pair>(?i:(?<![a-z])(?:gmt|[a-z]{1,2}[es]t) ?[-/] ?[a-z]{1,2}[sd]t(?![a-z])))"
    rf"|{_REGION}|(?i:(?:utc|(?<![a-z])gmt)(?![a-z])(?: ?[-+] ?\d[\d:]*(?:/[-+]\d+)?)?)"
    r"|(?<![\w:-])[-+](?:[01]\d:|0\d)[0-5]\d(?![:\d])|(?<=\()[-+]\d\d?(?=\))|(?<=:\d\d:\d\d)(?:Z\b|[-+]\d\d:?\d\d(?!:))"
    r"|(?i:(?:[a-z]+ )?(?:standard|summer|winter|daylight|eastern|central|mountain|pacific|universal) time)"
    r"|(?i:daylight sav\w+|\bdst\b|\bzulu\b)|夏時間|日本時間|日本標準時|協定世界時|標準時|世界時"
    r"|(?P<letters>(?<![A-Z])[A-Z]{3,4}(?![A-Za-z]))"
)


@lru_cache(256)
def zone_named(text: str, local: ZoneInfo | None) -> tzinfo | None:
    """The zone that the whole text names, if it is sure to mean one. `local` is the station's, or that of --timezone.

    One abbreviation is a fixed offset, as EST is all year. A pair such as GMT/BST is a zone with summer time.
    """
    plain = unicodedata.normalize("NFKC", text).replace("−", "-").strip(" ()[].,")
    if re.fullmatch(_REGION, plain):
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(plain)
    name = _OTHER_SPELLINGS.get(plain.upper(), plain.upper())
    if offset := _OFFSET.fullmatch(name):
        size = timedelta(hours=int(offset[2] or 0), minutes=int(offset[3] or 0))
        return timezone(-size if offset[1] == "-" else size)
    words = {_OTHER_SPELLINGS.get(word, word) for word in re.split(r" ?[-/&] ?| OR | ", name)}
    if local and {f"A{word}" for word in words} <= _abbreviations(local).keys():
        words = {f"A{word}" for word in words}  # Australians also write EST for AEST
    for zones in ([local] if local else [], _usual_zones()):
        fitting = [zone for zone in zones if words <= _abbreviations(zone).keys()]
        if fitting and len(words) > 1:
            return fitting[0]
        if offsets := {_abbreviations(zone)[word] for zone in fitting for word in words}:
            return timezone(offsets.pop()) if len(offsets) == 1 else None
    return None


def mentions(text: str, local: ZoneInfo | None) -> Iterator[str]:
    """The words in a text that speak of a time zone, whether or not they say which."""
    for match in _MENTION.finditer(unicodedata.normalize("NFKC", text[:_LONGEST_TEXT]).replace("−", "-")):
        letters = _OTHER_SPELLINGS.get(match["letters"], match["letters"])
        if match["pair"]:
            yield from [match[0]] if match[0].isupper() or zone_named(match[0], local) else []
        elif not letters or any(letters in _abbreviations(zone) for zone in (local, *_usual_zones()) if zone):
            yield match[0]


def is_windows_name_of(text: str, zone: ZoneInfo) -> bool:
    """Windows names a zone by its winter offset and some of its cities, as in "(UTC+01:00) Amsterdam, Berlin"."""
    match = re.fullmatch(r"(\(.+?\)) \w.*", text.strip())
    named = zone_named(match[1], None) if match else None
    return named is not None and named.utcoffset(None) == min(_abbreviations(zone).values())


def keep_the_same_time(one: tzinfo, other: tzinfo) -> bool:
    return all(one.utcoffset(day) == other.utcoffset(day) for day in _SEASONS)


@lru_cache(1)
def _usual_zones() -> list[ZoneInfo]:
    return [ZoneInfo(f"{region}/{city}") for region, cities in _USUAL_ZONES.items() for city in cities]


@lru_cache(64)
def _abbreviations(zone: ZoneInfo) -> dict[str, timedelta]:
    return {zone.tzname(day) or "": zone.utcoffset(day) or timedelta() for day in _SEASONS}
