"""Leak detection, measured leakage and what-if. Every figure is from a simulation."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks import leaks_in_noise
from benchmarks.figures import Figure, best_time, reference_data
from controllers.leakage import MeasuredLeakage
from models.graph import PipeGraph
from models.hydraulics import simulate
from models.leaks.search_area import REACH
from models.network import Network
from service.config.load import load_config
from service.files.text import read_text
from service.results.leaks import Leak
from service.results.what_if import SupposeChange
from service.store.database import Store
from service.worker.hydraulics.stage import HydraulicsStage
from service.worker.runner import Runner
from service.worker.what_if.stage import WhatIfStage
from tests.support import leaking_zone
from tests.support.leaking_town import DAY, HOUR, MEAN_USE, MONDAY, STREETS, Happenings, Hole, Watched, town_file

_QUIET_DAYS = 10  # before the first leak
_BURST_SIZES = (0.06, 0.18)  # of the mean use
_BURST_SPACING = 2.0  # days; each runs for one and a half times that, so that most overlap another
_GROWTH_DAYS = 14


@dataclass(frozen=True)
class _Run:
    holes: list[Hole]
    flows: np.ndarray  # m³/s, each hole's mean
    flow_log: list[np.ndarray]  # m³/s, of every hole at each step
    found: dict[Hole, Leak]
    false: int  # reports

    def delays(self) -> np.ndarray:
        """Seconds from each hole's start to its alarm, or NaN."""
        alarms = [self.found[hole].detected_at - MONDAY if hole in self.found else np.nan for hole in self.holes]
        return np.array(alarms) - [hole.start for hole in self.holes]

    def near(self) -> int:
        return sum(_distance(leak.pipe, hole.pipe) <= REACH for hole, leak in self.found.items())


def measure(full: bool) -> Iterator[Figure]:
    yield from leakage(20)
    yield from what_if()
    yield from quiet(365 if full else 45)
    yield from bursts(56 if full else 8)
    yield from growing(6 if full else 1)
    yield from leaks_in_noise.beside_the_night_rule(60 if full else 10)
    yield from leaks_in_noise.quiet(365 if full else 30)
    if full:
        yield from leaks_in_noise.ageing(24, 30)


@contextmanager
def _town(*args, **options) -> Iterator[Watched]:
    with tempfile.TemporaryDirectory() as folder, closing(Watched(Path(folder), *args, **options)) as watched:
        yield watched


def quiet(days: int, seed: int = 14) -> Iterator[Figure]:
    with _town([], Happenings.ordinary(days, seed), seed) as watched:
        events = watched.run_until(days).events
    reports = [event for event in events if event.kind in ("leak_detected", "valve_detected")]
    note = ", ".join(f"{event.kind} on day {(event.time - MONDAY) / DAY:.1f}" for event in reports)
    yield Figure(f"No leak for {days} days, in auto: false reports", len(reports), at_most=1, note=note)


def bursts(count: int, seed: int = 21) -> Iterator[Figure]:
    """The same holes under control and under a fixed outlet. Pressure sets a hole's flow, so then the same flows."""
    holes = _burst_holes(count, seed)
    in_auto = _run(holes, seed, is_controlled=True)
    yield from _burst_figures("in auto", in_auto)
    fixed = _run(holes, seed, is_controlled=False)
    yield from _burst_figures("fixed outlet, the same holes", fixed)
    same_flows = _run(holes, seed, is_controlled=False, given_flows=in_auto.flow_log)
    yield from _burst_figures("fixed outlet, the same flows", same_flows)
    yield from _paired(in_auto, same_flows)
    others = _run(_burst_holes(count, seed + 1), seed + 1, is_controlled=True)
    yield from _burst_figures("in auto, other holes", others)
    yield _coverage([fixed, others])


def _burst_holes(count: int, seed: int) -> list[Hole]:
    random = np.random.default_rng(seed)
    starts = (_QUIET_DAYS + _BURST_SPACING * np.arange(count) + random.uniform(0, 0.6, count)) * DAY
    return [
        Hole(
            pipe=pipe,
            flow=MEAN_USE * random.uniform(*_BURST_SIZES),
            start=start,
            end=start + 1.5 * _BURST_SPACING * DAY,
            position=random.uniform(0.05, 0.95),
            exponent=random.uniform(0.5, 1.2),
        )
        for pipe, start in zip(random.choice(STREETS, count, replace=False).tolist(), starts, strict=True)
    ]


def _burst_figures(name: str, run: _Run) -> Iterator[Figure]:
    title, delays = f"{len(run.holes)} bursts, {name}", run.delays() / HOUR
    note = f"{run.near()} within {REACH:.0f} m; {run.false} false reports; {1000 * run.flows.mean():.1f} L/s on average"
    yield Figure(f"{title}: reported while running", len(run.found), note=note)
    note = f"{(delays <= 6).sum()} within 6 h, {(delays <= 24).sum()} within a day"
    yield Figure(f"{title}: median time to the alarm", float(np.nanmedian(delays)), "h", at_most=6, note=note)
    lengths = [leak.area.length_m for leak in run.found.values()]
    yield Figure(f"{title}: median search area", float(np.median(lengths)), "m")


def _paired(in_auto: _Run, fixed: _Run) -> Iterator[Figure]:
    """What control itself costs, burst by burst. Those found in only one run would split evenly if it cost nothing."""
    first, second = in_auto.delays() / HOUR, fixed.delays() / HOUR
    only_auto = int((np.isfinite(first) & np.isnan(second)).sum())
    only_fixed = int((np.isnan(first) & np.isfinite(second)).sum())
    by_chance = 2 * math.sqrt(only_auto + only_fixed)
    note = f"{only_auto} only in auto, {only_fixed} only under the fixed outlet"
    yield Figure("The same flows: more found in auto", only_auto - only_fixed, at_least=-by_chance, note=note)
    later = first - second
    note = f"auto was later for {(later > 0).sum()} and sooner for {(later < 0).sum()}"
    yield Figure("The same flows: median extra delay in auto", float(np.nanmedian(later)), "h", at_most=0.5, note=note)


def _coverage(runs: list[_Run]) -> Figure:
    """The runs must have different holes."""
    found = [pair for run in runs for pair in run.found.items()]
    claimed = float(np.mean([leak.area.probability for _, leak in found]))
    held = float(np.mean([hole.pipe in [it.pipe for it in leak.area.pipes] for hole, leak in found]))
    least = claimed - 2 * math.sqrt(claimed * (1 - claimed) / len(found))
    note = f"of {len(found)}, which claim {100 * claimed:.1f}%"
    return Figure("Search areas that hold the true pipe", 100 * held, "%", at_least=100 * least, note=note)


def growing(count: int, seed: int = 13) -> Iterator[Figure]:
    """Each grows to a tenth of the mean use, and is then repaired."""
    pipes = np.random.default_rng(seed).choice(STREETS, count, replace=False).tolist()
    starts = (_QUIET_DAYS + (_GROWTH_DAYS + 4) * np.arange(count)) * DAY
    holes = [
        Hole(pipe, 0.1 * MEAN_USE, start, end=start + (_GROWTH_DAYS + 2) * DAY, growth=_GROWTH_DAYS * DAY)
        for pipe, start in zip(pipes, starts, strict=True)
    ]
    run = _run(holes, seed, is_controlled=True)
    note = f"{run.near()} within {REACH:.0f} m; {run.false} false reports"
    yield Figure(f"{count} leaks that grow for {_GROWTH_DAYS} days: reported", len(run.found), note=note)
    delay = float(np.nanmedian(run.delays())) / DAY if run.found else math.nan
    yield Figure("Growing leaks: median time to the alarm", delay, "d")


def _run(holes: list[Hole], seed: int, **options) -> _Run:
    days = math.ceil(holes[-1].end / DAY)
    with _town(holes, Happenings.ordinary(days, seed), seed, **options) as watched:
        found, false = _matched(holes, _at_detection(watched, days))
        flows = watched.town.lost / [hole.end - hole.start for hole in holes]
    return _Run(holes=holes, flows=flows, flow_log=watched.town.flow_log, found=dict(found), false=false)


def _at_detection(watched: Watched, days: int) -> list[Leak]:
    """Each report as it was when a crew was sent, or else when it raised its alarm."""
    watched.run_until(days)
    return list(({leak.id: leak for leak in watched.alarmed} | {leak.id: leak for leak in watched.sent}).values())


def _matched(holes: list[Hole], reports: list[Leak]) -> tuple[list[tuple[Hole, Leak]], int]:
    """A report is of the running hole not yet reported that began nearest to its stated start, wherever it points."""
    found: dict[Hole, Leak] = {}
    for leak in sorted(reports, key=lambda it: it.detected_at):
        running = [it for it in holes if it.start <= leak.detected_at - MONDAY <= it.end and it not in found]
        if running and not leak.is_valve:
            found[min(running, key=lambda hole: abs(hole.start + MONDAY - (leak.started_at or 0.0)))] = leak
    return list(found.items()), len(reports) - len(found)


def _distance(first: str, second: str) -> float:
    network = Network.parse(town_file())
    return float(PipeGraph(network).from_link(network.link(first))[network.link(second)])


def leakage(count: int) -> Iterator[Figure]:
    """Two weeks under a fixed outlet and two in auto, with the exponent drawn from 0.5 to 1.5."""
    for share in (0.05, 0.15, 0.25, 0.4):
        exponents = np.random.default_rng(5).uniform(0.5, 1.5, count)
        runs = [leaking_zone.live(share, it, leaking_zone.switched(14), 28, 100 + n) for n, it in enumerate(exponents)]
        known = [(it.estimate.share, truth) for it, truth in runs if isinstance(it.estimate, MeasuredLeakage)]
        held = 100 * float(np.mean([it.low <= truth <= it.high for it, truth in known]))
        low, high = np.median([(it.low, it.high) for it, _ in known], axis=0)
        note = f"known in {len(known)} of {count}; typically {low:.0%} to {high:.0%}"
        yield Figure(f"Leakage of {share:.0%}: intervals that hold it", held, "%", at_least=88, note=note)


def what_if() -> Iterator[Figure]:
    """L-Town with two mains shut and a draw, against EPANET on a file edited so."""
    text, shut, node, flow = (
        read_text(reference_data() / "networks" / "L-TOWN.inp", None),
        ("p523", "p227"),
        "n105",
        0.01,
    )
    edits = "[STATUS]\n" + "".join(f"{pipe} Closed\n" for pipe in shut) + "[TIMES]\nDuration 24\n[PATTERNS]\nflat 1\n"
    network = Network.parse(text.replace("[END]", edits))
    with network.open() as project:
        project.call("adddemand", network.node(node) + 1, flow / project.units.flow, "flat", "")
        run = simulate(network, project)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "town.inp").write_text(text)
        Path(folder, "station.toml").write_text('timezone = "UTC"\n[tags]\n[model]\nnetwork = "town.inp"\n')
        config = load_config(Path(folder, "station.toml"))
        config.data_dir.mkdir()
        Store.create(config.data_dir).close()
        with closing(Runner(config, lambda message: None, (HydraulicsStage, WhatIfStage))) as runner:
            runner.run(MONDAY)
            question = SupposeChange(shut, ((node, flow),), None, network.node_ids[::40], {})
            seconds = best_time(lambda: runner.answer(MONDAY, question), repeats=2)
            outcome = runner.answer(MONDAY, question)
    rows, pressure = [outcome.times_s.index(time) for time in run.times], network.pressure(run.head)
    errors = [np.array(values)[rows] - pressure[:, network.node(name)] for name, values in outcome.pressures_m.items()]
    yield Figure("What-if on L-Town: largest difference from EPANET", float(np.abs(errors).max()), "m", at_most=0.05)
    yield Figure("What-if on L-Town: time to answer", seconds, "s", at_most=2)
