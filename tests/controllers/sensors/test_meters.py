from dataclasses import replace

import pytest

from controllers.sensors.meters import Meters
from tests.support.sensor_bench import ZONE

TWO = replace(ZONE, meters=("east", "west"))


def test_meters_are_summed_and_a_reversed_sum_is_no_flow():
    meters = Meters(TWO)
    assert meters.read(0, 60, [0.6, -0.1], 1.0, None).flow == pytest.approx(0.5)
    backwards = meters.read(60, 60, [0.1, -0.3], 1.0, None)
    assert (backwards.flow, backwards.is_reversed) == (0, True)


def test_a_missed_report_is_ridden_over_and_three_are_a_fault():
    meters = Meters(TWO)
    read = [meters.read(60 * minute, 60, [0.2, None if minute else 0.3], 1.0, None) for minute in range(4)]
    assert [(each.flow, each.is_fresh) for each in read[:2]] == [(0.5, True), (0.5, False)]
    assert (read[3].flow, [fault[1:3] for fault in read[3].faults]) == (None, [("west", "silent")])


@pytest.mark.parametrize(("rise", "symptoms"), [(0.0, []), (0.01, ["frozen"])])
def test_a_still_meter_is_frozen_only_if_other_evidence_has_moved(rise, symptoms):
    meters = Meters(ZONE)
    for minute in range(50):
        last = meters.read(60 * minute, 60, [0.5 + min(minute, 20) / 1000], 1.0, 0.5 + rise * minute)
    assert [fault.symptom for fault in last.faults] == symptoms


def test_pulses_are_found_once():
    meters = Meters(ZONE)
    read = [meters.read(60 * minute, 60, [float(minute % 2)], 1.0, None) for minute in range(40)]
    assert (sum(each.has_found_pulses for each in read), read[-1].flow) == (1, pytest.approx(0.5))


def test_a_meter_that_freezes_just_after_a_restart_is_still_found():
    before, meters = Meters(ZONE), Meters(ZONE)
    for minute in range(20):
        before.read(60 * minute, 60, [0.5 + minute / 1000], 1.0, 0.5)
    meters.restore(before.state())
    for minute in range(30, 60):
        last = meters.read(60 * minute, 60, [0.5], 1.0, 0.01 * minute)
    assert [fault.symptom for fault in last.faults] == ["frozen"]
