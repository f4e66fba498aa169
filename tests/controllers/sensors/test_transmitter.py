import math

import pytest

from controllers.sensors.transmitter import Recurrence, Transmitter, believable


def reporting_every(seconds, reports=20):
    transmitter = Transmitter(60.0)
    for report in range(reports):
        transmitter.take(seconds * report, float(report))
    return transmitter, seconds * (reports - 1)


@pytest.mark.parametrize("value", [None, math.nan, math.inf, 1e9])
def test_what_is_no_measurement_is_not_believed(value):
    assert believable(value) is None


@pytest.mark.parametrize(("seconds", "current_for", "frozen_after"), [(60, 150, 900), (900, 2250, 3600)])
def test_it_is_judged_by_its_own_habits(seconds, current_for, frozen_after):
    transmitter, last = reporting_every(seconds)
    assert (transmitter.current(last + current_for), transmitter.current(last + current_for + 1)) == (19, None)
    assert not transmitter.is_frozen(last + 9 * frozen_after, 0.0, 1.0)
    assert [transmitter.is_frozen(last + frozen_after + more, 2.0, 1.0) for more in (0, 1)] == [False, True]


def test_one_outage_becomes_neither_its_interval_nor_its_habit():
    transmitter, last = reporting_every(60)
    transmitter.take(last + 86400, 99.0)
    assert (transmitter.interval, transmitter.patience) == (60, 1800)


@pytest.mark.parametrize(("every", "is_frequent"), [(3, True), (40, False)])
def test_three_events_close_together_are_frequent(every, is_frequent):
    recurrence = Recurrence()
    for sample in range(2 * every + 1):
        recurrence.count(happened=sample % every == 0)
    assert recurrence.is_frequent is is_frequent
