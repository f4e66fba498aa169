"""Which sensors feel a boundary whose tag is silent. The others go on being compared with the model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.arrays import Mask
from models.driven.boundaries import Boundaries
from models.epanet.codes import LinkKind
from models.hydraulics import Solution
from models.leaks.reference import Load, ReferenceModel
from models.leaks.unmeasured import FELT

_HEAD_ERROR = 5.0  # m by which a guess at a head or at a pressure valve's setting may be out
_THROTTLE_ERROR = 10.0  # times, for a throttle's loss coefficient


class Silent(NamedTuple):
    """The boundaries that have no sample."""

    nodes: tuple[int, ...] = ()  # reservoirs and tanks
    links: tuple[int, ...] = ()


def values_that_feel(model: ReferenceModel, boundaries: Boundaries, silent: Silent) -> Mask:
    """`boundaries` has a guess for each silent one. The network is solved with each guess wrong in turn."""
    demand = model.driven.demands.of_file(boundaries.time)
    guessed = model.solve(Load(boundaries, demand, boundaries.inflow or 0.0))
    is_felt = np.zeros(model.value_count, bool)
    is_felt[model.tank_values] = np.isin(model.sensors.tanks, silent.nodes)
    for other in _alternatives(model, boundaries, guessed.solution, silent):
        change = model.solve(Load(other, demand, guessed.supply)).values - guessed.values
        is_felt |= ~(np.abs(change) <= FELT * model.error_units(guessed.values))
    return is_felt


def _alternatives(model: ReferenceModel, given: Boundaries, solution: Solution, silent: Silent) -> Iterator[Boundaries]:
    network, tanks = model.network, model.driven.tanks
    for node in silent.nodes:
        if node in tanks.nodes:
            lowest, highest = tanks.limits(node)
            levels = (lowest + share * (highest - lowest) for share in (0.1, 0.9))
            yield from (replace(given, levels={**given.levels, node: level}) for level in levels)
        else:
            heads = (solution.head[node] + error for error in (-_HEAD_ERROR, _HEAD_ERROR))
            yield from (replace(given, heads={**given.heads, node: float(head)}) for head in heads)
    for link in silent.links:
        kind, setting = network.link_kinds[link], given.settings.get(link)
        if kind == LinkKind.PRV and setting is None:
            setting = float(network.pressure(solution.head)[network.end[link]])
        if setting is not None and kind in (LinkKind.PRV, LinkKind.PSV, LinkKind.PBV):
            settings = (max(setting - _HEAD_ERROR, 0.0), setting + _HEAD_ERROR)
        elif setting is not None and kind == LinkKind.TCV:
            settings = (setting / _THROTTLE_ERROR, max(setting, 1.0) * _THROTTLE_ERROR)
        else:
            yield _switched(given, link, is_open=not solution.status[link] > 0, is_pump=kind == LinkKind.PUMP)
            continue
        yield from (replace(given, settings={**given.settings, link: it}) for it in settings)


def _switched(given: Boundaries, link: int, *, is_open: bool, is_pump: bool) -> Boundaries:
    settings = {other: setting for other, setting in given.settings.items() if other != link}
    speed = {link: float(is_open)} if is_pump else {}
    return replace(given, statuses={**given.statuses, link: is_open}, settings=settings | speed)
