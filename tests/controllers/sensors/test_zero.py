import pytest

from controllers.sensors.trust import Sign
from controllers.sensors.usual_curve import UsualCurve
from controllers.sensors.zero import ZeroCheck
from tests.support.sensor_bench import points, seen


def learned(offset=0.0, resistance=10.0, days=1):
    """At 06:00, with its zero known."""
    usual = UsualCurve(1.0)
    usual.add(points(30 - 24 * days, 29.75, offset, resistance))
    check = ZeroCheck(usual, 1.0)
    learn(check, points(29.75, 30, offset, resistance))
    check.waiting = []
    return check, usual


def learn(check, day):
    return {check.learn(point, is_sure=True) for point in day} - {None}


def test_a_better_network_is_learned_only_once_the_night_has_vouched_for_it():
    check, usual = learned(days=6)
    learn(check, points(30, 51, resistance=6))
    assert usual.curve.resistance == pytest.approx(10, abs=0.1)
    learn(check, points(51, 54, resistance=6))
    assert usual.curve.resistance == pytest.approx(6, abs=0.1)


@pytest.mark.parametrize(("zero", "signs"), [(3.0, set()), (0.0, {Sign.READ_UPHILL})])
def test_a_sensor_that_reads_high_teaches_nothing(zero, signs):
    check, usual = learned(offset=zero)
    assert learn(check, points(30, 54, offset=zero - 2.6)) == signs
    assert (check.zero, usual.curve.offset) == pytest.approx((zero, zero), abs=0.1)


def test_a_slow_drift_cannot_carry_the_zero_along():
    check, usual = learned()
    for day in range(1, 7):
        learn(check, points(6 + 24 * day, 30 + 24 * day, offset=-0.3 * day))
    assert usual.curve.offset > -0.75


def test_the_repair_of_an_old_leak_moves_the_zero():
    check, usual = learned(offset=4, resistance=13)
    assert not any(check.judge(point) is Sign.READ_UPHILL for point in points(30, 54))
    assert learn(check, points(30, 54)) == set()
    assert (check.zero, *usual.curve) == pytest.approx((0, 0, 10), abs=0.2)


def test_a_greater_loss_at_night_is_learned_and_reported():
    check, usual = learned()
    assert learn(check, points(30, 78, offset=5)) == set()
    assert check.night_excess == pytest.approx(5, abs=0.2)
    assert usual.curve.offset > 4


def test_points_without_a_range_of_flow_vouch_for_nothing():
    check, usual = learned()
    learn(check, [point._replace(load=0.8 + point.load / 20, loss=5.0) for point in points(30, 78)])
    assert usual.curve == pytest.approx((0, 10), abs=0.1)


def test_a_trough_at_a_high_flow_vouches_for_nothing():
    check, usual = learned()
    learn(check, [point._replace(load=0.7 + point.load, loss=4.2 + 6 * point.load) for point in points(30, 54)])
    assert usual.curve == pytest.approx((0, 10), abs=0.1)


def test_water_that_flows_uphill_is_found_in_three_points_and_forgiven_in_eight():
    check, _ = learned()
    assert [check.judge(point) for point in points(50, 50.75, offset=-5)] == [None, None, Sign.READ_UPHILL]
    assert check.shift == pytest.approx(5, abs=0.1)
    assert [check.judge(point) for point in points(51, 53)] == [None] * 7 + [Sign.NO_LONGER_HIGH]


def test_with_no_curve_friction_cannot_hide_the_fault_again():
    check = ZeroCheck(UsualCurve(1.0), 1.0)
    assert Sign.READ_UPHILL in [check.judge(point) for point in points(3, 4, offset=-12)]
    assert Sign.NO_LONGER_HIGH not in [check.judge(point) for point in points(12, 18, offset=-5)]


def test_a_sample_is_not_uphill_behind_a_shut_valve_nor_by_a_rough_first_survey():
    (check, _), uphill = learned(), seen(0, pressure=36)
    assert check.is_uphill(uphill, 0.0)
    assert not check.is_uphill(uphill._replace(is_valve_shut=True), 0.0)
    assert not ZeroCheck(UsualCurve(1.0), 1.0).is_uphill(uphill, 0.0)
