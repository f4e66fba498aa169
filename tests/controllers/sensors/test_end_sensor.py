from dataclasses import replace

import pytest

from controllers.sensors.end_sensor import EndSensor
from controllers.sensors.history import History
from controllers.settings import HOUR
from controllers.signals import EndSample
from tests.support.sensor_bench import END, ZONE, moment


@pytest.fixture
def history():
    """The outlet was 40 m and the minute's number."""
    history = History(60.0)
    for minute in range(21):
        history.add(moment(60.0 * minute, outlet=40.0 + minute))
    return history


def outlets(sensor, history, sample=None, batch=()):
    sensor.read(1200.0, sample, batch)
    return [each.outlet for each in sensor.observations(moment(1200.0, outlet=60.0), history, has_learned=True)]


@pytest.mark.parametrize(("delay", "age", "outlet"), [(0, None, 60), (0, 600, 50), (300, None, 55)])
def test_a_sample_is_paired_with_its_own_time_and_only_once(history, delay, age, outlet):
    sensor = EndSensor(replace(END, delay=delay), ZONE)
    assert outlets(sensor, history, EndSample(25.0, age)) == [outlet]
    assert outlets(sensor, history, EndSample(25.0, age)) == []


def test_a_batch_is_put_in_order_without_its_repeats_and_zeros(history):
    sensor = EndSensor(replace(END, is_pushed=True), ZONE)
    batch = [EndSample(25.0, 300), EndSample(24.0, 900), EndSample(25.0, 300), EndSample(0.0, 600)]
    assert outlets(sensor, history, batch=batch) == [45, 55]
    assert outlets(sensor, history, batch=batch) == []


@pytest.mark.parametrize(("pressure", "hours", "symptom"), [(25, 1, None), (25, 3, "silent"), (0.1, 0, "dead")])
def test_a_fault_in_the_signal_is_named(pressure, hours, symptom):
    sensor = EndSensor(END, ZONE)
    sensor.read(0.0, EndSample(pressure))
    assert sensor.symptom(moment(hours * HOUR)) == symptom


@pytest.mark.parametrize(("age", "reading"), [(60, 20), (4 * HOUR, None)])
def test_an_old_sample_is_no_present_reading(age, reading):
    sensor = EndSensor(END, ZONE)
    sensor.read(5 * HOUR, EndSample(20.0, age))
    assert sensor.current_reading(5 * HOUR, 3 * HOUR) == reading
