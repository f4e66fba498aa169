"""Kills the real service at random moments, and checks what each new start finds."""

import random
import time
from dataclasses import dataclass, field

import psutil

from service.config.load import load_config
from service.store.database import Store
from tests.peers.plc import METRES_PER_MPA
from tests.support.plc_station import Service, set_target, write_config
from tests.support.waiting import wait_until

BATCH = 0.5  # s
CYCLE = 0.1  # s
RATE = 2.0  # m/s
_STAGES = {"hydraulics", "leaks", "quality", "map"}  # those of every run; calibration is seldom due
_PATIENCE = 180  # s for the worker, which yields to everything else on a busy machine

# The test PLC's zone: 8 m of loss at 100 L/s.
_NETWORK = """
[JUNCTIONS]
inlet 62 0
outlet 62 0
hilltop 71 100
[RESERVOIRS]
source 150
[PIPES]
trunk source inlet 10 400 120
main outlet hilltop 1074 300 120
[VALVES]
valve inlet outlet 300 PRV 46
[OPTIONS]
Units LPS
"""
_MODEL = """
[model]
network = "network.inp"
interval = "1 s"
inflow = "flow"
valves = { valve = "outlet" }
pressures = { hilltop = "hilltop" }
quality.sources = { source = "0.8 mg/L" }
"""


@dataclass
class Tally:
    lost_changes: int = 0
    longest_loss: float = 0.0  # s of samples
    slowest_start: float = 0.0  # s to the first heartbeat
    costliest_start: float = 0.0  # s of CPU to then, which a busy machine changes less
    largest_bump: float = 0.0  # m between the last setpoint before a kill and the first after it
    model_starts: int = 0  # starts in which every stage of the model ran before the kill
    failures: list[str] = field(default_factory=list)  # of the worker or a stage, and tracebacks in the log


def kill_repeatedly(plc, folder, times, *, with_model=False):
    """A quarter of the kills come during the start. With a model, another quarter wait until every stage has run."""
    chance, tally, acknowledged = random.Random(1), Tally(), None
    (folder / "network.inp").write_text(_NETWORK)
    more = f'[storage]\nbatch = "{BATCH} s"\n{_MODEL if with_model else ""}'
    path = write_config(folder, plc.endpoint, rate=f"{RATE} m/s", more=more)
    for number in range(times):
        left_at = plc.values["Setpoint"]
        with Service(path) as service:
            if number % 4 == 3:
                time.sleep(chance.uniform(0, 1.5))
                continue
            _note_take_over(tally, plc, service, left_at)
            with service.client() as client:
                end_point = client.get("/zones/east").json()["end_points"][0]
                tally.lost_changes += end_point["operator_target_m"] != acknowledged
                if with_model and number % 4 == 0:
                    _note_model_run(tally, client)
                time.sleep(chance.uniform(0, 0.8))
                acknowledged = round(chance.uniform(20, 40), 2)
                assert set_target(client, acknowledged)["saved"]
                time.sleep(chance.choice([0, chance.uniform(0, 1.2)]))
                last_cycle = time.time() - (time.monotonic() - plc.writes[-1].time)
                service.process.kill()
        if b"Traceback" in (log := b"".join(service.lines)):  # as when a stage cannot restore its state
            tally.failures.append(log.decode())
        with Store.open(load_config(path).data_dir) as store:
            assert store.is_sound()
            last_stored = store.samples.latest("flow", 0, time.time())[0]
        tally.longest_loss = max(tally.longest_loss, last_cycle - last_stored)
    return tally


def _note_take_over(tally, plc, service, left_at):
    started = service.started
    wait_until(lambda: plc.written("Heartbeat", started))
    tally.costliest_start = max(tally.costliest_start, sum(psutil.Process(service.process.pid).cpu_times()[:4]))
    writes = [write for write in plc.writes if write.time >= started]
    first_heartbeat = next(write for write in writes if write.name == "Heartbeat")
    tally.slowest_start = max(tally.slowest_start, first_heartbeat.time - started)
    tally.largest_bump = max(tally.largest_bump, abs(writes[0].value - left_at) * METRES_PER_MPA)


def _note_model_run(tally, client):
    def status_after_a_run():
        time.sleep(0.2)
        model = client.get("/status").json()["model"]
        has_run = {stage["name"] for stage in model["stages"]} >= _STAGES
        return (has_run or model["problem"]) and model

    model = wait_until(status_after_a_run, _PATIENCE, "a run of every stage")
    failures = [model["problem"], *(stage["error"] for stage in model["stages"])]
    tally.failures += filter(None, failures)
    tally.model_starts += 1
