"""`farpoint run` as a process: signals, systemd, and refusing to start."""

import json
import signal
import socket

import pytest

from tests.peers.certificates import issue
from tests.support.plc_station import Service, await_heartbeats, secured, write_config


@pytest.mark.parametrize("number", [signal.SIGTERM, pytest.param(signal.SIGINT, marks=pytest.mark.slow)])
def test_a_clean_stop_hands_control_back_and_frees_the_session(plc, tmp_path, number):
    with Service(write_config(tmp_path, plc.endpoint)) as service:
        await_heartbeats(plc)
        service.await_log("listening")
        service.process.send_signal(number)
        assert service.process.wait(60) == 0
    assert (plc.writes[-1].name, plc.writes[-1].value) == ("Heartbeat", 0)
    assert plc.written("Heartbeat").count(0) == 1
    assert not plc.sessions
    assert [json.loads(line)["event"] for line in service.lines][-2:] == ["handed_back", "service_stopped"]


@pytest.mark.slow
def test_systemd_hears_of_readiness_and_of_the_loop_even_with_a_long_cycle_and_no_plc(plc, tmp_path):
    plc.stop()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")  # a free abstract address
        systemd.settimeout(60)
        heard = iter(lambda: systemd.recv(100), None)
        environment = {"NOTIFY_SOCKET": f"@{systemd.getsockname()[1:].decode()}"}
        with Service(write_config(tmp_path, plc.endpoint, cycle="15 min"), environment) as service:
            assert b"READY=1" in heard
            assert [next(heard), next(heard)] == [b"WATCHDOG=1"] * 2
            service.process.terminate()
            assert b"STOPPING=1" in heard


@pytest.mark.slow
def test_a_second_copy_is_refused_and_secrets_stay_out_of_the_log_and_the_api(plc, tmp_path, farpoint, monkeypatch):
    monkeypatch.setenv("PLC_PASSWORD", "hunter2")
    keys = secured(plc, tmp_path, issue(), admits=lambda user, password, _: password == "hunter2")
    path = write_config(tmp_path, plc.endpoint, opcua=f'{keys}user = "farpoint"\npassword_env = "PLC_PASSWORD"')
    with Service(path) as service, service.client() as client:
        assert "another Farpoint is using this data directory" in farpoint("run", path, status=2).stderr
        await_heartbeats(plc)
        shown = client.get("/status").text + client.get("/events").text
    assert "link_connected" in shown
    assert "hunter2" not in shown + b"".join(service.lines).decode()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"opcua": ""}, "farpoint certificate"),
        ({"setpoint": 'node = "Setpoint"'}, 'station.toml, line 17, tags.setpoint.node: "Setpoint" is not a node id'),
        ({"more": '[model]\nnetwork = "missing.inp"'}, "missing.inp"),
        ({"more": '[http.tokens.bob]\nenv = "NO_SUCH_TOKEN"'}, "NO_SUCH_TOKEN"),
    ],
)
def test_a_start_that_cannot_succeed_gives_one_message_and_writes_nothing(plc, tmp_path, farpoint, changes, message):
    result = farpoint("run", write_config(tmp_path, plc.endpoint, **changes), status=2)
    (line,) = result.stderr.splitlines()
    assert message in line
    assert not plc.writes
