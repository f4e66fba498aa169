import pytest

from controllers.moment import FlowRange
from controllers.sensors.inflow import Inflow
from controllers.sensors.meters import Metered
from tests.support.sensor_bench import ZONE

ANY_FLOW = FlowRange()


def take(inflow, flows, by_ends=ANY_FLOW, interval=60.0, is_held_up=False):
    believed = []
    for flow in flows:
        inflow.now = getattr(inflow, "now", 0.0) + interval
        inflow.take(inflow.now, interval, inflow.now, Metered(flow), by_ends, is_held_up=is_held_up)
        believed.append(inflow.flow)
    return believed


@pytest.fixture
def inflow():
    """Its flow has sunk gently from the peak to a half."""
    inflow = Inflow(ZONE)
    take(inflow, [1 - minute / 200 for minute in range(101)])
    return inflow


def test_a_jump_waits_for_a_second_sample_and_single_ones_are_reported(inflow):
    assert take(inflow, [0.9, 0.5] * 4) == [0.5] * 8
    assert [finding.symptom for finding in inflow.findings(inflow.now)] == ["jumping"]
    assert take(inflow, [0.9, 0.9]) == [0.5, 0.9]
    assert inflow.draws.size == pytest.approx(0.4, abs=0.05)


@pytest.mark.parametrize(
    ("by_ends", "interval", "flow"),
    [(FlowRange(0.8, 0.9, 1.0, True), 60, 0.9), (ANY_FLOW, 300, 0.9), (FlowRange(0.4, 0.5, 0.6, True), 300, 0.5)],
    ids=["the end shows it", "samples are far apart", "the end refutes it"],
)
def test_a_jump_is_taken_at_once_where_waiting_would_cost_a_hydrant(inflow, by_ends, interval, flow):
    assert take(inflow, [0.9], by_ends, interval) == [flow]


def test_a_sudden_zero_is_a_dead_meter_until_it_reads_again(inflow):
    assert take(inflow, [0.0, 0.0]) == [None, None]
    assert [finding.symptom for finding in inflow.findings(inflow.now)] == ["dead"]
    assert take(inflow, [0.5]) == [0.5]


@pytest.mark.parametrize("why", [{"by_ends": FlowRange(0.0, 0.0, 0.1, True)}, {"is_held_up": True}])
def test_a_zero_is_true_if_the_end_has_no_friction_or_the_valve_is_shut(inflow, why):
    assert take(inflow, [0.0, 0.0], **why)[-1] == 0


def test_a_meter_that_cuts_off_gets_a_stand_in_until_the_end_shows_much_flow(inflow):
    take(inflow, [0.5 - minute / 200 for minute in range(41)])
    assert take(inflow, [0.0] * 3) == pytest.approx([0.225] * 3, abs=0.08)
    assert inflow.flow == pytest.approx(0.225)
    assert take(inflow, [0.0], FlowRange(0.6, 0.7, 0.8)) == [None]
