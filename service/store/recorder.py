"""The service's writer: takes rows without waiting, and writes them in batches on a thread of its own."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from time import monotonic
from typing import Any, Self, TypeVar

from service.clock import Clock
from service.config.storage import StorageConfig
from service.events import Event, Severity
from service.store import database_file
from service.store.batch import MOST_EVENTS, MOST_LATE_SAMPLES, Batch
from service.store.database import FILE_NAME, StorageError, Store, is_corruption
from service.store.journal import EventFilter
from service.store.latest import Result
from service.store.retention import tidy
from service.store.series import MEAN_SPAN, DecisionRow, Sample

log = logging.getLogger(__name__)
T = TypeVar("T")

_SHORTEST_WAIT = 0.2  # real seconds between batches, however fast the clock
_RETRY_WAIT = 2.0  # real seconds, at most, between attempts on a failing disk
_STALL_SECONDS = 30.0  # a write that takes longer is reported
_LOG_LEVELS = {Severity.INFO: logging.INFO, Severity.WARNING: logging.WARNING, Severity.CRITICAL: logging.ERROR}


class Recorder:
    """Use as a context manager, inside `database_file.exclusive`. Every method may be called from any thread."""

    def __init__(self, data_dir: Path, config: StorageConfig, clock: Clock) -> None:
        self.data_dir, self._config, self._clock = data_dir, config, clock
        self.listeners: list[Callable[[Event], None]] = []  # called on the thread that adds the event
        self.size_bytes = 0
        self._failure: str | None = None
        self._writing_since: float | None = None
        self._batch = Batch()
        self._recent: deque[Event] = deque(maxlen=MOST_EVENTS)
        self._last_id = 0
        self._lock = threading.Lock()
        self._wake = threading.Event()
        self._stopping = False
        # Files are numbered, because a slow reader may report damage after that file has been replaced.
        self._file_number = 0
        self._damaged_files: set[int] = set()
        self._over_size = False
        self._store: Store | None = None  # the writing thread's
        self._next_tidy = clock.monotonic()
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)

    def __enter__(self) -> Self:
        try:
            Store.create(self.data_dir).close()
        except StorageError as error:
            if is_corruption(error):
                self._replace_damaged()
        self._last_id = max([self._last_id, *(event.id for event in self.events(1))])
        self._thread.start()
        threading.Thread(target=self._check_file, name="database check", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._wake.set()
        self._thread.join(_STALL_SECONDS)

    @property
    def problem(self) -> str | None:
        """Why nothing is being stored, or None."""
        since = self._writing_since
        stalled = since is not None and monotonic() - since > _STALL_SECONDS
        return "the disk does not answer" if stalled else self._failure

    def add_samples(self, time: float, values: Mapping[str, float]) -> None:
        with self._lock:
            self._batch.samples.extend((tag, Sample(time, value)) for tag, value in values.items())

    def add_late_samples(self, tag: str, samples: Sequence[Sample]) -> None:
        """With their own times, however far back. Raises StorageError if too many wait."""
        with self._lock:
            if len(self._batch.late_samples) + len(samples) > MOST_LATE_SAMPLES:
                raise StorageError("too many samples are waiting for the disk")
            self._batch.late_samples.extend((tag, sample) for sample in samples)

    def add_decision(self, zone: str, row: DecisionRow) -> None:
        with self._lock:
            self._batch.decisions.append((zone, row))

    def save_state(self, key: str, identity: str, value: object) -> None:
        """`value` must be fit for JSON, and not be changed afterwards."""
        with self._lock:
            self._batch.state[key] = identity, value

    def save_result(self, result: Result) -> None:
        with self._lock:
            self._batch.results[result.kind] = result

    def add_event(self, event: Event) -> None:
        """Also logs it and tells the listeners."""
        with self._lock:
            # Ids follow the time, so that they keep rising even when the database has been replaced.
            self._last_id = max(self._last_id + 1, int(event.time * 1000))
            event = replace(event, id=self._last_id)
            self._batch.events.append(event)
            self._recent.append(event)
        log.log(_LOG_LEVELS[event.severity], event.message, extra={"event": event.kind, "subject": event.subject})
        for listener in self.listeners:
            listener(event)
        if event.severity is not Severity.INFO and self._failure is None:
            self._wake.set()

    def flush(self) -> Future[None]:
        """Done once all that was added before is on the disk, or failed with a StorageError."""
        done: Future[None] = Future()
        done.set_running_or_notify_cancel()
        with self._lock:
            self._batch.waiting.append(done)
        self._wake.set()
        return done

    def read(self, query: Callable[[Store], T], default: T) -> T:
        """Waits for the disk, so not for the control loop. Gives `default` if the database cannot be read."""
        file_number = self._file_number
        try:
            with Store.open(self.data_dir) as store:
                return query(store)
        except StorageError as error:
            if is_corruption(error):
                self._damaged_files.add(file_number)
            return default

    def load_state(self, key: str, identity: str) -> Any:
        return self.read(lambda store: store.state.load(key, identity), None)

    def events(self, limit: int, where: EventFilter | None = None) -> list[Event]:
        """Newest first, with those that have not reached the disk."""
        with self._lock:
            recent = [event for event in self._recent if where is None or where.admits(event)]
        stored: list[Event] = self.read(lambda store: store.events.newest(limit, where), [])
        by_id = {event.id: event for event in (*stored, *recent)}
        return [by_id[number] for number in sorted(by_id, reverse=True)[:limit]]

    @property
    def last_event_id(self) -> int:
        return self._last_id

    def recent_events(self, after: int) -> list[Event]:
        """From memory, oldest first: those of this run whose id is greater."""
        with self._lock:
            return list(takewhile(lambda event: event.id > after, reversed(self._recent)))[::-1]

    def unwritten_samples(self, tag: str) -> list[Sample]:
        with self._lock:
            waiting = list(self._batch.samples)
        return [sample for name, sample in waiting if name == tag]

    def unwritten_decisions(self, zone: str) -> list[DecisionRow]:
        with self._lock:
            waiting = list(self._batch.decisions)
        return [row for name, row in waiting if name == zone]

    def _note(self, kind: str, message: str, severity: Severity, **parameters: str) -> None:
        self.add_event(Event(self._clock.now(), kind, message, severity, "storage", parameters=parameters))

    def _check_file(self) -> None:
        """Beside the start rather than before it, because it takes seconds on a large file."""
        file_number = self._file_number
        if not self.read(Store.is_sound, True):
            self._damaged_files.add(file_number)

    def _run(self) -> None:
        period = max(self._clock.real_seconds(self._config.batch), _SHORTEST_WAIT)
        while True:
            last = self._stopping
            self._writing_since = monotonic()
            self._write()
            self._writing_since = None
            if last:
                return self._close()
            self._wake.wait(min(period, _RETRY_WAIT) if self._failure else period)
            self._wake.clear()

    def _write(self) -> None:
        with self._lock:
            batch, self._batch = self._batch, Batch()
        waiting, batch.waiting = batch.waiting, []
        try:
            store = self._writable()
            batch.write(store, self._clock.now(), self._config.keep_raw)
        except Exception as error:  # whatever it is, this thread must live to try again
            with self._lock:
                batch.extend(self._batch)
                self._batch = batch
            self._fail(error)
            for done in waiting:
                done.set_exception(StorageError(str(error)))
            return
        for done in waiting:
            done.set_result(None)
        if self._failure is not None:
            self._failure = None
            self._note("storage_recovered", "The database can be written again.", Severity.INFO)
        try:
            self._tidy(store)
        except StorageError as error:
            self._fail(error)

    def _writable(self) -> Store:
        if self._file_number in self._damaged_files:
            self._close()
            self._replace_damaged()
        if self._store is None or not (self.data_dir / FILE_NAME).exists():
            self._close()
            self.data_dir.mkdir(parents=True, exist_ok=True)
            self._store = Store.create(self.data_dir)
        return self._store

    def _tidy(self, store: Store) -> None:
        if self._clock.monotonic() >= self._next_tidy:
            self._next_tidy = self._clock.monotonic() + MEAN_SPAN
            if tidy(store, self._config, self._clock.now()) and not self._over_size:
                self._over_size = True
                message = "The database has reached storage.max_megabytes, so the oldest samples are deleted early."
                self._note("storage_limit", message, Severity.WARNING)
        self.size_bytes = store.used_bytes()

    def _fail(self, error: Exception) -> None:
        self._close()
        if is_corruption(error):
            self._damaged_files.add(self._file_number)
        was_working, self._failure = self._failure is None, str(error)
        if was_working:
            message = f"The database in {self.data_dir} cannot be written: {error}. Control goes on."
            self._note("storage_failed", message, Severity.WARNING, reason=str(error))

    def _replace_damaged(self) -> None:
        try:
            kept = database_file.set_aside(self.data_dir, "damaged")
        except OSError:
            self._damaged_files.add(self._file_number)
            return
        self._file_number += 1
        message = f"The database was damaged. It is kept as {kept.name}, and a new one has taken its place."
        self._note("storage_damaged", message, Severity.WARNING, file=kept.name)
        with suppress(StorageError), Store.create(self.data_dir) as store:
            database_file.salvage(kept, store)

    def _close(self) -> None:
        if self._store is not None:
            with suppress(StorageError):
                self._store.close()
            self._store = None
