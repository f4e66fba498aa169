"""One run of the model worker (advance, calibrate, three species) on stored samples, and how it scales."""

import re
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, reference_data
from service.results.messages import StageEnded
from service.worker.runner import Runner
from tests.support.calibration_cases import L_TOWN_PRESSURES
from tests.support.simulated import simulated

_WITHOUT_LONG_WORK = 9  # runs at the end of the two hours


def measure(full: bool) -> Iterator[Figure]:
    networks = reference_data() / "networks"
    runs, _ = _runs(networks / "L-TOWN.inp", L_TOWN_PRESSURES, pieces=1000)
    note = f"{np.median(runs[-_WITHOUT_LONG_WORK:]):.3f} s once the background work is done"
    yield Figure("L-Town: a usual worker run", float(np.median(runs)), "s", at_most=0.15, note=note)
    yield _longest("L-Town", runs, bar=1.0)
    if full:
        yield _longest("BWSN2", _runs(networks / "BWSN2.inp", (), pieces=2)[0], bar=10.0)
    with tempfile.TemporaryDirectory() as folder:
        small, large = (_runs(_grid(Path(folder), side), (), pieces=1000, edit=_without_analysers) for side in (19, 60))
    yield Figure(
        "Ten times the nodes (361 to 3,600): a usual run",
        np.median(large[0][-12:]) / np.median(small[0][-12:]),
        "x",
        12,
    )
    yield Figure("Ten times the nodes: the worker's own memory", large[1] / small[1], "x", at_most=12)


def _longest(name: str, runs: list[float], bar: float) -> Figure:
    note = f"the first after a start {runs[0]:.2f} s; all {len(runs)} together {sum(runs):.0f} s"
    return Figure(f"{name}: the longest worker run", max(runs), "s", at_most=bar, note=note)


def _require_success(message: object) -> None:
    """A stage that fails is quick."""
    if isinstance(message, StageEnded) and message.error:
        raise RuntimeError(message)


def _without_analysers(text: str) -> str:
    return re.sub(r"(?m)^analysers = .*$", "", text)


def _runs(network: Path, sensors, pieces: int, edit=None) -> tuple[list[float], int]:
    """The seconds of each run over two hours, with three calibrations; and the peak of Python's and NumPy's memory.

    Long work, such as rebuilding the water's state, is cut into runs. Up to `pieces` are made every five minutes.
    """
    with tempfile.TemporaryDirectory() as folder, simulated(Path(folder), network, sensors, edit=edit) as station:
        station.run(130)
        runner, durations, peak = Runner(station.config, _require_success), [], 0
        for turn in range(25):
            station.run(5)
            station.recorder.flush().result()
            if edit and turn == 0:
                tracemalloc.start()
            for _ in range(pieces):
                start = time.process_time()
                has_more = runner.run(station.plant.time)
                durations.append(time.process_time() - start)
                if not has_more:
                    break
            peak = max(peak, tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        runner.close()
    return durations, peak


def _grid(folder: Path, side: int) -> Path:
    """Each junction's demand is such that water takes about as long to cross either size."""
    lines = [
        "[JUNCTIONS]",
        *(f"{node} 0 0.05" for node in range(side * side)),
        "[RESERVOIRS]",
        "R 60",
        "[PIPES]",
        "p R 0 10 600 120",
    ]
    for node in range(side * side):
        for step, exists, is_main in ((1, node % side, node < side), (side, node >= side, node % side == 0)):
            lines += [f"{node}-{step} {node - step} {node} 50 {400 if is_main else 100} 120"] if exists else []
    (path := folder / f"{side}.inp").write_text("\n".join([*lines, "[OPTIONS]", "Units LPS"]))
    return path
