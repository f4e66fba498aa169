"""What the default law learns, on a zone whose truth is known exactly."""

import json
from collections import deque
from dataclasses import replace

import pytest

from controllers.settings import EndPointSettings
from controllers.signals import EndSample
from controllers.zone import ZoneController
from tests.support.one_pipe import FALLBACK, PEAK_LOSS, RISE, SETTINGS, TARGET, OnePipe, mean_size, with_end


@pytest.mark.parametrize("peak", [0.0005, 0.1, 8.0])
def test_a_zone_of_any_size_needs_no_tuning(peak):
    zone = OnePipe(peak=peak)
    zone.run(24)
    assert mean_size(zone.run(12)) < 0.15
    end = zone.decision.governing
    assert end.resistance == pytest.approx(zone.resistance, rel=0.03)
    assert abs(end.resistance - zone.resistance) < 4 * end.resistance_deviation
    assert not zone.found


@pytest.mark.parametrize(("cycle", "hours", "error"), [(0.1, 0.2, 0.05), (5, 6, 0.1), (900, 96, 0.4)])
def test_any_cycle_needs_no_tuning(cycle, hours, error):
    zone = OnePipe(replace(SETTINGS, cycle=cycle), outlet=38.0)
    zone.run(hours)
    assert mean_size(zone.run(hours / 2)) < error
    assert not zone.found


def test_a_survey_error_ends_up_in_the_offset():
    zone = OnePipe(with_end(rise=RISE - 2))
    zone.run(36)
    assert zone.decision.governing.offset == pytest.approx(2, abs=0.15)
    assert zone.decision.governing.resistance == pytest.approx(zone.resistance, rel=0.03)


def test_a_drifting_resistance_is_followed():
    zone = OnePipe()
    for _ in range(10 * 4):
        zone.worsening *= 1.005
        errors = zone.run(6)
    assert zone.decision.governing.resistance == pytest.approx(zone.resistance * zone.worsening, rel=0.04)
    assert mean_size(errors) < 0.2


@pytest.mark.parametrize("noise", [0.0, 1.0])
@pytest.mark.parametrize("worsening", [1.7, 0.6])
def test_it_recovers_within_minutes_when_a_valve_is_worked(worsening, noise):
    zone = OnePipe(noise=noise, shape=lambda _: 0.9)
    zone.run(3)
    zone.worsening = worsening
    errors = zone.run(0.3)[8:]
    assert zone.decision.governing.need == pytest.approx(TARGET + RISE + worsening * PEAK_LOSS * 0.9**1.85, abs=0.3)
    if worsening > 1:
        assert mean_size(errors) < 0.25
    else:  # a sensor that has begun to read high would look the same, so the floor waits for the night
        assert zone.decision.guard.reason == "zero_unchecked"


@pytest.mark.parametrize("share", [0.0, 0.6])
def test_days_of_zero_or_steady_flow_wind_nothing_up(share):
    zone = OnePipe()
    zone.run(48)
    before, zone.shape = (
        zone.shape,
        lambda time, since=zone.time: share + (before(since) - share) * 0.9 ** ((time - since) / 600),
    )
    zone.run(5 * 24)
    assert zone.decision.mode == "auto"
    assert zone.decision.governing.resistance == pytest.approx(zone.resistance, rel=0.08)
    assert zone.decision.governing.resistance_deviation < 0.3 * zone.resistance


def test_a_start_at_a_trickle_never_sends_the_first_rise_past_the_fallback():
    zone = OnePipe(
        with_end(rise=RISE - 2), shape=lambda time: 0.005 if time < 7200 else min((time - 7200) / 7200 + 0.005, 1)
    )
    errors = zone.run(6)
    assert max(errors[30:]) <= FALLBACK - RISE - TARGET + 0.1
    assert max(errors[150:]) < 1


def test_a_loggers_held_value_is_learned_from_once():
    def logger(zone, *, holds):
        last = []

        def tamper(readings):
            if zone.time % 900 == 0:
                last[:] = readings.ends
            elif not holds:
                return replace(readings, ends=[None])
            return replace(readings, ends=list(last))

        zone.tamper = tamper
        return zone.run(30)

    assert logger(OnePipe(), holds=True) == logger(OnePipe(), holds=False)


def test_a_late_sample_is_paired_with_the_flow_of_its_own_time():
    zone, waiting = OnePipe(), deque(maxlen=121)

    def two_hours_late(readings):
        waiting.append(readings.ends[0].pressure)
        is_due = len(waiting) == waiting.maxlen and zone.time % 900 == 0
        return replace(readings, ends=[EndSample(waiting[0], 7200.0) if is_due else None])

    zone.tamper = two_hours_late
    zone.run(36)
    assert zone.decision.governing.resistance == pytest.approx(zone.resistance, rel=0.03)
    assert mean_size(zone.run(12)) < 0.2


@pytest.mark.parametrize("surge", [0.0, 0.08])
def test_the_prediction_does_not_look_at_its_own_sample(surge):
    honest, misled = OnePipe(), OnePipe()
    honest.run(5), misled.run(5)
    misled.tamper = lambda readings: replace(readings, ends=[EndSample(25.2)])
    honest.extra_flow = misled.extra_flow = surge
    honest.step(), misled.step()
    assert honest.decision.governing.predicted == misled.decision.governing.predicted


@pytest.mark.parametrize("every", [60, 900])
def test_a_floor_is_held_with_a_margin_that_follows_the_flow(every):
    zone, margins = OnePipe(with_end(confidence=0.995), noise=2), {}
    zone.tamper = lambda readings: None if zone.time % every == 0 else replace(readings, ends=[None])
    zone.run(24)
    errors = []
    for hour in range(72):
        errors += zone.run(1)
        margins[hour % 24] = zone.decision.governing.margin
    assert sum(error < 0 for error in errors) / len(errors) <= 0.005
    assert sum(errors) / len(errors) < 0.9
    assert margins[14] > 1.3 * margins[2]


def test_the_margin_grows_with_the_age_of_the_last_sample():
    zone = OnePipe(with_end(confidence=0.995), shape=lambda _: 0.8)
    zone.run(12)
    fresh, zone.tamper = zone.decision.governing.margin, lambda readings: replace(readings, ends=[None])
    zone.run(24)
    assert zone.decision.governing.margin > 1.3 * fresh


def test_the_end_point_that_needs_most_governs():
    zone = OnePipe(replace(SETTINGS, end_points=(*SETTINGS.end_points, EndPointSettings("hill", RISE + 5, TARGET))))

    def hill():  # higher, but near the valve
        return zone.outlet - RISE - 5 - 0.2 * PEAK_LOSS * (zone.flow / zone.peak) ** 1.85

    zone.tamper = lambda readings: replace(
        readings, ends=[*readings.ends, EndSample(hill() + readings.outlets[0] - zone.outlet)]
    )
    zone.run(27)
    assert (zone.decision.governing.name, hill()) == ("hill", pytest.approx(TARGET, abs=0.2))
    zone.run(12)
    assert (zone.decision.governing.name, zone.end) == ("far", pytest.approx(TARGET, abs=0.5))


def test_a_valve_that_holds_a_metre_low_is_trimmed():
    zone = OnePipe(valve_error=-1.0)
    zone.run(24)
    assert mean_size(zone.run(6)) < 0.2


def test_what_was_learned_outlives_a_restart():
    zone = OnePipe()
    zone.run(30)
    state, zone.controller = json.dumps(zone.controller.state(), allow_nan=False), ZoneController(SETTINGS)
    zone.controller.restore(json.loads(state), 60.0)
    zone.tamper = lambda readings: replace(readings, ends=[None])
    assert mean_size(zone.run(12)) < 0.2


def test_most_live_samples_are_spared_the_filter_bank():
    zone = OnePipe()
    zone.run(5)
    estimator = zone.controller.ends[0].law.estimator
    assert estimator.bank.samples < estimator.samples / 3
