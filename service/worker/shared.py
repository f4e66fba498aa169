"""What the stages hand each other. Each record is frozen, has the time at which it was made, and has one writer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from models.arrays import Floats
from models.driven.boundaries import Boundaries
from models.driven.file_run import RunState
from models.estimation.estimate import StateEstimate
from models.estimation.sensor_watch import Shift
from models.network import Network
from models.uncertainty.belief import Belief
from models.uncertainty.parameters import Parameters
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
    suspects: frozenset[int] = frozenset()  # sensors that have disagreed with the others for hours
    disputed_node: int | None = None  # if the plain check has refused the estimate: where it was furthest out


@dataclass(frozen=True)
class Calibrated:
    """The calibration stage writes it."""

    time: float
    parameters: Parameters
    adopted: Floats | None = None  # the values of those parameters
    belief: Belief | None = None  # about the static errors
    sensor_conditions: Mapping[int, SensorCondition] = field(default_factory=dict)  # of those that are not sound

    @property
    def network(self) -> Network:
        """The file with the adopted calibration. Writing it is slow, so that is left until a stage needs it."""
        if self.adopted is None or not self.adopted.any():
            return self.parameters.network
        return _applied(self.parameters, self.adopted.tobytes())


@dataclass(frozen=True)
class KnownFaults:
    """The leaks stage writes it, and the model has these faults from the next run."""

    time: float = -math.inf
    leak_flows: Mapping[int, float] = field(default_factory=dict)  # m³/s by junction
    link_states: Mapping[int, bool] = field(default_factory=dict)  # by link that differs from the file: true for open
    onsets: Mapping[int, float] = field(default_factory=dict)  # by id: when each that came at once began


@lru_cache(1)
def _applied(parameters: Parameters, values: bytes) -> Network:
    return parameters.applied(np.frombuffer(values))


Record = Estimate | Calibrated | KnownFaults
