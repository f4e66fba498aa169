"""Work in the street and failed sensors in the demo's town, whose true pressures are another EPANET project's."""

import re
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from models.network import Network
from service.results.hydraulics import HydraulicState
from service.simulator.messages import Mishap
from service.station.model_feed import failed_tags
from service.worker.calibration.stage import CalibrationStage
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.leaks.stage import LeakStage
from service.worker.runner import Runner
from service.worker.shared import KnownFaults
from tests.support.estimate_scores import replayed
from tests.support.simulated import simulated
from tests.support.true_towns import Differences, TrueTown, district_network

STEP = 30  # minutes between runs


class Town:
    def __init__(self, station, runner):
        self.station, self.plant, self.runner = station, station.plant, runner

    def run(self, hours=STEP / 60):
        for _ in range(round(hours * 60 / STEP)):
            self.station.run(STEP - 1)
            now, truth = self.plant.time, self.plant.network.pressure(self.plant.solution.head)
            self.station.run(1)
            self.station.recorder.flush().result()
            decisions = {name: zone.decision for name, zone in self.station.zones.states.items()}
            self.runner.run(now, failed_tags(self.station.config, decisions))
        estimate = self.runner.model.estimate.state
        self.errors = np.abs(estimate.pressure - truth)[estimate.is_customer]
        self.deviations = estimate.deviation[estimate.is_customer]
        return self.runner.model.published[HydraulicState]

    def assert_right(self):
        assert self.errors.mean() < 0.2
        assert (self.errors < 3 * self.deviations).mean() > 0.95


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Calibrated through the morning's peak. Each test leaves it in good order for the next."""
    stages = [HydraulicsStage, CalibrationStage]
    with (
        simulated(tmp_path_factory.mktemp("town")) as station,
        closing(Runner(station.config, lambda message: None, stages)) as runner,
    ):
        town = Town(station, runner)
        town.run(hours=9)
        yield town


def test_a_main_that_is_shut_is_found_by_the_next_run_and_is_no_outflow(town):
    network = town.plant.network
    town.station.program.set_mishap(Mishap.CLOSED_MAIN, is_on=True)
    (shut,) = town.plant.shut
    state = town.run()
    town.assert_right()
    assert (state.outflows, state.misfit, state.named_sensors) == ([], None, [])
    assert "shut_pipe" in state.warning_codes
    named = network.link(state.shut_pipe)
    assert abs(town.plant.solution.flow[named]) < 0.002, "it is the pipe, or one in line with it"
    assert town.errors.max() < 3 * town.deviations[town.errors.argmax()], "a node between those two is in doubt"

    LeakStage(town.runner.model).share(
        KnownFaults(link_states={shut: False})
    )  # as the search for leaks does after some hours
    assert town.run().shut_pipe is None
    town.assert_right()

    town.station.program.set_mishap(Mishap.CLOSED_MAIN, is_on=False)
    assert "valve_restored" in town.run().warning_codes
    town.assert_right()
    LeakStage(town.runner.model).share(KnownFaults(link_states={}))
    assert not {"shut_pipe", "valve_restored"} & set(town.run().warning_codes)


def test_a_known_leak_that_has_been_repaired_is_left_out_at_once(town):
    plant, model = town.plant, town.runner.model
    plant.burst = replace(plant.random_burst(plant.layout.zones[0]), flow=0.015)
    ends = [int(plant.network.start[plant.burst.pipe]), int(plant.network.end[plant.burst.pipe])]
    LeakStage(model).share(KnownFaults(leak_flows=dict.fromkeys(ends, 0.0075)))
    assert "leak_stopped" not in town.run().warning_codes

    plant.burst = None
    state = town.run()
    assert "leak_stopped" in state.warning_codes
    assert (state.outflows, state.shut_pipe) == ([], None)
    town.assert_right()
    LeakStage(model).share(KnownFaults(leak_flows={}))
    assert "leak_stopped" not in town.run().warning_codes


def test_a_sensor_that_the_controller_has_found_shut_off_is_not_followed(town):
    end = town.plant.network.node_ids[town.plant.layout.zones[0].measured_ends[0]]
    town.station.program.set_mishap(Mishap.SHUT_COCK, is_on=True)
    state = town.run(hours=4)
    assert {it.id: it.state for it in state.sensors if it.state != "ok"} == {end: "failed"}
    assert (state.outflows, state.misfit, state.named_sensors) == ([], None, [])
    town.assert_right()

    town.station.program.set_mishap(Mishap.SHUT_COCK, is_on=False)
    # The controller tests a deaf sensor once an hour, and the estimate then watches it for a while.
    assert all(it.state == "ok" for it in town.run(hours=4).sensors)


def test_a_pressure_valve_with_a_timer_that_the_file_lacks_is_followed(tmp_path):
    network = district_network(11, 3, 4)
    timed = Network.parse(network.text + "[CONTROLS]\nLINK inlet1 37 AT TIME 0\nLINK inlet1 45 AT TIME 6\n")
    town = TrueTown(timed, 11, 0.5, 12, Differences(gaps=0))
    town.network = network
    found = replayed(town, tmp_path)
    behind = [node for node in town.customers if network.node_ids[node].startswith("n1-")]
    assert np.abs(found.pressure - town.pressure)[:, behind].max() < 1.0
    night, day = found.states[20], found.states[-1]
    assert any(re.search(r"inlet1 holds [78]\.\d m less", warning) for warning in night.warnings)
    assert "valve_setting" not in day.warning_codes
    assert not any(state.named_sensors or state.misfit for state in found.states)
