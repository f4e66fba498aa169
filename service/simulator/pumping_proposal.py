"""Proposes `[pumping]` for a network whose tanks are filled by a few pumps."""

import math
from collections.abc import Sequence

import numpy as np

from controllers.pumping.settings import MOST_PUMPS, MOST_TANKS
from models.driven.tanks import Tanks
from models.epanet.codes import LinkKind
from models.epanet.controls import Controls
from models.epanet.project import Project
from models.errors import name_some
from models.hydraulics import Run
from models.network import Network
from service.simulator.layout import PumpingPlan, TankPlan, ZonePlan

_RESERVE, _MAXIMUM = 0.25, 0.93  # of a tank's range of levels
_USUAL_PRESSURE = 30.0  # m; no more is asked for the customers, however much they have now


def propose_pumping(
    network: Network, project: Project, run: Run, zones: Sequence[ZonePlan], *, has_inflow: bool
) -> PumpingPlan | str | None:
    """Gives a remark where the network has tanks and pumps that cannot be scheduled, and None where it has none."""
    of_zones = {link for zone in zones if zone.is_controllable for feed in zone.feeds for link in feed.links}
    pumps = [pump for pump in np.flatnonzero(network.link_kinds == LinkKind.PUMP).tolist() if pump not in of_zones]
    tanks = Tanks(network, project)
    if not pumps or not tanks.nodes:
        return None
    if len(pumps) > MOST_PUMPS or len(tanks.nodes) > MOST_TANKS:
        return (
            f"No pumping is proposed: the network has {len(pumps)} pumps and {len(tanks.nodes)} tanks, "
            f"and one plan takes up to {MOST_PUMPS} and {MOST_TANKS}."
        )
    if switched := sorted(Controls(project).governed_links - {*pumps, *of_zones}):
        names = name_some(network.link_ids[link] for link in switched)
        return (
            f"No pumping is proposed: the network file's controls also switch {names}, which a plan could not operate."
        )
    if not has_inflow:
        return "No pumping is proposed: water enters the network where no meter would see it."
    plans = []
    for tank in tanks.nodes:
        low, high = tanks.limits(tank)
        plans.append(TankPlan(tank, low + _RESERVE * (high - low), low + _MAXIMUM * (high - low)))
    is_customer = network.is_junction & (run.demand > 0).any(axis=0)
    lowest = float(np.nanmin(network.pressure(run.head)[:, is_customer], initial=_USUAL_PRESSURE + 2))
    return PumpingPlan(tuple(plans), tuple(pumps), minimum_pressure=max(math.floor(lowest) - 2, 0))
