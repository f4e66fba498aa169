"""The last day's values, in a ring of slots. A slot is overwritten a day later, so the database cannot grow."""

from models.clock import DAY
from models.network import Network
from service.results.map import SNAPSHOT_INDEX_KEY, SNAPSHOT_KEY, MapValues, SnapshotEntry, SnapshotIndex
from service.store.database import Store
from service.worker.stored import load

_INTERVAL = 900  # s between snapshots
_LARGE_INTERVAL = 3600  # s, for a large network, to spare flash storage
_LARGE_FROM = 10_000  # nodes and links
# As fine as the map shows them. Digits beyond these are noise, which does not compress.
_DECIMALS = {
    "pressure_m": 2,
    "pressure_deviation_m": 2,
    "demand_m3_s": 6,
    "age_h": 1,
    "chlorine_mg_l": 2,
    "tthm_ug_l": 0,
    "flow_m3_s": 5,
}


class Snapshots:
    def __init__(self, network: Network) -> None:
        self._identity = network.fingerprint
        is_large = len(network.node_ids) + len(network.link_ids) >= _LARGE_FROM
        self._interval = _LARGE_INTERVAL if is_large else _INTERVAL
        self._entries: list[SnapshotEntry] = []

    def restore(self, store: Store) -> None:
        stored = load(store.state, SNAPSHOT_INDEX_KEY, self._identity, SnapshotIndex.model_validate)
        self._entries = stored.entries if stored else []

    def is_due(self, now: float) -> bool:
        return not self._entries or self._entries[-1].time // self._interval != now // self._interval

    def add(self, store: Store, now: float, values: MapValues) -> None:
        slot = int(now // self._interval) % (DAY // self._interval + 1)
        # Those from the future go too: the clock has been put back.
        entries = [entry for entry in self._entries if entry.slot != slot and now - DAY <= entry.time < now]
        entries.append(SnapshotEntry(slot=slot, time=now, readings=values.readings))
        with store.transaction():
            store.state.save(SNAPSHOT_KEY.format(slot=slot), self._identity, _rounded(values).model_dump_json())
            store.state.save(SNAPSHOT_INDEX_KEY, self._identity, SnapshotIndex(entries=entries).model_dump())
        self._entries = entries


def _rounded(values: MapValues) -> MapValues:
    columns = {}
    for name, decimals in _DECIMALS.items():
        if (column := getattr(values, name)) is not None:
            columns[name] = [None if value is None else round(value, decimals) for value in column]
    return values.model_copy(update=columns)
