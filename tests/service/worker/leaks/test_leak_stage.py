"""The stage on a simulated town under control, whose holes and valves are the expected values."""

import math
from contextlib import closing

import pytest

from models.errors import InputError
from service.alarms.catalogue import CATALOGUE
from service.alarms.definition import Condition
from service.alarms.engine import AlarmEngine, Instant
from service.config.load import load_config
from service.results.leaks import LeakState, MarkLeak, NightFlows
from service.station.conditions.leaks import leak_conditions
from tests.support.leaking_town import DAY, HOUR, LOGGERS, MONDAY, Happenings, Hole, Watched

BURST = Hole("p5-5a", 0.007, 1.6 * DAY, position=0.3)


def kinds(watched):
    return [event.kind for event in watched.events]


def pipes(leak):
    return [each.pipe for each in leak.area.pipes]


def mark(watched, state, pipe=None, number=1):
    return watched.runner.answer(watched.now, MarkLeak(number, LeakState(state), pipe, "kim"))


def test_a_burst_is_found_followed_through_a_restart_and_seen_to_be_repaired(tmp_path):
    hole = Hole("p5-5a", 0.007, 1.6 * DAY, end=3.1 * DAY, position=0.3)
    with closing(Watched(tmp_path, [hole])) as watched:
        assert watched.run_until(0.5).report.state == "learning"
        (leak,) = watched.run_until(1.6 + 6 / 24).report.leaks
        assert (leak.kind, leak.state, leak.zones) == ("burst", "located", ["town"])
        assert hole.pipe in pipes(leak)
        assert leak.started_at - MONDAY == pytest.approx(hole.start, abs=HOUR)
        assert leak.flow_low_m3_s < watched.town.flows[0] < leak.flow_high_m3_s
        assert sum(watched.runner.model.faults.leak_flows.values()) == pytest.approx(leak.flow_m3_s, rel=0.05)

        watched.run_until(2.2, is_worker_up=False).restart()
        (leak,) = watched.run_until(2.3).report.leaks
        assert (leak.id, leak.state, watched.report.hours_learned) == (1, "located", 55)
        assert watched.runner.model.faults.leak_flows

        (leak,) = watched.run_until(3.1 + 6 / 24).report.leaks
        assert (leak.state, leak.marked_by, watched.runner.model.faults.leak_flows) == ("repaired", None, {})
        assert leak.ended_at - MONDAY == pytest.approx(hole.end, abs=HOUR)
        assert leak.lost_m3 == pytest.approx(watched.town.lost[0], rel=0.1)
        assert kinds(watched) == ["leak_detected", "leak_located", "leak_ended"]


def test_a_second_burst_shows_beside_the_first_and_each_has_one_alarm(tmp_path):
    second = Hole("p7-1a", 0.006, 2.2 * DAY)
    with closing(Watched(tmp_path, [BURST, second])) as watched:
        newer, older = watched.run_until(2.5).report.leaks
        assert BURST.pipe in pipes(older)
        assert second.pipe in pipes(newer)
        others = [Condition("flow_step", zone, {"amount": "6 L/s"}) for zone in ("town", "other")]
        engine = AlarmEngine(CATALOGUE)
        engine.update(
            Instant(0, 0), [*leak_conditions(watched.report), *others, Condition("night_flow_rising", "town")]
        )
        assert sorted(alarm.id for alarm in engine.alarms) == ["burst:leak 1", "burst:leak 2", "flow_step:other"]
        later = watched.report.model_copy(update={"as_of": watched.now + 2 * DAY})
        engine.update(Instant(60, 60), [*leak_conditions(later), *others])
        assert "flow_step:town" in [alarm.id for alarm in engine.alarms]


@pytest.mark.parametrize(("pipe", "kind"), [("p4-3a", "shut_valve"), ("tie", "open_valve")])
def test_a_valve_is_told_apart_from_a_leak(tmp_path, pipe, kind):
    with closing(Watched(tmp_path, happenings=Happenings(switched=[(1.3 * DAY, 2.4 * DAY, pipe)]))) as watched:
        (valve,) = watched.run_until(2).report.leaks
        assert (valve.kind, valve.state, valve.flow_m3_s) == (kind, "located", None)
        assert pipe in pipes(valve)
        assert list(watched.runner.model.faults.link_states.values()) == [kind == "open_valve"]
        watched.run_until(2.9)
        assert (kinds(watched), watched.runner.model.faults.link_states) == (["valve_detected", "valve_restored"], {})


def test_what_is_not_a_leak_is_not_reported(tmp_path):
    happenings = Happenings(
        hot_days=[3],
        draws=[(1.4 * DAY, 1.4 * DAY + 2 * HOUR, "n3-3", 0.012)],
        shifts=[(2.2 * DAY, math.inf, "p_n6-6", -0.8)],
        gaps=[(1.6 * DAY, 2.5 * DAY, "p_n4-4"), (2.6 * DAY, 2.85 * DAY, None)],
        fixed=[(1.8 * DAY, 2.4 * DAY)],
    )
    with closing(Watched(tmp_path, happenings=happenings)) as watched:
        report = watched.run_until(2.84).report
        assert (report.state, "inflow" in report.missing_tags) == ("paused", True)
        report = watched.run_until(4.3).report
        assert (report.state, watched.events, [it.id for it in report.shifted]) == ("watching", [], ["n6-6"])


def test_short_disturbances_in_a_row_are_neither_a_leak_nor_a_valve_nor_a_shift(tmp_path):
    hydrants = [(DAY + hour * HOUR, DAY + (hour + 1) * HOUR, "n6-6", 0.02) for hour in (4, 7)]
    shut_cock = (DAY + 15.5 * HOUR, DAY + 18.6 * HOUR, "p_n8-0", -2.0)
    happenings = Happenings(draws=hydrants, shifts=[shut_cock])
    with closing(Watched(tmp_path, happenings=happenings, is_controlled=False)) as watched:
        report = watched.run_until(2.1).report
        assert (watched.events, report.shifted) == ([], [])


def test_a_draw_that_has_stopped_sends_no_crew(tmp_path):
    draw = (1.3 * DAY, 1.3 * DAY + 8 * HOUR, "n7-7", 0.0045)  # too small for an alarm in those hours of a first week
    with closing(Watched(tmp_path, happenings=Happenings(draws=[draw]), is_controlled=False)) as watched:
        assert watched.run_until(2.2).events == []


def test_a_leak_behind_the_tower_is_sized_by_the_fall_of_its_level(tmp_path):
    hole = Hole("q2", 0.0025, 1.8 * DAY)
    with closing(Watched(tmp_path, [hole], is_controlled=False)) as watched:
        (leak,) = watched.run_until(2.5).report.leaks
        assert (leak.state, hole.pipe in pipes(leak)) == ("located", True)
        assert leak.flow_m3_s == pytest.approx(watched.town.flows[0], rel=0.15)


def test_with_one_logger_only_the_district_is_named_and_a_second_is_advised(tmp_path):
    hole = Hole("p6-4a", 0.012, 1.9 * DAY)
    with closing(Watched(tmp_path, [hole], is_controlled=False, loggers=("n0-1",))) as watched:
        (leak,) = watched.run_until(2.6).report.leaks
        assert (leak.area.only_district, hole.pipe in pipes(leak)) == (True, True)
        assert leak.area.logger_node not in (None, "n0-1")


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ('levels = { tower = "level" }', "model.levels.tower"),
        ('pumps = { booster = "booster" }\nflows = { booster = "lifted" }', "model.pumps.booster"),
    ],
)
def test_it_pauses_and_says_why_if_a_tank_or_a_pump_is_not_measured(tmp_path, line, key):
    with closing(Watched(tmp_path, [Hole("p5-5a", 0.012, 1.1 * DAY)], is_controlled=False)) as watched:
        path = tmp_path / "station.toml"
        path.write_text(path.read_text().replace(line, ""))
        watched.config = load_config(path)
        watched.restart()
        report = watched.run_until(1.4).report
        assert (report.state, report.missing_tags, report.leaks) == ("paused", [key], [])


def test_an_operator_can_mark_it(tmp_path):
    with closing(Watched(tmp_path, [BURST])) as watched:
        watched.run_until(1.9)
        assert mark(watched, "found", number=7) is None
        with pytest.raises(InputError, match="not a pipe"):
            mark(watched, "found", "booster")
        before, found = mark(watched, "found", "p5-5a")
        assert (before, found.state, found.marked_by, pipes(found)) == ("located", "found", "kim", ["p5-5a"])

        mark(watched, "false")
        watched.restart()
        (leak,) = watched.run_until(2.4).report.leaks
        assert (leak.state, watched.runner.model.faults.leak_flows, list(leak_conditions(watched.report))) == (
            "false",
            {},
            [],
        )

        mark(watched, "repaired")  # but it runs on
        with pytest.raises(InputError, match="closed"):
            mark(watched, "found")
        newer, older = watched.run_until(2.8).report.leaks
        assert (newer.id, BURST.pipe in pipes(newer), older.state) == (2, True, "repaired")


@pytest.mark.slow
def test_a_leak_outlives_a_change_of_the_network_file(tmp_path):
    with closing(Watched(tmp_path, [BURST])) as watched:
        (before,) = watched.run_until(2).report.leaks
        path = watched.config.model.network
        path.write_text(
            path.read_text().replace("[JUNCTIONS]\n", "[JUNCTIONS]\nnew 20 0\n") + "[PIPES]\nspur new n0-0 9 100 100"
        )
        (after,) = watched.run_until(2.3).report.leaks
        assert (after.id, after.state, after.started_at) == (before.id, before.state, before.started_at)
        assert sum(watched.runner.model.faults.leak_flows.values()) == pytest.approx(watched.town.flows[0], rel=0.25)


@pytest.mark.slow
def test_loggers_that_report_twice_a_day_still_place_it(tmp_path):
    with closing(Watched(tmp_path, [BURST], late=12 * HOUR)) as watched:
        (leak,) = watched.run_until(3.1).report.leaks
        assert BURST.pipe in pipes(leak)
        assert leak.area.length_m < 1000


@pytest.mark.slow
def test_a_growing_leak_is_found_within_days_among_ordinary_happenings(tmp_path):
    hole = Hole("p2-7a", 0.004, 11 * DAY, growth=10 * DAY, exponent=1.0)
    with closing(Watched(tmp_path, [hole], Happenings.ordinary(22, 1))) as watched:
        (leak,) = watched.run_until(22).report.leaks
        assert (leak.kind, hole.pipe in pipes(leak)) == ("growing", True)
        assert leak.detected_at - MONDAY < hole.start + 8 * DAY
        assert leak.flow_m3_s == pytest.approx(watched.town.flows[0], rel=0.2)


@pytest.mark.slow
def test_a_first_start_reads_the_stored_days_and_their_night_flows(tmp_path):
    hole = Hole("p5-5a", 0.01, 1.6 * DAY)
    with closing(Watched(tmp_path, [hole], is_controlled=False, loggers=LOGGERS[:5])) as watched:
        watched.run_until(1.5, is_worker_up=False)
        watched.run_until(2.3).restart()
        watched.run_until(2.4)
        saved = NightFlows.model_validate(watched.store.state.load("night_flows", ""))
        first, second, third = saved.districts["valve-in"]
        assert second.flow_m3_s == pytest.approx(first.flow_m3_s, abs=0.002)
        assert third.flow_m3_s - second.flow_m3_s == pytest.approx(watched.town.flows[0], rel=0.25)
        assert (second.leak_flow_m3_s, third.leak_flow_m3_s > 0) == (0, True)


@pytest.mark.slow
def test_with_no_logger_a_burst_shows_in_the_night_flow(tmp_path):
    with closing(Watched(tmp_path, [Hole("p2-5a", 0.015, 1.9 * DAY)], is_controlled=False, loggers=())) as watched:
        (leak,) = watched.run_until(2.6).report.leaks
        assert (leak.state, leak.area.only_district) == ("located", True)
        assert leak.flow_low_m3_s < watched.town.flows[0] < leak.flow_high_m3_s


@pytest.mark.slow
def test_a_main_that_has_always_been_shut_is_named(tmp_path):
    happenings = Happenings(switched=[(0.0, math.inf, "p0-4a")])
    with closing(Watched(tmp_path, happenings=happenings, is_controlled=False)) as watched:
        (valve,) = watched.run_until(8).report.leaks
        assert (valve.kind, valve.state, valve.started_at) == ("shut_valve", "located", None)
        assert "p0-4a" in pipes(valve)


@pytest.mark.slow
def test_two_leaks_that_grow_near_each_other_are_two_reports(tmp_path):
    first = Hole("p6-6a", 0.003, 3 * DAY, growth=4 * DAY)
    second = Hole("p8-5a", 0.005, 9 * DAY, growth=7 * DAY)
    with closing(Watched(tmp_path, [first, second], is_controlled=False)) as watched:
        newer, older = watched.run_until(18).report.leaks
        assert (first.pipe in pipes(older), second.pipe in pipes(newer)) == (True, True)
        assert [older.flow_m3_s, newer.flow_m3_s] == pytest.approx(watched.town.flows, rel=0.3)


@pytest.mark.slow
def test_a_report_that_the_readings_disprove_is_withdrawn(tmp_path):
    (tmp_path / "other").mkdir()
    with closing(Watched(tmp_path / "other", [BURST])) as other, closing(Watched(tmp_path)) as watched:
        other.run_until(1.9)
        watched.run_until(1.9).store.state.save("leaks", "", other.store.state.load("leaks", ""))
        watched.restart()
        (leak,) = watched.run_until(3.2).report.leaks
        assert (leak.state, kinds(watched), watched.runner.model.faults.leak_flows) == ("false", ["leak_withdrawn"], {})


@pytest.mark.slow
def test_faulty_instruments_are_not_leaks(tmp_path):
    shifts = [
        (0.5 * DAY, 0.7 * DAY, "p_n2-2", 9999.0),
        (1.3 * DAY, math.inf, "level", 0.7),
        (2.3 * DAY, math.inf, "inflow", 0.12),
        (3.4 * DAY, math.inf, "p_n6-2", -30.0),
    ]
    with closing(Watched(tmp_path, happenings=Happenings(shifts=shifts), is_controlled=False)) as watched:
        shifted = {it.id for it in watched.run_until(4.5).report.shifted}
        assert (watched.events, {"inflow", "n6-2"} <= shifted) == ([], True)
