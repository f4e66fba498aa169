"""The rules that size and report what happens in a zone, each by itself: steps, draws, outliers and night flow."""

import pytest

from controllers.estimation.draws import DrawDetector, DrawEffect
from controllers.estimation.estimator import Estimator
from controllers.estimation.flow_tracker import FlowTracker, SteadyFlow
from controllers.estimation.night_flow import NightFlow
from controllers.estimation.outliers import OutlierGate
from controllers.moment import Curve
from controllers.settings import DAY, HOUR
from tests.support.sensor_bench import seen


def steps(hours, *flows):
    """After so many hours at 1 m³/s, the flow jumps to each of these. Returns what is reported after each."""
    tracker, reported = FlowTracker(), []
    for hour in range(hours):
        tracker.take(hour * HOUR, HOUR, 1.0, is_jump=False)
    for minute, flow in enumerate(flows):
        tracker.take(hours * HOUR + 60 * minute, 60.0, flow, is_jump=True)
        reported.append(tracker.step(hours * HOUR + 60 * minute))
    return reported


def test_a_step_is_reported_until_it_goes_back_but_not_on_the_first_day():
    assert steps(30, 1.5, 1.0) == [0.5, None]
    assert steps(10, 1.5) == [None]


def test_a_step_that_keeps_coming_becomes_routine():
    assert steps(30, *[1.5, 1.0] * 4)[-2:] == [None, None]


def test_a_draw_is_sized_while_it_opens_and_ends_when_it_ebbs():
    draws, sizes = DrawDetector(), []
    for minute, flow in enumerate([0.5] * 100 + [0.7] + [0.9] * 20 + [0.9 - step / 200 for step in range(80)]):
        draws.take(60.0 * minute, 60.0, flow, 1.0)
        sizes.append(draws.size)
    assert [sizes[minute] for minute in (99, 100, 120, 200)] == pytest.approx([0, 0.2, 0.4, 0])


@pytest.mark.parametrize(("times", "is_seen", "share"), [(1, True, None), (2, True, 0.1), (2, False, None)])
def test_two_like_draws_near_the_inlet_are_a_habit_if_a_sample_can_put_it_right(times, is_seen, share):
    effect = DrawEffect()
    for _ in range(times):
        effect.take(0.0, 0.4, 6.0, without=5.0, by_curve=15.0)
        effect.end()
    assert effect.share(0.4, 60.0, is_seen=is_seen) == share


@pytest.mark.parametrize(("loss", "share"), [(25.0, 2.0), (6.0, None)])
def test_only_a_draw_beside_the_end_keeps_its_share_when_it_grows(loss, share):
    effect = DrawEffect()
    effect.take(0.0, 0.4, loss, without=5.0, by_curve=15.0)
    assert effect.share(0.5, 60.0, is_seen=True) == share


def gate_after(losses, interval=60.0, resistance=10.0):
    """Returns the gate, and the change of resistance that it reported after each of these losses."""
    estimator, reported = Estimator(1.0), []
    estimator.start_from(0.0, Curve(0.0, resistance), 1.0, 0.0)
    gate = OutlierGate(estimator)
    for index, loss in enumerate([resistance / 2] * 60 + losses):
        time = interval * index
        gate.take(seen(time, pressure=30 - loss), estimator.predict(0.5, time), SteadyFlow(0.5, 0.01))
        reported.append(gate.step_in_resistance(time))
    return gate, reported[60:]


@pytest.mark.parametrize(("loss", "interval", "added"), [(11.0, 900.0, 6), (11.0, 60.0, 0), (0.0, 900.0, 0)])
def test_one_surprise_is_acted_on_only_if_it_is_low_and_the_next_is_far_off(loss, interval, added):
    assert gate_after([loss], interval)[0].precaution(60 * interval) == pytest.approx(added, abs=0.1)


def test_a_change_of_resistance_that_keeps_coming_is_no_longer_news():
    _, reported = gate_after(([10.0] * 70 + [5.0] * 70) * 3)
    assert reported[10] == pytest.approx(2, abs=0.3)
    assert set(reported[280:]) == {None}


@pytest.mark.parametrize(("spike", "is_jumping"), [(-15.0, True), (-4.0, False)])
def test_spikes_that_are_small_beside_the_loss_are_the_demand(spike, is_jumping):
    gate, _ = gate_after([25.0 + spike, 25.0] * 3, resistance=50.0)
    assert gate.jumps.is_frequent is is_jumping


@pytest.mark.parametrize(("flow", "rise"), [(0.3, None), (0.4, pytest.approx(0.1))])
def test_the_lowest_hours_of_earlier_releases_are_compared_as_nights(flow, rise):
    night = NightFlow()
    night.restore({"nights": [0.2] * 10, "hours": [], "rise": None}, [0.6, 0.5, 0.4, 0.2, 0.3] + [0.8] * 19)
    for time in range(0, int(3 * DAY), 900):
        night.take(time, 900.0, flow, 1.0)
    assert night.rise == rise
