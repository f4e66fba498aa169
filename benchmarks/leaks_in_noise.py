"""Leak detection in the noise of real records, beside a night-flow rule, and what old leaks cost a run."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure
from service.config.load import load_config
from service.results.leaks import LeakReport
from service.worker.leaks.stage import LeakStage
from tests.support import metered_district
from tests.support.field_towns import DAY, MONDAY, STEP, FieldTown
from tests.support.in_process import Worker
from tests.support.leaking_town import MEAN_USE, STREETS, Hole, Watched

_STEPS_AN_HOUR = 4
_MONTH = 30  # days
_SECONDS_A_DAY = DAY * STEP


def beside_the_night_rule(count: int, seed: int = 31) -> Iterator[Figure]:
    """Bursts of 2 to 4 L/s at any hour, in a district of 8 L/s. The balance is asked once an hour."""
    random, ours, rule = np.random.default_rng(seed), [], []
    for number in range(count):
        use, start = metered_district.district_use(17, seed + number), int(random.integers(8 * DAY, 15 * DAY))
        use[start:] += random.uniform(0.002, 0.004)
        found = (step for step, rise in metered_district.rises(use, first=start) if rise.is_leak)
        ours.append(next(found, np.inf) - start)
        rule.append(next((step for step in metered_district.night_rule(use) if step > start), np.inf) - start)
    hours, by_rule = np.array(ours) / _STEPS_AN_HOUR, np.array(rule) / _STEPS_AN_HOUR
    note = f"the night-flow rule takes {np.median(by_rule):.1f} h; {np.isfinite(hours).sum()} found"
    yield Figure(f"{count} bursts in real noise: median time to the alarm", float(np.median(hours)), "h", note=note)
    note = f"by at most {(hours - by_rule).max():.1f} h"
    yield Figure("The same: later than the night-flow rule", int((hours > by_rule).sum()), note=note)


def quiet(days: int, seed: int = 32) -> Iterator[Figure]:
    town = FieldTown(seed, days, mishaps=[])
    with tempfile.TemporaryDirectory() as folder:
        town.write_station(Path(folder))
        with closing(Worker(load_config(Path(folder, "station.toml")), (LeakStage,))) as worker:
            for tag, values in town.tags.items():
                worker.add(tag, MONDAY + STEP * np.arange(town.steps), values)
            draws = set()
            for step in range(0, town.steps, _STEPS_AN_HOUR):
                worker.run(MONDAY + step * STEP)
                draws |= {(it.district, it.since // _SECONDS_A_DAY) for it in worker.document(LeakReport).draws}
    reports = [event for event in worker.events if event.kind in ("leak_detected", "valve_detected")]
    note = ", ".join(f"{event.kind} on day {(event.time - MONDAY) / _SECONDS_A_DAY:.1f}" for event in reports)
    yield Figure(f"No leak for {days} days, in real noise: false reports", len(reports), at_most=2, note=note)
    yield Figure("The same: unexplained draws", len(draws))
    yield Figure("The same: failed runs", len(worker.failures), at_most=0)


def ageing(months: int, count: int, seed: int = 33) -> Iterator[Figure]:
    """The bursts are evenly spaced, and each is mended before the next but one."""
    spacing = (months * _MONTH - 10) / count * _SECONDS_A_DAY
    starts = 10 * _SECONDS_A_DAY + spacing * np.arange(count)
    pipes = np.random.default_rng(seed).choice(STREETS, count, replace=False).tolist()
    holes = [Hole(pipe, 0.12 * MEAN_USE, at, at + 1.5 * spacing) for pipe, at in zip(pipes, starts, strict=True)]
    seconds = []
    with tempfile.TemporaryDirectory() as folder, closing(Watched(Path(folder), holes, is_controlled=False)) as watched:
        for month in range(1, months + 1):
            began = time.process_time()
            watched.run_until(month * _MONTH)
            seconds.append(time.process_time() - began)
    note = f"{seconds[-1]:.1f} s against {seconds[2]:.1f} s, with the town's simulation; {len(watched.alarmed)} reports"
    title = f"{months} months with {count} leaks: the last month's time over the third's"
    yield Figure(title, seconds[-1] / seconds[2], at_most=1.2, note=note)
