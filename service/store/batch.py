"""What waits in memory for the next write."""

from collections import defaultdict, deque
from concurrent.futures import Future
from dataclasses import dataclass, field

from service.events import Event
from service.store.database import Store
from service.store.latest import Result
from service.store.series import DecisionRow, Sample

# While the disk fails, the newest rows wait and older ones are dropped. This many take about 15 MB.
MOST_SAMPLES, MOST_DECISIONS, MOST_EVENTS = 50_000, 10_000, 2_000


@dataclass
class Batch:
    samples: deque[tuple[str, Sample]] = field(default_factory=lambda: deque(maxlen=MOST_SAMPLES))
    decisions: deque[tuple[str, DecisionRow]] = field(default_factory=lambda: deque(maxlen=MOST_DECISIONS))
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=MOST_EVENTS))
    state: dict[str, tuple[str, object]] = field(default_factory=dict)
    results: dict[str, Result] = field(default_factory=dict)
    waiting: list[Future[None]] = field(default_factory=list)

    def extend(self, later: "Batch") -> None:
        self.samples += later.samples
        self.decisions += later.decisions
        self.events += later.events
        self.state |= later.state
        self.results |= later.results
        self.waiting += later.waiting

    def write(self, store: Store) -> None:
        with store.transaction():
            for series, rows in ((store.samples, self.samples), (store.decisions, self.decisions)):
                by_name = defaultdict(list)
                for name, row in rows:
                    by_name[name].append(row)
                for name, named_rows in by_name.items():
                    series.add(name, named_rows)
            store.events.add(self.events)
            for key, (identity, value) in self.state.items():
                store.state.save(key, identity, value)
            for result in self.results.values():
                store.results.save(result)
