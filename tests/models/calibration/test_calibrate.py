"""Calibration against truths that plain EPANET runs were made from."""

from dataclasses import replace

import numpy as np
import pytest

from models.calibration.calibrate import calibrate
from models.calibration.fit import Options
from models.epanet.codes import TimeValue
from models.export import with_values
from models.hydraulics import simulate
from models.network import Network
from models.uncertainty.choices import Grouping, Method, Objective, Unknown
from models.uncertainty.parameters import GroupTable, Parameters
from service.files.network import read_network
from tests.support.calibration_cases import (
    RECOVERY_CASES,
    LTownDay,
    all_heads,
    exact_run,
    grid,
    head_readings,
    recovery_error,
)
from tests.support.small_networks import PUMPED_TANK


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize("objective", Objective)
@pytest.mark.parametrize(("formula", "vary"), RECOVERY_CASES)
def test_30_pipes_are_recovered_by_each_objective_and_method(formula, vary, objective, method):
    assert recovery_error(30, formula, vary, Options(objective, method)) < 0.002


@pytest.mark.slow
@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize(("formula", "vary"), RECOVERY_CASES)
def test_196_pipes_are_recovered_by_each_method(formula, vary, method):
    assert recovery_error(196, formula, vary, Options(method=method)) < 0.002


def test_the_demand_of_each_zone_is_recovered():
    model = grid(30)
    zones = {node: "west" if node % 5 < 2 else "east" for node in range(20)}
    truth = with_values(model, demand_factors={node: 1.3 if zone == "west" else 0.8 for node, zone in zones.items()})
    found = calibrate(Parameters(model, [Unknown.DEMAND], GroupTable(nodes=zones)), all_heads(truth), Options())
    assert {it.name: it.value for it in found.estimates} == pytest.approx({"west": 1.3, "east": 0.8}, rel=0.002)
    assert exact_run(found.network).head == pytest.approx(exact_run(truth).head, abs=0.01)


def test_darcy_weisbach_roughness_is_recovered():
    model = Network.parse(grid(30).text.replace("H-W", "D-W").replace("120.00000000", "0.1"))
    truth = with_values(model, roughness=dict.fromkeys(range(30), 0.0015))
    (estimate,) = calibrate(Parameters(model, [Unknown.ROUGHNESS], Grouping.ALL), all_heads(truth), Options()).estimates
    assert estimate.value == pytest.approx(0.0015, rel=0.002)


def test_what_one_sensor_cannot_see_is_said_and_a_logger_is_suggested_there():
    truth = grid(30, seed=1, vary="roughness")
    readings = head_readings(truth, exact_run(truth), [0], 0.02, np.random.default_rng(1))
    found = calibrate(Parameters(grid(30), [Unknown.ROUGHNESS], Grouping.PIPE), readings, Options())
    assert [it.name for it in found.estimates if it.is_determined] == ["p0"]
    assert found.network.roughness[1:] == pytest.approx(120)
    assert found.logger_site.node not in ("0", "1", "5"), "away from the sensor"


def test_roughness_and_diameter_together_are_not_claimed():
    found = calibrate(
        Parameters(grid(30), [Unknown.ROUGHNESS, Unknown.DIAMETER], Grouping.ALL), all_heads(grid(30), 0.05), Options()
    )
    assert not found.estimates[0].is_determined
    assert "cannot tell" in found.warnings[0]


def test_a_value_that_no_pipe_can_have_stops_at_its_bound():
    truth = with_values(grid(30), roughness=dict.fromkeys(range(30), 400.0))
    (estimate,) = calibrate(
        Parameters(grid(30), [Unknown.ROUGHNESS], Grouping.ALL), all_heads(truth), Options()
    ).estimates
    assert estimate.is_at_bound
    assert 180 < estimate.value <= 190


@pytest.mark.parametrize("fault", [lambda it: it.value + 2, lambda _: 125.0], ids=["offset", "stuck"])
def test_a_faulty_sensor_is_named_and_not_absorbed(fault):
    truth = with_values(grid(30), roughness=dict.fromkeys(range(30), 100.0))
    readings = [replace(it, value=fault(it)) if it.id == "13" else it for it in all_heads(truth, 0.05)]
    found = calibrate(Parameters(grid(30), [Unknown.ROUGHNESS], Grouping.DIAMETER), readings, Options())
    assert [it.id for it in found.residuals if it.is_suspect] == ["13"]
    assert exact_run(found.network).head == pytest.approx(exact_run(truth).head, abs=0.1)


def test_a_tank_that_nobody_reads_is_simulated():
    model = Network.parse(PUMPED_TANK.replace("300 120", "130 120"))
    truth = with_values(model, roughness={0: 90.0, 1: 135.0})
    run = exact_run(truth)
    readings = head_readings(truth, run, [0, 1])
    found = calibrate(Parameters(model, [Unknown.ROUGHNESS], Grouping.PIPE), readings, Options())
    assert found.network.roughness[:2] == pytest.approx([90, 135], rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("pressures_only", [False, True])
def test_l_town_from_its_published_sensors_with_one_of_them_two_metres_off(reference_data, pressures_only):
    day = LTownDay(reference_data, 3, offset="n215", pressures_only=pressures_only)
    found = calibrate(Parameters(day.network, [Unknown.ROUGHNESS], Grouping.DIAMETER), day.readings, Options())
    assert day.error(found.network) < 0.2 * day.error(day.network)
    assert [it.id for it in found.residuals if it.is_suspect] == ["n215"]


def test_readings_count_although_rounding_keeps_a_large_network_from_settling(reference_data):
    network = read_network(reference_data / "networks" / "BWSN2.inp")
    with network.open() as project:
        project.set_time(TimeValue.DURATION, 3 * 3600)
        readings = head_readings(network, simulate(network, project), [100, 6000, 12000])
    found = calibrate(Parameters(network, [Unknown.ROUGHNESS], Grouping.ALL), readings, Options())
    assert sum(it.count for it in found.residuals) == len(readings)
    assert found.network.roughness == pytest.approx(network.roughness, rel=0.01)
