"""Each failure of a sensor or of the plant: what is found, and what the setpoint then does."""

from copy import deepcopy
from dataclasses import replace

import pytest

from controllers.modes import Mode
from controllers.settings import Period, ValveSettings
from controllers.signals import EndSample, OperatorInputs
from tests.support.one_pipe import FALLBACK, SETTINGS, OnePipe, daily, mean_size, with_end


@pytest.fixture(scope="module")
def learned():
    """At 09:00 on its third day."""
    zone = OnePipe()
    zone.run(57)
    return zone


@pytest.fixture
def zone(learned):
    return deepcopy(learned)


def showing(**values):
    return lambda readings: replace(readings, **values)


@pytest.mark.parametrize(
    ("sample", "symptom"),
    [(None, "silent"), (EndSample(0.0), "dead"), (EndSample(25.3), "frozen"), (EndSample(float("nan")), "silent")],
)
def test_a_failed_end_sensor_is_named_and_the_target_is_still_held(zone, sample, symptom):
    zone.tamper = showing(ends=[sample])
    assert mean_size(zone.run(6)) < 0.4
    assert zone.found == {("end_sensor_failed", symptom)}
    zone.tamper = None
    zone.run(0.1)
    assert not zone.decision.findings


def test_an_end_sensor_that_fails_high_does_not_starve_the_zone(zone):
    zone.tamper = lambda readings: replace(readings, ends=[EndSample(readings.ends[0].pressure + 40)])
    assert min(zone.run(3)) > -0.6
    assert zone.found == {("end_sensor_failed", "impossible")}


@pytest.mark.parametrize("which", ["flow_meter_failed", "end_sensor_failed"])
def test_spikes_are_passed_over_and_reported(zone, which):
    def spiking(readings):
        if zone.time % 300:
            return None
        return (
            replace(readings, flows=[0.4])
            if which == "flow_meter_failed"
            else replace(readings, ends=[EndSample(15 + zone.time / 1e6)])
        )

    zone.tamper = spiking
    assert max(map(abs, zone.run(2))) < 0.6
    assert zone.found == {(which, "jumping")}


@pytest.mark.parametrize(("flow", "symptom"), [(None, "silent"), (0.0, "dead"), (0.066, "frozen")])
def test_a_failed_flow_meter_is_ridden_through(zone, flow, symptom):
    zone.tamper = showing(flows=[flow])
    errors = zone.run(12)
    assert ("flow_meter_failed", symptom) in zone.found
    assert (zone.decision.mode, zone.decision.is_flow_forecast) == (Mode.AUTO, True)
    assert min(errors) > -1.5
    assert mean_size(errors) < 1


def test_with_no_flow_and_no_end_pressure_it_goes_to_the_fallback(zone):
    zone.tamper = showing(flows=[None], ends=[None])
    assert min(zone.run(0.5)) > -0.5
    assert (zone.decision.mode, zone.outlet) == (Mode.FALLBACK, FALLBACK)


def test_an_end_that_reads_low_and_then_zero_gets_the_fallback_and_keeps_its_reading(zone):
    for pressure in (15.0, 5.0, 0.0, 0.0):
        zone.tamper = showing(ends=[EndSample(pressure)])
        zone.step()
    assert (zone.decision.mode, zone.decision.governing.reading) == (Mode.FALLBACK, 0)


def test_a_deep_drought_is_not_taken_for_lost_supply(zone):
    zone.inputs = OperatorInputs(Mode.AUTO, targets={"far": 15.0}, drought=True)
    zone.run(12)
    assert mean_size([error + 15 for error in zone.run(8)]) < 0.4
    assert not zone.found


def test_a_hydrant_gets_its_pressure_even_while_the_flow_meter_is_out(zone):
    zone.tamper = showing(flows=[None])
    zone.run(1)
    zone.extra_flow = 0.04
    assert min(zone.run(0.5)[10:]) > -0.5


def test_a_failed_flow_meter_with_no_forecast_gives_the_fallback_until_it_has_been_good_for_a_while():
    zone = OnePipe()
    zone.run(2)
    zone.tamper = showing(flows=[None])
    zone.run(0.2)
    assert (zone.decision.mode, zone.outlet) == (Mode.FALLBACK, FALLBACK)
    zone.tamper = None
    assert [(zone.step(), zone.decision.mode)[1] for _ in range(3)] == [Mode.FALLBACK, Mode.FALLBACK, Mode.AUTO]


@pytest.mark.parametrize(("outlet", "symptom"), [(None, "silent"), (0.0, "dead"), (39.5, "frozen")])
def test_a_failed_outlet_sensor_gives_the_fallback(zone, outlet, symptom):
    zone.tamper = showing(outlets=[outlet])
    zone.run(5)
    assert ("outlet_sensor_failed", symptom) in zone.found
    assert (zone.decision.mode, zone.outlet) == (Mode.FALLBACK, FALLBACK)


def test_a_stuck_valve_is_named_and_the_setpoint_does_not_wind_up(zone):
    zone.is_stuck = True
    zone.run(6)
    assert zone.found == {("valve_not_following", None)}
    assert zone.decision.setpoint == pytest.approx(25 + 9 + 12, abs=0.7)


def test_a_low_inlet_limits_the_setpoint_and_the_target_is_said_to_be_out_of_reach(zone):
    zone.inlet, zone.tamper = 42.0, showing(inlet=42.0)
    zone.run(6)
    assert (zone.decision.setpoint, zone.decision.limit) == (pytest.approx(45, abs=0.7), "inlet")
    (finding,) = zone.decision.findings
    assert (finding.fault, finding.amount) == ("target_unreachable", pytest.approx(4, abs=0.5))


def test_a_false_inlet_is_refuted_by_the_outlet(zone):
    zone.tamper = showing(inlet=42.0)
    assert min(zone.run(6)) > -0.6
    assert [(it.fault, it.symptom) for it in zone.decision.findings] == [("inlet_sensor_failed", "impossible")]
    zone.tamper = showing(inlet=0.0)
    assert mean_size(zone.run(1)[3:]) < 0.3
    assert zone.found == {("inlet_sensor_failed", "dead")}


def test_a_burst_is_reported_and_gets_its_pressure(zone):
    zone.extra_flow = 0.04
    assert min(zone.run(0.5)[4:]) > -0.6
    assert zone.found == {("flow_step", None)}


def test_a_closure_is_reported_with_its_size(zone):
    zone.worsening = 1.6
    zone.run(0.3)
    (finding,) = zone.decision.findings
    assert (finding.fault, finding.amount) == ("resistance_step", pytest.approx(1.6, abs=0.08))


def test_night_flow_that_rises_is_reported_but_not_a_busy_weekend():
    zone = OnePipe(replace(SETTINGS, cycle=900.0))
    zone.run(24 * 8)
    zone.shape = lambda time: daily(time) + 0.1
    zone.run(24 * 2)
    assert ("night_flow_rising", None) not in zone.found
    zone.run(24 * 2)
    assert zone.decision.findings[-1].amount == pytest.approx(0.01, abs=0.002)


def test_entering_auto_starts_from_the_plcs_working_setpoint():
    zone = OnePipe(inputs=OperatorInputs(Mode.SHADOW))
    zone.run(3)
    assert zone.decision.setpoint < 37 < zone.outlet
    zone.inputs, zone.tamper = OperatorInputs(Mode.AUTO), showing(working_setpoints=[53.0])
    zone.step()
    assert (zone.decision.setpoint, zone.decision.limit) == (51.0, "max_fall")


def test_without_the_plcs_grant_it_stays_in_shadow_and_then_takes_over_without_a_bump(zone):
    zone.tamper, zone.outlet = showing(is_granted=False), 60.0
    zone.run(0.2)
    assert zone.decision.mode is Mode.SHADOW
    zone.tamper = None
    zone.step()
    assert zone.decision.setpoint == pytest.approx(58.0, abs=0.2)


def test_manual_holds_where_it_began_until_it_is_given_a_setpoint(zone):
    before, zone.inputs = zone.outlet, OperatorInputs(Mode.MANUAL)
    zone.run(2)
    assert zone.outlet == before
    zone.inputs = OperatorInputs(Mode.MANUAL, 500.0)
    zone.run(1)
    assert zone.outlet == SETTINGS.maximum


@pytest.mark.parametrize(
    ("inputs", "target"),
    [
        ({}, 18),
        ({"drought": True}, 13),
        ({"fire": True}, 35),
        ({"fire": True, "drought": True}, 35),
        ({"targets": {"far": 30}}, 30),
    ],
)
def test_a_fire_outranks_the_night_and_a_drought(inputs, target):
    zone = OnePipe(
        with_end(schedule=(Period(6 * 86400 + 23 * 3600, 6 * 3600, 18.0),)), inputs=OperatorInputs(Mode.AUTO, **inputs)
    )
    zone.run(2)
    assert zone.end == pytest.approx(target, abs=0.2)


def test_valves_move_together_and_each_takes_over_from_its_own_pressure():
    zone = OnePipe(
        replace(SETTINGS, valves=(ValveSettings("first"), ValveSettings("second", -10.0))),
        inputs=OperatorInputs(Mode.SHADOW),
    )
    zone.tamper = lambda readings: replace(readings, outlets=[readings.outlets[0], readings.outlets[0] - 14])
    zone.run(8)  # until the end pressure has answered the flow, the guard allows only a first step
    zone.inputs = OperatorInputs(Mode.AUTO)
    zone.step()
    assert zone.decision.setpoints == pytest.approx([50, 36], abs=0.2)
    zone.run(1)
    assert zone.decision.setpoints[0] - zone.decision.setpoints[1] == pytest.approx(10)
    assert [(it.fault, it.part) for it in zone.decision.findings] == [("valve_not_following", "second")]
