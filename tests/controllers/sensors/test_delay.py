import math
import random

import numpy as np
import pytest

from controllers.sensors.delay import DelayEstimator, _follows, _without_trend
from controllers.sensors.history import History
from tests.support.sensor_bench import ZONE, moment


def measured(outlet_at, pressure_at, minutes=80, configured=0.0):
    estimator, history = DelayEstimator(ZONE, configured), History(60.0)
    for minute in range(minutes):
        history.add(moment(60.0 * minute, outlet=outlet_at(minute)))
        estimator.take(60.0 * minute, pressure_at(minute), history, 10.0)
    return estimator


def stepping(minute):
    return 40 + 3 * (20 < minute < 33) + 2 * (minute > 50)


@pytest.mark.parametrize("late", [0, 4, 12])
def test_the_lag_of_the_ends_moves_is_its_delay(late):
    noise = random.Random(1).gauss
    assert measured(stepping, lambda minute: noise(stepping(minute - late) - 15, 0.1)).delay == 60 * late


def test_of_two_lags_a_period_apart_the_shorter_is_taken():
    def swinging(minute):
        return 40 + 3 * math.sin(math.tau * minute / 10)

    noise = random.Random(1).gauss
    late = measured(swinging, lambda minute: noise(swinging(minute - 3 * (minute > 200)) - 15, 0.2), minutes=280)
    assert late.delay == 180


@pytest.mark.parametrize("seed", range(4))
def test_a_sensor_that_is_cut_off_or_merely_noisy_gets_no_delay(seed):
    noise = random.Random(seed).gauss
    assert not measured(lambda minute: noise(stepping(minute), 1), lambda _: noise(25, 1), minutes=150).is_measured


@pytest.mark.parametrize(("repeats", "follows"), [(1, False), (8, True)])
def test_a_loose_match_counts_only_over_many_samples(repeats, follows):
    causes, moves = np.tile([[2.0, -2, 2, -2, 0, 0, 0, 0], [2.0, -2, 2, -2, 2, -2, 2, -2]], repeats)
    assert bool(_follows(moves, causes, noise=0.1)) is follows


def test_a_rise_that_steepens_smoothly_is_no_move_to_match():
    assert _without_trend(np.diff(np.arange(20.0) ** 2)) == pytest.approx(np.zeros(19))


@pytest.mark.parametrize(("configured", "delay"), [(0.0, 240), (600.0, 600)])
def test_a_delay_that_has_been_configured_since_has_the_last_word(configured, delay):
    restored = DelayEstimator(ZONE, configured)
    restored.restore(measured(stepping, lambda minute: stepping(minute - 4) - 15).state())
    assert restored.delay == delay
