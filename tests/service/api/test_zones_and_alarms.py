"""The API of a real daemon that is controlling a real OPC UA server."""

import json
import math

import pytest
from asyncua import ua

from service.config.load import load_config
from tests.peers.plc import METRES_PER_MPA
from tests.support.plc_station import (
    RIGHT_SETPOINT,
    assert_silent,
    assert_within_limits,
    await_heartbeats,
    await_setpoint,
    write_config,
)
from tests.support.served import served
from tests.support.waiting import wait_until

QUICK_ALARMS = "[alarms.rules]\n" + "".join(
    f'{code} = {{ on_delay = "0 s", off_delay = "0 s" }}\n'
    for code in ("link_lost", "outlet_sensor_failed", "tag_fault")
)


def station(folder, plc, **changes):
    return served(load_config(write_config(folder, plc.endpoint, **changes)))


@pytest.fixture
def api(plc, tmp_path):
    with station(tmp_path, plc, more=QUICK_ALARMS) as running:
        await_setpoint(plc)
        yield running
    assert_within_limits(plc)


def test_the_daemon_reaches_the_right_setpoint_and_explains_it(api, plc):
    (zone,) = api.get("/zones")
    parts = zone["breakdown"]
    assert (zone["name"], zone["mode"]) == ("east", "auto")
    assert zone["setpoint_m"] == pytest.approx(RIGHT_SETPOINT * METRES_PER_MPA, abs=0.2)
    assert zone["resistance"] == pytest.approx(8 / 0.1**1.85, rel=0.02)
    assert (parts["target_m"], parts["elevation_m"], parts["friction_m"]) == pytest.approx((25.49, 9, 8), abs=0.1)
    assert sum(parts.values()) == pytest.approx(2 * parts["total_m"])
    assert api.get("/zones/east/history", span_s=60)["items"][-1]["mode"] == "auto"
    assert api.get("/tags/flow/history", span_s=60)["items"][-1]["value"] == pytest.approx(360, rel=0.01)
    sent = next(write.sent for write in plc.writes if write.name == "Setpoint")
    assert (sent.SourceTimestamp, sent.ServerTimestamp, sent.Value.VariantType) == (None, None, ua.VariantType.Float)


def test_shadow_is_the_default_and_writes_nothing_at_all(plc, tmp_path):
    path = write_config(
        tmp_path, plc.endpoint, tags='count = { node = "ns=2;s=Counts" }', more='[outputs]\nactive_alarms = "count"'
    )
    path.write_text(path.read_text().replace('mode = "auto"\n', ""))
    with served(load_config(path)) as api:
        api.wait_for("/zones", lambda zones: abs((zones[0]["setpoint_m"] or 0) - RIGHT_SETPOINT * METRES_PER_MPA) < 0.2)
        assert (api.get("/zones/east")["mode"], plc.writes) == ("shadow", [])
        api.operator.put("/zones/east/mode", json={"mode": "auto"})
        wait_until(lambda: plc.written("Counts") == [0] * len(plc.written("Counts")) != [])


def test_changes_need_an_operator_are_audited_and_outlive_a_restart(plc, tmp_path):
    with station(tmp_path, plc) as api:
        assert api.viewer.put("/zones/east/target", json={"target_m": 30}).status_code == 403
        assert (
            api.viewer.put(
                "/zones/east/mode", json={"mode": "shadow"}, headers={"Authorization": "Bearer guess"}
            ).status_code
            == 401
        )
        assert api.operator.put("/zones/east/target", json={"target_m": 30}).json()["saved"]
        api.operator.put("/zones/east/overrides/fire", json={"duration_s": 3600})
    with station(tmp_path, plc) as api:
        await_setpoint(plc, (30 + 10 + 17) / METRES_PER_MPA)
        api.operator.delete("/zones/east/overrides/fire")
        api.operator.put("/zones/east/target", json={"target_m": None})
        await_setpoint(plc)
        audit = [(it["actor"], it["before"], it["after"]) for it in api.get("/audit")["items"]]
    assert audit[::-1][:2] == [("operator", "25.49 m", "30.00 m"), ("operator", "off", "on for 60 min")]


def test_an_override_runs_out_by_itself(api, plc):
    zone = api.operator.put("/zones/east/overrides/drought", json={"duration_s": 1.5}).json()["zone"]
    assert zone["target_m"] == pytest.approx(20.49, abs=0.01)
    api.wait_for("/events?kind=override_expired", lambda page: page["items"])
    await_setpoint(plc)


def test_manual_and_shadow(api, plc):
    assert (
        api.operator.put("/zones/east/mode", json={"mode": "manual", "setpoint_m": 60}).json()["zone"]["mode"]
        == "manual"
    )
    await_setpoint(plc, 60 / METRES_PER_MPA)
    api.operator.put("/zones/east/mode", json={"mode": "shadow"})
    assert_silent(api.station, plc, "Heartbeat")
    assert_silent(api.station, plc, "Setpoint")


def test_no_request_moves_a_setpoint_past_its_limits(api, plc):
    for path, body in (
        ("mode", {"mode": "manual", "setpoint_m": 76}),
        ("mode", {"mode": "manual", "setpoint_m": -1}),
        ("mode", {"mode": "fallback"}),
        ("target", {"target_m": 70}),
        ("target", {"target_m": "30"}),
        ("overrides/fire", {"duration_s": 1e9}),
    ):
        answer = api.operator.put(f"/zones/east/{path}", json=body)
        assert (answer.status_code, answer.json()["error"]["code"]) == (422, "invalid_request")
    not_a_number = api.operator.put(
        "/zones/east/target", content=json.dumps({"target_m": math.nan}), headers={"Content-Type": "application/json"}
    )
    assert not_a_number.status_code == 400
    api.operator.put("/zones/east/target", json={"target_m": 66})
    api.operator.put("/zones/east/overrides/fire")
    await_setpoint(plc, 0.74)
    api.wait_for("/zones/east", lambda zone: zone["limit"] == "maximum")  # the last step of the ramp may still be on


def test_while_the_plc_withholds_remote_control_only_the_heartbeat_is_written(api, plc):
    plc.values["Remote"] = False
    assert (
        api.wait_for("/zones/east", lambda zone: zone["mode"] == "shadow")["mode_reason"]
        == "The PLC does not grant remote control."
    )
    assert_silent(api.station, plc, "Setpoint")
    await_heartbeats(plc)


def test_a_lost_link_is_one_alarm_and_unknown_values_are_null(api, plc):
    plc.stop()
    api.wait_for("/alarms", bool)
    cycles = api.get("/status")["cycles"]
    api.wait_for("/status", lambda status: status["cycles"] > cycles + 25)
    assert [alarm["id"] for alarm in api.get("/alarms")] == ["link_lost:link"]
    (zone,) = api.get("/zones")
    assert (zone["mode"], zone["setpoint_m"], zone["flow_m3_s"], zone["end_pressure_m"]) == (
        "fallback",
        None,
        None,
        None,
    )
    assert [api.viewer.get(f"{api.url}/{probe}").status_code for probe in ("healthz", "readyz")] == [200, 503]
    assert "\nfarpoint_setpoint_meters{" not in api.viewer.get(f"{api.url}/metrics").text


def test_an_alarm_is_acknowledged_shelved_and_remembered(plc, tmp_path):
    plc.forced["Outlet"], name = 0.0, "/alarms/outlet_sensor_failed:east"
    with station(tmp_path, plc, more=QUICK_ALARMS) as api:
        assert api.wait_for("/alarms", bool)[0]["message"] == "The outlet pressure outlet of east reads zero."
        assert api.operator.post(f"{name}/acknowledge").json()["items"][0]["acknowledged_by"] == "operator"
        assert api.operator.put(f"{name}/shelf", json={"duration_s": 1e6}).status_code == 422
        api.operator.put(f"{name}/shelf", json={"duration_s": 600, "reason": "mending"})
    with station(tmp_path, plc, more=QUICK_ALARMS) as api:
        assert api.get("/alarms")[0]["shelved_until"]
        assert api.get("/status")["active_alarms"] == 0
        api.operator.delete(f"{name}/shelf")
        assert api.get("/status")["unacknowledged_alarms"] == 1
        assert api.operator.post("/alarms/nothing:east/acknowledge").status_code == 404


def test_the_stream_tells_of_events_and_cycles_and_makes_up_what_was_missed(api):
    last = api.get("/events", limit=1)["items"][0]["id"]
    api.operator.put("/zones/east/target", json={"target_m": 27})
    with api.viewer.stream("GET", "/stream", headers={"Last-Event-ID": str(last)}) as stream:
        messages = (json.loads(line[6:]) for line in stream.iter_lines() if line.startswith("data: "))
        event, zones = next(messages), next(message for message in messages if isinstance(message, list))
    assert (event["kind"], event["after"], zones[0]["target_m"]) == ("target_changed", "27.00 m", 27)


def test_events_come_in_pages(api):
    for target in (26, 27, 28):
        api.operator.put("/zones/east/target", json={"target_m": target})
    first = api.get("/audit", limit=2)
    second = api.get("/audit", limit=2, before=first["next_before"])
    assert [it["after"] for it in first["items"] + second["items"]] == ["28.00 m", "27.00 m", "26.00 m"]
    assert second["next_before"] is None
