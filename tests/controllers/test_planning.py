"""The rules of planning, each by itself: step tests, cascades, blindness, the setpoint's play and the margin."""

from dataclasses import replace

import pytest

from controllers.estimation.estimator import Estimator
from controllers.guard import Evidence, Trust
from controllers.moment import Curve, Loop
from controllers.planning.blind import blind_margin
from controllers.planning.cascade import next_boost, outlet_to_feed
from controllers.planning.damping import Damping
from controllers.planning.dips import RecurringDips
from controllers.planning.friction import FrictionPlanner
from controllers.planning.step_test import StepTest
from controllers.sensors.end_checks import EndChecks
from controllers.sensors.trust import Standing
from controllers.settings import DAY, HOUR
from controllers.signals import InletNeed
from tests.support.sensor_bench import END, FALLBACK, ZONE, moment, seen


class Tested:
    """A sensor that has stood as it does since the first minute, and never answers by itself."""

    __test__ = False

    def __init__(self, standing=Standing.DOUBTED):
        self.test, self.checks, self.minute = StepTest(ZONE), EndChecks(END, ZONE), 0
        self.need = 40.0
        self.checks.inherit(Curve(0.0, 10.0), 1.0)
        self.checks.standing, self.checks.standing_since = standing, 0.0

    def levels(self, minutes, *, is_short=False, **changes):
        """By minute, while a test is on."""
        levels = {}
        for minute in range(self.minute + 1, self.minute + minutes + 1):
            self.minute, self.checks.last = minute, seen(60.0 * minute)
            evidence = Evidence(FALLBACK, Trust.DOUBTED, 40.0, self.need)
            if level := self.test.level(
                moment(60.0 * minute, **changes), self.checks, evidence, 60.0, is_short=is_short
            ):
                levels[minute] = (level.bound, level.pressure)
        return levels

    def starts(self, minutes, **how):
        levels = self.levels(minutes, **how)
        return [minute for minute in levels if minute - 1 not in levels]


@pytest.mark.parametrize(("asked", "level"), [(40, ("floor", 43)), (49, ("ceiling", 46)), (47.8, None)])
def test_a_step_goes_up_if_there_is_room_and_down_only_from_the_ceiling(asked, level):
    assert Tested().levels(4, is_short=True, asked=asked).get(4) == level


def test_a_proved_need_at_the_ceiling_is_tested_upwards():
    tested = Tested()
    tested.need = 50.0
    assert tested.levels(4, is_short=True, asked=52.5)[4] == ("floor", 55)


def test_a_step_follows_the_flow_and_ends_once_it_is_followed():
    tested = Tested()
    tested.levels(4, is_short=True)
    assert tested.levels(1, planned_flow=0.6) == {5: ("floor", pytest.approx(44))}
    tested.checks.answers.followed_at = 300.0
    assert tested.levels(1, outlet=43.0) == {}


def test_a_harmless_doubt_waits_and_tests_that_decide_nothing_grow_rarer():
    assert Tested().starts(200, is_short=True) == [3, 28, 68, 138]
    assert Tested().starts(60) == [30, 55]


@pytest.mark.parametrize(("is_short", "starts"), [(False, []), (True, [43])])
def test_after_an_answered_test_only_a_short_end_is_soon_tested_again(is_short, starts):
    tested = Tested()
    tested.levels(34)
    tested.checks.standing = Standing.ANSWERS
    tested.levels(1)
    tested.checks.standing = Standing.DOUBTED
    assert tested.starts(20 if is_short else 240, is_short=is_short) == starts


@pytest.mark.parametrize("why", [{"draw": 0.2}, {"loop": Loop.STUCK}, {"is_valve_shut": True}])
def test_there_is_no_idle_test_in_a_fire_or_with_a_valve_that_cannot_move(why):
    assert Tested().starts(60, **why) == []


def test_a_deaf_sensor_is_tested_every_hour():
    assert Tested(Standing.DEAF).starts(150) == [3, 73, 143]


@pytest.mark.parametrize(
    ("need", "outlet"),
    [
        (InletNeed(40, 0, 38, 0, rise=-2), 42),
        (InletNeed(40, 0, None, 0, rise=-2), 44),
        (InletNeed(40, 0, 90, 0, rise=-2), 44),
        (InletNeed(40, 0, 10, 0), 52),
        (InletNeed(60, 0, 36, 10), 62),
        (InletNeed(55, 15, 36, 0), 59),
        (InletNeed(40, 15, 39, 0), 52),
        (InletNeed(40, 15, None, 0), 50),
    ],
    ids=["inlet", "no inlet", "reads high", "reads low", "fire", "starved", "stuck below", "stuck and no inlet"],
)
def test_the_upper_zone_passes_its_fallback_only_on_evidence(need, outlet):
    assert outlet_to_feed(need, outlet=40.0, friction=6.0, fallback=50.0) == outlet


def test_the_boost_grows_while_the_lower_outlet_is_short_and_then_fades():
    assert next_boost(0.0, 4.0, 300.0) == pytest.approx(2.5, abs=0.1)
    assert next_boost(14.0, 40.0, 300.0) == 15
    assert next_boost(4.0, -1.0, 4 * HOUR) < 0.1


@pytest.mark.parametrize(("days", "has_draw", "margin"), [(1, False, 0), (4, False, 6), (9, False, 12), (0, True, 12)])
def test_an_unseen_end_goes_back_to_the_fallback_slowly_or_for_a_draw_at_once(days, has_draw, margin):
    assert blind_margin(12.0, days * DAY, has_draw=has_draw) == margin


@pytest.mark.parametrize(("error", "is_damped"), [(2.0, True), (0.1, False)])
def test_a_swinging_correction_is_damped_only_if_the_end_swings_too(error, is_damped):
    damping = Damping()
    for minute in range(60):
        damping.smooth(60.0 * minute, 4.0 * (minute % 20 < 10), 0.0, error=error, noise=0.1)
    assert (damping.seconds > 0) is is_damped


@pytest.mark.parametrize(
    ("losses", "noise", "margin"),
    [
        ([0, 4, 4, 0, 4, 4], 0.3, 4),
        ([0, 4, 0, 0, 4, 0], 0.3, 0),
        ([0, 4, 4, 4, 8, 8], 0.3, 0),
        ([0, 4, 4, 0, 4, 4], 2, 0),
    ],
    ids=["a cistern", "spikes", "a burst that grows", "a noisy zone"],
)
def test_a_dip_that_keeps_coming_is_kept_in_hand_while_it_does(losses, noise, margin):
    dips = RecurringDips()
    for index, loss in enumerate(losses):
        dips.take(600.0 * index, loss, 0.0, noise)
    assert (dips.margin(HOUR), dips.margin(3 * HOUR)) == (margin, 0)


def planner(confidence=None, deviation=1.0):
    estimator = Estimator(1.0)
    estimator.start_from(0.0, Curve(0.0, 10.0), 1.0, deviation)
    return FrictionPlanner(replace(END, confidence=confidence), ZONE, estimator)


@pytest.mark.parametrize(
    ("confidence", "now", "interval", "moves"),
    [(None, 0, 60, True), (None, 0, 900, False), (None, HOUR, 60, False), (0.995, 0, 60, False)],
    ids=["live", "logger", "blind", "margin"],
)
def test_the_less_that_is_known_the_less_a_small_change_moves_the_valve(confidence, now, interval, moves):
    friction = planner(confidence)
    first, second = (friction.plan(flow, now, interval, room=99.0) for flow in (0.5, 0.503))
    assert (sum(second) - sum(first) > 0.01) is moves


@pytest.mark.parametrize(("room", "margin"), [(99.0, 5.8), (8.0, 3.0), (0.0, 2.0)])
def test_doubt_gets_a_margin_but_not_far_past_the_fallback(room, margin):
    assert planner(deviation=14.5).plan(0.5, 0.0, 60.0, room).margin == pytest.approx(margin, abs=0.3)


def test_the_forecast_is_corrected_by_an_end_pressure_and_its_margin_grows_as_that_ages():
    friction = planner()
    friction.correct_forecast(seen(0.0, pressure=22, is_forecast=True))
    now, later = (friction.plan_on_forecast(0.5, moment(time, forecast_error=0.1), 60.0, 99.0) for time in (0.0, DAY))
    assert (now.friction, later.friction, later.margin) == pytest.approx((8, 5, 3), abs=0.01)
    assert now.margin < 1


@pytest.mark.parametrize(("shortfall", "direction"), [(9.0, 1), (0.0, 0)])
def test_a_late_sample_can_only_widen_the_margin(shortfall, direction):
    friction = planner(0.995)
    before = friction.plan(0.5, 0.0, 900.0, 99.0).margin
    friction.check_margin(seen(0.0, pressure=25 - shortfall), (5.0, 1.0), moment(900.0), 900.0)
    after = friction.plan(0.5, 0.0, 900.0, 99.0).margin
    assert (after > before) - (after < before) == direction


def test_a_loggers_margin_does_not_fall_all_the_way_at_each_report():
    friction = planner(0.995, deviation=0.0)
    assert friction.floor_margin(0.5, 0.0, 900.0) == friction.floor_margin(0.5, 450.0, 900.0)
    assert friction.floor_margin(0.5, 900.0, 900.0) > friction.floor_margin(0.5, 450.0, 900.0)


def test_the_margin_covers_a_valve_that_lags():
    margins = []
    for lag in (0.0, 0.9):
        friction = planner(0.995)
        friction.plan(0.5, 0.0, 60.0, 99.0)
        friction.check_margin(seen(0.0), (5.0, 0.1), moment(valve_lag=lag), 60.0)
        margins.append(friction.floor_margin(0.5, 0.0, 60.0))
    assert margins[1] > margins[0]


def test_nothing_is_learned_from_an_unanswered_step_until_the_outlet_is_back():
    tested = Tested()
    first, *_, last = tested.levels(20, is_short=True)
    on_the_way_back, long_after = 60.0 * (last + 3), 60.0 * (last + 30)
    assert tested.test.is_unanswered(on_the_way_back, 60.0, followed_at=0.0)
    assert not tested.test.is_unanswered(on_the_way_back, 60.0, followed_at=60.0 * (first + 2))
    assert not tested.test.is_unanswered(long_after, 60.0, followed_at=0.0)
