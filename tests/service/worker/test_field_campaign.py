"""A slice of the campaign of `python -m benchmarks estimation --full`."""

import numpy as np
import pytest

from tests.support.field_campaign import campaign_town


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_in_towns_with_real_noise_and_mishaps_no_stage_fails_and_hardly_an_estimate_is_wrong_and_sure():
    outcomes = [campaign_town(seed)[1] for seed in range(6)]
    assert not [failure for outcome in outcomes for failure in outcome.failures]
    assert np.mean([outcome.is_wrong for outcome in outcomes]) < 0.001
    # Nor is it safe only by saying that it knows nothing.
    assert np.median([outcome.deviations for outcome in outcomes]) < 1.5
