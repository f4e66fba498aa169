"""Inverse analysis and the symmetry method: speed beside finite differences, recovery, and honest intervals."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, best_time, reference_data
from models.calibration.calibrate import calibrate
from models.calibration.fit import Options
from models.elements.linearised import Linearised
from models.epanet.codes import LinkValue, NodeValue
from models.hydraulics import Solution
from models.uncertainty.choices import Grouping, Method, Objective, Unknown
from models.uncertainty.parameters import Parameters
from service.files.network import read_network
from service.files.results import write_readings
from tests.support.calibration_cases import L_TOWN_PRESSURES, RECOVERY_CASES, LTownDay, recovery_error
from tests.support.symmetry import worst_error

# By decimals: the paper's worst error with exponents known, and fitted.
_PAPER = {2: (10.6, 19.0), 3: (4.0, 11.6), 4: (0.31, 2.1), 5: (0.037, 0.57)}


def measure(full: bool) -> Iterator[Figure]:
    data = reference_data()
    yield _jacobian(data)
    yield _command_time(data)
    for pipes in (30, 196) if full else (30,):
        errors = (
            recovery_error(pipes, *case, Options(*how)) for case in RECOVERY_CASES for how in product(Objective, Method)
        )
        yield Figure(
            f"{pipes} pipes: worst error of C, n, diameter or head, by any method", 100 * max(errors), "%", 0.2
        )
    yield from _l_town(data, 20 if full else 2)
    for (decimals, papers), fitted in product(_PAPER.items(), (False, True)):
        errors = [100 * worst_error(data, seed, decimals, fitted=fitted) for seed in range(10 if full else 1)]
        name = f"Symmetry, {decimals} decimals, exponents {'fitted' if fitted else 'known'}: median worst error"
        yield Figure(
            name,
            float(np.median(errors)),
            "%",
            papers[fitted] if decimals > 2 else None,
            note=f"paper {papers[fitted]}",
        )


def _jacobian(data: Path) -> Figure:
    network = read_network(data / "networks" / "L-TOWN.inp")
    sensors, pipes = np.array([network.node(name) for name in L_TOWN_PRESSURES]), np.flatnonzero(network.is_pipe)
    with network.open() as project:
        project.start_hydraulics()
        solution, linearised = Solution.of(project, project.solve()), Linearised(network, project)

        def analytic() -> np.ndarray:
            slopes = linearised.slopes(solution)
            return (
                linearised.at(solution, slopes.conductance).sensitivity(sensors).by_push * slopes.by_roughness[:, None]
            )

        def by_differences() -> None:
            """One-sided, and each solve starts from the last: the quickest that EPANET offers."""
            for pipe in pipes.tolist():
                project.set_link(pipe, LinkValue.ROUGHNESS, 1.01 * network.roughness[pipe])
                project.solve()
                project.nodes(NodeValue.HEAD)[sensors]
                project.set_link(pipe, LinkValue.ROUGHNESS, network.roughness[pipe])

        ours, theirs = best_time(analytic, 100), best_time(by_differences)
    note = f"{ours * 1e3:.1f} ms against {theirs * 1e3:.0f} ms"
    return Figure(
        "L-Town, 33 sensors: Jacobian faster than finite differences", theirs / ours, "times", at_least=50, note=note
    )


def _command_time(data: Path) -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        write_readings(Path(folder, "day.csv"), LTownDay(data, 0).readings)
        command = [
            sys.executable,
            "-m",
            "service",
            "calibrate",
            data / "networks/L-TOWN.inp",
            "day.csv",
            "--out",
            "out.inp",
        ]
        start = time.monotonic()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return Figure(
        "L-Town: `farpoint calibrate` on a day of readings, start to end", time.monotonic() - start, "s", at_most=5
    )


def _l_town(data: Path, draws: int) -> Iterator[Figure]:
    cuts, covered, named, wrongly_named = [], [], 0, 0
    for seed in range(draws):
        for offset in (None, L_TOWN_PRESSURES[seed * 7 % len(L_TOWN_PRESSURES)]):
            day = LTownDay(data, seed, offset=offset)
            found = calibrate(Parameters(day.network, [Unknown.ROUGHNESS], Grouping.DIAMETER), day.readings, Options())
            suspects = {it.id for it in found.residuals if it.is_suspect}
            named, wrongly_named = named + (offset in suspects), wrongly_named + len(suspects - {offset})
            cuts.append(1 - day.error(found.network) / day.error(day.network))
            if offset is None:
                covered += [it.low <= it.in_file * day.factors[it.name] <= it.high for it in found.estimates]
    yield Figure(
        "L-Town: least fall of the error at unmonitored nodes",
        100 * min(cuts),
        "%",
        at_least=80,
        note=f"median {100 * np.median(cuts):.1f}",
    )
    yield Figure(
        f"L-Town: 95% intervals that cover the truth, of {len(covered)}", 100 * np.mean(covered), "%", at_least=90
    )
    yield Figure(
        f"L-Town: sensors 2 m off that are named, of {draws}", named, at_least=draws, note=f"{wrongly_named} wrongly"
    )
