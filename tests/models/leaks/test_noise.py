"""The noise model against samples that were drawn with known variances."""

import numpy as np
import pytest
from scipy.signal import lfilter

from models.leaks.hours import SLOTS
from models.leaks.noise import Noise, daily_profile, fill_gaps

COUNT = 6  # values
NO_SHAPES = np.zeros((7, COUNT, COUNT))


def learned(rows):
    noise = Noise.first_guess(np.full(COUNT, 0.1), np.ones(COUNT), np.zeros(COUNT))
    for _ in range(4):
        noise = noise.learned([NO_SHAPES], [rows])
    return noise


def test_each_sensors_noise_and_what_they_share_are_learned():
    random, own = np.random.default_rng(1), np.array([0.02, 0.02, 0.05, 0.05, 0.3, 0.1])
    shared = np.array([0.2, 0.2, 0.2, 0.0, 0.0, 0.0])
    rows = own * random.normal(size=(2000, COUNT)) + shared * random.normal(size=(2000, 1))
    covariance = learned(rows).hourly(NO_SHAPES)
    assert np.diag(covariance) == pytest.approx(own**2 + shared**2, rel=0.15)
    assert covariance[0, 1] == pytest.approx(0.04, rel=0.15)


def test_noise_with_a_memory_averages_out_more_slowly():
    rows = 0.05 * lfilter([0.8], [1, -0.6], np.random.default_rng(2).normal(size=(4800, COUNT)), axis=0)
    of_days = 24 * rows.reshape(-1, 24, COUNT).mean(axis=1).var(axis=0).mean()
    assert np.diag(learned(rows).of_mean(NO_SHAPES, 24)).mean() == pytest.approx(of_days, rel=0.2)


def test_a_gap_takes_the_conditional_mean():
    covariance = np.array([[4.0, 1.8], [1.8, 1.0]])
    assert fill_gaps(np.array([[2.0, np.nan], [1.0, 3.0]]), covariance) == pytest.approx(np.array([[2, 0.9], [1, 3]]))


def test_the_daily_profile_keeps_a_routine_draw_and_no_constant():
    slots = np.tile(np.arange(SLOTS), 10)
    draw = np.where(slots == 9, -1.0, 0.0)[:, None] * np.ones(COUNT)
    rows = draw + 0.5 + 0.02 * np.random.default_rng(3).normal(size=draw.shape)
    profile = daily_profile(rows, slots, 0.02**2 * np.eye(COUNT))
    assert profile[9] - profile[20] == pytest.approx(np.full(COUNT, -1.0), abs=0.05)
    assert profile.mean(axis=0) == pytest.approx(np.zeros(COUNT), abs=0.01)
