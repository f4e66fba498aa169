"""A field survey's readings, sorted into those that drive the model and those that test it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Mask
from models.clock import HOUR
from models.errors import name_some
from models.network import Network
from models.quality.chemistry import Chemistry, Conditions, TransportStep
from models.quality.definitions import CHLORINE_RANGE, MOST_TTHM, PH_RANGE, TEMPERATURE_RANGE
from models.quality.fitting.accuracy import MonitorReadings
from models.quality.flows import FlowStep
from models.quality.stored_run import SteadyRun, StoredRun
from models.quality.tthm import REFERENCE_PH, REFERENCE_TEMPERATURE
from models.readings import Quantity, Reading

BELIEVABLE = {
    Quantity.CHLORINE: (-0.1, CHLORINE_RANGE[1]),  # noise takes a reading of nothing below zero
    Quantity.TTHM: (0.0, MOST_TTHM),
    Quantity.TEMPERATURE: TEMPERATURE_RANGE,
    Quantity.PH: PH_RANGE,
}
_AGREES = 0.04  # mg/L between a source's readings and the file, within which the file stands
_UNMIXED = 0.999  # share of a node's water that enters there, for a reading to be the source's own
_MOST_NAMED = 4  # readings in one warning


def sort_readings(
    network: Network, readings: Sequence[Reading], latest: float, warnings: list[str]
) -> dict[Quantity, MonitorReadings]:
    """In order of time. A temperature or pH holds for the whole network, whatever its id."""
    earliest = 0 if latest < np.inf else -np.inf
    series = {}
    for quantity, (low, high) in BELIEVABLE.items():
        is_located = quantity in (Quantity.CHLORINE, Quantity.TTHM)
        given = sorted((each for each in readings if each.quantity is quantity), key=lambda each: each.time)
        found = MonitorReadings(
            times=np.array([each.time for each in given]),
            nodes=np.array([network.node(each.id) if is_located else 0 for each in given], np.intp),
            values=np.array([each.value for each in given]),
            sigmas=np.array([each.sigma for each in given], float),
        )
        is_timely = (found.times >= earliest) & (found.times <= latest) | (not is_located)
        is_believable = (found.values >= low) & (found.values <= high)
        warnings += _left_out(given, is_timely, "they were taken before the model's start or long after its end")
        warnings += _left_out(given, is_believable, "their values are not believable")
        series[quantity] = found.where(is_timely & is_believable)
    for quantity in dict.fromkeys(each.quantity for each in readings if each.quantity not in BELIEVABLE):
        places = name_some(dict.fromkeys(each.id for each in readings if each.quantity is quantity))
        is_sensor = quantity in (Quantity.HEAD, Quantity.PRESSURE, Quantity.LEVEL, Quantity.FLOW)
        cure = " To fit the network to them, use `farpoint calibrate`." if is_sensor else ""
        warnings.append(
            f"Readings of {quantity} at {places} are not used: the water-quality model does not take them.{cure}"
        )
    return series


def _left_out(readings: list[Reading], kept: Mask, why: str) -> list[str]:
    names = [
        f"{each.id} at {each.time / HOUR:g} h" for each, is_kept in zip(readings, kept, strict=True) if not is_kept
    ]
    return (
        [f"These readings of {readings[0].quantity} are left out, because {why}: {name_some(names, _MOST_NAMED)}."]
        if names
        else []
    )


@dataclass(frozen=True)
class _Series:
    times: Floats
    values: Floats

    @classmethod
    def of(cls, observed: MonitorReadings, otherwise: float) -> "_Series":
        """Readings at one time are averaged."""
        if not observed.sites:
            return cls.constant(otherwise)
        times, group = np.unique(observed.times, return_inverse=True)
        means = np.bincount(group, observed.values) / np.bincount(group)
        return cls(times, np.maximum(means, 0.0))

    @classmethod
    def constant(cls, value: float) -> "_Series":
        return cls(np.zeros(1), np.full(1, value))

    def at(self, times: Floats) -> Floats:
        return np.asarray(np.interp(times, self.times, self.values))


@dataclass(frozen=True)
class SurveyInputs:
    """The readings that drive the model rather than test it."""

    doses: dict[int, _Series]
    at_sources: list[int]
    temperature: _Series
    ph: _Series

    @classmethod
    def of(
        cls,
        chemistry: Chemistry,
        run: StoredRun,
        series: dict[Quantity, MonitorReadings],
        dose: float | None,
        temperature: float | None,
    ) -> "SurveyInputs":
        chlorine, inlets = series[Quantity.CHLORINE], run.inlets(chemistry)
        unmixed = [node for node in inlets if run.graph.own_share[node] > _UNMIXED]
        at_sources = [node for node in chlorine.sites if node in unmixed]
        doses = {}
        for node in at_sources:
            own = chlorine.where(chlorine.nodes == node)
            stated = [chemistry.strengths(time, Conditions()).get(node, np.inf) for time in own.times]
            if np.abs(own.values - stated).mean() > _AGREES:
                doses[node] = _Series.of(own, 0.0)
        if dose is not None:
            doses = dict.fromkeys(chemistry.dosing_points or inlets, _Series.constant(dose))
        temperatures = _Series.of(series[Quantity.TEMPERATURE], REFERENCE_TEMPERATURE)
        if temperature is not None:
            temperatures = _Series.constant(temperature)
        ph = _Series.of(series[Quantity.PH], REFERENCE_PH)
        return cls(doses=doses, at_sources=at_sources, temperature=temperatures, ph=ph)

    def conditions(self, times: Floats) -> list[Conditions]:
        columns = [series.at(times).tolist() for series in (self.temperature, self.ph, *self.doses.values())]
        return [
            Conditions(doses=dict(zip(self.doses, doses, strict=True)), temperature=temperature, ph=ph)
            for temperature, ph, *doses in zip(*columns, strict=True)
        ]

    def periods(self, steps: Sequence[FlowStep]) -> list[TransportStep]:
        middles = np.array([step.time + step.duration / 2 for step in steps])
        return list(map(TransportStep, steps, self.conditions(middles)))

    def run(self, bare: StoredRun, series: dict[Quantity, MonitorReadings], steady: bool) -> StoredRun:
        steps = [period.step for period in bare.periods]
        if not steady:
            return replace(bare, periods=self.periods(steps))
        (at_start,) = self.conditions(np.zeros(1))
        sampled = np.union1d(series[Quantity.CHLORINE].times, series[Quantity.TTHM].times)
        return SteadyRun(
            periods=[TransportStep(step, at_start) for step in steps],
            graph=bare.graph,
            starts_settled=True,
            moments=dict(zip(sampled.tolist(), self.conditions(sampled), strict=True)),
        )
