"""A district's balance on made-up use, in which what was added is the expected value."""

import numpy as np
import pytest

from models.leaks.balance.district import DistrictBalance
from models.leaks.balance.record import UseRecord
from models.leaks.balance.usual import learn_usual
from tests.support.metered_district import DAY, MONDAY, NIGHT, STEP, district_use, leaks, night_rule, rises


def with_flow(use, flow, start, end=None):
    use = use.copy()
    use[start:end] += flow
    return use


@pytest.mark.parametrize("hour", [0, 5, 9, 14, 19, 23])
def test_a_burst_is_told_no_later_than_by_the_night_flow_rule_with_its_size(hour):
    start = 9 * DAY + 4 * hour
    use = with_flow(district_use(11, seed=hour), 0.003, start)
    ((step, rise),) = leaks(use, first=9 * DAY)
    assert start < step <= night_rule(use)[0]
    assert rise.is_sudden
    assert abs(rise.flow.value - 0.003) < 2.5 * rise.flow.deviation


def test_a_large_draw_is_told_within_half_an_hour_and_is_no_leak_if_it_stops():
    start = 9 * DAY + 50
    found = list(rises(with_flow(district_use(10, seed=1), 0.012, start, start + 8), first=9 * DAY, every=1))
    assert [step for step, _ in found] == list(range(start + 1, start + 8))
    assert [rise.flow.value for _, rise in found] == pytest.approx([0.012] * 7, rel=0.25)
    assert not any(rise.is_leak for _, rise in found)


def test_a_leak_that_grows_too_slowly_for_the_night_flow_rule_is_found():
    use = district_use(36, seed=2)
    use[10 * DAY :] += np.linspace(0, 0.003, 26 * DAY)
    step, rise = leaks(use, first=9 * DAY, every=16)[0]
    assert (rise.is_sudden, night_rule(use)) == (False, [])
    assert rise.flow.value == pytest.approx(0.003 * (step / DAY - 10) / 26, rel=0.4)


def test_a_burst_that_began_while_the_meter_was_silent_is_found():
    use = with_flow(district_use(15, seed=3), 0.002, 10 * DAY)
    use[9 * DAY : 13 * DAY] = np.nan
    step, rise = leaks(use, first=13 * DAY)[0]
    assert (step, rise.flow.value) == (13 * DAY + 16, pytest.approx(0.002, rel=0.2))


def test_a_draw_that_last_week_had_too_is_waited_out():
    use = district_use(17, seed=4)
    for day in (2, 9, 16):
        use = with_flow(use, 0.008, day * DAY + 36, day * DAY + 60)
    assert leaks(use, first=16 * DAY) == []


def test_more_leakage_under_a_higher_pressure_is_no_burst():
    pressure = np.where(np.arange(11 * DAY) < 9 * DAY, 30.0, 45.0)
    use = district_use(11, seed=5) + 0.004 * pressure / 30
    assert leaks(use, first=9 * DAY, pressure=pressure) == []
    assert len(leaks(use, first=9 * DAY)) == 1


def test_a_weekend_on_other_days_with_busier_nights_is_no_burst():
    use = district_use(22, seed=8, mean=0.03)[DAY:]  # its weekend now begins on Friday
    steps = np.arange(len(use))
    use += 0.005 * ((steps // DAY + 1) % 7 >= 5) * (steps % DAY < 24)
    assert leaks(use, first=8 * DAY, every=16) == []


def test_a_return_from_a_fall_is_no_burst():
    use = with_flow(district_use(11, seed=6), -0.003, 9 * DAY, 9 * DAY + 80)
    assert leaks(use + 0.003, first=9 * DAY) == []


@pytest.mark.parametrize("days", [1, 4])
def test_a_repair_is_seen_with_its_time(days):
    start, end, balance = 8 * DAY + 90, (8 + days) * DAY + 92, DistrictBalance(NIGHT)
    use = with_flow(district_use(14, seed=7), 0.003, start, end)
    ((_, rise),) = leaks(use[:end], first=start, every=16, balance=balance)
    assert balance.end_of(rise.start, 0.003) is None
    for step in range(end, end + 24):
        balance.record.add(MONDAY + step * STEP, 0.0, use[step])
    balance.move_to(MONDAY + step * STEP, [rise.start])
    assert balance.end_of(rise.start, 0.003) == pytest.approx(MONDAY + end * STEP, abs=3600)


@pytest.mark.parametrize("use", [0.0, 0.005])
def test_a_meter_that_never_moves_raises_nothing(use):
    assert list(rises(np.full(5 * DAY, use), every=16)) == []


@pytest.mark.slow
def test_quiet_months_raise_no_leak():
    assert [leaks(district_use(60, seed)) for seed in (11, 12)] == [[], []]


def test_the_usual_day_is_learned_by_the_stations_clock():
    record, offset = UseRecord(), 9 * 3600.0
    for step in range(14 * DAY):
        is_weekend, slot = step // DAY % 7 >= 5, step % DAY
        record.add(MONDAY - offset + step * STEP, offset, 0.002 + (slot >= 32) * (0.001 if is_weekend else 0.004))
    usual = learn_usual(record.quarters, NIGHT)
    assert (usual.days_seen, usual.night_flow) == ((10, 4), pytest.approx(0.002))
    assert usual.above_night[:, [10, 50]] == pytest.approx(np.array([[0, 0.004], [0, 0.001]]))


def test_the_record_averages_a_quarter_and_follows_a_clock_that_is_set_back():
    record = UseRecord()
    for time, use in ((0, 1.0), (300, 2.0), (600, 6.0), (900, 5.0), (1800, 7.0)):
        record.add(MONDAY + time, 0.0, use)
    assert record.quarters.use.tolist() == [3.0, 5.0, 7.0]
    record.add(MONDAY + 900, 0.0, 4.0)
    assert record.quarters.use.tolist() == [3.0, 4.0]


def test_a_burst_that_has_shrunk_has_not_ended():
    start, balance = 8 * DAY + 90, DistrictBalance(NIGHT)
    use = with_flow(with_flow(district_use(14, seed=7), 0.006, start), -0.004, 12 * DAY - 8)
    ((_, rise),) = leaks(use[: 12 * DAY + 24], first=start, every=16, balance=balance)
    assert balance.end_of(rise.start, 0.006) is None
    assert balance.change_since(rise.start).value == pytest.approx(0.002, abs=0.0005)


def test_a_pressure_that_falls_with_the_use_does_not_explain_a_burst_away():
    start = 9 * DAY + 36
    use = with_flow(district_use(10, seed=9), 0.004, start)
    ((step, rise),) = leaks(use, first=9 * DAY, pressure=50 - 2000 * use)
    assert step - start <= 16
    assert abs(rise.flow.value - 0.004) < 2.5 * rise.flow.deviation
