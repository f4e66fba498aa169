import pytest

from controllers.moment import Curve
from controllers.sensors.proven_curve import ProvenCurve
from controllers.sensors.usual_curve import UsualCurve
from tests.support.sensor_bench import seen


@pytest.fixture
def proven():
    usual = UsualCurve(1.0)
    usual.inherit(Curve(0.0, 10.0), 1.0)
    return ProvenCurve(usual)


def test_a_proved_change_moves_the_curve_until_the_usual_loss_is_proved_again(proven):
    closed = seen(0, pressure=19)
    assert proven.take(closed) == pytest.approx(6)
    proven.move_to(closed)
    assert (proven.take(closed), proven.highest_loss(0.5, has_draw=False)) == pytest.approx((0, 11))
    proven.move_to(seen(60))
    assert proven.changed is None


def test_flow_beyond_what_was_seen_proves_nothing(proven):
    assert proven.highest_loss(3.0, has_draw=False) == pytest.approx(12.5)
    proven.move_to(seen(0, pressure=24, flow=0.1))
    assert proven.highest_loss(1.0, has_draw=False) == pytest.approx(10)


def test_what_a_draw_was_proved_to_cost_ends_with_it(proven):
    proven.move_to(fire := seen(0, pressure=15, flow=0.8, draw=0.3))
    assert (proven.take(fire), proven.highest_loss(0.5, has_draw=True)) == pytest.approx((0, 15))
    proven.take(seen(60))
    assert proven.highest_loss(0.5, has_draw=True) == pytest.approx(5)


@pytest.mark.parametrize(("seconds", "added"), [(60, 0.06), (4 * 3600, 1.9)])
def test_a_loss_that_creeps_up_counts_and_one_that_races_does_not(proven, seconds, added):
    proven.follow_creep(1.9, seconds)
    assert proven.highest_loss(0.5, has_draw=False) == pytest.approx(5 + added, abs=0.01)


@pytest.mark.parametrize(("swing", "tolerance"), [(0.05, 2), (3.0, 4)])
def test_a_noisy_zone_gets_a_wider_tolerance(proven, swing, tolerance):
    for minute in range(300):
        proven.take(seen(60 * minute, pressure=25 + swing * (minute % 2)))
    assert proven.tolerance(0.5) == tolerance
