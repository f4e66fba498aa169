import math

import pytest

from controllers.sensors.valve import ValveResponse


def drive(valve, asked, outlet_at, **limits):
    """`asked` has a pressure for each minute. `outlet_at` takes the setpoint. Returns each minute's trim."""
    trims, limits = [], {"may_lower": True, "may_raise": True} | limits
    for wanted in asked:
        valve.minute = getattr(valve, "minute", 0) + 1
        valve.take(60.0 * valve.minute, wanted + valve.trim, wanted, outlet_at(wanted + valve.trim))
        valve.integrate(60.0, **limits)
        trims.append(valve.trim)
    return trims


@pytest.fixture
def valve():
    """It has followed its setpoint down to 40 m."""
    valve = ValveResponse()
    drive(valve, range(50, 39, -1), lambda setpoint: setpoint)
    assert valve.has_followed
    return valve


@pytest.mark.parametrize(("creep", "trim", "wear"), [(-1, 1, None), (-4, 4, 4), (3.5, -3.5, 3.5), (-7, 6, None)])
def test_a_pilot_that_has_crept_is_trimmed_and_much_creep_calls_for_service(valve, creep, trim, wear):
    trims = drive(valve, [40] * 300, lambda setpoint: setpoint + creep)
    assert trims[25] == pytest.approx(trim, abs=0.3)
    assert trims[-1] == pytest.approx(trim, abs=0.2)
    assert valve.wear == (wear and pytest.approx(wear, abs=0.2))


def test_a_stuck_valve_gets_its_trim_taken_back_until_it_moves(valve):
    trims = drive(valve, [40] + [42] * 60, lambda _: 40.0)
    assert max(trims) <= 6
    assert (trims[-1], valve.is_stuck, valve.wear) == (0, True, None)
    drive(valve, [42], lambda setpoint: setpoint)
    assert not valve.is_stuck


def test_a_trim_that_is_no_longer_needed_goes_back_at_once(valve):
    drive(valve, [40] * 60, lambda setpoint: setpoint - 5)
    assert drive(valve, [40] * 4, lambda setpoint: setpoint)[-1] < 3


def test_hunting_and_a_short_lag_are_not_trimmed(valve):
    hunts = iter(2.5 * math.sin(2 * minute) for minute in range(60))
    assert set(drive(valve, [40] * 60, lambda setpoint: setpoint + next(hunts))) == {0}
    outlets = iter([40, 44, 47, 48, 48, 48, 48])
    assert set(drive(valve, [48] * 7, lambda _: next(outlets))) == {0}


def test_an_outlet_that_is_further_off_than_any_wear_is_not_trimmed(valve):
    assert set(drive(valve, [40] * 30, lambda setpoint: 1.42 * setpoint)) == {0}


@pytest.mark.parametrize(("creep", "limit"), [(3, "may_lower"), (-3, "may_raise")])
def test_the_trim_does_not_move_the_way_that_is_barred(valve, creep, limit):
    assert set(drive(valve, [40] * 30, lambda setpoint: setpoint + creep, **{limit: False})) == {0}


def test_a_recorded_outlet_is_not_trimmed_and_opens_the_loop():
    valve = ValveResponse()
    assert set(drive(valve, [46] * 30, lambda _: 50.0)) == {0}
    assert valve.is_ignored


def test_the_trim_and_the_wear_outlive_a_restart(valve):
    drive(valve, [40] * 300, lambda setpoint: setpoint - 4)
    restored = ValveResponse()
    restored.restore(valve.state())
    assert (restored.trim, restored.wear) == (pytest.approx(4, abs=1), valve.wear)
