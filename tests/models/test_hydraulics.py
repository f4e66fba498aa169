import pytest

from models.hydraulics import simulate
from models.network import Network
from tests.support.small_networks import VALVE_LINE, far_pressure


def run_of(text):
    network = Network.parse(text)
    with network.open() as project:
        return network, simulate(network, project)


def test_a_run_follows_the_demand_pattern():
    network, run = run_of(VALVE_LINE)
    pressure = run.head[:, network.node("far")] - 10
    assert (run.times / 3600).tolist() == list(range(25))
    assert pressure[[0, 11, 12, 24]] == pytest.approx(
        [far_pressure(50, d) for d in (0.005, 0.005, 0.015, 0.005)], abs=0.005
    )
    assert run.warnings == []


def test_a_report_time_between_steps_takes_the_solution_in_force():
    network, run = run_of(VALVE_LINE + "[TIMES]\nReport Start 1:30\nReport Timestep 5:00")
    assert (run.times / 3600).tolist() == [1.5, 6.5, 11.5, 16.5, 21.5]
    assert run.demand[:, network.node("far")] == pytest.approx([0.005] * 3 + [0.015] * 2)


def test_negative_pressure_is_reported_with_its_node_and_time():
    _, run = run_of(VALVE_LINE.replace("PRV 50", "PRV 15"))
    assert run.warnings == ["Pressure is negative at a customer: far (at 12 h and 11 later steps)."]


def test_a_customer_behind_a_closed_pipe_is_named():
    _, run = run_of(VALVE_LINE + "[STATUS]\nsecond closed")
    assert "cut off from every source: far" in run.warnings[0]


def test_an_unbalanced_step_does_not_end_the_run():
    network, run = run_of(VALVE_LINE + "[OPTIONS]\nTrials 1\nUnbalanced STOP")
    assert "converge" in run.warnings[0]
    assert run.demand[-2, network.node("far")] == pytest.approx(0.015)
