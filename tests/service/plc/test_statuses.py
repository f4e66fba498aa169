"""Good and Uncertain sub-codes of reads and writes, and a server that is not in service."""

import asyncio

import pytest
from asyncua import ua

from tests.support.link import check, connected
from tests.support.plc_station import (
    assert_silent,
    await_cycles,
    await_event,
    await_heartbeats,
    await_setpoint,
    events,
    running,
)
from tests.support.waiting import wait_until

Codes = ua.StatusCodes
LOW, HIGH, CONSTANT = 0x0500, 0x0600, 0x0700
UNCERTAIN = [code for name, code in vars(Codes).items() if name.startswith("Uncertain")]


def _poll_with_each(plc, folder, name, statuses, value=None):
    async def readings():
        async with connected(folder, plc.endpoint) as client:
            found = []
            for status in statuses:
                held = ua.Variant(value)
                plc.forced[name] = ua.StatusCode(status) if value is None else ua.DataValue(held, ua.StatusCode(status))
                found.append((await client.poll())[name.lower()])
            return found

    return asyncio.run(readings())


def test_a_value_that_is_forced_edited_or_at_a_limit_is_no_measurement(plc, tmp_path):
    reasons = {
        Codes.GoodLocalOverride: "forced",
        Codes.GoodLocalOverride | CONSTANT: "GoodLocalOverride",
        Codes.GoodEdited: "simulated",
        Codes.GoodEdited_DominantValueChanged: "edited",
        Codes.GoodFaultStateActive: "fault state",
        Codes.GoodClamped: "clamped",
        Codes.GoodNoData: "GoodNoData",
        CONSTANT: "constant",
        HIGH: "high limit",
        LOW: "low limit",
        Codes.BadSensorFailure | LOW: "BadSensorFailure",
    } | dict.fromkeys(UNCERTAIN, "Uncertain")
    for reading, reason in zip(_poll_with_each(plc, tmp_path, "Hilltop", reasons), reasons.values(), strict=True):
        assert reading.value is None
        assert reason in reading.fault


def test_a_true_value_is_used_whatever_else_the_status_adds(plc, tmp_path):
    statuses = [Codes.GoodSubNormal, Codes.GoodOverload, Codes.GoodCascade, 0x4000, 0x0480]
    readings = _poll_with_each(plc, tmp_path, "Flow", statuses)
    assert [reading.value for reading in readings] == pytest.approx([0.1] * len(statuses), rel=0.01)
    assert _poll_with_each(plc, tmp_path, "Hilltop", [LOW], value=0.0)[0].value == 0


def test_a_forced_flag_counts_because_the_plc_acts_on_it(plc, tmp_path):
    forced, failed = _poll_with_each(plc, tmp_path, "Remote", [Codes.GoodLocalOverride, Codes.UncertainInitialValue])
    assert (forced.value, forced.is_forced, failed.value) == (1, True, None)


@pytest.mark.parametrize(("level", "reason"), [(0, "in maintenance"), (1, "no data"), (199, "a standby")])
def test_a_server_that_is_not_in_service_is_refused_unless_its_level_is_allowed(plc, tmp_path, level, reason):
    plc.service_level, plc.redundancy = level, ua.RedundancySupport.Warm
    assert f"ServiceLevel is {level}, so it is" in (report := check(tmp_path, plc.endpoint))
    assert reason in report
    assert "failed" not in check(tmp_path, plc.endpoint, opcua=f'security = "none"\nminimum_service_level = {level}')


@pytest.mark.parametrize("level", [1, 192])
def test_a_lone_servers_level_counts_only_where_a_minimum_is_configured(plc, tmp_path, level):
    plc.service_level = level
    assert "failed" not in (report := check(tmp_path, plc.endpoint))
    assert f"ServiceLevel is {level}" in report
    assert "failed" in check(tmp_path, plc.endpoint, opcua='security = "none"\nminimum_service_level = 200')


@pytest.mark.slow
def test_control_goes_on_when_a_lone_server_gets_busy(plc, tmp_path):
    plc.service_level = 192
    with running(tmp_path, plc.endpoint) as station:
        await_heartbeats(plc)
        assert not events(station, "link_lost")


@pytest.mark.slow
def test_nothing_is_written_once_the_server_becomes_a_standby(plc, tmp_path):
    plc.redundancy = ua.RedundancySupport.Hot
    with running(tmp_path, plc.endpoint) as station:
        await_heartbeats(plc)
        plc.service_level = 100
        await_event(station, "link_lost", "ServiceLevel is 100")
        assert_silent(station, plc, "Setpoint")
        plc.service_level = 200
        await_heartbeats(plc)


@pytest.mark.slow
def test_what_the_server_says_of_a_write_is_told_and_never_blamed_on_a_second_writer(plc, tmp_path):
    with running(tmp_path, plc.endpoint) as station:
        await_setpoint(plc)
        plc.answers["Setpoint"] = Codes.GoodClamped
        await_cycles(station, 2)
        plc.forced["Setpoint"] = 0.3
        wait_until(lambda: station.snapshot.overruled == {"east": "clamped"})
        await_event(station, "setpoint_overruled", "The server clamped")
        await_heartbeats(plc)
        plc.forced.clear()
        for status in (Codes.GoodLocalOverride, Codes.UncertainSubNormal):
            plc.answers["Setpoint"] = status
            await_event(station, "write_failed", ua.StatusCode(status).name)
            assert_silent(station, plc, "Heartbeat")
        plc.answers["Setpoint"] = Codes.GoodCompletesAsynchronously
        await_heartbeats(plc)
        plc.forced["Setpoint"] = ua.DataValue(ua.Variant(0.6), ua.StatusCode(Codes.GoodLocalOverride))
        await_event(station, "alarm_raised", "is forced on the PLC")
        assert not events(station, "second_writer")
