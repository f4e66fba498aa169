"""When a fault is reviewed, and how its size is followed."""

from dataclasses import replace

import numpy as np
import pytest

from models.clock import DAY, HOUR
from models.leaks.faults import Fault, Kind
from models.leaks.schedule import is_confirmed, is_review_due

BURST = Fault(1, Kind.LEAK, 0, 0.0, 4 * HOUR, is_sudden=True, times=(0.0, DAY), sizes=(1.0, 1.0), reviewed=4 * HOUR)
RAMP = replace(BURST, is_sudden=False, is_growing=True, times=(0.0, 100 * DAY), sizes=(0.0, 1.0))


def review_hours(fault, days, *, is_settled):
    """There is a routine diagnosis at each midnight."""
    hours = []
    for hour in range(int(fault.reviewed / HOUR) + 1, days * 24 + 1):
        if is_review_due(fault, hour * HOUR, is_settled=is_settled, is_routine=hour % 24 == 0):
            hours.append(hour)
            fault = replace(fault, reviewed=hour * HOUR)
    return hours


def test_a_burst_is_reviewed_often_while_people_wait_and_then_as_its_age_doubles():
    assert review_hours(BURST, 1, is_settled=False) == [5, 6, 8, 10, 12, 15, 18, 22, 24]
    assert review_hours(BURST, 40, is_settled=True) == [24, 48, 96, 192, 384, 768]


def test_a_growing_leak_is_reviewed_sooner_since_its_last_days_say_most():
    settled = replace(RAMP, detected=10 * DAY, reviewed=20 * DAY)
    assert review_hours(settled, 42, is_settled=True) == [26 * 24, 33 * 24, 42 * 24]  # the cube root of 2 is 1.26


@pytest.mark.parametrize("change", [{"is_pinned": True}, {"end": DAY}, {"kind": Kind.SHIFT, "reviewed": 5 * DAY}])
def test_what_a_crew_has_seen_or_is_over_or_is_an_old_shift_is_left_alone(change):
    assert review_hours(replace(BURST, **change), 30, is_settled=False) == []


def test_only_a_burst_is_told_without_a_second_look():
    valve = replace(BURST, kind=Kind.VALVE)
    assert [is_confirmed(it) for it in (BURST, RAMP, valve)] == [True, False, False]
    assert [review_hours(it, 1, is_settled=False)[0] for it in (RAMP, valve)] == [16, 8]


def test_a_leaks_rate_of_growth_leaves_out_its_jumps():
    times, sizes = (0.0, DAY - 1, DAY, 2 * DAY), (0.0, 1.0, 6.0, 7.0)
    leak = replace(RAMP, times=times, sizes=sizes, jumps=(DAY,))
    assert leak.rate_before(np.array(2.0 * DAY)) * DAY == pytest.approx(1.0)
    assert (leak.has_risen, BURST.has_risen, leak.edges()) == (True, False, [0.0, DAY])
