"""When the zones' controllers had a sensor as failed. They can test one by moving the outlet; the model cannot."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from models.clock import DAY

_TIME_TO_TELL = 3600.0  # s for which it may have been wrong before a controller could say so
_REMEMBERED = 3.0 * DAY  # s, as far as any stage looks back at a sensor


class _Spell(NamedTuple):
    tag: str
    start: float
    end: float


class SensorFailures:
    def __init__(self) -> None:
        self._failed_since: dict[str, float] = {}
        self._past: list[_Spell] = []

    def note(self, now: float, failed_tags: Collection[str]) -> None:
        mended = [_Spell(tag, start, now) for tag, start in self._failed_since.items() if tag not in failed_tags]
        self._past = [spell for spell in (*self._past, *mended) if 0 <= now - spell.end < _REMEMBERED]
        self._failed_since = {tag: min(self._failed_since.get(tag, now), now - _TIME_TO_TELL) for tag in failed_tags}

    def covers(self, tags: Iterable[str], time: float) -> bool:
        """Whether a sample of any of them at that time is not to be used."""
        if not self._failed_since and not self._past:
            return False
        return any(self._covers(tag, time) for tag in tags)

    def _covers(self, tag: str, time: float) -> bool:
        if tag in self._failed_since and time >= self._failed_since[tag]:
            return True
        return any(spell.tag == tag and spell.start <= time < spell.end for spell in self._past)
