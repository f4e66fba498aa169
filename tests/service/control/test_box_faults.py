"""The real daemon on a box whose disk, clock, worker and HTTP server fail."""

import os
import resource
import signal
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import httpx
import pytest

from service.clock import Clock
from tests.support.kills import kill_repeatedly
from tests.support.plc_station import (
    Service,
    assert_within_limits,
    await_event,
    await_heartbeats,
    await_setpoint,
    largest_step,
    running,
    set_target,
    write_config,
)
from tests.support.small_networks import VALVE_LINE
from tests.support.waiting import wait_until

pytestmark = pytest.mark.slow
QUICK_BATCHES = '[storage]\nbatch = "0.2 s"'


@pytest.fixture(autouse=True)
def _no_write_leaves_the_limits(plc):
    yield
    assert_within_limits(plc)


@pytest.fixture
def small_disk(tmp_path):
    """A 2 MB file system as the data directory. Yields a function that remounts it."""
    (folder := tmp_path / "data").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", folder], capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield lambda option: subprocess.run(["mount", "-o", f"remount,{option}", folder], check=True)
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_disk_that_takes_no_more_stops_neither_control_nor_an_operator(plc, tmp_path):
    with Service(write_config(tmp_path, plc.endpoint, more=QUICK_BATCHES)) as service, service.client() as client:
        limits = resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (1, limits[1]))
        service.await_log("storage_failed")
        assert set_target(client, 30.0)["saved"] is False
        await_setpoint(plc, 47 / 101.9716)
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, limits)
        service.await_log("storage_recovered")
        assert set_target(client, 31.0)["saved"] is True


def test_a_full_disk_is_named_and_recovery_needs_nobody(plc, tmp_path, small_disk):
    with running(tmp_path, plc.endpoint, more=QUICK_BATCHES) as station:
        with suppress(OSError):
            (tmp_path / "data/other").write_bytes(bytes(3_000_000))
        await_event(station, "storage_failed", "full")
        await_heartbeats(plc)
        (tmp_path / "data/other").unlink()
        await_event(station, "storage_recovered")


def test_it_starts_and_controls_on_a_read_only_disk(plc, tmp_path, small_disk):
    with running(tmp_path, plc.endpoint, more=QUICK_BATCHES):
        await_heartbeats(plc)
    small_disk("ro")
    with running(tmp_path, plc.endpoint, more=QUICK_BATCHES) as station:
        await_event(station, "storage_failed")
        await_setpoint(plc)
        small_disk("rw")
        await_event(station, "storage_recovered")


def test_a_corrupt_database_is_set_aside_whole_and_control_starts(plc, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/farpoint.db").write_bytes(garbage := b"not a database " * 1000)
    with running(tmp_path, plc.endpoint) as station:
        await_setpoint(plc)
        await_event(station, "storage_damaged")
        station.recorder.flush().result(60)
    assert [kept.read_bytes() for kept in (tmp_path / "data").glob("farpoint-damaged-*.db")] == [garbage]


class SteppedClock(Clock):
    offset = 0.0

    def now(self):
        return super().now() + self.offset


def test_steps_of_the_wall_clock_are_named_and_move_neither_the_cycle_nor_the_rate_limit(plc, tmp_path):
    plc.values["Setpoint"] = 0.74  # far from the right one, so that it ramps throughout
    with running(tmp_path, plc.endpoint, clock := SteppedClock(), rate="6 m/min") as station:
        for step, words in ((86400.0, "forward by 86400 s"), (-2 * 86400.0, "back by 172800 s")):
            await_heartbeats(plc)
            clock.offset += step
            await_event(station, "clock_stepped", words)
        await_heartbeats(plc)
    writes = [write for write in plc.writes if write.name == "Setpoint"]
    assert 0 < largest_step([write.value for write in writes]) <= 0.1 * (writes[-1].time - writes[0].time)


def test_control_goes_on_while_the_worker_crashes_and_hangs(plc, tmp_path):
    (tmp_path / "network.inp").write_text(VALVE_LINE)
    model = '[model]\nnetwork = "network.inp"\ninterval = "1 s"\ntimeout = "3 s"\ninflow = "flow"'
    with running(tmp_path, plc.endpoint, more=model) as station:
        for number, cause in ((signal.SIGKILL, "died"), (signal.SIGSTOP, "no sign of life")):
            ran = threading.Event()
            station.worker.after_run.append(ran.set)
            wait_until(ran.is_set, 120)
            os.kill(station.worker.pid, number)
            await_heartbeats(plc)
            await_event(station, "worker_restarted", cause)
        await_setpoint(plc)


def test_control_goes_on_under_an_http_flood(plc, tmp_path):
    with Service(write_config(tmp_path, plc.endpoint)) as service, service.client() as client, ExitStack() as idle:
        address = urlsplit(str(client.base_url))
        for _ in range(300):
            idle.enter_context(socket.create_connection((address.hostname, address.port), 60))

        def ask(_):
            with suppress(httpx.TransportError):  # a connection may be dropped to make room
                return client.get("/events").status_code

        before = len(plc.written("Heartbeat"))
        with ThreadPoolExecutor(20) as clients:
            answers = set(clients.map(ask, range(600)))
        assert len(plc.written("Heartbeat")) > before
        assert 200 in answers <= {200, 429, 503, None}
        assert client.get("/zones").json()[0]["mode"] == "auto"
        assert not service.logged("link_lost")


def test_control_goes_on_when_the_http_server_dies(plc, tmp_path, monkeypatch):
    monkeypatch.setattr("uvicorn.Server.run", lambda *_: None)
    with running(tmp_path, plc.endpoint) as station:
        await_event(station, "alarm_raised", "The console and API have stopped")
        await_setpoint(plc)


def test_kills_at_random_moments_lose_no_acknowledged_change_and_cause_no_bump(plc, tmp_path):
    tally = kill_repeatedly(plc, tmp_path, 6)
    assert (tally.lost_changes, tally.largest_bump) == (0, pytest.approx(0, abs=0.001))
