"""Parts of the week on the station's clock, as an end point's `schedule` and a tariff's have them."""

import re
import unicodedata
from datetime import time
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from controllers.settings import DAY, Period
from models.errors import suggest
from service.config.base import Head, OneOrMore, Section, SettingError

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY_NUMBERS = {name[:length]: number for number, name in enumerate(_DAYS) for length in (3, len(name))}


def _day(name: object) -> int:
    if (number := _DAY_NUMBERS.get(str(name).strip().lower())) is None:
        raise SettingError(f'"{name}" is not a day of the week', cure=suggest(str(name), (day[:3] for day in _DAYS)))
    return number


def _time_of_day(value: object) -> float:
    text = value.isoformat("seconds") if isinstance(value, time) else unicodedata.normalize("NFKC", str(value))
    match = re.fullmatch(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?", text.strip())
    if not match or (seconds := int(match[1]) * 3600 + int(match[2]) * 60 + int(match[3] or 0)) > DAY:
        raise SettingError(f'"{value}" is not a time of day', cure='Write it like "23:30".')
    return seconds


TimeOfDay = Annotated[float, BeforeValidator(_time_of_day)]


class WeeklyPeriodConfig(Section):
    days: Annotated[tuple[Annotated[int, BeforeValidator(_day)], ...], OneOrMore, Field(min_length=1)] = tuple(range(7))
    """The days on which the period starts, such as `["sat", "sun"]`. By default, every day."""
    start: TimeOfDay
    """The time of day at which the period starts, such as `"23:00"`."""
    end: TimeOfDay
    """The time of day at which the period ends. An earlier time than `start` is on the next day."""

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.start == self.end:
            raise SettingError(
                "the period ends at the same time as it starts",
                cure='For a whole day, write "00:00" and "24:00".',
                key=("end",),
            )
        return self

    def spans(self) -> list[tuple[float, float]]:
        """Each one's start, in s from Monday 00:00, and its length."""
        length = (self.end - self.start) % DAY or DAY
        return [(day * DAY + self.start, length) for day in self.days]


class PeriodConfig(WeeklyPeriodConfig):
    target: Annotated[Head, Field(ge=0, le=1000)]
    """The pressure to hold during this period."""

    def periods(self) -> list[Period]:
        return [Period(start, length, self.target) for start, length in self.spans()]
