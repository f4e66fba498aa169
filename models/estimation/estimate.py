"""The network's state at one moment, as estimated."""

from dataclasses import dataclass
from typing import NamedTuple

from models.arrays import Floats, Mask
from models.driven.boundaries import Boundaries
from models.estimation.change_candidates import Change
from models.hydraulics import Solution
from models.observation.districts import Districts
from models.observation.sensors import Sensors


class Outflow(NamedTuple):
    """Water drawn at one place that the file does not have: a hydrant, or a burst."""

    node: int  # the likeliest
    flow: float  # m³/s
    shares: Floats  # by junction: the flow, spread over the places where it may be


@dataclass(frozen=True)
class StateEstimate:
    solution: Solution  # EPANET's, under the estimated demands
    boundaries: Boundaries  # that give that solution
    head: Floats  # m by node: the solution's, with the corrections that are not demands
    pressure: Floats
    deviation: Floats
    is_cut_off: Mask  # by node. The head there is the nearest logger's, or NaN if that part has none.
    is_customer: Mask  # by node: whether the file has it draw water now
    demand_factor: float  # on the file's demand, over the whole network

    sensors: Sensors
    measured: Floats  # NaN for a gap
    residuals: Floats  # readings less the calibrated model with each district at its metered demand; NaN for a gap
    unexplained: Floats  # the residuals, less what the outflows and the moved valves account for
    expected: Floats  # what each sensor should read, its offset included, by the model and the other sensors
    expected_deviation: Floats
    drawdowns: Floats  # m that the known leaks and the outflows take from each logger
    left_out: tuple[int, ...]  # sensors that could not be squared with the others
    implausible: tuple[int, ...]  # sensors that have never read anything like the model, and are not used
    outflows: tuple[Outflow, ...]
    moved_devices: dict[int, float]  # by device: m more than the given head or setting, as the loggers show it
    false_devices: tuple[int, ...]  # whose tags are not believed
    change: Change  # that the readings show, and no boundary does

    districts: Districts
    district_demand: Floats  # m³/s, with leakage and outflows
    district_demand_deviation: Floats
    district_file_demand: Floats
    is_metered: Mask  # by district, at this moment
