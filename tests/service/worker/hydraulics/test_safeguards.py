"""What keeps the live model from being wrong and sure, on a chain whose truth is worked out by hand."""

from contextlib import closing
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from models.calibration.joint_fit import JointSearch
from models.clock import HOUR, WEEK
from models.epanet.errors import CANNOT_SOLVE, EngineError
from models.epanet.verified_solver import VerifiedSolver
from models.estimation.estimator import Estimator
from service.results.calibration import CalibrationSummary
from service.results.hydraulics import HydraulicState
from service.results.latest import LatestResults
from service.station.conditions.model import conditions_under
from service.station.model_feed import model_status
from service.store.latest import Result
from service.worker.calibration.stage import CalibrationStage
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.leaks.stage import LeakStage
from service.worker.shared import KnownFaults
from tests.support import valve_chain as chain
from tests.support.in_process import Worker
from tests.support.line_station import MONDAY

ZONE = """
[tags.setpoint]
unit = "m"
[zones.chain]
flow = "inflow"
outlet_pressure = "outlet"
setpoint = "setpoint"
elevation = "0 m"
minimum = "20 m"
maximum = "70 m"
fallback = "50 m"
max_rise = "5 m/min"
max_fall = "2 m/min"
end_points.far = { node = "n5", elevation = "0 m", target = "25 m" }
end_points.near = { pressure = "n1", elevation = "0 m", target = "25 m" }
"""


class Chain(Worker):
    def __init__(self, folder):
        super().__init__(chain.write_station(folder, extra=ZONE), (HydraulicsStage, CalibrationStage))
        self.hour = 0

    def live(self, hours, failed=(), **changes):
        """Gives the last state. `changes` are functions of a sound instrument's readings."""
        for _ in range(hours):
            seconds = (self.hour + np.arange(-0.25, 0.6, 0.25)) * HOUR
            values = chain.measured(seconds, seed=self.hour)
            for tag, sound in values.items():
                self.add(tag, MONDAY + seconds, changes.get(tag, np.copy)(sound))
            self.run(MONDAY + seconds[-1], failed)
            self.hour, self.truth = self.hour + 1, chain.truth(seconds)["n5"][-1]
        assert not self.failures
        return self.document(HydraulicState)

    @property
    def error(self):
        return self.document(HydraulicState).pressure_m[self.runner.model.original.node("n5")] - self.truth

    @property
    def belief(self):
        return self.runner.model.calibrated.belief

    def alarms(self):
        results = LatestResults()
        for kind, body in self._bodies.items():
            results.put(Result(kind, "", 0.0, body))
        return {it.code: it.parameters["part"] for it in conditions_under(self.config, [], model_status(results))}


@pytest.fixture
def town(tmp_path):
    with closing(Chain(tmp_path)) as town:
        yield town


def test_an_estimate_that_runs_away_is_replaced_and_alarmed_and_the_belief_goes_back(town, monkeypatch):
    assert town.live(10).end_points
    learned, run = town.belief, Estimator.run

    def runaway(*arguments):
        state = run(*arguments)
        return replace(state, head=state.head + 400 * (np.arange(len(state.head)) == 6))

    with monkeypatch.context() as patched:
        patched.setattr(Estimator, "run", runaway)
        state = town.live(1)
        assert abs(town.error) < 1 < state.pressure_deviation_m[6]
        assert (state.end_points, town.alarms()) == ({}, {"model_doubted": "n5"})
        assert town.belief is not learned
    assert town.live(1).end_points
    assert not town.alarms()


@pytest.mark.parametrize("from_the_start", [False, True])
@pytest.mark.parametrize("factor", [0.0, 1 / 10.2, 1.42], ids=["dead", "bar", "psi"])
def test_a_false_outlet_is_not_believed_and_is_again_once_it_is_mended(town, factor, from_the_start):
    if not from_the_start:
        town.live(6)
    state = town.live(10, outlet=lambda sound: factor * sound)
    assert abs(town.error) < 0.5
    assert (state.false_tags, state.samples(0), town.alarms()) == (["outlet"], {}, {"sensor_suspect": "outlet"})
    town.restart()
    assert town.live(1, outlet=lambda sound: factor * sound).false_tags == ["outlet"]
    state = town.live(3)
    assert abs(town.error) < 0.3
    assert (state.false_tags, state.missing_tags, state.outflows) == ([], [], [])


def test_what_a_sensor_taught_is_taken_back_when_it_proves_to_have_frozen(town):
    """The reader can tell only after two hours, by when the first calibration has used those samples."""
    town.live(3)
    town.live(2, n6=lambda sound: 0 * sound + 41.0)
    offset = town.runner.model.errors.parts.sensors.start + chain.LOGGERS.index("n6")
    taught = town.belief.mean[offset]
    assert town.live(1, n6=lambda sound: 0 * sound + 41.0).named_sensors == ["n6"]
    assert town.belief.mean[offset] != taught
    assert abs(town.belief.mean[offset]) < 0.15


def test_what_was_learned_during_a_burst_is_taken_back_when_the_burst_is_found(town):
    town.live(30)
    before, burst = town.belief, {"n4": lambda sound: sound - 0.05, "n6": lambda sound: sound - 0.08}
    town.live(14, **burst)
    assert town.belief is not before
    LeakStage(town.runner.model).share(KnownFaults(onsets={1: MONDAY + 29.6 * HOUR}))
    town.live(1, **burst)
    offset = town.runner.model.errors.parts.sensors.start + chain.LOGGERS.index("n6")
    assert town.belief.mean[offset] == pytest.approx(before.mean[offset], abs=0.01)
    undone = town.belief
    town.live(14, **burst)
    assert town.belief is undone


@pytest.mark.parametrize("part", ["devices", "parameters"])
def test_nothing_is_learned_from_a_fit_that_is_out_of_bounds_or_fails_its_trial(town, monkeypatch, part):
    town.live(8)
    before, run, errors = town.belief, JointSearch.run, town.runner.model.errors

    def astray(search, *arguments):
        found = run(search, *arguments)
        mean = found.estimate.copy()
        mean[getattr(errors.parts, part)] -= 428 if part == "devices" else 0.5
        search.belief = search.belief.about(mean)
        return replace(found, estimate=mean)

    monkeypatch.setattr(JointSearch, "run", astray)
    town.live(8)
    assert town.document(CalibrationSummary).state_code == "not_adopted"
    assert town.belief.mean.tolist() == before.mean.tolist()


def test_a_gap_of_weeks_is_ordinary(town):
    town.live(26)
    town.hour += 5 * WEEK // HOUR
    for _ in range(8):
        state = town.live(1)
        assert abs(town.error) < 0.15
        assert (state.named_sensors, state.outflows, state.disputed_node) == ([], [], None)


def test_an_engine_that_fails_now_and_then_costs_no_estimate_and_no_calibration(town, monkeypatch):
    calls, solve = count(), VerifiedSolver.solve

    def unreliable(solver):
        if next(calls) % 5 == 4:
            raise EngineError(CANNOT_SOLVE)
        return solve(solver)

    monkeypatch.setattr(VerifiedSolver, "solve", unreliable)
    town.live(10)
    assert abs(town.error) < 0.15
    assert town.document(CalibrationSummary).in_use
