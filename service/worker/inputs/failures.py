"""When each tag was not to be believed: its zone had the sensor as failed, or the estimate had it as false."""

import math
from collections.abc import Collection

from models.clock import DAY, HOUR
from service.store.latest import State
from service.worker.stored import Stored, Until, load

_TIME_TO_TELL = HOUR  # s for which a sensor may have been wrong before anything could tell
REMEMBERED = 15 * DAY  # s; no stage looks further back at the samples


class Spell(Stored):
    start: float
    end: Until = math.inf

    def holds(self, time: float) -> bool:
        return self.start <= time < self.end


class _Spells(Stored):
    by_tag: dict[str, list[Spell]]


class SensorFailures:
    """They are saved, since a stage that starts again reads the stored samples of those days."""

    def __init__(self, key: str) -> None:
        self._key = key
        self._spells: dict[str, list[Spell]] = {}  # by tag, the oldest first
        self._saved: dict[str, list[Spell]] | None = None  # None until the store has been read

    def note(self, now: float, failed_tags: Collection[str]) -> None:
        noted = {}
        for tag in {*self._spells, *failed_tags}:
            spells = [it for it in self._spells.get(tag, ()) if it.start <= now < it.end + REMEMBERED]
            if tag not in failed_tags:
                spells = [it if it.end <= now else Spell(start=it.start, end=now) for it in spells]
            elif not spells or spells[-1].end < now - _TIME_TO_TELL:
                spells.append(Spell(start=now - _TIME_TO_TELL))
            else:
                spells[-1] = Spell(start=spells[-1].start)
            if spells:
                noted[tag] = spells
        self._spells = noted

    def spells(self, tag: str) -> list[Spell]:
        return self._spells.get(tag, [])

    def restore(self, state: State) -> None:
        """Reads the store the first time that it can. Raises StorageError until then."""
        if self._saved is None:
            stored = load(state, self._key, "", _Spells.model_validate)
            self._saved = stored.by_tag if stored else {}
            self._spells = {tag: [*self._saved.get(tag, ()), *self.spells(tag)] for tag in self._saved | self._spells}

    def save(self, state: State) -> None:
        if self._saved is not None and self._spells != self._saved:
            _Spells(by_tag=self._spells).save(state, self._key, "")
            self._saved = self._spells
