"""The mistakes and failures that a utility's instruments ordinarily have, in a town whose truth is EPANET's."""

from copy import copy

import numpy as np
import pytest

from service.results.hydraulics import HydraulicState
from service.worker.hydraulics.stage import HydraulicsStage
from tests.support.estimate_scores import replayed
from tests.support.line_station import MONDAY
from tests.support.quality_station import quality_config, quality_worker
from tests.support.small_networks import VALVE_LINE, far_pressure
from tests.support.true_towns import Differences, TrueTown, district_network

LATER = slice(24, None)  # steps, from 06:00


@pytest.fixture(scope="module")
def sound():
    return TrueTown(district_network(11, 3, 4), 11, 0.5, 12, Differences(gaps=0))


@pytest.fixture
def town(sound):
    town = copy(sound)
    town.flows, town.logged = sound.flows.copy(), sound.logged.copy()
    return town


def assert_right(town, found, within):
    errors = np.abs(found.pressure - town.pressure)[LATER, town.customers]
    assert errors.mean() < within
    assert (errors < 3 * found.deviation[LATER, town.customers]).mean() > 0.95


def named(found):
    return set(found.states[-1].named_sensors)


@pytest.mark.parametrize(
    ("factor", "code"),
    [(1000, "impossible_value"), (0.001, "implausible")],
    ids=["litres as cubic metres", "cubic metres as litres"],
)
def test_flows_that_are_all_in_the_wrong_unit_are_named_and_not_used(town, tmp_path, factor, code):
    town.flows *= factor
    found = replayed(town, tmp_path)
    assert np.abs(found.pressure - town.pressure)[LATER, town.customers].mean() < 0.5
    assert named(found) == {"meter0", "meter1", "meter2"}
    assert code in found.states[0].warning_codes
    assert found.states[0].missing_tags or "inflow_unmatched" in found.states[0].warning_codes


def test_a_meter_that_counts_against_its_link_is_named_with_the_cure(town, tmp_path):
    town.flows[:, 2] *= -1
    found = replayed(town, tmp_path)
    assert_right(town, found, within=0.3)
    assert named(found) == {"meter1"}
    assert any("meter1" in warning and "scale = -1" in warning for warning in found.states[0].warnings)


def test_pressures_that_are_all_in_bar_do_not_become_the_models(town, tmp_path):
    town.logged /= 10.2
    found = replayed(town, tmp_path)
    assert_right(town, found, within=1.5)
    assert len(named(found)) == len(town.loggers)


def test_neighbours_that_die_together_do_not_excuse_each_other(town, tmp_path):
    ids = [town.network.node_ids[node] for node in town.loggers]
    dead = [place for place, name in enumerate(ids) if name.startswith("n1-")][:2]
    town.logged[16:, dead] = np.random.default_rng(0).normal(0, 0.02, (32, 2))
    found = replayed(town, tmp_path)
    assert_right(town, found, within=0.4)
    assert named(found) == {ids[place] for place in dead}
    assert not found.calibration.shifts


def test_a_code_for_no_value_is_not_taken_for_a_hydrant(town, tmp_path):
    town.logged[28:32, 0] = -9999
    town.flows[36:40, 0] = 32.767
    found = replayed(town, tmp_path)
    assert_right(town, found, within=0.3)
    assert not any(state.outflows or state.shut_pipe for state in found.states)


def test_a_meter_that_counts_pulses_is_averaged_and_a_step_is_not(tmp_path):
    config = quality_config(tmp_path, VALVE_LINE, 'inflow = "flow"')
    minutes = np.arange(61)
    counted = np.diff(np.floor(0.01 * 60 * np.arange(62))) / 60  # 10 L/s, in pulses of 1 m³
    stepped = np.where(minutes < 58, 0.01, 0.02)
    for start, flows, expected, within in ((MONDAY, stepped, 0.02, 1e-5), (MONDAY + 7200, counted, 0.01, 0.001)):
        with quality_worker(config, [HydraulicsStage]) as worker:
            worker.add_samples("flow", zip(start + 60 * minutes, flows, strict=True))
            for minute in (58, 59, 60):
                worker.runner.run(start + 60 * minute)
                state = worker.document(HydraulicState)
                assert state.flow_m3_s[0] == pytest.approx(expected, abs=within + 0.02 * expected)
    assert state.pressure_m[3] == pytest.approx(far_pressure(50, 0.005), abs=0.5)
