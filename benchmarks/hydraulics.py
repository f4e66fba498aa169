"""A day of hydraulics into arrays, beside the bare engine and WNTR."""

import os
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.figures import Figure, Unavailable, best_time, reference_data
from models.epanet.codes import TimeValue
from models.epanet.project import Project
from models.hydraulics import simulate
from service.files.network import read_network

DAY = 86400

# WNTR has an environment of its own: it is large, and no part of the product. Its water quality is switched off.
WNTR_DAY = f"""
import sys, tempfile, time, wntr
loading, running = [], []
with tempfile.TemporaryDirectory() as folder:
    for _ in range(3):
        start = time.process_time()
        model = wntr.network.WaterNetworkModel(sys.argv[1])
        model.options.time.duration, model.options.quality.parameter = {DAY}, "NONE"
        loaded = time.process_time()
        wntr.sim.EpanetSimulator(model).run_sim(folder + "/run")
        loading.append(loaded - start)
        running.append(time.process_time() - loaded)
print(min(loading), min(running))
"""


def bare_day(project: Project) -> None:
    """The engine's own calls alone: no step is verified, and no result is read."""
    project.start_hydraulics()
    project.seconds("runH")
    while project.advance():
        project.seconds("runH")


def verified_day(project: Project) -> None:
    for _ in project.steps():
        pass


def day_from_file(path: Path) -> None:
    network = read_network(path)
    with network.open() as project:
        project.set_time(TimeValue.DURATION, DAY)
        simulate(network, project)


def wntr_seconds(path: Path) -> list[float]:
    if not (python := os.environ.get("FARPOINT_WNTR_PYTHON")):
        raise Unavailable("WNTR needs FARPOINT_WNTR_PYTHON, which `make benchmark` sets")
    return [float(word) for word in subprocess.check_output([python, "-W", "ignore", "-c", WNTR_DAY, path]).split()]


def measure(full: bool) -> Iterator[Figure]:
    seconds = {}
    for name in ("L-TOWN", "Net6"):
        path = reference_data() / "networks" / f"{name}.inp"
        network = read_network(path)
        with network.open() as project:
            project.set_time(TimeValue.DURATION, DAY)
            bare = best_time(partial(bare_day, project), 9)
            verified = best_time(partial(verified_day, project), 9)
            ours = best_time(partial(simulate, network, project), 9)
        seconds[path] = ours, bare
        title = f"{name}, 24 h into arrays, over"
        note = f"{ours * 1e3:.0f} ms"
        yield Figure(f"{title} solving alone, each step verified", ours / verified, "x", at_most=1.3, note=note)
        bar = 1.3 if name == "Net6" else None  # L-Town's steps are so short that verifying one adds a third
        yield Figure(f"{title} the bare engine", ours / bare, "x", at_most=bar)
    for path, (ours, bare) in seconds.items():
        loading, running = wntr_seconds(path)
        whole = (loading + running) / best_time(partial(day_from_file, path), 3)
        yield Figure(f"{path.stem}, times faster than WNTR, reading the file too", whole, "x")
        note = f"the bare engine: {running / bare:.1f}"
        bar = None if path.stem == "Net6" else 5  # the bare engine does not reach it there
        yield Figure(f"{path.stem}, times faster than WNTR, once loaded", running / ours, "x", at_least=bar, note=note)
