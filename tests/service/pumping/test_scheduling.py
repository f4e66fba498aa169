"""The scheduler in closed loop with a true town that differs from its file."""

from dataclasses import replace
from functools import cache

import pytest

from tests.support.pumping.campaign import Case, Trouble, draw_case, judge, run
from tests.support.pumping.stations import MAXIMUM, RESERVE, tower_station
from tests.support.pumping.town import HOUR

slow = pytest.mark.slow


@cache
def under(kind=None, start=10, end=22, choice=0.2):
    troubles = (Trouble(kind, start * HOUR, end * HOUR, choice),) if kind else ()
    return judge(Case(tower_station(), troubles, days=1))


def levels(outcome, start=0, end=24):
    return [shares["tower"] for time, shares, _ in outcome.trace if start * HOUR <= time < end * HOUR]


def assert_safe(judged):
    outcome = judged.scheduled
    assert (outcome.spilt, outcome.float_trips, outcome.minutes_under) == (0, 0, 0), judged
    assert outcome.most_starts <= 4, judged


def test_an_ordinary_day_is_cheaper_than_under_triggers_and_within_every_limit():
    judged = under()
    assert_safe(judged)
    assert judged.share_saved > 0.15
    assert judged.scheduled.findings == {}
    assert RESERVE < min(levels(judged.scheduled)) < 0.35
    assert 0.88 < max(levels(judged.scheduled, 7, 9)) < MAXIMUM + 0.005  # Prices rise at 08:00.


@pytest.mark.parametrize(
    "kind",
    ["frozen level", *(pytest.param(kind, marks=slow) for kind in ("shifted level", "zero level", "silent level"))],
)
def test_a_false_level_is_named_and_the_true_one_is_carried_from_the_flows(kind):
    judged = under(kind)
    assert_safe(judged)
    failed = [(time, shares, it.tanks[0]) for time, shares, it in judged.scheduled.trace if it.tanks[0].fault]
    assert 10 * HOUR <= failed[0][0] < 12.5 * HOUR
    assert failed[-1][0] <= 22.1 * HOUR
    assert max(abs(tank.level / 5 - shares["tower"]) for _, shares, tank in failed) < 0.1
    assert {decision.mode for *_, decision in judged.scheduled.trace} == {"auto"}


@slow
def test_starts_that_the_triggers_have_used_up_do_not_cost_the_reserve():
    judged = judge(draw_case(4052))
    assert judged.plain.most_starts > 3 * judged.case.station.starts
    assert judged.scheduled.minutes_under == 0


@slow
def test_a_level_that_freezes_while_the_pumps_match_the_demand_does_not_cost_the_reserve():
    case = draw_case(3088)
    assert [trouble.kind for trouble in case.troubles] == ["frozen level"]
    assert judge(case).scheduled.minutes_under == 0


@slow
@pytest.mark.parametrize(("kind", "findings"), [("tripped pump", set()), ("dead pump", {"pump_not_following"})])
@pytest.mark.parametrize("choice", [0.2, 0.7])
def test_the_other_pump_takes_over_from_one_that_fails(kind, findings, choice):
    judged = under(kind, 1, 22, choice)
    assert judged.scheduled.minutes_under == 0
    assert judged.scheduled.findings.keys() - {"reserve_at_risk"} == findings
    assert not judged.scheduled.trace[-1][2].findings  # A trial has shown that it works again.


@slow
def test_a_fire_override_fills_the_tank_at_the_dearest_time():
    outcome = under("fire override", 14, 18).scheduled
    assert min(levels(outcome, 17.5, 18)) > 0.8 > max(levels(under().scheduled, 17.5, 18))
    assert outcome.spilt == outcome.float_trips == 0


@slow
@pytest.mark.parametrize("kind", ["hot spell", "missing prices", "clock step", "restart", "dead meter", "silent box"])
def test_the_reserve_is_kept_through_other_troubles(kind):
    judged = under(kind, 10, 16)
    assert_safe(judged)
    assert judged.scheduled.findings.keys() <= ({"prices_missing"} if kind == "missing prices" else set())


@slow
def test_no_more_pumps_run_than_may_even_for_a_fire():
    station = tower_station(more="maximum_running = 1")
    outcome = run(Case(station, (Trouble("fire override", 10 * HOUR, 14 * HOUR),), days=1))
    assert max(sum(pump.command > 0 for pump in decision.pumps) for *_, decision in outcome.trace) == 1


@slow
def test_a_quick_cycle_does_as_well_as_a_slow_one():
    judged = judge(Case(replace(tower_station(), cycle=30), days=1))
    assert_safe(judged)
    assert judged.share_saved > under().share_saved - 0.02


@slow
@pytest.mark.parametrize("seed", range(6))
def test_a_slice_of_the_campaign_holds(seed):
    judged = judge(draw_case(seed))
    assert judged.holds, judged
    assert not judged.has_false_level_alarm, judged
