"""The state estimate against towns whose truth is EPANET's, and against a line that is worked out by hand."""

import numpy as np
import pytest

from service.results.hydraulics import HydraulicState
from service.results.messages import StageEnded
from service.store.database import Store
from service.worker.calibration.stage import CalibrationStage
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.leaks.stage import LeakStage
from service.worker.runner import Runner
from service.worker.shared import KnownFaults
from tests.support.estimate_scores import interpolated, moving_error, replayed, scaled_file
from tests.support.line_station import MONDAY
from tests.support.quality_station import quality_config, quality_worker
from tests.support.simulated import simulated
from tests.support.small_networks import VALVE_LINE, far_pressure, hazen_williams_loss
from tests.support.true_towns import AS_IN_THE_FIELD, DAY, Differences, TrueTown, district_network

SHIFTED, WILD, STUCK, SILENT = range(4)  # loggers
FAULTS_FROM = DAY // 2


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """A day in which one logger is 12 m out, and from noon others shift, stick and fall silent, and a meter too."""
    town = TrueTown(district_network(5, 3, 5), 5, 1, 20, Differences(gaps=0))
    town.logged[FAULTS_FROM:, SHIFTED] += 1.5
    town.logged[:, WILD] += 12
    town.logged[FAULTS_FROM:, STUCK] = town.logged[FAULTS_FROM, STUCK] + 4
    town.logged[FAULTS_FROM:, SILENT] = town.flows[FAULTS_FROM:, :2] = np.nan
    return town, replayed(town, tmp_path_factory.mktemp("troubled"))


def test_each_sensor_that_is_at_fault_is_named_and_no_other(troubled):
    town, found = troubled
    states = {it.id: it.state for it in found.states[-1].sensors if it.state != "ok"}
    shifted, wild, stuck, silent = (town.network.node_ids[node] for node in town.loggers[:4])
    assert states.pop(stuck) in ("suspect", "shifted")
    assert states == {shifted: "shifted", wild: "suspect", silent: "silent", "meter0": "silent"}
    assert {it.id: it.shift_m for it in found.calibration.shifts}[shifted] == pytest.approx(1.5, abs=0.3)


def test_pressures_stay_right_and_their_deviations_honest_through_faults_and_gaps(troubled):
    town, found = troubled
    errors = np.abs(found.pressure - town.pressure)[FAULTS_FROM:, town.customers]
    assert errors.mean() < 0.5 * np.abs(scaled_file(town) - town.pressure)[FAULTS_FROM:, town.customers].mean()
    assert (errors < 2 * found.deviation[FAULTS_FROM:, town.customers]).mean() > 0.88


def test_each_district_has_its_own_demand_which_the_loggers_give_when_its_meter_does_not(troubled):
    town, found = troubled
    before, after = ({it.name: it for it in found.states[step].districts} for step in (FAULTS_FROM - 1, -1))
    assert [it.demand_m3_s for it in before.values()] == pytest.approx(town.flows[FAULTS_FROM - 1, 1:], rel=0.03)
    assert [it.is_metered for it in after.values()] == [False, True, True]
    unmetered = after["meter0"]
    assert unmetered.demand_m3_s == pytest.approx(town.true_flows[-1, 1], abs=3 * unmetered.demand_deviation_m3_s)
    assert unmetered.demand_deviation_m3_s < 0.15 * unmetered.demand_m3_s


@pytest.mark.slow
def test_it_beats_interpolation_at_loggers_that_it_never_sees(tmp_path):
    town = TrueTown(district_network(7, 8, 6), 7, 2, 55, AS_IN_THE_FIELD)
    used, held_out, later = slice(30), slice(30, None), slice(DAY // 2, None)
    ours = replayed(town, tmp_path, used).pressure[:, town.loggers[held_out]]
    theirs = interpolated(town, scaled_file(town), used, held_out)
    measured = town.logged[later, held_out]
    assert moving_error(ours[later], measured) < 0.9 * moving_error(theirs[later], measured)


def test_a_hydrant_in_the_demo_is_put_where_it_is_by_the_second_run(tmp_path):
    with simulated(tmp_path, mode="shadow") as station:
        results, plant = [], station.plant
        runner = Runner(station.config, results.append, [HydraulicsStage, CalibrationStage])
        sensors = [plant.network.node(name) for name in station.config.model.pressures]

        def run():
            station.run(4)
            now, truth = plant.time, plant.network.pressure(plant.solution.head)
            station.run(1)
            station.recorder.flush().result()
            runner.run(now)
            return runner.model.published[HydraulicState], truth

        run()
        for zone in plant.layout.zones:
            plant.draws = plant.hydrant(zone)
            run()
            state, truth = run()
            assert np.array(state.pressure_m)[sensors] == pytest.approx(truth[sensors], abs=0.5)
            assert [it.flow_m3_s for it in state.outflows] == pytest.approx(list(plant.draws.values()), rel=0.3)
            assert (state.misfit, state.named_sensors) == (None, [])
        runner.close()
    assert not [it for it in results if isinstance(it, StageEnded) and it.error]


THROTTLED = VALVE_LINE.replace("PRV 50", "TCV 5")


def test_a_throttle_valve_is_a_boundary_and_keeps_its_last_value_through_a_gap(tmp_path):
    config = quality_config(tmp_path, THROTTLED, 'inflow = "flow"\nvalves = { valve = "loss" }', "loss = {}")
    throttled = 400 * (0.024 / (np.pi / 4 * 0.3**2)) ** 2 / (2 * 9.8146)
    expected = far_pressure(100 - hazen_williams_loss(0.024, 100, 0.3, 120) - throttled, 0.012)
    with quality_worker(config, [HydraulicsStage]) as worker:
        worker.add_samples("loss", [(MONDAY, 400)])
        deviations = []
        for now, missing in ((MONDAY, []), (MONDAY + 7200, ["loss"])):
            worker.add_samples("flow", [(now, 0.024)])
            worker.runner.run(now)
            state = worker.document(HydraulicState)
            assert (state.pressure_m[3], state.missing_tags) == (pytest.approx(expected, abs=0.01), missing)
            deviations.append(state.pressure_deviation_m[1])
    assert deviations[1] > 1.3 * deviations[0], "behind the valve, less is known in the gap"


def test_a_valve_whose_tag_has_the_wrong_unit_is_refused(tmp_path):
    config, ended = quality_config(tmp_path, THROTTLED, 'valves = { valve = "outlet" }'), []
    Runner(config, ended.append, [HydraulicsStage]).run(MONDAY)
    assert '"valve" is a TCV, so its tag "outlet" needs no unit' in ended[-1].error


def test_a_known_leak_and_a_pipe_found_shut_are_in_the_model(tmp_path):
    looped = VALVE_LINE + "[PIPES]\nbypass outlet far 500 150 120"
    config = quality_config(tmp_path, looped, 'inflow = "flow"')
    with quality_worker(config, [HydraulicsStage]) as worker, Store.open(config.data_dir) as store:
        store.samples.add("flow", [(MONDAY, 0.016)])
        worker.runner.load(MONDAY)
        model = worker.runner.model
        leaks, links = {model.original.node("far"): 0.006}, {model.original.link("bypass"): False}
        LeakStage(model).share(KnownFaults(MONDAY, leaks, links))
        worker.runner.run(MONDAY)
        state = worker.document(HydraulicState)
    losses = hazen_williams_loss(0.016, 1000, 0.2, 120) + hazen_williams_loss(0.011, 1000, 0.15, 120)
    assert (state.pressure_m[3], state.demand_factor) == pytest.approx((40 - losses, 1.0), abs=0.01)
