"""A pushed tag's samples on their way to the zones."""

from types import SimpleNamespace

import numpy as np
import pytest

from service.config.tags import TagConfig
from service.control.fault_log import FaultLog
from service.control.pushed_tags import Posted, PushedTags, check_batch
from service.store.database import Store
from tests.support.daily_logger import DAY, run_with_daily_batches
from tests.support.line_station import MONDAY

TAG = TagConfig(pushed=True, unit="m")


@pytest.fixture
def station():
    made = SimpleNamespace(pushed=[], events=[])
    clock = SimpleNamespace(now=lambda: MONDAY, monotonic=lambda: 0.0)
    fault_log = FaultLog(SimpleNamespace(add_event=made.events.append), clock)
    config = SimpleNamespace(tags={"far": TAG})
    made.tags = PushedTags(config, fault_log, lambda _, samples: made.pushed.extend(samples))
    return made


def test_samples_reach_the_zones_in_order_and_not_before_their_time(station):
    posted = [(MONDAY + 100, 3.0), (MONDAY - 60, 9.0), (MONDAY - 900, 1.0), (MONDAY - 60, 2.0)]
    station.tags.add("far", check_batch(TAG, [Posted(0, *sample) for sample in posted], MONDAY, DAY))
    station.tags.start_cycle(MONDAY)
    assert [value for _, value in station.pushed] == [1, 2]
    station.tags.start_cycle(MONDAY + 120)
    assert [value for _, value in station.pushed] == [1, 2, 3]


def test_a_start_gives_the_zones_the_stored_last_days_and_a_silent_logger_is_reported(station, tmp_path):
    with Store.create(tmp_path) as store:
        store.samples.add("far", [(MONDAY - 9 * DAY, 1.0), (MONDAY - 2 * DAY, 2.0), (MONDAY - DAY, 3.0)])
        station.tags.restore(store, MONDAY)
    station.tags.start_cycle(MONDAY)
    assert ([value for _, value in station.pushed], station.events) == ([2, 3], [])
    station.tags.start_cycle(MONDAY + DAY)
    assert [event.message for event in station.events] == ['Tag "far" is not used: its newest sample is 48 hours old.']


@pytest.mark.slow
def test_a_zone_whose_end_pressure_comes_once_a_day_holds_its_target_through_a_restart(tmp_path):
    outcome = run_with_daily_batches(tmp_path, days=4, restart=2.5, cycle=300)
    for errors in outcome.errors.values():
        assert np.abs(errors[outcome.times <= 1]).mean() > 2, "so it is the batches that bring it to its target"
        assert np.abs(errors[outcome.times > 2]).mean() <= 1
