"""Schedules on the station's clock, overrides, and what is kept through a restart."""

import json
from datetime import UTC, datetime

import pytest

from controllers.modes import Mode
from models.errors import InputError
from service.control.zones.driver import Poll, ZoneDriver
from service.control.zones.operator_settings import ActiveOverride, OperatorSettings, Override
from service.control.zones.settings import zone_identity
from tests.support.line_station import CONFIG, MONDAY, line_station

VALUES = {"flow": 0.02, "outlet": 50.0, "far": 35.0}


def station(folder, *changes):
    text = CONFIG.split("[model]")[0]
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return line_station(folder, config=text)


def scheduled(folder, schedule):
    changes = (
        'cycle = "60 s"',
        'timezone = "Europe/Berlin"',
        'target = "25 m"',
        f'target = "25 m"\nschedule = [{schedule}]',
    )
    return ZoneDriver(station(folder, *changes), "line")


def target_at(driver, *utc):
    return driver.step(Poll(datetime(*utc, tzinfo=UTC).timestamp(), 60.0, VALUES)).governing.target


def test_the_night_target_ends_at_five_on_the_wall_clock_through_both_clock_changes(tmp_path):
    driver = scheduled(tmp_path, '{ start = "23:00", end = "05:00", target = "18 m" }')
    for day, five_in_utc in (((3, 28), 4), ((3, 29), 3), ((10, 24), 3), ((10, 25), 4)):
        assert [target_at(driver, 2026, *day, five_in_utc - 1, 59), target_at(driver, 2026, *day, five_in_utc, 0)] == [
            18,
            25,
        ]


def test_a_period_belongs_to_the_day_on_which_it_starts(tmp_path):
    driver = scheduled(tmp_path, '{ days = ["Sunday"], start = 22:00:00, end = "6:00", target = "0.2 MPa" }')
    saturday_night, sunday_night, monday_morning = (
        target_at(driver, 2026, 6, *it) for it in ((6, 21), (7, 21), (8, 2))
    )
    assert (saturday_night, sunday_night, monday_morning) == pytest.approx((25, 20.394, 20.394), abs=0.001)


def test_a_fire_tag_that_sticks_on_runs_out_even_across_a_restart(tmp_path):
    config = station(
        tmp_path,
        "[tags]",
        "[tags]\nalert = {}",
        'max_fall = "2 m/min"',
        'max_fall = "2 m/min"\nfire = { tag = "alert", lasts = "10 min" }',
    )
    driver, targets = ZoneDriver(config, "line"), []
    for minute, flag in enumerate([0] + [1] * 15 + [0, 1, 0]):
        now = MONDAY + 60 * minute
        if minute in (5, 13):
            saved, driver = json.loads(json.dumps(driver.orders.state(driver.zone, now))), ZoneDriver(config, "line")
            driver.orders = OperatorSettings.restored(driver.zone, saved, now)
        targets.append(driver.step(Poll(now, 60.0, VALUES | {"alert": flag})).governing.target)
    assert targets == [25] + [35] * 10 + [25] * 6 + [35, 25]


def test_an_override_counts_the_time_that_the_service_was_down_but_not_a_clock_set_back(tmp_path):
    zone = station(tmp_path).zones["line"]
    saved = OperatorSettings(Mode.AUTO, overrides={Override.FIRE: ActiveOverride(600.0, "ann")}).state(zone, MONDAY)
    left = [
        OperatorSettings.restored(zone, saved, MONDAY + gap).overrides.get(Override.FIRE) for gap in (-9000, 100, 700)
    ]
    assert left == [ActiveOverride(600.0, "ann"), ActiveOverride(500.0, "ann"), None]


def test_a_changed_configuration_overrules_what_an_operator_chose(tmp_path):
    zone = station(tmp_path).zones["line"]
    saved = OperatorSettings(Mode.MANUAL, 44.0, {"far": 30.0}).state(zone, MONDAY)
    assert OperatorSettings.restored(zone, saved, MONDAY) == OperatorSettings(Mode.MANUAL, 44.0, {"far": 30.0})
    changed = station(tmp_path, 'flow = "flow"', 'flow = "flow"\nmode = "auto"', '"25 m"', '"22 m"').zones["line"]
    assert OperatorSettings.restored(changed, saved, MONDAY) == OperatorSettings(Mode.AUTO)


def test_saved_state_is_for_the_same_tags_and_end_point_alone(tmp_path):
    config = station(tmp_path)
    driver = ZoneDriver(config, "line")
    learned = driver.step(Poll(MONDAY, 60.0, VALUES)).governing.resistance
    assert zone_identity(station(tmp_path, '"25 m"', '"22 m"'), "line") == zone_identity(config, "line")
    assert zone_identity(station(tmp_path, '"L/s"', '"m3/h"'), "line") != zone_identity(config, "line")
    for changes, expected in (((), learned), (('elevation = "10 m"', 'elevation = "14 m"'), None)):
        restarted = ZoneDriver(station(tmp_path, *changes), "line")
        restarted.restore(driver.state(MONDAY), MONDAY)
        assert restarted.step(Poll(MONDAY, 0.0, {"flow": 0.02, "outlet": 50.0})).governing.resistance == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('fallback = "50 m"', 'fallback = "90 m"', "zones.line.fallback: fallback is outside"),
        ('minimum = "20 m"', 'minimum = "70 m"', "minimum is not below maximum"),
        ('target = "25 m"', 'target = "25 MPa"', "target"),
        ('target = "25 m"', 'target = "65 m"', "needs an outlet pressure of 75.0 m"),
        ('flow = "flow"', 'flow = ["flow", "flow"]', "counted twice"),
        ('pressure = "far"', 'node = "far"', "every end point is modelled"),
        (
            'target = "25 m"',
            'target = "25 m"\nschedule = [{ start = "25:00", end = "1:00", target = "9 m" }]',
            "not a time of day",
        ),
        (
            'target = "25 m"',
            'target = "25 m"\nschedule = [{ days = "mun", start = "2:00", end = "3:00", target = "9 m" }]',
            "not a day",
        ),
        ('flow = "flow"', 'flow = "flow"\nfed_from = "lime"', 'zones.line.fed_from: there is no zone "lime"'),
        ('flow = "flow"', 'flow = "flow"\nfed_from = "line"', "would feed itself: line from line"),
        (
            'max_fall = "2 m/min"',
            'max_fall = "2 m/min"\npumps = { count = 2, curve = [] }',
            "fewer than three different flows",
        ),
    ],
)
def test_a_zone_that_cannot_work_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"station.toml, line \d+.*{message}"):
        station(tmp_path, old, new)
