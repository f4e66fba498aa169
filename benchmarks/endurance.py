"""The real service killed again and again, and left to run for a simulated month."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.figures import Figure
from tests.peers.plc import Plc
from tests.support.demo import demo, set_mishap
from tests.support.kills import BATCH, CYCLE, kill_repeatedly
from tests.support.served import Served

_DAYS = 30
_SPEED = 3600  # simulated seconds in a real one
_RAW_DAYS = 14  # storage.keep_raw
_BURST_BEGINS = 8  # days; a week has been learned by then
_BURST_ENDS = 10  # days
_LOOK_EVERY = 2.0  # real s
# What a console that is left open asks for.
_ROUTES = (
    "/network/nodes",
    "/zones/valley/history",
    "/network/map/values",
    "/network/map/snapshots",
    "/leaks",
    "/night-flows",
)


class Usage(NamedTuple):
    day: float
    control: float  # MB of memory
    worker: float  # MB of memory
    database: float  # MB


def measure(full: bool) -> Iterator[Figure]:
    yield from _kills(200 if full else 8)
    if full:
        yield from _soak()


def _kills(times: int) -> Iterator[Figure]:
    started = time.monotonic()
    with tempfile.TemporaryDirectory() as folder, closing(Plc()) as plc:
        tally = kill_repeatedly(plc, Path(folder), times, with_model=True)
    note = f"in {time.monotonic() - started:.0f} s"
    yield Figure(f"{times} kills: acknowledged changes lost", tally.lost_changes, at_most=0, note=note)
    yield Figure(f"Most samples lost, with a batch of {BATCH} s", tally.longest_loss, "s", at_most=BATCH + CYCLE)
    note = f"{tally.costliest_start:.1f} s of CPU"
    yield Figure("Longest from a start to the first heartbeat", tally.slowest_start, "s", at_most=5, note=note)
    yield Figure("Largest step of the setpoint across a restart", tally.largest_bump, "m", at_most=0.01)
    name = f"Failed stages and tracebacks; {tally.model_starts} kills waited for the model"
    yield Figure(name, len(tally.failures), at_most=0, note="; ".join(sorted(set(tally.failures))))


def _soak() -> Iterator[Figure]:
    with demo("--speed", _SPEED) as api:
        usages = list(_watch(api))
        yield from _model_figures(api)
    day, control, worker, database = np.array(usages).T
    for name, memory in (("Control process", control), ("Worker", worker)):
        middle = memory[(day > _DAYS / 3) & (day < 2 * _DAYS / 3)].max()
        last = memory[day > 2 * _DAYS / 3].max()
        note = f"{middle:.0f} to {last:.0f} MB"
        yield Figure(f"{name}: memory in the last third over the second", last / middle, "x", at_most=1.05, note=note)
    early, late = (np.polyfit(day[part], database[part], 1)[0] for part in (day < _RAW_DAYS - 2, day > _RAW_DAYS + 2))
    note = f"{early:.1f} before; {database[-1]:.0f} MB at the end"
    name = "Database growth once raw rows expire, leaving their means"
    yield Figure(name, late, "MB/d", at_most=0.15 * early, note=note)


def _watch(api: Served) -> Iterator[Usage]:
    control = psutil.Process(api.station.process.pid)
    started, day = datetime.fromisoformat(api.get("/status")["time"]), 0.0
    for route in _ROUTES:
        api.wait_for(route, lambda _: True)
    while day < _DAYS:
        time.sleep(_LOOK_EVERY)
        status = api.get("/status")
        day = (datetime.fromisoformat(status["time"]) - started).total_seconds() / 86400
        set_mishap(api, "burst", is_on=_BURST_BEGINS <= day < _BURST_ENDS)
        for route in _ROUTES:
            api.get(route)
        workers = [child for child in control.children() if "service.worker" in child.cmdline()]
        yield Usage(
            day=day,
            control=control.memory_info().rss / 1e6,
            worker=sum(worker.memory_info().rss for worker in workers) / 1e6,
            database=status["storage"]["size_bytes"] / 1e6,
        )


def _model_figures(api: Served) -> Iterator[Figure]:
    status = api.get("/status")
    model, now = status["model"], datetime.fromisoformat(status["time"])
    yield Figure(
        f"{_DAYS} days: restarts of the worker", model["restarts"], at_most=0, note=f"{status['cycles']:,} cycles"
    )
    failures = [event["message"] for event in api.get("/events", kind="stage_failed")["items"]]
    yield Figure("Failures of a stage", len(failures), at_most=0, note="; ".join(sorted(set(failures))))
    successes = {stage["name"]: stage["last_success"] for stage in model["stages"]}
    oldest = min(datetime.fromisoformat(success) for success in successes.values() if success)
    hours = (now - oldest).total_seconds() / 3600
    yield Figure("Longest since a stage last ran, at the end", hours, "h", at_most=24, note=", ".join(successes))
    leaks = [f"{leak['kind']} {leak['state']}" for leak in api.get("/leaks")["items"]]
    yield Figure("Leaks reported, for one burst of two days", len(leaks), at_least=1, note=", ".join(leaks))
