import json

import pytest

from controllers.sensors.history import History
from controllers.settings import DAY
from tests.support.sensor_bench import moment


def test_a_time_finds_its_nearest_row_after_a_restart_too():
    history, restored = History(60.0), History(60.0)
    for minute in range(10):
        history.add(moment(60.0 * minute, outlet=40.0 + minute))
    restored.restore(json.loads(json.dumps(history.state())))
    assert [restored.at(time).outlet for time in (140, 160)] == pytest.approx([42, 43])
    assert restored.at(900) is None


@pytest.mark.parametrize("why", [{"outlet": None}, {"is_fresh": False}, {"are_mains_filling": True}])
def test_a_moment_that_a_sample_must_not_be_paired_with_is_left_out(why):
    history = History(60.0)
    history.add(moment(**why))
    assert history.at(0) is None


def test_it_keeps_three_days():
    history = History(900.0)
    for time in range(0, int(4 * DAY), 900):
        history.add(moment(time))
    assert (history.at(0.8 * DAY) is None, history.at(1.2 * DAY) is None) == (True, False)
