"""What a stage of the worker is, and what it is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, TypeVar, cast

from models.network import Network
from models.observation.districts import Districts
from models.uncertainty.parameters import Parameters
from models.uncertainty.static_errors import StaticErrors
from service.config.model import ModelConfig
from service.config.station import Config
from service.events import Event
from service.results.documents import Document, Question
from service.store.database import Store
from service.worker import unknowns
from service.worker.inputs.history import History
from service.worker.inputs.measurements import Measurements
from service.worker.shared import Calibrated, Estimate, KnownFaults, Record

D = TypeVar("D", bound=Document)


@dataclass(frozen=True)
class LiveModel:
    """What the stages share, for as long as the network file stays the same."""

    config: Config
    settings: ModelConfig
    original: Network  # as the file has it
    start_clock: float  # s from midnight at which the file's patterns start
    published: dict[type[Document], Document] = field(default_factory=dict)  # the last of each kind
    published_at: dict[type[Document], float] = field(default_factory=dict)
    _records: dict[type[Record], Record] = field(default_factory=dict)  # `Stage.share` writes them

    @property
    def estimate(self) -> Estimate | None:
        """The last good one, which may be of an earlier run."""
        return cast(Estimate | None, self._records.get(Estimate))

    @property
    def calibrated(self) -> Calibrated:
        return cast(Calibrated, self._records.get(Calibrated) or Calibrated(-math.inf, self.parameters))

    @property
    def faults(self) -> KnownFaults:
        return cast(KnownFaults, self._records.get(KnownFaults) or KnownFaults())

    @property
    def network(self) -> Network:
        """The network with the adopted calibration."""
        return self.calibrated.network

    def estimate_at(self, time: float) -> Estimate | None:
        """Gives None unless the run at that time has made one."""
        return self.estimate if self.estimate and self.estimate.time == time else None

    def document_at(self, kind: type[D], time: float) -> D | None:
        """Gives None unless the run at that time has published one."""
        return cast(D, self.published[kind]) if self.published_at.get(kind) == time else None

    # These are made when they are first needed. Each raises InputError if the configuration does not fit the network.

    @cached_property
    def measurements(self) -> Measurements:
        return Measurements(self.settings, unknowns.sensors(self.settings, self.original))

    @cached_property
    def districts(self) -> Districts:
        return unknowns.districts(self.settings, self.original)

    @cached_property
    def parameters(self) -> Parameters:
        return unknowns.parameters(self.settings, self.original)

    @cached_property
    def errors(self) -> StaticErrors:
        return unknowns.static_errors(self.settings, self.parameters, self.measurements.sensors, self.districts)


@dataclass
class Context:
    """One run, or one question. The store is open only this long."""

    now: float
    model: LiveModel
    store: Store
    history: History
    publish: Callable[[Document], None]
    add_event: Callable[[Event], None]
    is_replay: bool = False  # over recorded history, where a stage skips the work that no output needs
    is_continued: bool = False  # it only goes on with long work, within `model.interval` of the last whole run
    more: bool = False  # set by a stage that has stopped part-way through long work, to be run again soon


class Stage:
    """Made once for each network file. Its constructor checks the configuration against the network, raising
    InputError, and is quick; state lives on the object between runs, and in the store between restarts."""

    name: ClassVar[str]
    writes: ClassVar[type[Record] | None] = None  # no other stage may write that kind
    questions: ClassVar[tuple[type[Question[Any]], ...]] = ()

    def __init__(self, model: LiveModel) -> None:
        self.model = model

    def share(self, record: Record) -> None:
        if type(record) is not self.writes:
            raise TypeError(f"The {self.name} stage is not the writer of {type(record).__name__}.")
        self.model._records[type(record)] = record

    def restore(self, context: Context) -> None:
        """Reads the saved state. If it raises, it is called again at each run, and the stage does nothing else."""

    def is_due(self, context: Context) -> bool:
        return True

    def run(self, context: Context) -> None:
        """If it raises, its last results stay and the reason is reported."""
        raise NotImplementedError

    def answer(self, context: Context, question: Any) -> object:
        """For one of `questions`. An InputError goes back to whoever asked."""
        raise NotImplementedError

    def close(self) -> None:
        """Release engine projects."""
