"""What a route works with: the running station, and the ways to wait for its disk and worker."""

import asyncio
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from typing import Annotated, TypeVar

from fastapi import Depends, Request

from service.api import limits
from service.api.access import Caller
from service.api.errors import ApiError, busy
from service.api.schema import Freshness
from service.api.streaming import EncodedLists
from service.events import Event
from service.results.documents import Answer, Document, Question
from service.results.latest import Published
from service.results.messages import WorkerUnavailable
from service.station.station import Station
from service.station.worker_supervisor import WorkerSupervisor
from service.store.database import StorageError, Store

T = TypeVar("T")
D = TypeVar("D", bound=Document)

NO_MODEL = "This station has no [model] in its configuration."
_MISSED_RUNS = 3  # before a result is stale


class Backend:
    """Used on the server's event loop alone, so it needs no locks."""

    def __init__(self, station: Station) -> None:
        self.station = station
        self.config, self.clock, self.recorder = station.config, station.clock, station.recorder
        self.responses: Counter[int] = Counter()  # by status
        self.stopping = False
        self.streams = 0
        self.encoded = EncodedLists()
        # One thread, since each that runs is one more for the control loop to share the interpreter with.
        self._thread = ThreadPoolExecutor(1, "api reader")
        self._waiting = 0

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    @property
    def worker(self) -> WorkerSupervisor:
        if self.station.worker is None:
            raise ApiError(404, "no_model", NO_MODEL, cure="Add a [model] table that names the network file.")
        return self.station.worker

    def latest(self, kind: type[D]) -> Published[D] | None:
        return self.station.worker.results.get(kind) if self.station.worker else None

    def result(self, kind: type[D], stage: str) -> Published[D]:
        """The latest document of a stage, or a refusal that says why there is none."""
        if published := self.worker.results.get(kind):
            return published
        reason = self._failure(stage) or "Try again after the model's next run."
        raise ApiError(404, "no_result", f"The model has no {stage} result yet.", cure=reason)

    def freshness(self, published: Published[D] | None, stage: str, interval: float = 0.0) -> Freshness:
        """`interval` is for a stage that runs less often than the worker."""
        error = self._failure(stage)
        if published is None or self.config.model is None:
            return Freshness(computed_at=None, age_s=None, stale=True, error=error)
        age = max(self.clock.now() - published.computed_at, 0.0)
        # On a fast clock the work itself takes much of the station's time.
        work = self.clock.speed * (1 + sum(status.duration or 0 for status in self.worker.stages.values()))
        overdue = age > _MISSED_RUNS * (max(interval, self.config.model.interval) + work)
        return Freshness(
            computed_at=published.computed_at, age_s=round(age, 1), stale=overdue or bool(error), error=error
        )

    def _failure(self, stage: str) -> str | None:
        if (worker := self.station.worker) is None:
            return NO_MODEL
        status = worker.stages.get(stage) or worker.stages.get("network")
        return (status.error if status else None) or worker.problem

    async def ask(self, question: Question[Answer]) -> Answer:
        try:
            return await asyncio.wait_for(asyncio.wrap_future(self.worker.ask(question)), limits.WORKER_SECONDS)
        except TimeoutError:
            raise WorkerUnavailable(f"The model worker has not answered within {limits.WORKER_SECONDS} s.") from None

    async def blocking(self, work: Callable[[], T]) -> T:
        """Runs what waits for the disk, away from the event loop."""
        if self._waiting >= limits.WAITING_READS:
            raise busy(f"{limits.WAITING_READS} requests are waiting for the database already.")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._thread.submit(work))
        finally:
            self._waiting -= 1

    async def read(self, query: Callable[[Store], T]) -> T:
        found: list[T] = await self.blocking(lambda: self.recorder.read(lambda store: [query(store)], []))
        if not found:
            raise ApiError(503, "storage_unavailable", "The database cannot be read.", cure="See the alarms.")
        return found[0]

    async def audit(
        self,
        caller: Caller,
        kind: str,
        message: str,
        subject: str,
        before: str | None = None,
        after: str | None = None,
        **parameters: str | float | None,
    ) -> bool:
        """Records a change, and returns whether it has reached the disk."""
        event = Event(
            time=self.clock.now(),
            kind=kind,
            message=message,
            subject=subject,
            actor=caller.actor,
            before=before,
            after=after,
            parameters=parameters,
        )
        self.recorder.add_event(event)
        return await self.saved()

    async def saved(self) -> bool:
        """Waits for the disk to have all that was recorded. A failing disk does not stop an operator's change."""
        try:
            await asyncio.wait_for(asyncio.wrap_future(self.recorder.flush()), limits.SAVE_SECONDS)
        except (StorageError, TimeoutError):
            return False
        return True

    def seconds(self, moment: datetime) -> float:
        return (moment if moment.tzinfo else moment.replace(tzinfo=self.config.zone_info)).timestamp()


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


Api = Annotated[Backend, Depends(_backend)]
