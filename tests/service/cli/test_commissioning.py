"""`init`, `browse`, `certificate` and `check`, as an engineer uses them on site."""

import json
import re
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua
from cryptography import x509

from service.config.load import load_config
from tests.peers.certificates import issue
from tests.support.plc_station import secured, write_config
from tests.support.served import served
from tests.support.small_networks import VALVE_LINE


def test_init_writes_a_configuration_that_loads_and_never_overwrites(tmp_path, farpoint):
    farpoint("init")
    written = tmp_path / "station.toml"
    config = load_config(written)
    assert (config.zones["east"].mode, config.opcua.security) == ("shadow", "sign-and-encrypt")
    written.write_text(re.sub(r"(?m)^# (?!server_f|security)(?=[\w.]+ = |\[model|\[pumping)", "", written.read_text()))
    assert load_config(written).zones["east"].heartbeat == "heartbeat", "the commented settings are valid too"
    edited = written.read_text()
    assert "exists" in farpoint("init", status=2).stderr
    assert written.read_text() == edited


def test_browse_gives_ids_that_outlast_a_restart_with_type_access_and_status(plc, farpoint):
    plc.most_per_request, plc.forced["Flow"] = 4, ua.StatusCode(ua.StatusCodes.BadSensorFailure)
    tags = {tag.pop("path"): tag for tag in json.loads(farpoint("browse", plc.endpoint, "--json").stdout)["tags"]}
    expected = {"node": "nsu=urn:plant:plc;s=Counts", "type": "Int16", "access": "read/write", "value": 4500}
    assert tags["Station/Counts"] == expected | {"status": "Good"}
    assert (tags["Station/Flow"]["value"], tags["Station/Flow"]["status"]) == (None, "BadSensorFailure")
    assert not plc.writes


@pytest.mark.slow
def test_browse_narrows_and_says_how_to_reach_a_secure_server(plc, tmp_path, farpoint):
    keys = secured(plc, tmp_path, issue())
    assert "--config" in farpoint("browse", plc.endpoint, status=2).stderr
    path = write_config(tmp_path, plc.endpoint, opcua=keys)
    result = farpoint("browse", plc.endpoint, "--config", path, "--match", "HEARTBEAT", "--limit", 1)
    assert re.findall(r"nsu=\S+", result.stdout) == ["nsu=urn:plant:plc;s=Heartbeat"]
    assert "more than 1 tags" in result.stderr


def test_the_certificate_is_long_lived_private_and_replaced_only_on_request(tmp_path, farpoint):
    farpoint("certificate", write_config(tmp_path, "opc.tcp://127.0.0.1:4840", opcua=""))
    first = (path := tmp_path / "data/opcua-client.der").read_bytes()
    assert x509.load_der_x509_certificate(first).not_valid_after_utc > datetime.now(UTC) + timedelta(days=3600)
    assert path.with_suffix(".key").stat().st_mode & 0o077 == 0
    assert json.loads(farpoint("certificate", "station.toml", "--json").stdout)["created"] is False
    assert path.read_bytes() == first
    farpoint("certificate", "station.toml", "--renew")
    assert [old.read_bytes() for old in path.parent.glob("*.der.*.old")] == [first] != [path.read_bytes()]


def test_check_passes_a_sound_station_and_writes_nothing_anywhere(plc, tmp_path, farpoint):
    (tmp_path / "network.inp").write_text(VALVE_LINE)
    path = write_config(tmp_path, plc.endpoint, more='[model]\nnetwork = "network.inp"')
    before = sorted(tmp_path.iterdir())
    report = farpoint("check", path).stdout
    assert "tag setpoint: 0.45 MPa (Float, read/write)." in report
    assert "5 nodes and 4 links" in report
    assert (plc.writes, sorted(tmp_path.iterdir())) == ([], before)


def test_check_reports_every_fault_at_once_each_with_its_cause(plc, tmp_path, farpoint):
    (tmp_path / "network.inp").write_text(VALVE_LINE)
    plc.download(without=("Working",), writable=("Setpoint", "Counts"))
    plc.forced |= {"Flow": ua.StatusCode(ua.StatusCodes.BadSensorFailure), "Outlet": 450.0, "Remote": False}
    plc.skew = 3600.0
    path = write_config(
        tmp_path,
        plc.endpoint,
        setpoint='node = "ns=2;s=Counts"',
        tags='label = { node = "ns=2;s=Label" }\nspare = { node = "nsu=urn:plant:plx;s=Flow" }',
        more='[model]\nnetwork = "network.inp"\npressures = { fra = "hilltop" }',
    )
    report = json.loads(farpoint("check", path, "--json", status=1).stdout)
    found = [f"{check['outcome']} {check['subject']}: {check['message']}" for check in report["checks"]]
    for expected in (
        'failed model: .*Did you mean "far"',
        "warning clock: .* s ahead",
        "failed tag flow: .*BadSensorFailure",
        "failed tag setpoint: its type, Int16, cannot hold",
        "failed tag heartbeat: .*does not allow writing",
        "failed tag working: .*BadNodeIdUnknown",
        "warning tag label: .*String, not a number",
        'warning tag spare: .*Did you mean "urn:plant:plc"',
        "warning zone east: .*does not grant remote control",
        "warning zone east: Its outlet pressure is .* Check the tag's unit",
    ):
        assert any(re.match(expected, line) for line in found), expected
    assert report["ok"] is False


@pytest.mark.slow
def test_check_shows_the_servers_fingerprint_before_farpoint_has_a_certificate(plc, tmp_path, farpoint):
    secured(plc, tmp_path, server := issue())
    report = farpoint("check", write_config(tmp_path, plc.endpoint, opcua=""), status=1).stdout
    assert bytes.fromhex(server.fingerprint).hex(":").upper() in report
    assert "farpoint certificate" in report


@pytest.mark.slow
def test_a_station_with_no_zones_is_checked_and_run_on_polled_and_pushed_tags(plc, tmp_path, farpoint):
    (tmp_path / "network.inp").write_text(VALVE_LINE)
    (path := tmp_path / "station.toml").write_text(f"""cycle = "0.2 s"
[opcua]
endpoint = "{plc.endpoint}"
security = "none"
[http]
listen = "127.0.0.1:0"
[tags]
flow = {{ node = "ns=2;s=Flow", unit = "m3/h" }}
far = {{ pushed = true, unit = "m" }}
alarms = {{ node = "ns=2;s=Counts" }}
[model]
network = "network.inp"
inflow = "flow"
pressures = {{ far = "far" }}
[outputs]
active_alarms = "alarms"
""")
    report = farpoint("check", path).stdout
    assert re.search(r"ok +tag flow: 3[56]\d", report)
    assert "tag far: Its samples are pushed, but no pusher's token may post them" in report
    with served(load_config(path)) as api:
        api.wait_for("/tags", lambda tags: tags[0]["value"])
        api.wait_for("/status", lambda status: status["last_cycle_at"] and plc.written("Counts"))
