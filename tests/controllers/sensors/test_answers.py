import pytest

from controllers.sensors.answers import AnswerCheck
from tests.support.sensor_bench import RESISTANCE, seen


def verdicts(check, *samples, noise=0.2, is_test=False):
    """Each sample is a minute, an end pressure, an outlet pressure and, if it changes, a flow."""
    return [check.take(seen(60 * at, *rest), RESISTANCE, noise, 600, is_test=is_test) for at, *rest in samples]


@pytest.mark.parametrize(
    ("samples", "verdict"),
    [
        ([(1, 28, 43)], 1),
        ([(1, 22, 37)], -1),
        ([(1, 26, 43)], 1),
        ([(1, 25.5, 40.5), (2, 26, 41)], 1),
        ([(1, 23, 40, 0.7)], -1),
        ([(1, 20, 40), (2, 22, 42)], 1),
        ([(1, 25, 43)], 0),
        ([(1, 27, 40)], 0),
        ([(1, 35, 42)], 0),
        ([(30, 28, 43)], 0),
        ([(1, 26.3, 53)], 0),
    ],
    ids=[
        "rise",
        "fall",
        "hydrant",
        "slow",
        "by flow",
        "after a closure",
        "deaf",
        "alone",
        "spike",
        "too late",
        "in bar",
    ],
)
def test_an_answer_is_a_move_that_the_outlet_or_the_flow_explains(samples, verdict):
    assert verdicts(AnswerCheck(), (0, 25, 40), *samples)[-1] == verdict


def test_a_noisy_zone_needs_a_larger_answer():
    assert verdicts(AnswerCheck(), (0, 25, 40), (1, 26, 41), (2, 26.6, 41.6), noise=5) == [0, 0, 1]


@pytest.mark.parametrize("is_test", [True, False])
def test_only_both_edges_of_a_test_make_a_sensor_deaf(is_test):
    check = AnswerCheck()
    verdicts(check, (0, 25, 40), (1, 25, 43), is_test=is_test)
    assert not check.is_deaf(1e6, 600)
    verdicts(check, (8, 25, 40), is_test=is_test)
    assert (check.is_deaf(1000, 600), check.is_deaf(1100, 600)) == (False, is_test)


def test_a_sensor_that_moves_by_itself_is_not_cut_off():
    check = AnswerCheck()
    verdicts(check, (0, 25, 40), (1, 25, 43), (8, 25, 40), (12, 28, 40), is_test=True)
    assert not check.is_deaf(1e6, 600)
