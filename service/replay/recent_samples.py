"""The store of a replay: in memory, with only the last days of samples, so that it does not grow with the record."""

import math
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path

from models.clock import DAY
from service.replay.history import HistoryRow
from service.store import schema
from service.store.database import Store
from service.store.series import Sample

_KEPT = 15 * DAY  # s; water quality looks back the furthest, by a week and a day
_FINEST_STEP = 60.0  # s; of faster samples, the last in each such step is stored
_FINEST_FLOW_STEP = 10.0  # s, since each pulse of a meter may show in one sample only


class RecentSamples:
    def __init__(self, tags: frozenset[str], flow_tags: Collection[str]) -> None:
        self.store = Store(Path("replay"), "mode=memory")
        schema.migrate(self.store.connection)
        self.unseen = set(tags)  # the tags that have had no good sample
        self._steps = {tag: _FINEST_FLOW_STEP if tag in flow_tags else _FINEST_STEP for tag in tags}
        self._waiting: dict[str, dict[float, Sample]] = defaultdict(dict)  # by tag and step
        self._pruned_at = -math.inf

    def add(self, row: HistoryRow) -> None:
        for tag, value in row.samples.items():
            if value is not None and tag in self._steps:
                self._waiting[tag][row.time // self._steps[tag]] = Sample(row.time, value)

    def flush(self, now: float) -> None:
        with self.store.transaction():
            for tag, samples in self._waiting.items():
                self.store.samples.add(tag, samples.values())
            if now - self._pruned_at >= DAY:
                self._prune(now)
        self.unseen -= self._waiting.keys()
        self._waiting.clear()

    def _prune(self, now: float) -> None:
        for tag in self._steps:
            self.store.samples.delete(tag, 0, now - _KEPT)
        self.store.records.delete(now - _KEPT)
        self._pruned_at = now
