"""Keeps the database bounded: raw rows become means, and old ones go."""

import math

from service.config.storage import StorageConfig
from service.store.database import Store
from service.store.series import MEAN_SPAN, span_start

_MOST_EVENTS = 100_000
# One round deletes at most this much of the past, so a clock that is briefly years ahead cannot erase the history.
_LONGEST_CUT = 6 * 3600.0  # s
_SIZE_CUT = 0.1  # the share of the oldest rows' time that goes in each pass while the file is too large
_MOST_SIZE_PASSES = 100


def tidy(store: Store, config: StorageConfig, now: float) -> bool:
    """Run every MEAN_SPAN. Returns whether the size limit removed rows before their time."""
    with store.transaction():
        for series in (store.samples, store.decisions):
            for name in series.names():
                series.summarise(name, series.unsummarised_from(name, now), now)
        _cut(store, 0, now - config.keep_raw)
        history_from = _cut(store, MEAN_SPAN, now - config.keep_history)
        store.events.delete(history_from, _MOST_EVENTS)
        store.records.delete(history_from)
    limit = config.max_megabytes * 1_000_000
    if store.used_bytes() <= limit:
        return False
    _shrink(store, limit, now)
    store.give_back_space()
    return True


def _oldest(store: Store, span: int) -> float:
    times = (series.oldest(name, span) for series in (store.samples, store.decisions) for name in series.names())
    return min(times, default=math.inf)


def _delete(store: Store, span: int, before: float) -> None:
    for series in (store.samples, store.decisions):
        for name in series.names():
            series.delete(name, span, span_start(before))


def _cut(store: Store, span: int, before: float) -> float:
    before = min(before, _oldest(store, span) + _LONGEST_CUT)
    _delete(store, span, before)
    return before


def _shrink(store: Store, limit: int, now: float) -> None:
    """Raw rows go first, since their means remain."""
    for span in (0, MEAN_SPAN):
        for _ in range(_MOST_SIZE_PASSES):
            oldest = _oldest(store, span)
            if store.used_bytes() <= limit or oldest >= span_start(now):
                break
            with store.transaction():
                _delete(store, span, min(now, oldest + max(_SIZE_CUT * (now - oldest), MEAN_SPAN)))
