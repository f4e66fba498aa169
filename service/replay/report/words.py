"""The report's words, numbers and times in one language. The English text is the key to its Japanese."""

import json
import math
import re
from collections.abc import Mapping
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from controllers.settings import DAY, HOUR
from service.units import Unit

LANGUAGES = {"en": "English", "ja": "日本語"}
UNKNOWN = "–"

_OWN_JAPANESE = Path(__file__).with_name("japanese.json")
_CONSOLE_JAPANESE = Path(__file__).parents[2] / "console" / "static" / "japanese"  # the alarms' and the codes' words
_PLACEHOLDER = re.compile(r"\{(\w+)(?::(\w+))?\}")
_MORE_NAMES = re.compile(r" and (\d+) more$")  # ends a long list of names
_MINUTE = 60  # s
_FINEST_HEAD = 0.11  # m; pressures are shown in steps no coarser than this
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")  # whatever the locale


@cache
def _load(path: Path) -> dict[str, Any]:
    loaded: dict[str, Any] = json.loads(path.read_text("utf-8"))
    return loaded


def number(value: float | None, decimals: int) -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{value:z,.{decimals}f}".replace("-", "−")


def significant(value: float | None, digits: int = 3) -> str:
    if not value or not math.isfinite(value):
        return number(value, 0)
    decimals = digits - 1 - math.floor(math.log10(abs(value)))
    return number(round(value, decimals), max(decimals, 0))


def percent(share: float | None, decimals: int = 0) -> str:
    return UNKNOWN if share is None else f"{number(100 * share, decimals)}%"


def unit_name(unit: Unit) -> str:
    return unit.name.replace("m3", "m³")


def pressure_decimals(unit: Unit) -> int:
    return max(math.ceil(math.log10(unit.factor / _FINEST_HEAD)), 0)


def pressure(metres: float | None, unit: Unit, more_decimals: int = 0) -> str:
    if metres is None or not math.isfinite(metres):
        return UNKNOWN
    return f"{number(metres / unit.factor, pressure_decimals(unit) + more_decimals)} {unit.name}"


def flow(value: float | None, unit: Unit) -> str:
    return UNKNOWN if value is None else f"{significant(value / unit.factor)} {unit_name(unit)}"


class Words:
    def __init__(self, language: str, zone: ZoneInfo) -> None:
        self.language = language
        self.zone = zone
        self._is_japanese = language == "ja"

    def say(self, english: str, /, **values: object) -> str:
        text: str = _load(_OWN_JAPANESE)[english] if self._is_japanese else english
        return text.format(**values)

    def term(self, code: str) -> str:
        """A word that the service has as a code, such as a priority."""
        english = code.replace("_", " ")
        return _load(_CONSOLE_JAPANESE / "terms.json").get(code, english) if self._is_japanese else english

    def alarm(self, code: str, subject: str, parameters: Mapping[str, object], english: str) -> str:
        """What happened, by the console's rule: the first of the code's sentences whose parameters are all at hand."""
        if not self._is_japanese:
            return english
        entry = _load(_CONSOLE_JAPANESE / "alarms.json").get(code, {})
        given = {"subject": subject, **parameters}
        values = {name: str(value) for name, value in given.items() if value not in (None, "")}

        def filled(placeholder: re.Match[str]) -> str:
            name, how = placeholder.groups()
            if how == "digits":
                return re.sub(r"\D", "", values[name])
            if how == "term":
                terms: dict[str, str] = _load(_CONSOLE_JAPANESE / "terms.json")
                return terms.get(f"{name}.{values[name]}") or self.term(values[name])
            return _MORE_NAMES.sub(r" ほか \1 件", values[name])

        for sentence in entry.get("happened", ()):
            if all(name in values for name, _ in _PLACEHOLDER.findall(sentence)):
                return _PLACEHOLDER.sub(filled, sentence)
        return english

    def day(self, time: float, *, has_year: bool = False) -> str:
        local = datetime.fromtimestamp(time, self.zone)
        if self._is_japanese:
            return f"{local.year}年" * has_year + f"{local.month}月{local.day}日"
        return f"{local.day} {_MONTHS[local.month - 1]}" + f" {local.year}" * has_year

    def clock(self, time: float) -> str:
        return f"{datetime.fromtimestamp(time, self.zone):%H:%M}"

    def moment(self, time: float) -> str:
        return f"{self.day(time, has_year=True)} {self.clock(time)}"

    def duration(self, seconds: float) -> str:
        if 0 < seconds < _MINUTE:
            return self.say("{count} s", count=f"{seconds:.2g}")
        if seconds < 1.5 * HOUR:
            return self.say("{count} min", count=round(seconds / _MINUTE))
        if seconds < 2 * DAY:
            return self.say("{count} h", count=f"{seconds / HOUR:.1f}".removesuffix(".0"))
        return self.say("{count} days", count=f"{seconds / DAY:.1f}".removesuffix(".0"))
