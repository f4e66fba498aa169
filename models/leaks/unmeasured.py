"""Tanks and switched pumps that nothing measures, though the sensors feel them.

The file's controls carry such a tank and its pump out of step with the real ones within a day. The difference is
then larger than a burst's, and looks like one.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.driven.boundaries import Boundaries
from models.epanet.codes import LinkKind
from models.leaks.reference import USE, Load, ReferenceModel, Solved

FELT = 0.1  # in units of error: about what a small leak does to the nearest logger
_LEVELS_TRIED = (0.1, 0.9)  # of the way from a tank's lowest level to its highest


class Unmeasured(NamedTuple):
    tanks: list[int]
    pumps: list[int]


def felt_but_unmeasured(model: ReferenceModel, boundaries: Boundaries, measured_links: Collection[int]) -> Unmeasured:
    """`boundaries` are those of any moment, with every level and switched link."""
    driven, free = model.driven, replace(boundaries, inflow=None)
    demand = driven.demands.of_file(boundaries.time)

    def solve(given: Boundaries) -> Solved:
        return model.solve(Load(given, demand, supply=0.0))

    def is_felt(first: Boundaries, second: Boundaries) -> bool:
        one, other = solve(first), solve(second)
        changes, units = np.abs(one.values - other.values), model.error_units(one.values)
        changes[USE] = 0.0 if boundaries.inflow is None else abs(one.inflow - other.inflow)
        return bool((changes > FELT * units).any())

    def at_level(tank: int, share: float) -> Boundaries:
        lowest, highest = driven.tanks.limits(tank)
        return replace(free, levels={**free.levels, tank: lowest + share * (highest - lowest)})

    def with_pump(pump: int, *, is_running: bool) -> Boundaries:
        speed = (free.settings.get(pump) or 1.0) * is_running
        return replace(free, statuses={**free.statuses, pump: is_running}, settings={**free.settings, pump: speed})

    tanks = [tank for tank in driven.tanks.nodes if tank not in model.sensors.tanks]
    switched = sorted(driven.controls.switched_links - set(measured_links))
    pumps = [link for link in switched if model.network.link_kinds[link] == LinkKind.PUMP]
    return Unmeasured(
        tanks=[tank for tank in tanks if is_felt(*(at_level(tank, share) for share in _LEVELS_TRIED))],
        pumps=[pump for pump in pumps if is_felt(with_pump(pump, is_running=True), with_pump(pump, is_running=False))],
    )
