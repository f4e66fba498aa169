"""The service's side of the worker: schedules runs, relays questions, and restarts it if it dies or hangs."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Self

from models.errors import InputError
from service.clock import Clock
from service.config.station import Config
from service.events import Event, Severity
from service.processes import Child
from service.results.documents import Answer, Question
from service.results.hydraulics import NETWORK_STATE_KEY
from service.results.latest import LatestResults
from service.results.messages import Ask, Finished, RunOrder, StageEnded, StageStarted, WorkerUnavailable
from service.store.latest import Result
from service.store.recorder import Recorder

NICENESS = 10  # the worker yields to the control loop
MOST_WAITING_QUESTIONS = 8  # more could not be answered before their clients gave up
_START_SECONDS = 60.0  # allowed for imports on a slow box
_FLUSH_SECONDS = 5.0  # to wait for the latest samples to be stored, before a run
_RESTART_WAITS = (0.5, 2.0, 10.0, 60.0)  # s, for failures in a row
_SHORTEST_REST = 0.25  # real seconds between runs, however fast the clock
_REST_IN_LONG_WORK = 0.05  # real seconds between its pieces


@dataclass(frozen=True)
class StageStatus:
    name: str
    last_success: float | None = None
    duration: float | None = None  # s, of the last attempt
    error: str | None = None  # why the last attempt failed


class WorkerSupervisor:
    """A context manager around a thread. Its attributes may be read from any thread."""

    def __init__(self, config: Config, recorder: Recorder, clock: Clock) -> None:
        assert config.model is not None
        self._config, self._settings, self._recorder, self._clock = config, config.model, recorder, clock
        self.results = LatestResults()
        self.stages: dict[str, StageStatus] = {}  # replaced whole, never changed
        self.problem: str | None = None  # why the worker as a whole is not running
        self.restarts = 0
        self.after_run: list[Callable[[], None]] = []  # called on the supervisor's thread
        self.failed_tags: Callable[[], frozenset[str]] = frozenset  # likewise, before a run
        self._questions: queue.Queue[tuple[Question[Any], Future[Any]] | None] = queue.Queue()
        self._stopping = threading.Event()
        self._child: Child | None = None
        self._stage: str | None = None
        self._failures = 0
        self._next_run = 0.0  # on the real monotonic clock
        self._thread = threading.Thread(target=self._supervise, name="worker supervisor", daemon=True)

    @property
    def pid(self) -> int | None:
        child = self._child
        return child.process.pid if child else None

    def check_first_start(self) -> None:
        """Raises InputError for a bad network file, unless there is a last good copy to go on with."""
        path = str(self._settings.network)
        if self._recorder.read(lambda store: store.state.has(NETWORK_STATE_KEY, path), True):
            return
        with closing(Child("service.worker.first_check", niceness=0)) as child:
            try:
                child.connection.send(self._settings)
                error = child.receive()
            except (EOFError, ConnectionError):
                cure = "Run `farpoint check` to see why."
                error = InputError("the process that reads the network file died", file=path, cure=cure)
        if isinstance(error, InputError):
            raise error

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._questions.put(None)
        if child := self._child:
            child.kill()
        self._thread.join(2 * _FLUSH_SECONDS)

    def ask(self, question: Question[Answer]) -> Future[Answer]:
        """Answered between runs. The future fails with InputError or WorkerUnavailable."""
        answer: Future[Answer] = Future()
        if self._child is None:
            answer.set_exception(WorkerUnavailable(self.problem or "The worker is starting."))
        elif self._questions.qsize() >= MOST_WAITING_QUESTIONS:
            answer.set_exception(WorkerUnavailable("The worker is busy with other requests."))
        else:
            self._questions.put((question, answer))
        return answer

    def run_soon(self) -> None:
        """Bring the next run forward, as after new laboratory samples."""
        self._next_run = min(self._next_run, time.monotonic() + _SHORTEST_REST)
        self._questions.put(None)

    def _supervise(self) -> None:
        stored: list[Result] = self._recorder.read(lambda store: list(store.results.load()), [])
        for result in stored:
            self.results.put(result)
        while not self._stopping.is_set():
            try:
                self._child = Child("service.worker", NICENESS)
                self._child.connection.send(self._config)
                self._next_run = 0.0
                self._serve(self._child)
            except Exception as error:  # whatever it is, the worker must come back
                self._lost(error)
        if child := self._child:
            child.close()

    def _serve(self, child: Child) -> None:
        while not self._stopping.is_set():
            if time.monotonic() >= self._next_run:
                self._run(child)
            try:
                # Waking each second notices a worker that has died while idle.
                asked = self._questions.get(timeout=min(max(self._next_run - time.monotonic(), 0), 1))
            except queue.Empty:
                asked = None
            if child.process.poll() is not None:
                raise EOFError
            if asked and asked[1].set_running_or_notify_cancel():
                self._answer(child, *asked)

    def _run(self, child: Child) -> None:
        now = self._clock.now()
        self._next_run = time.monotonic() + self._clock.real_seconds(self._settings.interval)
        wait([self._recorder.flush()], _FLUSH_SECONDS)
        finished = self._order(child, RunOrder(now, self.failed_tags()))
        self.problem = None if finished.error is None else str(finished.error)
        self._failures = 0
        if finished.more:
            self._next_run = time.monotonic() + _REST_IN_LONG_WORK
        else:
            self._next_run = max(self._next_run, time.monotonic() + _SHORTEST_REST)
        for listener in self.after_run:
            listener()

    def _answer(self, child: Child, question: Question[Any], answer: Future[Any]) -> None:
        finished = Finished(error=WorkerUnavailable("The worker stopped before it had answered."))
        try:
            finished = self._order(child, Ask(self._clock.now(), question))
        finally:
            if finished.error is None:
                answer.set_result(finished.answer)
            else:
                answer.set_exception(finished.error)

    def _order(self, child: Child, order: RunOrder | Ask) -> Finished:
        child.connection.send(order)
        timeout = self._settings.timeout
        while child.connection.poll(timeout if child.has_spoken else max(timeout, _START_SECONDS)):
            match child.receive():
                case Finished() as finished:
                    return finished
                case Result() as result:
                    self.results.put(result)
                    self._recorder.save_result(result)
                case Event() as event:
                    self._recorder.add_event(event)
                case StageStarted(name):
                    self._stage = name
                case StageEnded() as ended:
                    self._stage_ended(ended)
        raise TimeoutError

    def _stage_ended(self, ended: StageEnded) -> None:
        self._stage = None
        before = self.stages.get(ended.name, StageStatus(ended.name))
        success = self._clock.now() if ended.error is None else before.last_success
        status = StageStatus(name=ended.name, last_success=success, duration=ended.seconds, error=ended.error)
        self.stages = self.stages | {ended.name: status}
        if ended.error is not None and before.error is None:
            message = f"The model's {ended.name} stage failed, so its last good result is kept: {ended.error}"
            self._note("stage_failed", message, Severity.WARNING, ended.name, reason=ended.error)
        elif ended.error is None and before.error is not None:
            self._note("stage_recovered", f"The model's {ended.name} stage works again.", Severity.INFO, ended.name)

    def _lost(self, error: Exception) -> None:
        child, self._child = self._child, None
        status = child.close() if child else None
        if self._stopping.is_set():
            return
        if isinstance(error, TimeoutError):
            cause = f"gave no sign of life for {self._settings.timeout:g} s"
        elif isinstance(error, EOFError | ConnectionError):
            cause = f"died with exit status {status}"
        else:
            cause = f"failed ({error})"
        where = f" in its {self._stage} stage" if self._stage else ""
        self.problem = f"The model worker {cause}{where}."
        if self._stage in self.stages:
            self.stages = self.stages | {self._stage: replace(self.stages[self._stage], error=self.problem)}
        self._note(
            "worker_restarted", f"{self.problem} It is being restarted.", Severity.WARNING, "model", reason=self.problem
        )
        self._stage = None
        self.restarts += 1
        self._failures += 1
        self._stopping.wait(_RESTART_WAITS[min(self._failures, len(_RESTART_WAITS)) - 1])

    def _note(self, kind: str, message: str, severity: Severity, subject: str, **parameters: str) -> None:
        event = Event(
            time=self._clock.now(),
            kind=kind,
            message=message,
            severity=severity,
            subject=subject,
            parameters=parameters,
        )
        self._recorder.add_event(event)
