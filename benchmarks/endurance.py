"""The real service killed again and again, and left to run for a simulated month."""

import tempfile
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil

from benchmarks.figures import Figure
from tests.peers.plc import Plc
from tests.support.demo import demo
from tests.support.kills import BATCH, CYCLE, kill_repeatedly

_RAW_DAYS = 14  # storage.keep_raw


def measure(full: bool) -> Iterator[Figure]:
    yield from _kills(200 if full else 8)
    if full:
        yield from _soak(30)


def _kills(times: int) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        tally = kill_repeatedly(plc := Plc(), Path(folder), times)
        plc.close()
    yield Figure(f"{times} kills: acknowledged changes lost", tally.lost_changes, at_most=0)
    yield Figure(f"Most samples lost, with a batch of {BATCH} s", tally.longest_loss, "s", at_most=BATCH + CYCLE)
    yield Figure("Longest from a start to the first heartbeat", tally.slowest_start, "s", at_most=5)
    yield Figure("Largest step of the setpoint across a restart", tally.largest_bump, "m", at_most=0.01)


def _soak(days: int) -> Iterator[Figure]:
    rows = []
    with demo("--speed", 3600) as api:
        control, started = psutil.Process(api.station.process.pid), datetime.fromisoformat(api.get("/status")["time"])
        while not rows or rows[-1][0] < days:
            time.sleep(2)
            status = api.get("/status")
            api.get("/network/nodes"), api.get("/zones/valley/history")
            worker = next(child for child in control.children() if "service.worker" in child.cmdline())
            sizes = (control.memory_info().rss, worker.memory_info().rss, status["storage"]["size_bytes"])
            rows.append(
                ((datetime.fromisoformat(status["time"]) - started).total_seconds() / 86400, *np.divide(sizes, 1e6))
            )
    day, *columns = np.array(rows).T
    yield Figure(
        f"{days} days: restarts of the worker",
        status["model"]["restarts"],
        at_most=0,
        note=f"{status['cycles']:,} cycles",
    )
    for name, column in zip(("Control process", "Worker"), columns, strict=False):
        middle, last = column[(day > days / 3) & (day < 2 * days / 3)].max(), column[day > 2 * days / 3].max()
        yield Figure(
            f"{name}: memory in the last third over the second",
            last / middle,
            "x",
            1.05,
            note=f"{middle:.0f} to {last:.0f} MB",
        )
    early, late = (np.polyfit(day[part], columns[2][part], 1)[0] for part in (day < _RAW_DAYS - 2, day > _RAW_DAYS + 2))
    note = f"{early:.1f} before; {columns[2][-1]:.0f} MB at the end"
    yield Figure(
        "Database growth once raw rows expire, leaving their means", late, "MB/d", at_most=0.15 * early, note=note
    )
