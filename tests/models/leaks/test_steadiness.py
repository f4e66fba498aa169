import numpy as np

from models.leaks.steadiness import HourlySizes


def hourly(*sizes, deviation=0.5):
    return HourlySizes(np.array(sizes, float), np.full(len(sizes), deviation**2))


def test_a_steady_change_is_rarely_taken_for_one_that_comes_and_goes():
    runs = np.random.default_rng(1).normal(3, 1, (400, 5))
    assert np.mean([hourly(*sizes, deviation=1).is_steady() for sizes in runs]) > 0.98


def test_two_draws_with_a_pause_are_not_steady_unless_the_noise_hides_it():
    assert not hourly(8, 6, 0, 3).is_steady()
    assert hourly(8, 6, 0, 3, deviation=4).is_steady()


def test_a_change_that_rests_on_a_hydrants_hours_does_not_outlast_its_peaks():
    assert not hourly(8, 5, 1, 0, 1, 1, 0, deviation=1).outlasts_peaks(2)
    assert hourly(8, 5, 3, 2, 3, 3, 2, deviation=1).outlasts_peaks(4)


def test_only_a_fall_that_lasts_to_the_end_shows_lately():
    assert hourly(0, 0, 0, 0, -4).lately_shows(-4)
    assert not hourly(0, 0, 0, 0, -4).shows(-4)
    assert not hourly(-4, 0, 0, 0, 0).lately_shows(-4)
    assert not hourly().lately_shows(-4)
