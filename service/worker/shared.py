"""What the stages hand each other. Each record is frozen, has the time at which it was made, and has one writer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from models.arrays import Floats
from models.driven.boundaries import Boundaries
from models.driven.file_run import RunState
from models.estimation.estimate import StateEstimate
from models.estimation.sensor_watch import Shift
from models.network import Network
from models.uncertainty.belief import Belief
from models.uncertainty.sample_ages import Drifts
from models.uncertainty.varying_errors import Variances
from service.results.hydraulics import SensorCondition


@dataclass(frozen=True)
class Estimate:
    """The hydraulics stage writes it. After a run that failed, the last good one stays, with its own time."""

    time: float
    state: StateEstimate
    boundaries: Boundaries  # give that state on the calibrated network, with every tank's level and the demands
    run_state: RunState  # another project can go on from this
    variances: Variances  # of the errors that change from run to run
    drifts: Drifts
    shifts: tuple[Shift, ...] = ()  # of the loggers' zeros, found at this run
    is_inflow_sound: bool = True  # false if the estimate has done without what the inflow's meters read


@dataclass(frozen=True)
class Calibrated:
    """The calibration stage writes it."""

    time: float
    network: Network  # has the adopted calibration, and the file's ids and order
    adopted: Floats | None = None  # the parameters behind `network`
    belief: Belief | None = None  # about the static errors
    sensor_conditions: Mapping[int, SensorCondition] = field(default_factory=dict)  # of those that are not sound


@dataclass(frozen=True)
class KnownFaults:
    """The leaks stage writes it, and the model has these faults from the next run."""

    time: float = -math.inf
    leak_flows: Mapping[int, float] = field(default_factory=dict)  # m³/s by junction
    link_states: Mapping[int, bool] = field(default_factory=dict)  # by link that differs from the file: true for open
    onsets: Mapping[int, float] = field(default_factory=dict)  # by id: when each that came at once began


Record = Estimate | Calibrated | KnownFaults
