"""Control in closed loop beside a fixed outlet, the published law and integral feedback.

The controller's constants were not tuned on these networks, demands and seeds.
"""

import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import mean
from typing import NamedTuple

import numpy as np

from benchmarks.figures import Figure, reference_data
from benchmarks.network_zone import DAY, HIGH_OUTLET, LOW_OUTLET, MINUTES, Hydraulics, NetworkZone
from controllers.modes import Mode
from controllers.settings import EndPointSettings, ZoneSettings
from controllers.signals import EndSample, OperatorInputs, Readings
from controllers.zone import ZoneController
from models.arrays import Floats
from service.files.network import read_network
from tests.support.demand_record import read_inflows

_NETWORKS = {"Modena": "networks/Modena_MOD.inp", "Balerma": "design/Balerma.inp", "New York": "design/NewYork.inp"}
_SEEDS = (101, 102, 103)
_TARGET = 25.0  # m
_CONFIDENCE = 0.995  # the share of minutes for which a floor is to hold
_MINIMUM = 15.0  # m
_MAXIMUM = 65.0  # m
_FALLBACK = 44.0  # m: the target, the peak loss, and 4 m in hand
_MAX_RISE = 5.0  # m a minute
_MAX_FALL = 2.0  # m a minute
_VALVE_LAG = 30.0  # s
_FLOW_NOISE = 0.01  # relative
_PRESSURE_NOISE = 0.05  # m
_GAINS = (0.02, 0.05, 0.1, 0.25, 0.5, 0.75, 1.0)  # of integral feedback, for each sample
_TROUBLE_STARTS = 2 * DAY + 9 * 60  # minutes

# Takes the minute, the flow, the outlet pressure and any end pressure, and returns the setpoint.
Controller = Callable[[int, float, float, float | None], float]


@dataclass(frozen=True)
class Scenario:
    name: str
    hydraulics: Hydraulics
    sample_every: int = 1  # minutes
    silent: range = range(0)  # minutes
    reads_zero: range = range(0)  # minutes
    survey_error: float = 0.0  # m by which the end point is configured too high
    is_floor: bool = False


class Run(NamedTuple):
    errors: Floats  # m of true end pressure over the target, in each minute after the first day
    travel: float  # m a day that the setpoint moves


def measure(full: bool) -> Iterator[Figure]:
    """The short form has one seed. Minutes under a floor are rare, so only the full form has a bar for them."""
    inflows = read_inflows(reference_data())[1]
    scores, floor_misses = defaultdict(list), []
    for name, path in _NETWORKS.items():
        network, of_network = read_network(reference_data() / path), []
        for seed in _SEEDS if full else _SEEDS[:1]:
            for scenario in _scenarios(NetworkZone(network, inflows, seed)):
                runs = _compare(scenario, seed)
                score = {key: _score(run, scenario) for key, run in runs.items()}
                scores[scenario.name].append(score)
                scores["Setpoint travel in a day"].append({key: run.travel for key, run in runs.items()})
                if scenario.is_floor:
                    floor_misses.append(100 * float(np.mean(runs["Farpoint"].errors < 0)))
                else:
                    of_network.append(score)
        yield _figure(f"{name}: mean error without the floor", of_network, must_beat="published")
    for name, cases in scores.items():
        yield _figure(name, cases)
    note = f"{max(floor_misses):.2f}% in the worst of {len(floor_misses)} runs"
    yield Figure(
        "Minutes under that floor, with Farpoint's own margin",
        mean(floor_misses),
        "%",
        at_most=1 if full else None,
        note=note,
    )


def _figure(name: str, cases: list[dict[str, float]], *, must_beat: str | None = None) -> Figure:
    """Feedback is no bar: with a sample every minute it is the more exact, and moves the valve more."""
    means = {key: mean(case[key] for case in cases) for key in cases[0]}
    ours = means.pop("Farpoint")
    bar = round(means[must_beat], 3) if must_beat else None
    return Figure(name, ours, "m", at_most=bar, note=", ".join(f"{key} {value:.2f}" for key, value in means.items()))


def _scenarios(zone: NetworkZone) -> Iterator[Scenario]:
    def hours(count: int) -> range:
        return range(_TROUBLE_STARTS, _TROUBLE_STARTS + 60 * count)

    yield Scenario("End pressure every minute", zone.usual)
    yield Scenario("Every 15 minutes", zone.usual, sample_every=15)
    yield Scenario("None for 20 hours", zone.usual, silent=hours(20))
    yield Scenario("A main is closed", zone.with_closed_main(range(_TROUBLE_STARTS, MINUTES)))
    yield Scenario("A hydrant runs for 2 hours", zone.with_hydrant(hours(2)))
    yield Scenario("The elevation is 2 m off", zone.usual, survey_error=2.0)
    yield Scenario("The transmitter reads 0 for 3 hours", zone.usual, reads_zero=hours(3))
    yield Scenario("A 99.5% floor on a logger: mean excess", zone.usual, sample_every=15, is_floor=True)


def _compare(scenario: Scenario, seed: int) -> dict[str, Run]:
    """The fixed outlet and the feedback's gain are the best for this very case."""

    def run(controller: Controller) -> Run:
        return _run(controller, scenario, seed)

    at_fallback = run(lambda *_: _FALLBACK)
    lowest_fixed = _FALLBACK - float(np.quantile(at_fallback.errors, 1 - _CONFIDENCE))
    feedbacks = [run(_integral_feedback(gain)) for gain in _GAINS]
    ours = run(_farpoint(scenario))
    return {
        "Farpoint": ours,
        "fixed": run(lambda *_: lowest_fixed),
        "published": run(_published_law(scenario.survey_error)),
        "integral": min(feedbacks, key=lambda each: _score(each, scenario)),
        "integral at equal travel": _at_travel(
            ours.travel, lambda gain: run(_integral_feedback(gain)), feedbacks, scenario
        ),
    }


def _at_travel(travel: float, run_at: Callable[[float], Run], runs: list[Run], scenario: Scenario) -> Run:
    """Gives the best feedback that moves the valve no further than `travel`. `runs` are those of `_GAINS`."""
    within = [run for run in runs if run.travel <= travel] or runs[:1]
    travels = [run.travel for run in runs]
    if travels[0] < travel < travels[-1]:
        within.append(run_at(float(np.interp(travel, travels, _GAINS))))
    return min(within, key=lambda each: _score(each, scenario))


def _score(run: Run, scenario: Scenario) -> float:
    """The mean error; or the mean excess over a floor, once shifted in hindsight so that it just holds."""
    if not scenario.is_floor:
        return float(np.abs(run.errors).mean())
    return float(run.errors.mean() - np.quantile(run.errors, 1 - _CONFIDENCE))


def _run(controller: Controller, scenario: Scenario, seed: int) -> Run:
    """A minute's pressure is scored before the setpoint of that minute has acted."""
    noise = random.Random(seed).gauss
    outlet = setpoint = _FALLBACK
    errors, setpoints = [], []
    rows = zip(scenario.hydraulics.flow.tolist(), scenario.hydraulics.loss.tolist(), strict=True)
    for minute, (flows, losses) in enumerate(rows):
        outlet += (setpoint - outlet) * -math.expm1(-60 / _VALVE_LAG)
        end = outlet - _at_outlet(losses, outlet)
        sample = noise(end, _PRESSURE_NOISE)
        if minute in scenario.reads_zero:
            sample = 0.0
        if minute % scenario.sample_every or minute in scenario.silent:
            sample = None
        flow = _at_outlet(flows, outlet) * noise(1, _FLOW_NOISE)
        setpoint = _limited(controller(minute, flow, noise(outlet, _PRESSURE_NOISE), sample), setpoint)
        errors.append(end - _TARGET)
        setpoints.append(setpoint)
    travel = np.abs(np.diff(setpoints[DAY:])).mean() * DAY
    return Run(errors=np.array(errors[DAY:]), travel=float(travel))


def _at_outlet(values: list[float], outlet: float) -> float:
    low, high = values
    return low + (high - low) * (outlet - LOW_OUTLET) / (HIGH_OUTLET - LOW_OUTLET)


def _limited(wanted: float, last: float) -> float:
    return min(max(wanted, last - _MAX_FALL, _MINIMUM), last + _MAX_RISE, _MAXIMUM)


def _farpoint(scenario: Scenario) -> Controller:
    confidence = _CONFIDENCE if scenario.is_floor else None
    end_point = EndPointSettings(name="end", rise=scenario.survey_error, target=_TARGET, confidence=confidence)
    settings = ZoneSettings(
        cycle=60.0,
        minimum=_MINIMUM,
        maximum=_MAXIMUM,
        fallback=_FALLBACK,
        max_rise=_MAX_RISE / 60,
        max_fall=_MAX_FALL / 60,
        end_points=(end_point,),
    )
    controller, auto = ZoneController(settings), OperatorInputs(Mode.AUTO)

    def decide(minute: int, flow: float, outlet: float, end: float | None) -> float:
        sample = None if end is None else EndSample(end)
        readings = Readings(elapsed=60.0, week_second=60.0 * minute, flows=[flow], outlets=[outlet], ends=[sample])
        return controller.step(readings, auto).setpoint

    return decide


def _published_law(elevation: float) -> Controller:
    """Kubota et al.'s filter has no process noise, so it is the least-squares fit to every sample so far."""
    products = squares = 0.0
    smoothed_flow = None

    def decide(_: int, flow: float, outlet: float, end: float | None) -> float:
        nonlocal products, squares, smoothed_flow
        smoothed_flow = flow if smoothed_flow is None else smoothed_flow + (flow - smoothed_flow) / 3
        if end:  # a zero is passed over
            products += flow**1.85 * (outlet - end - elevation)
            squares += flow**3.7
        return _TARGET + elevation + products / squares * smoothed_flow**1.85

    return decide


def _integral_feedback(gain: float) -> Controller:
    setpoint = _FALLBACK

    def decide(_: int, flow: float, outlet: float, end: float | None) -> float:
        nonlocal setpoint
        if end:  # a zero is passed over
            setpoint = _limited(setpoint + gain * (_TARGET - end), setpoint)
        return setpoint

    return decide
