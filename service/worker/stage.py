"""What a stage of the worker is, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from models.arrays import Floats
from models.driven.boundaries import Boundaries
from models.driven.file_run import RunState
from models.estimation.estimate import StateEstimate
from models.estimation.sensor_watch import Shift
from models.hydraulics import Solution
from models.network import Network
from models.uncertainty.belief import Belief
from models.uncertainty.parameters import Parameters
from models.uncertainty.static_errors import StaticErrors
from models.uncertainty.varying_errors import Variances
from service.config.model import ModelConfig
from service.config.station import Config
from service.events import Event
from service.results.documents import Document, Question
from service.results.hydraulics import SensorCondition
from service.store.database import Store
from service.worker import unknowns
from service.worker.inputs.failures import SensorFailures
from service.worker.inputs.history import History
from service.worker.inputs.measurements import Measurements
from service.worker.inputs.ranges import Range, boundary_ranges


@dataclass
class LiveModel:
    """What the stages share, for as long as the network file stays the same."""

    config: Config
    settings: ModelConfig
    original: Network  # as the file has it
    network: Network  # with the adopted calibration: the same ids and order. The calibration stage replaces it.
    start_clock: float  # s from midnight at which the file's patterns start
    published: dict[type[Document], Document] = field(default_factory=dict)  # the last of each kind
    failures: SensorFailures = field(default_factory=SensorFailures)

    # Set by the hydraulics stage
    solution: Solution | None = None
    boundaries: Boundaries | None = None  # of that solution, with every tank's level and the estimated demands
    state: RunState | None = None  # from which another project can go on
    estimate: StateEstimate | None = None  # None after a run that failed
    variances: Variances | None = None  # of the errors that change from run to run
    new_shifts: list[Shift] = field(default_factory=list)  # until the calibration stage takes them up

    # Set by the calibration stage
    belief: Belief | None = None  # about `errors`
    adopted: Floats | None = None  # the parameters behind `network`
    sensor_conditions: dict[int, SensorCondition] = field(default_factory=dict)  # of those that are not sound

    # Set by the leaks stage, and part of the model from the next run
    leak_flows: dict[int, float] = field(default_factory=dict)  # m³/s by junction
    link_states: dict[int, bool] = field(default_factory=dict)  # by link found to differ from the file: true for open

    @cached_property
    def parameters(self) -> Parameters:
        """Raises InputError if the configuration does not fit the network."""
        return unknowns.parameters(self.settings, self.original)

    @cached_property
    def errors(self) -> StaticErrors:
        return unknowns.static_errors(self.settings, self.parameters)

    @cached_property
    def ranges(self) -> dict[str, Range]:
        return boundary_ranges(self.settings, self.original)

    @cached_property
    def measurements(self) -> Measurements:
        return Measurements(self.settings, self.errors.sensors, self.failures)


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
    questions: ClassVar[tuple[type[Question[Any]], ...]] = ()

    def __init__(self, model: LiveModel) -> None:
        self.model = model

    def restore(self, context: Context) -> None:
        """Called once, before any stage's first run."""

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
