"""Water quality: against EPANET and EPANET-MSX, and on hidden rates and real surveys."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from benchmarks.figures import Figure, best_time, reference_data
from models.clock import HOUR
from models.epanet.codes import NodeKind
from models.hydraulics import WarningLog
from models.network import Network
from models.quality.chemistry import Chemistry, Conditions
from models.quality.definitions import DEFAULT_DECAY_RATE, RateMethod
from models.quality.file_analysis import analyse_file
from models.quality.fitting import trials
from models.quality.flows import file_flows
from models.quality.pausable import finish
from models.quality.steady import analyse
from models.quality.tthm import TthmLaw
from models.readings import Reading
from service.files.text import read_text
from tests.support import surveys
from tests.support.epanet_quality import epanet_age, epanet_run, msx_run
from tests.support.quality_station import in_pieces

_WEEK = 168  # h
_LONGEST_FIT = 260  # s on BWSN2: a third of the 13 minutes that version 0.1.0 took


def measure(full: bool) -> Iterator[Figure]:
    data = reference_data()
    yield from _steady(data)
    yield from _surveys(data)
    yield from _hidden_rates(data, seeds=5 if full else 1, tagged=True)
    for name in ("Net3", "L-TOWN") if full else ("Net3",):
        yield from _live(data, name)
    if full:
        yield from _hidden_rates(data, seeds=2, tagged=False)
        yield from _fit_speed(data, "Net6", seed=2)
        yield _largest_fit(data)


def _reservoirs(network: Network) -> list[int]:
    return np.flatnonzero(network.node_kinds == NodeKind.RESERVOIR).tolist()


def _steady_time(text: str) -> tuple[float, int]:
    network = Network.parse(text)
    chemistry = Chemistry.of_file(network).dosed_at(_reservoirs(network), 1.0)
    chemistry = replace(chemistry, decay=chemistry.decay.first_order(DEFAULT_DECAY_RATE, DEFAULT_DECAY_RATE))
    with network.open() as project:
        step = next(file_flows(network, project, WarningLog(network)))
    return best_time(lambda: analyse(chemistry, [step], Conditions())), len(network.node_ids)


def _steady(data: Path) -> Iterator[Figure]:
    times = {name: _steady_time(read_text(data / "networks" / f"{name}.inp")) for name in ("L-TOWN", "Net6", "BWSN2")}
    yield Figure("Steady analysis of BWSN2", times["BWSN2"][0] * 1000, "ms", at_most=100)
    for name, (seconds, nodes) in times.items():
        yield Figure(f"Steady analysis for each node, {name}", seconds / nodes * 1e6, "us", note=f"{nodes} nodes")


def _surveys(data: Path) -> Iterator[Figure]:
    text, readings = surveys.fairfield(data)
    for method in (RateMethod.AUTO, RateMethod.DIAMETER, RateMethod.FILE):
        fit, name = finish(analyse_file(Network.parse(text), readings, method)).chlorine, f"Fairfield, {method} rates"
        yield Figure(f"{name}: mean error", fit.accuracy.mean_error, "mg/L", at_most=0.14)
        yield Figure(f"{name}: correlation", fit.accuracy.correlation, at_least=0.92)
        yield Figure(f"{name}: within 0.05 mg/L", 100 * fit.accuracy.share_close, "%")
        if left_out := fit.left_out:
            note = f"correlation {left_out.correlation:.3f}, {left_out.share_close:.0%} within 0.05 mg/L"
            yield Figure(f"{name}: leave-one-site-out", left_out.mean_error, "mg/L", note=note)
    text, readings = surveys.net2_fluoride(data)
    accuracy = finish(analyse_file(Network.parse(text), readings, RateMethod.FILE)).chlorine.accuracy
    note = f"correlation {accuracy.correlation:.3f}, {accuracy.count} readings"
    yield Figure("Net2 fluoride: mean error", accuracy.mean_error, "mg/L", note=note)


def _hidden_rates(data: Path, seeds: int, tagged: bool) -> Iterator[Figure]:
    errors, start = [], time.process_time()
    for seed in range(seeds):
        text, readings, truth = surveys.hidden_blocks(data, seed, tagged=tagged)
        network = Network.parse(text)
        unmonitored = network.is_junction & ~np.isin(network.node_ids, surveys.L_TOWN_SENSORS.split())
        errors.append(
            np.abs(finish(analyse_file(network, readings)).results().chlorine - truth)[48:, unmonitored].mean()
        )
    name = f"L-Town, hidden rates, blocks {'given' if tagged else 'not given'}: error at unmonitored nodes"
    note = f"worst of {seeds}; mean {np.mean(errors):.4f}; {(time.process_time() - start) / seeds:.0f} s each"
    yield Figure(name, max(errors), "mg/L", at_most=0.03 if tagged else None, note=note)


def _fit_time_and_error(text: str, readings: list[Reading], truth: np.ndarray) -> tuple[float, float]:
    network = Network.parse(text)
    start = time.process_time()
    analysis = finish(analyse_file(network, readings))
    seconds = time.process_time() - start
    return seconds, float(np.abs(analysis.results().chlorine - truth)[48:].mean())


def _largest_fit(data: Path) -> Figure:
    seconds, error = _fit_time_and_error(*surveys.hidden_regions(data, "BWSN2", seed=2))
    note = f"error at all nodes {error:.3f} mg/L"
    return Figure("Chlorine fit, BWSN2", seconds, "s", at_most=_LONGEST_FIT, note=note)


def _fit_speed(data: Path, name: str, seed: int) -> Iterator[Figure]:
    """Against the same search on exact runs alone."""
    case = surveys.hidden_regions(data, name, seed)
    seconds, error = _fit_time_and_error(*case)
    with patch.object(trials, "_LARGE", np.inf):
        exact_seconds, exact_error = _fit_time_and_error(*case)
    note = f"{seconds:.1f} s against {exact_seconds:.1f} s"
    yield Figure(
        f"Chlorine fit, {name}: faster than on exact runs", exact_seconds / seconds, "times", at_least=3, note=note
    )
    note = f"{exact_error:.4f} on exact runs"
    yield Figure(f"Chlorine fit, {name}: error at all nodes", error, "mg/L", at_most=1.1 * exact_error, note=note)


def _live(data: Path, name: str) -> Iterator[Figure]:
    network = Network.parse(text := surveys.chlorinated(data, name))
    live = in_pieces(network, _WEEK)

    def usual_gap(ours: np.ndarray, theirs: np.ndarray) -> float:
        return float(np.percentile(np.abs(ours - theirs), 95))

    yield Figure(f"{name} in pieces: age from EPANET's", usual_gap(live.age / HOUR, epanet_age(text)[1:]), "h", 0.5)
    yield Figure(
        f"{name} in pieces: chlorine from EPANET's", usual_gap(live.chlorine, epanet_run(text)[1:]), "mg/L", 0.01
    )
    ours = best_time(lambda: finish(analyse_file(network)).results(), 3)
    case = {"sources": surveys.SOURCES[name], "decay_per_day": 0.5, "law": TthmLaw(), "hours": _WEEK}
    for solver, least in (("RK5", 8), ("EUL", None)):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            tthm = msx_run(text, Path(folder), node_count=len(network.node_ids), solver=solver, **case)
            theirs = time.process_time() - start
        yield Figure(f"{name} in pieces: TTHM from MSX's ({solver})", usual_gap(live.tthm, tthm), "ug/L", 1)
        note = f"{ours:.2f} s against {theirs:.1f} s"
        yield Figure(f"{name}: faster than MSX ({solver})", theirs / ours, "times", at_least=least, note=note)
