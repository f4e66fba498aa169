"""The real daemon against an independent OPC UA stack, which also limits a request to 7 reads or 1 write."""

import json
import shutil

import pytest

from tests.peers.node_plc import needs_node
from tests.peers.plc import NAMESPACE
from tests.support.plc_station import await_event, await_heartbeats, await_setpoint, running, write_config

pytestmark = [pytest.mark.slow, needs_node]
OTHER = "urn:plant:other"


def test_it_reaches_the_right_setpoint_through_a_restart_that_moves_the_namespaces(node_plc, tmp_path):
    node_plc.restart(namespaces=(NAMESPACE, OTHER))
    with running(tmp_path, node_plc.endpoint) as station:
        await_setpoint(node_plc)
        node_plc.restart(namespaces=(OTHER, NAMESPACE))
        await_event(station, "link_lost")
        await_setpoint(node_plc)
        await_heartbeats(node_plc)
        assert not node_plc.written("Setpoint", OTHER)


def test_commissioning_a_secure_link_by_following_what_check_says(node_plc, tmp_path, farpoint, monkeypatch):
    node_plc.restart(secure=True, user="farpoint", password="correct horse")
    monkeypatch.setenv("PLC_PASSWORD", "correct horse")
    keys = 'user = "farpoint"\npassword_env = "PLC_PASSWORD"\n'
    write_config(tmp_path, node_plc.endpoint, opcua=keys)
    made = json.loads(farpoint("certificate", "station.toml", "--json").stdout)

    advice = farpoint("check", "station.toml", status=1).stdout
    keys += advice[advice.index("server_fingerprint = ") :].split(" under")[0]
    write_config(tmp_path, node_plc.endpoint, opcua=keys)
    assert "does not trust Farpoint's certificate" in farpoint("check", "station.toml", status=1).stdout

    (rejected,) = (node_plc.folder / "server/rejected").iterdir()
    assert made["thumbprint"].lower() in rejected.name.lower()
    shutil.move(rejected, node_plc.folder / "server/trusted/certs")
    node_plc.restart(secure=True, user="farpoint", password="correct horse")
    assert 'sign-and-encrypt with Basic256Sha256, as "farpoint"' in farpoint("check", "station.toml").stdout
    assert not node_plc.written("Setpoint")
    with running(tmp_path, node_plc.endpoint, opcua=keys):
        await_setpoint(node_plc)
