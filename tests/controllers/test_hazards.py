"""The hazards of the manual's table, one by one, on the campaign's plant; and a slice of the campaign itself."""

from dataclasses import replace
from itertools import pairwise

import pytest

from controllers.settings import DAY, HOUR
from tests.support.campaign.cases import WARM_UP, Case, Trouble, Zone, draw_case
from tests.support.campaign.run import judge, run

ZONE = Zone(cycle=120)
SLOW = Zone(cycle=300)
LOGGER = Zone(cycle=300, period=900)


def at(hour):
    """Of the second day. The scored part begins at 04:00."""
    return DAY + hour * HOUR


def case(zone, kind=None, size=0.0, hours=(6, 10), until=14):
    troubles = (Trouble(kind, at(hours[0]), at(hours[1]), size),) if kind else ()
    return Case(zone, troubles, scored=at(until) - WARM_UP)


def symptoms(outcome):
    return {symptom for fault, symptom in outcome.findings if fault == "end_sensor_failed"}


@pytest.mark.parametrize("delay", [240, 600, 1800])
def test_late_samples_are_timed_and_paired(delay):
    outcome = run(case(replace(ZONE, delay=delay)))
    assert outcome.decision.governing.delay == pytest.approx(delay, abs=ZONE.cycle)
    assert (outcome.low, outcome.high, outcome.findings) == (0, 0, set())
    assert outcome.error < 0.5


def test_samples_that_become_late_are_timed_too():
    outcome = run(case(ZONE, "becomes_late", 840, hours=(5, 20), until=20))
    assert outcome.decision.governing.delay == pytest.approx(840, abs=ZONE.cycle)
    assert outcome.low + outcome.high <= 10


@pytest.mark.parametrize("gain", [1.0, -1.0])
def test_a_shut_cock_is_found_undone_and_trusted_again(gain):
    states = []
    outcome = run(case(ZONE, "shut_cock", gain, until=13), each=lambda time, *rest: states.append((time, rest[-1])))
    before = next(decision.governing for time, decision in states if time >= at(6))
    found_at, found = next((time, each.governing) for time, each in states if each.governing.trust == "distrusted")
    assert found_at < at(8)
    assert found.resistance == pytest.approx(before.resistance, rel=0.1)
    assert (outcome.low, outcome.high, symptoms(outcome)) == (0, 0, {"no_answer"})
    assert (outcome.decision.governing.trust, outcome.decision.findings) == ("answers", [])


@pytest.mark.parametrize("seconds", [60, 1500])
def test_a_drained_street_gets_no_more_than_the_mains_are_used_to(seconds):
    outcome = run(case(ZONE, "drained", seconds))
    assert outcome.top < 3
    assert outcome.low == 0
    assert symptoms(outcome) & {"dead", "no_answer"}


def test_an_upward_drift_is_reported_and_starves_nobody():
    outcome = run(case(SLOW, "drift", 2.5, hours=(4, 200), until=80))
    assert (outcome.low, outcome.high, outcome.decision.governing.symptom) == (0, 0, "drifted")


def test_a_downward_drift_is_reported_and_keeps_its_pressure_since_a_leak_looks_the_same():
    outcome = run(case(SLOW, "drift", -2.5, hours=(4, 200), until=80))
    assert (outcome.low, symptoms(outcome)) == (0, set())
    assert ("night_loss_high", None) in outcome.findings


def test_a_zero_that_jumps_by_day_is_not_followed_before_the_night_has_checked_it():
    outcome = run(case(SLOW, "zero_shift", 6.0, hours=(8, 40), until=30))
    assert outcome.low == 0
    assert "zero_unchecked" in outcome.guard_reasons
    assert outcome.decision.governing.trust == "distrusted"


def test_a_new_main_is_made_use_of_from_the_next_day():
    outcome = run(case(SLOW, "new_main", 0.2, hours=(6, 99), until=46))
    morning_and_day = outcome.errors[-int(14 * HOUR / SLOW.cycle) :]
    assert sum(morning_and_day) / len(morning_and_day) < 0.5


@pytest.mark.parametrize(("kind", "size"), [("closure", 3.5), ("fire", 0.25), ("hydrant", 0.6)])
def test_what_truly_needs_more_than_the_fallback_gets_it_at_once(kind, size):
    outcome = run(case(ZONE, kind, size, hours=(7.2, 9)))
    assert outcome.top > 4
    assert outcome.low <= 10
    assert not symptoms(outcome)


def test_empty_mains_are_filled_at_the_fallback():
    outcome = run(case(ZONE, "no_supply", 1.0, hours=(6, 9)))
    assert outcome.top < 0.5
    assert ("supply_lost", None) in outcome.findings
    assert (outcome.decision.mode, outcome.decision.findings) == ("auto", [])
    assert abs(outcome.errors[-1]) < 1


@pytest.mark.parametrize("kind", ["boundary", "reverse_flow"])
def test_an_open_boundary_does_not_end_in_a_surge(kind):
    outcome = run(case(LOGGER, kind, -3.0, hours=(4, 10)))
    assert outcome.high == 0
    assert outcome.low <= 25


def test_a_tank_near_the_inlet_is_routine():
    outcome = run(Case(LOGGER, (Trouble("tank", 2.1 * HOUR, 9 * DAY, 0.7),)))
    assert (outcome.low, outcome.high, outcome.findings) == (0, 0, set())
    assert outcome.error < 0.6


@pytest.mark.parametrize("meter", ["pulses", "cut_off"])
def test_a_coarse_meter_is_normal(meter):
    outcome = run(case(Zone(meter=meter, night=0.1), until=10))
    assert (outcome.low, outcome.high, outcome.findings) == (0, 0, set())
    assert outcome.error < 0.6


@pytest.mark.parametrize(
    ("kind", "ratio", "fault"),
    [
        ("end_unit", 9.807, "end_sensor_failed"),
        ("outlet_unit", 9.807, "outlet_sensor_failed"),
        ("outlet_unit", 0.098, "outlet_sensor_failed"),
        ("outlet_unit", 1.422, "outlet_sensor_failed"),
    ],
)
def test_a_wrong_unit_is_named(kind, ratio, fault):
    outcome = run(case(replace(ZONE, valve_lag=10), kind, ratio, hours=(5, 10), until=10))
    assert (fault, "wrong_unit") in outcome.findings
    assert (outcome.low, outcome.high) == (0, 0)


def test_what_an_outlet_in_a_wrong_unit_seemed_to_prove_is_taken_back():
    troubles = (Trouble("outlet_unit", at(4.5), at(6), 1.422), Trouble("end_silent", at(5.5), at(14)))
    outcome = run(Case(Zone(cycle=300, peak_loss=5), troubles, scored=at(12) - WARM_UP))
    assert outcome.high <= 10
    assert abs(outcome.errors[-1]) < 1.5


def test_a_meter_that_dies_at_night_is_not_taken_for_cut_off_all_morning():
    zone = replace(LOGGER, telemetry="daily", meter="cut_off")
    outcome = run(case(zone, "meter_dead", hours=(26, 36), until=34))
    assert ("flow_meter_failed", "dead") in outcome.findings
    assert outcome.low <= 25


def test_daily_batches_in_any_order_hold_the_target_through_a_restart():
    zone = replace(LOGGER, telemetry="daily")
    outcome = run(case(zone, "restart", hours=(9, 9.2), until=26))
    assert outcome.error < 1
    assert (outcome.low, outcome.high, outcome.findings) == (0, 0, set())


def test_a_zone_that_is_blind_for_long_goes_back_to_the_fallback():
    setpoints = {}
    zone = Zone(cycle=900)
    blind = case(zone, "end_silent", hours=(4, 999), until=24 * 8)
    run(blind, each=lambda time, *rest: setpoints.update({time: rest[-1].setpoint}))
    nights = [setpoints[at(24 * day + 3)] for day in range(1, 8)]
    assert nights[0] < zone.static + 2
    assert nights == sorted(nights)
    assert nights[-1] == pytest.approx(zone.fallback, abs=0.3)


@pytest.mark.parametrize(("kind", "size"), [("sag", 4.5), ("creep", -5.0), ("creep", 3.5), ("backlash", 4.0)])
def test_a_worn_valve_is_trimmed_and_staff_hear_of_it(kind, size):
    outcome = run(case(SLOW, kind, size, hours=(-48, 99), until=26))
    assert (outcome.low, outcome.high, symptoms(outcome)) == (0, 0, set())
    assert outcome.error < 0.8
    assert ("valve_worn", None) in outcome.findings


def test_a_stuck_valve_that_comes_free_does_not_ram_the_mains():
    outcome = run(case(ZONE, "stuck_valve", hours=(4, 7.5), until=10))
    assert outcome.top < 1
    assert ("valve_not_following", None) in outcome.findings
    assert abs(outcome.errors[-1]) < 1


def test_an_outlet_that_reads_high_cannot_trim_down_a_zone_that_is_blind():
    troubles = (Trouble("outlet_unit", at(6), at(12), 1.1), Trouble("end_silent", at(4), at(12)))
    assert run(Case(SLOW, troubles, scored=at(12) - WARM_UP)).low == 0


def test_a_false_inlet_starves_nobody():
    outcome = run(case(replace(SLOW, has_inlet=True), "false_inlet", 6.0, hours=(4, 99)))
    assert (outcome.low, outcome.high) == (0, 0)
    assert ("inlet_sensor_failed", "impossible") in outcome.findings


@pytest.mark.parametrize("has_inlet", [True, False])
def test_a_cascade_gives_a_fire_below_its_pressure(has_inlet):
    zone = replace(ZONE, spare_below=12.0, has_inlet=has_inlet, start_hour=-4)
    outcome = run(case(zone, "fire_below", 0.1, hours=(6, 8), until=9))
    assert outcome.low <= 10
    assert outcome.high == 0


def test_a_leak_at_the_end_keeps_its_pressure_for_days_and_is_not_blamed_on_the_sensor():
    outcome = run(case(SLOW, "leak", 0.2, hours=(10, 99), until=58))
    assert outcome.low <= 15
    assert not symptoms(outcome)


def test_the_repair_of_an_old_leak_is_made_use_of():
    outcome = run(case(SLOW, "repair", 0.16, hours=(-24, 10), until=48))
    third_day = outcome.errors[-int(16 * HOUR / SLOW.cycle) :]
    assert abs(sum(third_day) / len(third_day)) < 0.5
    assert not symptoms(outcome)


def test_a_cistern_at_the_end_causes_few_step_tests_and_few_dips():
    reasons = []
    cistern = case(ZONE, "cistern", 0.08, hours=(4, 99), until=28)
    outcome = run(cistern, each=lambda *rest: reasons.append(rest[-1].guard and rest[-1].guard.reason))
    assert outcome.low <= 11
    assert sum(before != "step_test" == now for before, now in pairwise(reasons)) <= 6


@pytest.mark.slow
def test_a_slice_of_the_campaign():
    judged = [judge(draw_case(seed)) for seed in range(40, 70)]
    counted = [each for each in judged if each.counts]
    assert len(counted) > 20
    assert [str(each) for each in counted if not each.holds] == []
    assert [str(each) for each in judged if each.is_worse_than_fixed] == []
