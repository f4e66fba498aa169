"""The information form against the textbook's covariance form."""

import numpy as np
import pytest

from models.uncertainty.belief import Belief

RANDOM = np.random.default_rng(1)
ROWS, READINGS, PRIOR = RANDOM.normal(size=(9, 4)), RANDOM.normal(size=9), np.array([0.3, 1.0, 2.0, 5.0])


def kalman(noise):
    gain = PRIOR[:, None] ** 2 * ROWS.T @ np.linalg.inv(ROWS * PRIOR**2 @ ROWS.T + noise)
    return gain @ READINGS, (np.eye(4) - gain @ ROWS) * PRIOR**2


@pytest.mark.parametrize("drift", [[0, 0, 0, 0], [0.1, 0, 2.0, 0.01]])
def test_readings_from_before_a_drift_count_as_noisier_ones(drift):
    belief = Belief.given(ROWS.T @ ROWS, ROWS.T @ READINGS, PRIOR).drifted(np.array(drift, float))
    mean, covariance = kalman(np.eye(9) + ROWS * drift @ ROWS.T)
    assert belief.mean == pytest.approx(mean)
    assert belief.root @ belief.root.T == pytest.approx(covariance)


def test_a_belief_that_was_moved_does_not_leap_when_a_narrow_prior_is_widened():
    """The readings fix only the sum of a valve's error and an offset. The valve's prior is a centimetre at first."""
    belief = Belief.given(np.full((2, 2), 100.0), np.zeros(2), np.array([0.01, 5.0])).moved(np.array([0.5, 0.0]))
    widened = Belief.given(belief.information, belief.score, np.array([5.0, 5.0]))
    assert widened.mean == pytest.approx([0.25, 0.25], abs=0.01)
