"""How far a real network is taken to differ from its file, before its readings say otherwise."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from models.arrays import Floats, Mask
from models.clock import DAY, HOUR
from models.driven.boundaries import Boundaries
from models.driven.file_run import RunState
from models.epanet.codes import NodeValue
from models.epanet.project import EngineError
from models.network import Network
from models.observation.corrected_project import CorrectedProject, Linearisation
from models.observation.districts import Districts
from models.observation.sensors import Sensors
from models.uncertainty.choices import Unknown
from models.uncertainty.devices import Devices
from models.uncertainty.fields import Field, regions
from models.uncertainty.parameters import Parameters
from models.uncertainty.static_errors import StaticErrors

_PIPE_FRICTION = 0.2  # of a pipe's head loss beside its group's: about 10% of C, or 4% of its bore
_REGION_FRICTION = 0.1  # of head loss, shared by the pipes of a neighbourhood
_NODE_DEMAND = 0.25  # of a junction's demand
_REGION_DEMAND = 0.12  # shared by a neighbourhood
_DISTRICT_DEMAND = 0.1  # shared by a district, which matters where it has no meter
_POINT_LEAKAGE = 0.05  # of the mean demand: the total of leaks at single places
_REGION_LEAKAGE = 0.1  # of the mean demand, spread along the pipes of a neighbourhood
_DISTRICT_LEAKAGE = 0.15  # of the mean demand, spread along the pipes of a district

_USUAL_MOMENTS = 6  # over the file's day, at which the fields are reduced to what the sensors see
_TANK_FILLINGS = (0.1, 0.9)  # in turn, so that level controls run each pump at some of those moments
_ACCURACY = 1e-4
_FEWEST_COEFFICIENTS = 12
_MOST_COEFFICIENTS = 48  # of a field at nodes; friction has half as many again


def parameters_alone(parameters: Parameters, sensors: Sensors, districts: Districts) -> StaticErrors:
    """The file is taken as right in everything else."""
    network = parameters.network
    with CorrectedProject(network, _ACCURACY) as model:
        hourly = [model.driven.demands.of_file(time)[: model.junctions] for time in range(0, DAY, HOUR)]
    mean_demand = np.mean(hourly, axis=0).clip(min=0.0)
    return StaticErrors(
        parameters=parameters,
        sensors=sensors,
        districts=districts,
        regions=np.zeros((len(mean_demand), 0)),
        mean_demand=mean_demand,
        friction=Field.empty(len(network.link_ids)),
        demand=Field.empty(len(mean_demand)),
        leakage=Field.empty(len(mean_demand)),
        devices=Devices.among(network, np.zeros(0, np.intp)),
        has_allowances=False,
    )


def with_allowances(bare: StaticErrors, measured_links: Sequence[int] = ()) -> StaticErrors:
    """It depends on the file and the sensors' places alone, so that what was learned with it can be restored."""
    parameters, network, junctions = bare.parameters, bare.parameters.network, len(bare.mean_demand)
    moments = _usual_moments(network, bare.sensors)
    patches = regions(network)
    node_patches, districts = patches[:junctions], bare.in_district.T.toarray()
    rank = min(max(len(bare.sensors), _FEWEST_COEFFICIENTS), _MOST_COEFFICIENTS)

    def side_by_side(sensitivity: Callable[[Linearisation], Floats], rows: int) -> Floats:
        return np.hstack([np.zeros((rows, 0)), *map(sensitivity, moments)])

    friction = Field.reduced(
        own=np.where(network.is_pipe, _PIPE_FRICTION, 0.0),
        shared=_REGION_FRICTION * network.is_pipe[:, None] * patches[network.start],
        sensitivities=side_by_side(lambda it: it.sensitivity.by_push * it.loss_push[:, None], len(network.link_ids)),
        rank=rank * 3 // 2,
        constrain=parameters.less_group_means,
    )
    demand = Field.reduced(
        own=np.full(junctions, _NODE_DEMAND),
        shared=np.hstack([_REGION_DEMAND * node_patches, _DISTRICT_DEMAND * districts]),
        sensitivities=side_by_side(lambda it: it.sensitivity.by_demand * it.state.file_demand[:, None], junctions),
        rank=rank,
        constrain=lambda values: parameters.less_group_means(values, [Unknown.DEMAND]),
    )
    length_shares = _length_shares(network, bare.mean_demand > 0)
    spread = np.hstack([_REGION_LEAKAGE * node_patches, _DISTRICT_LEAKAGE * districts]) * length_shares[:, None]
    leakage = Field.reduced(
        own=_POINT_LEAKAGE * bare.total_demand * np.sqrt(length_shares),
        shared=bare.total_demand * spread,
        sensitivities=side_by_side(lambda it: it.sensitivity.by_demand, junctions),
        rank=rank,
    )
    heads = [moment.state.solution.head for moment in moments] or [np.zeros(len(network.node_ids))]
    return replace(
        bare,
        regions=node_patches,
        friction=friction,
        demand=demand,
        leakage=leakage,
        devices=Devices.of(network, heads, measured_links),
        has_allowances=True,
    )


def _usual_moments(network: Network, sensors: Sensors) -> list[Linearisation]:
    moments = []
    with CorrectedProject(network, _ACCURACY) as model:
        lowest, highest = (model.project.nodes(limit) for limit in (NodeValue.MINIMUM_LEVEL, NodeValue.MAXIMUM_LEVEL))
        for turn in range(_USUAL_MOMENTS):
            levels = lowest + (highest - lowest) * _TANK_FILLINGS[turn % len(_TANK_FILLINGS)]
            time = turn * DAY // _USUAL_MOMENTS
            moment = Boundaries(time, levels={tank: float(levels[tank]) for tank in model.driven.tanks.nodes})
            with suppress(EngineError):
                model.driven.restart(time, RunState(time=time, levels=dict(moment.levels), links={}), cold=True)
                moments.append(model.linearise(model.state(moment, model.driven.solve(moment)), sensors))
    return moments


def _length_shares(network: Network, is_customer: Mask) -> Floats:
    """Gives each customer's share of the pipe that meets at customers. Other nodes may be shut off, and get none."""
    ends, lengths = np.concatenate([network.start, network.end]), np.tile(network.length * network.is_pipe, 2)
    at_nodes = np.bincount(ends, lengths, len(network.node_ids))[: len(is_customer)] * is_customer
    return np.asarray(at_nodes / max(at_nodes.sum(), 1e-9), float)
