"""Proposes zones, end points and sensors for a network, from its shape and a run of its own file."""

from collections.abc import Collection

import numpy as np

from models.arrays import Mask
from models.clock import DAY, WEEK
from models.epanet.codes import NodeKind, TimeValue
from models.errors import name_some
from models.graph import PipeGraph
from models.hydraulics import simulate
from models.network import Network
from service.simulator.layout import Layout, PumpingPlan
from service.simulator.pumping_proposal import propose_pumping
from service.simulator.zone_finder import ZoneFinder

_MOST_ZONES = 4  # that one station is likely to control
_SENSORS = 10  # of pressure, spread over the network
_ANALYSERS = 6  # of chlorine
_LARGE = 3000  # nodes; a larger network is run for a day, and not a week


def propose(network: Network, sensors: Collection[int] = (), target: float | None = None) -> Layout:
    """With `sensors`, only those nodes have a pressure sensor. By default a zone keeps its present lowest pressure."""
    with network.open() as project:
        longest = WEEK if len(network.node_ids) < _LARGE else DAY
        project.set_time(TimeValue.DURATION, min(max(project.time(TimeValue.DURATION), DAY), longest))
        project.set_time(TimeValue.REPORT_START, 0)
        finder = ZoneFinder(network, project, simulate(network, project), sensors, target)
        controllable = sorted(finder.zones(), key=lambda zone: -zone.peak_flow)
        zones = controllable[:_MOST_ZONES] or [finder.observed_zone()]
        is_injected = (finder.run.demand[:, network.is_junction] < -1e-6).any()  # which no meter in a pipe would see
        has_inflow = not is_injected and bool((network.node_kinds == NodeKind.RESERVOIR).any())
        pumping = propose_pumping(network, project, finder.run, controllable, has_inflow=has_inflow)
    remarks = [*finder.remarks, *([pumping] if isinstance(pumping, str) else [])]
    if left_out := [zone.name for zone in controllable[_MOST_ZONES:]]:
        remarks.insert(0, f"Only the {_MOST_ZONES} busiest zones are proposed. {name_some(left_out)} could be added.")
    ends = [node for zone in zones for node in zone.measured_ends]
    watched = list(sensors) or _spread(network, finder.is_served, ends, _SENSORS)
    inflow = [] if is_injected else list(finder.links_from(network.node_kinds == NodeKind.RESERVOIR))
    analysers = _spread(network, np.isin(np.arange(len(network.node_ids)), watched), ends[:1], _ANALYSERS)
    pressure_sensors = list(dict.fromkeys([*watched, *ends]))
    return Layout(
        network=network,
        zones=zones,
        pressure_sensors=pressure_sensors,
        analysers=analysers,
        inflow=inflow,
        remarks=remarks,
        pumping=pumping if isinstance(pumping, PumpingPlan) else None,
    )


def _spread(network: Network, allowed: Mask, first: list[int], count: int) -> list[int]:
    """Each is the allowed node that is farthest, along the pipes, from the sources and from those before it."""
    graph, chosen = PipeGraph(network), list(first)
    while len(chosen) < min(count, int(allowed.sum())):
        sources = [*chosen, *np.flatnonzero(network.node_kinds == NodeKind.RESERVOIR)] or [0]
        distance = np.nan_to_num(graph.nearest(sources).distance, posinf=0.0)
        chosen.append(int(np.argmax(np.where(allowed, distance, -1))))
    return list(dict.fromkeys(chosen))
