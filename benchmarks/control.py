"""The controller: what a step and a replay cost, how they grow, and the forecast's error."""

import math
import os
import random
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from benchmarks.figures import Figure, best_time, reference_data
from controllers.zone import ZoneController
from service.control.zones.driver import Poll, ZoneDriver
from tests.support.demand_record import error_ratios
from tests.support.line_station import CONFIG, MONDAY, line_station
from tests.support.one_pipe import SETTINGS, OnePipe, with_end

_YEAR = 525_600  # minutes


def measure(full: bool) -> Iterator[Figure]:
    yield Figure("One control step, with an end pressure in each", _step_time(SETTINGS) * 1e6, "us", at_most=250)
    yield Figure("The same with a confidence", _step_time(with_end(confidence=0.995)) * 1e6, "us")
    with tempfile.TemporaryDirectory() as folder:
        yield from _zones(Path(folder))
        yield from _replay(Path(folder), _YEAR if full else _YEAR // 10)
    by_district, overall = error_ratios(reference_data())
    note = f"districts from {by_district.min():.2f} to {by_district.max():.2f}"
    yield Figure("Day-ahead forecast error, over that of the same hour last week", overall, "x", at_most=0.8, note=note)


def _step_time(settings) -> float:
    plant, recorded = OnePipe(settings), []
    plant.tamper = recorded.append
    plant.run(96)

    def again() -> None:
        controller = ZoneController(settings)
        for readings in recorded:
            controller.step(readings, plant.inputs)

    return best_time(again) / len(recorded)


def _rows(minutes: int) -> Iterator[tuple[float, float, float, float]]:
    noise = random.Random(1).gauss
    for minute in range(minutes):
        flow = 0.02 - 0.01 * math.cos(math.tau * minute / 1440)
        yield MONDAY + 60 * minute, flow * noise(1, 0.01), noise(55, 0.05), noise(45 - 9000 * flow**1.85, 0.05)


def _zones(folder: Path) -> Iterator[Figure]:
    config = line_station(folder, config=CONFIG.split("[model]")[0].replace('"kPa"', '"m"'))
    polls = [Poll(time, 60.0, {"flow": flow, "outlet": outlet, "far": far}) for time, flow, outlet, far in _rows(600)]

    def run(count: int) -> None:
        drivers = [ZoneDriver(config, "line") for _ in range(count)]
        for poll in polls:
            for driver in drivers:
                driver.step(poll)

    def peak_memory(count: int) -> int:
        tracemalloc.start()
        run(count)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    yield Figure("30 zones over 3: time", best_time(lambda: run(30), 3) / best_time(lambda: run(3), 3), "x", at_most=12)
    yield Figure("30 zones over 3: memory", peak_memory(30) / peak_memory(3), "x", at_most=12)


def _replay(folder: Path, minutes: int) -> Iterator[Figure]:
    costs = []
    for count in (minutes // 10, minutes):
        with (folder / "history.csv").open("w") as file:
            file.write("time,flow,outlet,far\n")
            for when, flow, outlet, far in _rows(count):
                file.write(
                    f"{datetime.fromtimestamp(when, UTC).isoformat()},{flow * 1000:.3f},{outlet:.3f},{far:.3f}\n"
                )
        command = [sys.executable, "-m", "service", "replay", "station.toml", "history.csv"]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = status
        assert status == 0
        costs.append((usage.ru_utime + usage.ru_stime, usage.ru_maxrss))
    yield Figure(f"Replay of {minutes:,} minutes, in CPU time", costs[1][0], "s", at_most=240 * minutes / _YEAR)
    yield Figure("Ten times the history: time", costs[1][0] / costs[0][0], "x", at_most=12)
    yield Figure(
        "Ten times the history: memory",
        costs[1][1] / costs[0][1],
        "x",
        at_most=1.1,
        note=f"{costs[1][1] / 1000:.0f} MB",
    )
