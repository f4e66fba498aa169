"""The level transmitter's trust, a pump's duty, the tariff and the accounts, each by itself."""

import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controllers.pumping.accounts import MonthlyPeak, RecentDays
from controllers.pumping.duty import Duty
from controllers.pumping.level_sensor import LevelFault, LevelSensor
from controllers.pumping.settings import Pump
from controllers.pumping.tariff import MarketPrices, PricePeriod, Tariff
from service.control.pumping.station_calendar import StationCalendar

HOUR, DAY = 3600, 86400
UTC_CLOCK = StationCalendar(ZoneInfo("UTC"))
MONDAY = datetime(2026, 7, 6, tzinfo=UTC).timestamp()


def faults(readings, truth):
    """The flows give the true fill within 0.005, and no level moves by over 0.03 in a step."""
    sensor, seen = LevelSensor(), []
    for reading, fill in zip(readings, truth, strict=True):
        news = sensor.take(reading, 300, fill, 0.005, 1e-4)
        seen.append((sensor.fault, news))
        stored, sensor_before = json.loads(json.dumps(sensor.state())), sensor
        copy = LevelSensor()
        copy.restore(stored)
        assert copy.state() == sensor_before.state()
    return seen


FALLING = [0.8 - 0.012 * step for step in range(12)]


def test_noise_does_not_thaw_a_frozen_level_and_a_real_move_does():
    readings = [*[0.8] * 9, 0.812, 0.8, FALLING[-1]]
    assert [fault for fault, _ in faults(readings, FALLING)][-4:] == [*[LevelFault.FROZEN] * 3, None]


def test_a_level_that_follows_the_flows_is_believed():
    assert faults(FALLING, FALLING) == [(None, fill) for fill in FALLING]


def test_a_level_that_stands_still_as_the_flows_say_is_not_frozen():
    assert {fault for fault, _ in faults([0.5] * 50, [0.5] * 50)} == {None}


def test_a_frozen_level_teaches_nothing_and_is_named_once_the_flows_have_moved_it():
    seen = faults([0.8, 0.803, 0.798] * 3 + FALLING[9:], FALLING)
    assert [news for _, news in seen[1:9]] == [None] * 8
    assert [fault for fault, _ in seen] == [None] * 4 + [LevelFault.FROZEN] * 5 + [None] * 3


def test_a_shifted_level_still_shows_how_the_water_moves_until_it_comes_back():
    shifted = [fill + 0.3 * (3 <= step < 9) for step, fill in enumerate(FALLING)]
    seen = faults(shifted, FALLING)
    assert [fault for fault, _ in seen] == [None] * 3 + [LevelFault.JUMPING] * 6 + [None] * 3
    assert [news for _, news in seen[4:]] == pytest.approx(FALLING[4:])


def test_a_level_that_goes_on_falling_faster_than_the_flows_can_is_a_burst_and_is_believed():
    seen = faults([0.8, 0.7, 0.6, 0.5, 0.4], [0.8, 0.79, 0.78, 0.59, 0.49])
    assert seen[2:] == [(None, 0.6), (None, 0.5), (None, 0.4)]


def test_a_level_is_silent_only_after_five_minutes():
    assert [fault for fault, _ in faults([0.5, None, None, 0.5], [0.5] * 4)] == [None, None, LevelFault.SILENT, None]


def test_starts_are_counted_over_any_24_hours_and_through_a_restart():
    duty = Duty(Pump("", maximum_starts=4))
    for hour in range(30):
        duty.see(hour * HOUR, HOUR, float(hour % 10 == 1))
    assert duty.starts == [11 * HOUR, 21 * HOUR]
    restored = Duty(duty.settings)
    restored.restore(json.loads(json.dumps(duty.state(29 * HOUR))), now=-5 * HOUR)
    restored.see(0.0, 60, 1.0)
    assert restored.starts == [-23 * HOUR, -13 * HOUR, 0.0]


def test_a_time_in_which_the_pump_was_not_seen_uses_up_some_of_its_starts():
    duty = Duty(Pump("", maximum_starts=8))
    duty.skip(0.0, 12 * HOUR)
    assert (len(duty.starts), duty.assumed) == (2, 2)


def test_a_pump_that_does_not_start_is_given_up_and_tried_again_after_an_hour():
    duty = Duty(Pump(""))
    for minute in range(5):
        duty.see(60 * minute, 60, 0.0)
        duty.compare(60 * minute, 1.0)
        assert duty.is_following == (minute < 3)
    duty.compare(300, 0.0)
    assert not duty.is_following
    assert not duty.is_to_be_tried(3000)
    assert duty.is_to_be_tried(4000)
    duty.see(4000, 60, 1.0)
    duty.compare(4000, 1.0)
    assert duty.is_following


def test_a_tariff_follows_the_stations_clock_through_a_clock_change():
    tariff = Tariff(10.0, tuple(PricePeriod(day * DAY + 8 * HOUR, 14 * HOUR, 24.0) for day in range(7)))
    # Berlin's 08:00 is 06:00 UTC on 24 October 2026, and 07:00 UTC on the next day.
    times = np.array([datetime(2026, 10, day, 6, 30, tzinfo=UTC).timestamp() for day in (24, 25)])
    assert tariff.prices(times, StationCalendar(ZoneInfo("Europe/Berlin"))).tolist() == [24.0, 10.0]


def test_a_period_may_run_from_sunday_into_monday():
    tariff = Tariff(10.0, (PricePeriod(6 * DAY + 22 * HOUR, 8 * HOUR, 3.0),))
    assert tariff.prices(MONDAY + np.array([-3, -1, 5, 7.0]) * HOUR, UTC_CLOCK).tolist() == [10, 3, 3, 10]


def test_missing_market_prices_are_expected_at_last_weeks_and_then_at_the_schedules():
    starts = MONDAY + np.arange(2) * DAY
    tariff = Tariff(10.0, market=MarketPrices(starts, starts + HOUR, np.array([4.0, -2.0])), needs_market=True)
    times = MONDAY + np.array([DAY, 2 * DAY, 2 * DAY + HOUR, 9.0 * DAY])
    assert tariff.forecast(times, UTC_CLOCK).tolist() == [-2, 1, 10, 10]
    assert tariff.prices(times, UTC_CLOCK).tolist() == [-2, 10, 10, 10]
    assert [tariff.is_missing(time) for time in times[:2]] == [False, True]


def test_the_saving_is_counted_over_whole_days_from_the_price_at_which_the_town_drew():
    days = RecentDays()
    for hour in range(30):
        assert (days.spending().saved is None) == (hour <= 24)
        is_night = hour % 24 < 8
        days.add(HOUR, power=30_000 * is_night, price=10 if is_night else 25, demand=0.01 if is_night else 0.02)
    # 240 kWh were bought at 10. The town drew a fifth of its water at 10, and the rest at 25.
    assert days.spending() == pytest.approx((DAY, 240 * 3.6e6, 2400, 240 * 22))


def test_the_peak_is_the_highest_half_hour_of_the_month():
    peak = MonthlyPeak()
    for minute in range(1, 61):
        peak.add(60 * minute, 60, 90_000 if 20 < minute <= 45 else 0, month_end=DAY)
    assert peak.peak == pytest.approx(45_000)
    peak.add(DAY + 60, 60, 0, month_end=30 * DAY)
    assert peak.peak == 0
