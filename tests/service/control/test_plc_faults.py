"""The real daemon against a PLC whose values go bad, whose nodes move, and whose setpoint does not hold."""

import math
from datetime import UTC, datetime

import pytest
from asyncua import ua

from tests.peers.plc import NAMESPACE, PROGRAM
from tests.support.plc_station import (
    FALLBACK,
    assert_silent,
    assert_within_limits,
    await_cycles,
    await_event,
    await_heartbeats,
    await_setpoint,
    events,
    running,
)
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow
OTHER = "urn:plant:other"


@pytest.fixture(autouse=True)
def _no_write_leaves_the_limits_or_the_namespace(plc):
    yield
    assert_within_limits(plc)
    assert {write.namespace for write in plc.writes} <= {NAMESPACE}


def test_bad_values_reach_neither_the_estimator_nor_the_store(plc, tmp_path):
    with running(tmp_path, plc.endpoint) as station:
        await_setpoint(plc)
        for forced, cause in (
            (ua.StatusCode(ua.StatusCodes.BadSensorFailure), "BadSensorFailure"),
            (ua.StatusCode(ua.StatusCodes.UncertainLastUsableValue), "UncertainLastUsableValue"),
            (math.nan, "not a finite number"),
            (math.inf, "not a finite number"),
            (99999.0, "99999 m3/h is outside"),
            (ua.DataValue(ua.Variant()), "no value"),
        ):
            plc.forced["Flow"] = forced
            await_event(station, "tag_fault", cause)
            await_cycles(station, 2)
            assert station.snapshot.tags["flow"].value is None
        plc.forced.clear()
        await_event(station, "tag_recovered")
        await_setpoint(plc)
        station.recorder.flush().result(60)
        flows = station.recorder.read(lambda store: [value for _, value in store.samples.rows("flow")], [])
        assert flows == pytest.approx([0.1] * len(flows), rel=0.01)
        assert len(flows) > 1


def test_with_every_sensor_failed_the_fallback_is_written(plc, tmp_path):
    with running(tmp_path, plc.endpoint) as station:
        await_setpoint(plc)
        plc.forced |= dict.fromkeys(("Flow", "Outlet", "Hilltop"), ua.StatusCode(ua.StatusCodes.BadDeviceFailure))
        await_setpoint(plc, FALLBACK)
        assert station.snapshot.zones["east"].mode == "fallback"
        plc.forced.clear()
        await_setpoint(plc)


def test_a_gateway_that_says_good_with_the_plc_unplugged_is_found_out_by_its_heartbeat(plc, tmp_path):
    with running(tmp_path, plc.endpoint) as station:
        await_setpoint(plc)
        plc.forced |= {name: plc.values[name] for name in ("Flow", "Outlet", "Hilltop", "PlcHeartbeat")}
        wait_until(lambda: station.snapshot.zones["east"].mode == "fallback")
        assert any("heartbeat" in event.message for event in station.recorder.events(100))
        plc.forced.clear()
        wait_until(lambda: station.snapshot.zones["east"].mode == "auto")


def test_values_whose_timestamps_are_missing_or_stuck_are_still_used(plc, tmp_path):
    plc.stamps |= {"Flow": datetime(2020, 1, 1, tzinfo=UTC), "Outlet": None, "Hilltop": None}
    with running(tmp_path, plc.endpoint):
        await_setpoint(plc)


def test_tags_that_vanish_during_a_program_download_come_back_by_themselves(plc, tmp_path):
    with running(tmp_path, plc.endpoint) as station:
        await_heartbeats(plc)
        plc.download(without=tuple(name for name in PROGRAM if name != "Label"))
        await_event(station, "tag_fault", "BadNodeIdUnknown")
        await_cycles(station, 15)
        plc.download()
        await_heartbeats(plc)
        await_setpoint(plc)
        assert not events(station, "link_lost")


def test_ids_by_uri_follow_a_restart_that_moves_the_namespaces(plc, tmp_path):
    with running(tmp_path, plc.endpoint):
        await_heartbeats(plc)
        plc.stop()
        plc.download(namespaces=(OTHER, NAMESPACE))
        plc.restart()
        await_heartbeats(plc)


def test_ids_by_index_stop_when_it_means_another_namespace_even_after_a_restart(plc, tmp_path, farpoint):
    with running(tmp_path, plc.endpoint, ns="ns=2") as station:
        await_heartbeats(plc)
        plc.stop()
        plc.download(namespaces=(OTHER, NAMESPACE))
        plc.restart()
        await_event(station, "tag_fault", f'was "Setpoint" in {NAMESPACE}, and is now "Setpoint" in {OTHER}')
        assert_silent(station, plc, "Setpoint")
    with running(tmp_path, plc.endpoint, ns="ns=2") as station:
        wait_until(lambda: station.snapshot.link.connected)
        assert_silent(station, plc, "Setpoint")
    assert "--accept-nodes" in farpoint("check", "station.toml", status=1).stdout
    assert "changed node ids are accepted" in farpoint("check", "station.toml", "--accept-nodes").stdout
    farpoint("check", "station.toml")


def test_a_numeric_id_that_a_download_gives_to_another_variable_is_not_written(plc, tmp_path):
    plc.download(numbered=("Setpoint", "Counts"))
    with running(tmp_path, plc.endpoint, setpoint=f'node = "nsu={NAMESPACE};i=1"') as station:
        await_heartbeats(plc)
        plc.download(numbered=("Counts", "Setpoint"))
        await_event(station, "tag_fault", 'is now "Counts"')
        plc.writes.clear()  # a write already on its way during the download cannot be called back
        assert_silent(station, plc, "Heartbeat")
        assert not plc.written("Counts")
        plc.download(numbered=("Setpoint", "Counts"))
        await_heartbeats(plc)


def test_a_refused_setpoint_stops_the_heartbeat(plc, tmp_path):
    with running(tmp_path, plc.endpoint) as station:
        await_heartbeats(plc)
        plc.refused.add("Setpoint")
        await_event(station, "write_failed", "BadOutOfRange")
        assert_silent(station, plc, "Heartbeat")
        assert station.snapshot.counters.failed_writes > 0
        plc.refused.clear()
        await_heartbeats(plc)
        await_event(station, "write_recovered")


def test_a_reset_and_a_second_writer_are_told_apart(plc, tmp_path):
    with running(tmp_path, plc.endpoint) as station:
        await_setpoint(plc)
        plc.forced["Setpoint"] = 0.0
        await_event(station, "setpoint_reset")
        assert not events(station, "second_writer")
        plc.forced["Setpoint"] = 0.6
        await_event(station, "second_writer", "reads 61.18 m")
        wait_until(lambda: station.snapshot.contested == {"east"})
        plc.forced.clear()
        await_event(station, "second_writer_gone")
        await_setpoint(plc)
        assert not station.snapshot.contested


def test_a_setpoint_that_is_answered_with_good_but_not_kept_is_noticed(plc, tmp_path):
    plc.ignored.add("Setpoint")
    with running(tmp_path, plc.endpoint) as station:
        await_event(station, "second_writer", "does not keep what it is given")
