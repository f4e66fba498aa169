"""The worker's side: keeps the network loaded, runs the stages and passes questions to them."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

from models.epanet.codes import TimeValue
from models.errors import InputError
from service.config.model import ModelConfig
from service.config.station import Config
from service.events import Event
from service.files.text import read_text
from service.files.watching import signature
from service.memory import return_free_pages
from service.results.documents import Document, Question
from service.results.hydraulics import NETWORK_STATE_KEY
from service.results.messages import StageEnded, StageStarted, WorkerUnavailable
from service.store.database import StorageError, Store
from service.store.latest import Result
from service.worker import unknowns
from service.worker.inputs.failures import SensorFailures
from service.worker.inputs.history import History, Instruments
from service.worker.network_file import parse_checked
from service.worker.stage import Context, LiveModel, Stage
from service.worker.stages import STAGES

log = logging.getLogger(__name__)

_LONG_STAGE = 0.2  # s; only such a one leaves much memory free behind it


def prepare(
    config: Config, settings: ModelConfig, text: str, kinds: Sequence[type[Stage]] = STAGES
) -> tuple[LiveModel, list[Stage]]:
    """The model and its stages. Raises InputError if the file and the configuration do not fit."""
    network = parse_checked(text, settings)
    with network.open() as project:
        start_clock = project.time(TimeValue.START_CLOCK)
    model = LiveModel(config=config, settings=settings, original=network, start_clock=start_clock)
    try:
        if settings.districts:
            unknowns.districts(settings, network)
        return model, [kind(model) for kind in kinds]
    except InputError as error:
        raise error.located(settings.network) from None


class Runner:
    """`send` takes each Result, Event, StageStarted and StageEnded as it arises."""

    def __init__(
        self,
        config: Config,
        send: Callable[[object], None],
        kinds: Sequence[type[Stage]] = STAGES,
        replay_store: Store | None = None,
    ) -> None:
        """A replay brings its own store, so that the station's database is never touched."""
        assert config.model is not None
        self._config = config
        self._settings = config.model
        self._send = send
        self._kinds = kinds
        self._replay_store = replay_store
        self.model: LiveModel | None = None
        self._stages: list[Stage] = []
        self._unrestored: list[Stage] = []
        self._failures = SensorFailures("sensor_failures")
        self._doubts = SensorFailures("doubted_boundaries")
        self._instruments: Instruments | None = None
        self._signature: object = ()
        self._refusal: InputError | None = None
        self._unfinished_since: float | None = None  # the last whole run's time, while a stage has work left

    def run(self, now: float, failed_tags: frozenset[str] = frozenset()) -> bool:
        """Returns whether a stage has work left."""
        with self._reported("network"):
            self.load(now)
        if self.model is None:
            return False
        with self._context(now, self.model) as context:
            self._note_failures(context, failed_tags)
            began, self._unfinished_since = self._unfinished_since, None
            context.is_continued = began is not None and 0 <= now - began < self._settings.interval
            for stage in list(self._unrestored):
                self._restore(stage, context)
            for stage in self._stages:
                if stage not in self._unrestored and stage.is_due(context):
                    with self._reported(stage.name):
                        stage.run(context)
            if context.more:
                self._unfinished_since = began if context.is_continued else now
            return context.more

    def answer(self, now: float, question: Question[Any]) -> object:
        if self.model is None:
            raise WorkerUnavailable(f"The network is not loaded. {self._refusal or ''}".strip())
        stage = next(stage for stage in self._stages if isinstance(question, stage.questions))
        if stage in self._unrestored:
            raise WorkerUnavailable(f"The {stage.name} stage has not read its saved state yet.")
        self._unfinished_since = None  # the question may change the model
        with self._context(now, self.model) as context:
            return stage.answer(context, question)

    @property
    def stages(self) -> Sequence[Stage]:
        return self._stages

    def close(self) -> None:
        for stage in self._stages:
            stage.close()

    def _note_failures(self, context: Context, failed_tags: frozenset[str]) -> None:
        """A disk that fails has its own alarm. The failures are then kept in memory, and stored at a later run."""
        with suppress(StorageError):
            self._failures.restore(context.store.state)
            self._doubts.restore(context.store.state)
        self._failures.note(context.now, failed_tags)
        with suppress(StorageError):
            self._failures.save(context.store.state)
            self._doubts.save(context.store.state)

    def _restore(self, stage: Stage, context: Context) -> None:
        """A stage that cannot read its state now must not run, since it would save an empty one over it."""
        with self._reported(stage.name, is_run=False):
            stage.restore(context)
            self._unrestored.remove(stage)

    @contextmanager
    def _reported(self, name: str, *, is_run: bool = True) -> Iterator[None]:
        self._send(StageStarted(name))
        started, reason = time.perf_counter(), None
        try:
            yield
        except (InputError, StorageError) as error:
            reason = str(error)
        except Exception as error:
            log.exception("The %s stage failed", name)
            reason = f"{type(error).__name__}: {error}"
        seconds = time.perf_counter() - started
        if seconds > _LONG_STAGE and self._replay_store is None:
            return_free_pages()
        if is_run or reason is not None:
            self._send(StageEnded(name, seconds, reason))

    @contextmanager
    def _context(self, now: float, model: LiveModel) -> Iterator[Context]:
        with self._store() as store:
            assert self._instruments is not None
            yield Context(
                now=now,
                model=model,
                store=store,
                history=History(store.samples, self._instruments, self._config, model.start_clock, now),
                publish=partial(self._publish, now, model),
                add_event=self._send,
                is_replay=self._replay_store is not None,
            )

    def _store(self) -> AbstractContextManager[Store]:
        if self._replay_store is not None:
            return nullcontext(self._replay_store)
        return Store.open(self._config.data_dir)

    def _publish(self, now: float, model: LiveModel, document: Document) -> None:
        model.published[type(document)] = document
        model.published_at[type(document)] = now
        self._send(Result(document.kind, model.original.fingerprint, now, document.model_dump_json().encode()))

    def load(self, now: float) -> None:
        """Take up a changed file. A bad one fails this stage for as long as it stays, and the old one goes on."""
        if (current := signature(self._settings.network)) != self._signature:
            self._signature = current
            try:
                self._take_up_file(now)
                self._refusal = None
            except InputError as error:
                self._refusal = error
        if self._refusal is None:
            return
        if self.model is None:
            with suppress(InputError, StorageError), self._store() as store:
                if text := store.state.load(NETWORK_STATE_KEY, str(self._settings.network)):
                    self._adopt(text)
        raise self._refusal.located()  # a copy, since raising one object again lengthens its traceback

    def _take_up_file(self, now: float) -> None:
        path, previous = self._settings.network, self.model
        text = read_text(path, self._settings.encoding)
        if previous is not None and text == previous.original.text:
            return
        self._adopt(text)
        with suppress(StorageError), self._store() as store:
            if store.state.load(NETWORK_STATE_KEY, str(path)) != text:
                store.state.save(NETWORK_STATE_KEY, str(path), text)
        if previous is not None:
            message = f"The network file {path.name} has changed, and the new version is now in use."
            self._send(Event(now, "network_changed", message, subject="model", parameters={"file": path.name}))

    def _adopt(self, text: str) -> None:
        model, stages = prepare(self._config, self._settings, text, self._kinds)
        self._instruments = Instruments(self._settings, model.original, self._failures, self._doubts)
        self.close()
        self.model, self._stages, self._unrestored = model, stages, list(stages)
        self._unfinished_since = None
