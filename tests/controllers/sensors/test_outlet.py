import pytest

from controllers.sensors.outlet import OutletSensor
from controllers.settings import ValveSettings
from tests.support.sensor_bench import ZONE


def symptoms(reading_at, setpoints):
    sensor = OutletSensor(ValveSettings("out"), ZONE)
    for minute, setpoint in enumerate(setpoints):
        sensor.read(60.0 * minute, reading_at(setpoint), setpoint)
        yield sensor.symptom


@pytest.mark.parametrize(
    ("reading_at", "symptom"),
    [
        (lambda setpoint: setpoint - 5, None),
        (lambda _: None, "silent"),
        (lambda _: 0.1, "dead"),
        (lambda setpoint: 9.81 * setpoint, "wrong_unit"),
        (lambda setpoint: 1.422 * setpoint, "wrong_unit"),
        (lambda setpoint: 57 + setpoint / 1000, None),
        (lambda setpoint: min(setpoint, 43), "frozen"),
    ],
    ids=["worn valve", "silent", "dead", "kPa", "psi", "stuck valve at psi's ratio", "frozen"],
)
def test_what_is_wrong_with_an_outlet_is_named(reading_at, symptom):
    found = list(symptoms(reading_at, [36 + minute / 2 for minute in range(40)]))
    assert (set(found) - {None}, found[-1]) == ({symptom} - {None}, symptom)


@pytest.mark.parametrize(("pressure", "may_be_shut", "error"), [(36, True, -4), (44, False, 4), (44, True, None)])
def test_an_outlet_that_stays_off_is_reported_unless_its_valve_may_be_shut(pressure, may_be_shut, error):
    sensor, errors = OutletSensor(ValveSettings("out"), ZONE), []
    for minute in range(6):
        sensor.read(60.0 * minute, pressure, 40.0)
        sensor.check_response(60.0 * minute, 40.0, may_be_shut=may_be_shut)
        errors.append(sensor.error)
    assert errors == [None] * 5 + [error]
