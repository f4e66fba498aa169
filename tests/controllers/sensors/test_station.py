from dataclasses import replace

import pytest

from controllers.moment import FlowRange, Loop
from controllers.sensors.station import Command, StationSensors
from controllers.settings import ValveSettings
from controllers.signals import Readings
from tests.support.sensor_bench import ZONE


def read(sensors, outlets, setpoints=(40.0,), *, minutes=1, flow=0.5, inlet=None, trim=0.0):
    for _ in range(minutes):
        sensors.now = getattr(sensors, "now", 0.0) + 60
        readings = Readings(60.0, sensors.now, [flow], outlets, [], inlet=inlet)
        command = Command(setpoints, trim, setpoints[0], is_auto=True)
        moment = sensors.read(sensors.now, 60.0, readings, command, [], lambda _: FlowRange())
    return moment, [(finding.fault, finding.symptom) for finding in sensors.findings(sensors.now)]


def test_the_highest_grade_stands_for_the_zone():
    sensors = StationSensors(replace(ZONE, valves=(ValveSettings("first"), ValveSettings("second", -10.0))))
    assert read(sensors, [37.0, 30.0], (40.0, 30.0))[0].outlet == 40


@pytest.mark.parametrize(("inlet", "symptom"), [(39.5, None), (38.0, "impossible"), (0.0, "dead")])
def test_an_inlet_under_the_outlet_is_not_believed(inlet, symptom):
    sensors = StationSensors(ZONE)
    assert read(sensors, [40.0], inlet=inlet)[1] == [("inlet_sensor_failed", symptom)] * bool(symptom)
    assert sensors.inlet == (None if symptom else inlet)


@pytest.mark.parametrize(
    ("why", "found"), [({}, [("valve_not_following", None)]), ({"trim": 4}, []), ({"inlet": 37}, [])]
)
def test_a_valve_is_not_blamed_for_its_trim_nor_for_a_low_supply(why, found):
    assert read(StationSensors(ZONE), [36.0], minutes=8, **why)[1] == found


@pytest.mark.parametrize(("has_followed", "loop"), [(False, Loop.OPEN), (True, Loop.STUCK)])
def test_an_outlet_that_stays_off_is_a_record_or_a_stuck_valve(has_followed, loop):
    sensors = StationSensors(ZONE)
    sensors.valve.has_followed = has_followed
    assert read(sensors, [46.0], minutes=8)[0].loop is loop


def test_an_outlet_that_is_held_up_with_no_flow_means_a_shut_valve():
    sensors = StationSensors(ZONE)
    read(sensors, [40.0])
    moment, found = read(sensors, [46.0], minutes=8, flow=0.0)
    assert (moment.is_valve_shut, found) == (True, [])


def test_a_change_of_unit_is_told_once_so_that_it_can_be_undone():
    sensors = StationSensors(ZONE)
    assert [read(sensors, [outlet])[0].has_unit_changed for outlet in (40.0, 392.0, 393.0)] == [False, True, False]


def test_the_flow_after_a_gap_is_no_jump():
    sensors = StationSensors(ZONE)
    read(sensors, [40.0], minutes=90)
    sensors.now += 12 * 3600
    moment, found = read(sensors, [40.0], flow=1.5)
    assert (moment.flow, moment.draw, found) == (1.5, 0, [])
