"""The simulated noise against the figures that were measured in the field."""

import numpy as np
import pytest
from scipy.stats import kurtosis

from tests.support import field_noise as noise

STEPS = 60 * noise.STEPS_A_DAY
HOURS = np.arange(STEPS) % noise.STEPS_A_DAY / 4
IS_NIGHT, IS_DAY = (HOURS >= 2) & (HOURS < 5), (HOURS >= 8) & (HOURS < 21)


def test_a_loggers_noise_is_correlated_heavy_tailed_and_far_larger_by_day():
    values = noise.logger_noise(np.random.default_rng(0), STEPS, 20)
    assert values.std() == pytest.approx(0.2, rel=0.1)
    assert 5 < values[IS_DAY].std() / values[IS_NIGHT].std() < 6
    assert np.mean(values[1:] * values[:-1]) / values.var() == pytest.approx(0.75, abs=0.03)
    assert 1 < kurtosis(values.ravel()) < 6


def test_a_districts_use_is_noisy_and_its_nights_are_alike():
    factors = noise.use_factors(np.random.default_rng(0), STEPS, 20)
    assert 0.07 < factors.std(axis=0).min() < factors.std(axis=0).max() < 0.19
    nights = 2.0 * factors[IS_NIGHT].reshape(60, -1, 20).mean(axis=1)  # L/s
    assert 0.02 < nights.std(axis=0).min() < nights.std(axis=0).max() < 0.27


def test_a_boundary_is_silent_for_a_fifth_of_the_time():
    assert noise.boundary_gaps(np.random.default_rng(0), 100 * STEPS).mean() == pytest.approx(0.2, abs=0.03)
