"""Days of symmetric demand on a network, with the heads that they give."""

import csv

import numpy as np

from models.elements.solver import PipeSystem
from models.network import Network
from models.readings import Quantity, Reading
from models.symmetry.identify import identify


def paper_grid(data):
    """Takakuwa and Funamizu's network: its pipes, and a row for each node."""
    pipes, nodes = (
        list(csv.DictReader((data / "symmetry" / name).read_text().splitlines())) for name in ("pipes.csv", "nodes.csv")
    )
    start, end = (np.array([int(pipe[key]) - 1 for pipe in pipes]) for key in ("from", "to"))
    coefficient, exponent = (np.array([float(pipe[key]) for pipe in pipes]) for key in ("coefficient", "exponent"))
    columns = {key: np.array([float(node[key]) for node in nodes]) for key in nodes[0]}
    return PipeSystem(start, end, coefficient, exponent, columns["mean_outflow_m3s"] == 0), columns


def layout_only(system):
    """A network file that has the same pipes, but all of one size, so that it gives nothing away."""
    lines = ["[JUNCTIONS]", *(f"{node + 1} 0 1" for node in np.flatnonzero(~system.is_fixed))]
    lines += ["[RESERVOIRS]", *(f"{node + 1} 30" for node in np.flatnonzero(system.is_fixed)), "[PIPES]"]
    lines += [
        f"{n} {a + 1} {b + 1} 500 500 120" for n, (a, b) in enumerate(zip(system.start, system.end, strict=True), 1)
    ]
    return "\n".join([*lines, "[OPTIONS]", "Units LPS"])


def symmetric_days(system, means, swings, seed, decimals, *, with_exponents, days=27):
    """The readings of every head and of the total inflow, and the true outflows by day and node."""
    random = np.random.default_rng(seed)
    levels = np.array([random.permutation(np.repeat([-1, 0, 1], days // 3)) for _ in means]).T
    outflows, readings = means * (1 + swings * levels), []
    for day, outflow in enumerate(outflows):
        heads, _ = system.solve(np.full(len(means), 30.0), outflow)
        readings += [
            Reading(day * 86400, str(n), Quantity.HEAD, round(h, decimals)) for n, h in enumerate(heads.tolist(), 1)
        ]
        readings.append(Reading(day * 86400, "*", Quantity.DEMAND, float(outflow.sum())))
    if with_exponents:
        readings += [Reading(0, str(n), Quantity.EXPONENT, e) for n, e in enumerate(system.exponent.tolist(), 1)]
    return readings, outflows


def worst_error(data, seed, decimals, *, fitted):

    system, nodes = paper_grid(data)
    readings, _ = symmetric_days(
        system, nodes["mean_outflow_m3s"], nodes["swing"], seed, decimals, with_exponents=not fitted
    )
    found = identify(Network.parse(layout_only(system)), readings, fit_exponents=fitted)
    return float(np.abs(found.coefficient / system.coefficient - 1).max())


def two_loops():
    """Six junctions and then a reservoir, by Hazen-Williams; and the junctions' mean outflows."""
    start, end = np.array([(6, 0), (0, 1), (1, 2), (0, 3), (1, 4), (2, 5), (3, 4), (4, 5)]).T
    coefficient = np.array([0.9, 0.42, 0.2, 0.3, 0.12, 0.07, 0.16, 0.09])
    return PipeSystem(start, end, coefficient, np.full(8, 0.54), np.arange(7) == 6), np.array(
        [0.1, 0.12, 0.1, 0.15, 0.2, 0.14, 0]
    )
