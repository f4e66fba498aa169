import json

import pytest

from controllers.moment import Curve
from controllers.sensors.usual_curve import Point, PointAverager, UsualCurve, fit_curve
from tests.support.sensor_bench import points


def test_a_few_hours_of_anything_do_not_move_the_fit():
    spoilt = [*points(0, 40, offset=1), *points(40, 44, offset=20), *points(44, 48, offset=1)]
    assert fit_curve(spoilt, 0.0)[0] == pytest.approx((1, 10), abs=0.2)


def test_it_is_young_and_unsure_of_high_flows_until_it_has_seen_a_day():
    usual = UsualCurve(1.0)
    usual.add(points(2, 4))
    assert usual.is_young
    assert usual.doubt(1.0) > 5 > 1 > usual.doubt(0.1)
    usual.add(points(4, 26))
    assert not usual.is_young
    assert usual.doubt(1.0) < 0.3


def test_it_keeps_a_week():
    usual = UsualCurve(1.0)
    usual.add(points(0, 240, resistance=20))
    usual.add(points(240, 360))
    assert usual.curve.resistance == pytest.approx(10, abs=0.5)


def test_an_inherited_curve_outlives_a_restart():
    usual, restored = UsualCurve(1.0), UsualCurve(1.0)
    usual.inherit(Curve(1.0, 8.0), 0.9)
    restored.restore(json.loads(json.dumps(usual.state())))
    assert (restored.curve, restored.is_young) == ((1.0, 8.0), False)


def test_samples_are_averaged_by_the_quarter_hour_after_the_first():
    averager = PointAverager()
    given = [averager.take(Point(time, 1.0, time / 100)) for time in (0, 300, 600, 900)]
    assert given == [(0, 1, 0), None, None, (450, 1, 4.5)]
