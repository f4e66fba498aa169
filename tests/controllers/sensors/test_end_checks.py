import json

import pytest

from controllers.guard import bounds
from controllers.moment import Curve, Loop
from controllers.sensors.end_checks import EndChecks, LoopState
from controllers.sensors.trust import Sign
from tests.support.sensor_bench import END, FALLBACK, TARGET, ZONE, moment, points, seen


@pytest.fixture
def checks():
    """The sensor answers, and at the bench's flow the zone needs 40 m."""
    checks = EndChecks(END, ZONE)
    checks.inherit(Curve(0.0, 10.0), 1.0)
    return checks


def feed(checks, *samples, loop=Loop.CLOSED, is_in_test=False):
    """Each sample is a minute, and then the arguments of `seen`. Returns the trust after each."""
    trusts = []
    for minute, *rest in samples:
        sample = seen(60 * minute, *rest)
        error = sample.pressure - TARGET
        checks.take(sample, LoopState(loop, error if loop is Loop.CLOSED else None, error < -2, is_in_test))
        trusts.append(checks.trust)
    return trusts


def limits(checks, **changes):
    evidence = checks.evidence(moment(**changes), TARGET, 0.0, is_recent=True)
    return tuple(round(level.pressure, 1) for level in bounds(evidence))


def test_a_closed_main_lifts_the_ceiling_once_the_end_has_answered(checks):
    assert feed(checks, (0, 25, 40), (1, 12, 40)) == ["answers", "doubted"]
    assert limits(checks) == (38.5, FALLBACK + 2)
    assert feed(checks, (2, 17, 45)) == ["answers"]
    assert limits(checks) == (38.5, 55.5)


def test_doubt_about_the_curve_does_not_lower_the_floor_after_the_loss_has_dropped_at_a_stroke():
    checks = EndChecks(END, ZONE)
    checks.usual.add(points(0, 6))  # It has seen only the night's flows.
    checks.note(Sign.ANSWERED)
    need_at_the_peak = 45.0
    feed(checks, (400, 25, 40))
    assert limits(checks, planned_flow=1.0)[0] < need_at_the_peak - 2.5
    feed(checks, (401, 32, 40))
    assert limits(checks, planned_flow=1.0)[0] == pytest.approx(need_at_the_peak - 1.5, abs=0.2)


def test_a_street_that_drains_cannot_answer_by_sinking_with_the_outlet(checks):
    assert feed(checks, (0, 25, 40), (1, 12, 49), (2, 9, 46))[-1] == "doubted"


@pytest.mark.parametrize(("pressure", "outlet", "ceiling"), [(12, 40, 55.5), (25, 49, FALLBACK + 2)])
def test_a_fire_is_believed_at_once_only_if_the_pressure_has_fallen(checks, pressure, outlet, ceiling):
    feed(checks, (0, 25, 40), (1, pressure, outlet, 0.9, 0.4))
    assert limits(checks, planned_flow=0.9, draw=0.4)[1] == ceiling


def test_a_spike_needs_no_test(checks):
    assert feed(checks, (0, 25, 40), (1, 15, 40), (2, 25, 40)) == ["answers", "doubted", "answers"]


def test_a_reading_that_stays_a_little_off_target_is_doubted(checks):
    trusts = feed(checks, *((minute, 25.8, 40) for minute in range(50)))
    assert (trusts[40], trusts[-1]) == ("answers", "doubted")


def test_a_sensor_that_ignores_a_test_gets_the_fallback_and_its_proofs_are_undone(checks):
    feed(checks, (0, 25, 40), (1, 12, 40), (2, 17, 45), (3, 17, 48), (4, 17, 49))
    assert feed(checks, (5, 17, 46), (13, 17, 49), (20, 17, 49), (24, 17, 49), is_in_test=True)[-2:] == [
        "doubted",
        "distrusted",
    ]
    assert (checks.symptom, limits(checks), checks.proven.curve) == ("no_answer", (FALLBACK, FALLBACK + 2), (0, 10))


def test_a_new_sensor_is_given_time_to_be_late_and_only_a_first_step_down():
    checks = EndChecks(END, ZONE)
    assert limits(checks, outlet=44.0)[0] == 41.5
    trusts = feed(checks, (0, 25, 40), (1, 25, 43), (9, 25, 40), (30, 25, 40), (55, 25, 40), is_in_test=True)
    assert trusts[-2:] == ["unproven", "distrusted"]
    checks.note(Sign.NEW_DELAY)
    assert checks.trust == "unproven"


def test_a_lower_loss_does_not_lower_the_floor_and_no_night_vouches_across_it(checks):
    checks.zero.waiting = points(0, 4)
    assert feed(checks, (240, 25, 40), (241, 29, 40), (242, 27.5, 38.5))[-1] == "answers"
    assert (limits(checks)[0], checks.zero.waiting) == (38.5, [])


def test_a_first_day_does_not_learn_a_sudden_fall_in_loss():
    checks = EndChecks(END, ZONE)
    feed(checks, *((15 * quarter, 25 + quarter % 2, 40 + quarter % 2) for quarter in range(8)))
    feed(checks, *((15 * quarter, 30 + quarter % 2, 40 + quarter % 2) for quarter in range(8, 30)))
    assert limits(checks)[0] == pytest.approx(38.5, abs=0.2)


def test_a_first_day_does_learn_a_gradual_one():
    checks = EndChecks(END, ZONE)
    feed(checks, *((15 * it, 25 + min(max(it - 4, 0), 4) + it % 2, 40 + it % 2) for it in range(40)))
    assert limits(checks)[0] == pytest.approx(34.5, abs=0.3)


def test_a_sensor_that_read_high_is_heard_again_as_soon_as_it_reads_low(checks):
    assert feed(checks, *((15 * quarter, 36, 40) for quarter in range(5)))[-1] == "distrusted"
    assert feed(checks, (76, 12, 47), (77, 14, 49)) == ["unproven", "answers"]


def test_an_outlet_that_reads_over_its_setpoint_lifts_the_ceiling_by_less(checks):
    feed(checks, (0, 25, 40), (1, 25, 60), (2, 27, 63))
    assert (limits(checks)[1], limits(checks, outlet_excess=18.0)[1]) == (63.5, FALLBACK + 2)
    assert limits(checks, outlet_excess=1.0, loop=Loop.STUCK)[1] == FALLBACK + 2


def test_in_an_open_loop_a_sample_needs_no_proof(checks):
    feed(checks, (0, 25, 40), (1, 12, 40), loop=Loop.OPEN)
    assert (limits(checks, loop=Loop.OPEN)[1], limits(checks)[1]) == (55.5, FALLBACK + 2)


@pytest.mark.parametrize(("shift", "trust"), [(4.0, "distrusted"), (-4.0, "unproven")])
def test_a_drift_that_version_0_2_stored_stands_only_if_the_sensor_read_high(checks, shift, trust):
    state = json.loads(json.dumps(checks.state()))
    state["zero"] = {"zero": 0.0, "symptom": "drifted", "shift": shift, "uphill_flow": None}
    del state["usual"]["peak_load"]
    restored = EndChecks(END, ZONE)
    restored.restore(state)
    assert (restored.trust, restored.usual.curve) == (trust, (0, 10))


def test_the_ceiling_follows_the_flow_while_a_proved_change_is_in_doubt_again(checks):
    feed(checks, (0, 25, 40), (1, 12, 40), (2, 17, 45))
    assert feed(checks, (3, 2, 45, 0.8)) == ["doubted"]
    assert limits(checks, planned_flow=0.8)[1] == pytest.approx(65, abs=0.5)


def test_a_curve_that_was_drawn_through_a_trickle_bounds_nothing_at_full_flow():
    checks = EndChecks(END, ZONE)
    feed(checks, *((minute, 25, 37, 0.01) for minute in range(60)), loop=Loop.OPEN)
    checks.note(Sign.ANSWERED)
    feed(checks, (60, 25, 40, 1.0))
    floor, ceiling = limits(checks)
    assert floor < 40
    assert ceiling == FALLBACK + 2
