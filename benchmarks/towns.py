"""Simulated weeks: how well the floor is held, and the leakage saved against fixed settings."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, reference_data
from tests.support.calibration_cases import L_TOWN_PRESSURES
from tests.support.simulated import DAY, simulated

_TARGET = 25.0  # m


def measure(full: bool) -> Iterator[Figure]:
    days = 7 if full else 1
    yield from _town("Demo town", days, with_model=False)
    l_town = {"network": reference_data() / "networks" / "L-TOWN.inp", "sensors": L_TOWN_PRESSURES, "target": _TARGET}
    yield from _town("L-Town", days, with_model=True, **l_town)


def _week(days: int, fixed: dict[str, float] | None = None, **options):
    """Under control, or with each zone's outlet `fixed` that much over its setting in the file."""
    with (
        tempfile.TemporaryDirectory() as folder,
        simulated(Path(folder), mode="shadow" if fixed is not None else "auto", **options) as station,
    ):
        plant, leakage = station.plant, []
        for zone in plant.layout.zones if fixed else ():
            station.program.stuck |= {feed.name for feed in zone.feeds}
            plant.outlets |= {feed.name: feed.fixed + fixed[zone.name] for feed in zone.feeds}
        lowest = station.run(days * DAY, lambda: leakage.append(plant.leakage))
        return lowest, float(np.mean(leakage)) * 86400, station.raised()


def _town(name: str, days: int, *, with_model: bool, **options) -> Iterator[Figure]:
    lowest, leakage, alarms = _week(days, with_model=with_model, **options)
    for zone, pressure in lowest.items():
        note = f"mean {pressure.mean():.2f} m, least {pressure.min():.2f} m"
        yield Figure(
            f"{name}, {zone}: minutes at the floor", 100 * (pressure >= _TARGET).mean(), "%", at_least=99.5, note=note
        )
    yield Figure(f"{name}: alarms in {days} days", len(alarms), at_most=0, note=", ".join(sorted(set(alarms))))
    as_set, leakage_as_set, _ = _week(days, {}, **options)
    same_service = {zone: _TARGET - np.quantile(pressure, 0.005) for zone, pressure in as_set.items()}
    lowered, leakage_lowered, _ = _week(days, same_service, **options)
    for label, other, pressures in (
        ("the file's settings", leakage_as_set, as_set),
        ("the lowest fixed ones that hold the floor", leakage_lowered, lowered),
    ):
        floors = ", ".join(f"{np.quantile(pressure, 0.005):.1f}" for pressure in pressures.values())
        note = f"{leakage:.0f} against {other:.0f} m3/d, whose floors are {floors} m"
        yield Figure(f"{name}: leakage saved against {label}", 100 * (1 - leakage / other), "%", note=note)
