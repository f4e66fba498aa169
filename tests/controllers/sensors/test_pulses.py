import numpy as np
import pytest

from controllers.sensors.pulses import PulseAverage, Pulses, find_pulses

TIMES = 60.0 * np.arange(120)
CUBIC_METRE_A_MINUTE = Pulses(step=pytest.approx(1 / 60), period=60)


def counted(flow):
    """A meter of 1 m³ a pulse, read every minute."""
    return np.diff(np.floor(flow * 60 * np.arange(len(TIMES) + 1))) / 60


@pytest.mark.parametrize("flow", [0.002, 0.007, 0.014, 0.04])
def test_a_meter_that_counts_pulses_is_recognised_and_averaged(flow):
    assert find_pulses(TIMES, counted(flow)) == CUBIC_METRE_A_MINUTE
    average = PulseAverage()
    flows = [average.take(time, 60, reading, peak=0.04) for time, reading in zip(TIMES, counted(flow), strict=True)]
    assert flows[-1] == pytest.approx(flow, rel=0.1)


@pytest.mark.parametrize(
    "flows",
    [
        np.random.default_rng(1).normal(0.01, 0.002, 120),
        np.where(TIMES < 3600, 0.01, 0.02),
        np.round(TIMES / 600) * 0.001,
        np.where(TIMES % 600 < 300, 0.010, 0.014),
        np.zeros(120),
    ],
    ids=["noisy", "one step", "coarse and climbing", "a booster's cycle", "no flow"],
)
def test_an_ordinary_meter_is_not(flows):
    assert find_pulses(TIMES, flows) is None


def test_a_verdict_outlasts_a_quiet_spell_but_not_a_new_meter():
    known = find_pulses(TIMES, counted(0.007))
    assert find_pulses([], [], known) == find_pulses(TIMES, np.zeros(120), known) == known
    assert find_pulses(TIMES, np.random.default_rng(1).normal(0.01, 0.002, 120), known) is None


def test_a_first_sample_late_in_its_counting_period_does_not_shorten_the_period():
    times = [55.0, *range(60, 1260, 60)]
    flows = [0.01 * (number % 2) for number in range(len(times))]
    assert find_pulses(times, flows) == pytest.approx((0.01, 60.0))
