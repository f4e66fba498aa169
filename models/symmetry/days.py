"""What the symmetry method works on: heads at every node on a number of days, and whatever flow is metered."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Floats, Indexes, Mask
from models.elements.laws import PipeLaws
from models.elements.solver import incidence
from models.epanet.codes import LinkValue, NodeKind
from models.errors import InputError, name_some
from models.network import Network
from models.readings import OF_HEAD, WHOLE_NETWORK, Quantity, Reading

FEWEST_DAYS, MOST_PIPES = 9, 2000
_MOST_DECIMALS = 7

Table = dict[tuple[Quantity, str], dict[float, float]]  # by quantity and id, and then by time


@dataclass(frozen=True)
class Days:
    network: Network
    times: Floats
    heads: Floats  # by day and node
    head_noise: Floats  # by node, as a deviation
    pipes: Indexes  # those that are open; the arrays below follow them
    coefficient: Floats  # from the file, unless it was read
    exponent: Floats
    is_coefficient_known: Mask
    is_exponent_known: Mask
    inflow: csr_array  # by node and pipe: what each pipe's flow brings to each node
    brought: Floats  # by day and node: by pumps and valves, whose flows are read
    meters: csr_array  # by meter and pipe
    metered: Floats  # by day and meter, NaN for none
    warnings: list[str]

    @cached_property
    def drops(self) -> Floats:
        """By day and pipe."""
        return np.asarray(-(self.heads @ self.inflow), float)


def gather(network: Network, readings: Iterable[Reading]) -> Days:
    table: Table = defaultdict(dict)
    sigmas: dict[str, float] = {}
    for reading in readings:
        table[reading.quantity, reading.id][reading.time] = reading.value
        if reading.sigma and reading.quantity in OF_HEAD:
            sigmas[reading.id] = reading.sigma
    times, heads, noise, warnings = _heads(network, table)
    noise[[network.node(name) for name in sigmas]] = list(sigmas.values())
    with network.open() as project:
        is_open = project.links(LinkValue.INITIAL_STATUS) > 0
        pipes = np.flatnonzero(network.is_pipe & is_open)
        coefficient, exponent = PipeLaws(network, project).coefficients(pipes)
    if len(pipes) > MOST_PIPES:
        raise InputError(f"the method takes {MOST_PIPES} pipes at most", cure="Use `farpoint calibrate`.")
    known = [np.array([next(iter(table.get((what, network.link_ids[pipe]), {}).values()), np.nan) for pipe in pipes])
             for what in (Quantity.COEFFICIENT, Quantity.EXPONENT)]  # fmt: skip
    inflow = csr_array(-incidence(network.start[pipes], network.end[pipes], len(network.node_ids)).T)
    brought = _brought(network, table, times, np.flatnonzero(~network.is_pipe & is_open))
    meters, metered = _meters(network, table, times, pipes, inflow, brought)
    is_known = np.isfinite(known[0])
    if not (metered.shape[1] or is_known.any() or brought.any()):
        is_known = ~(network.is_junction[network.start[pipes]] & network.is_junction[network.end[pipes]])
        warnings.append(
            "No inflow was read, so the file's coefficients of the pipes at the sources set the scale of all the rest."
        )
    return Days(
        network, times, heads, noise, pipes,
        np.where(np.isfinite(known[0]), known[0], coefficient), np.where(np.isfinite(known[1]), known[1], exponent),
        is_known, np.isfinite(known[1]), inflow, brought, meters, metered, warnings,
    )  # fmt: skip


def _at(series: dict[float, float], times: Floats) -> Floats:
    return np.array([series.get(time, np.nan) for time in times.tolist()])


def _heads(network: Network, table: Table) -> tuple[Floats, Floats, Floats, list[str]]:
    times = np.array(
        sorted({time for (quantity, _), series in table.items() if quantity in OF_HEAD for time in series})
    )
    heads, noise = np.full((len(times), len(network.node_ids)), np.nan), np.zeros(len(network.node_ids))
    for node, name in enumerate(network.node_ids):
        for quantity in OF_HEAD[::-1]:
            if series := table.get((quantity, name)):
                read = _at(series, times) + (0 if quantity is Quantity.HEAD else network.elevation[node])
                heads[:, node] = np.where(np.isnan(read), heads[:, node], read)
                noise[node] = _rounding(np.array(list(series.values()))) if len(set(series.values())) > 1 else 0.0
        if network.node_kinds[node] == NodeKind.RESERVOIR and np.isnan(heads[:, node]).all():
            heads[:, node] = network.elevation[node]
    is_whole, lacking = np.isfinite(heads).all(axis=1), np.isnan(heads).sum(axis=0)
    names = name_some(network.node_ids[node] for node in np.argsort(-lacking, kind="stable")[: (lacking > 0).sum()])
    if not len(times) or (is_whole.sum() < FEWEST_DAYS and lacking.any()):
        problem = f"heads are missing at {names or 'every node'}, which leaves {is_whole.sum()} whole days"
        raise InputError(
            problem,
            cure=f"Give every node on {FEWEST_DAYS} days or more. With fewer sensors, use `farpoint calibrate`.",
        )
    if len(times) < FEWEST_DAYS:
        raise InputError(
            f"there are only {len(times)} days", cure=f"Give {FEWEST_DAYS} or more, at the same hour; the paper has 27."
        )
    warnings = [f"{(~is_whole).sum()} days are left out, for lack of heads at {names}."] if lacking.any() else []
    return times[is_whole], heads[is_whole], noise, warnings


def _rounding(values: Floats) -> float:
    """The deviation of the error that the last decimal implies."""
    is_whole = (np.abs(values - np.round(values, decimals)).max() < 1e-9 for decimals in range(_MOST_DECIMALS))
    return float(10.0 ** -next((decimals for decimals, fits in enumerate(is_whole) if fits), _MOST_DECIMALS) / 12**0.5)


def _brought(network: Network, table: Table, times: Floats, devices: Indexes) -> Floats:
    flows = np.array([_at(table.get((Quantity.FLOW, network.link_ids[link]), {}), times) for link in devices])
    if unread := [network.link_ids[link] for link, flow in zip(devices, flows, strict=True) if np.isnan(flow).any()]:
        raise InputError(
            f"heads do not tell the flow through {name_some(unread)}",
            cure="Give each pump's and valve's flow on every day.",
        )
    ends = incidence(network.start[devices], network.end[devices], len(network.node_ids))
    return np.asarray(-(flows.reshape(len(devices), len(times)).T @ ends), float)


def _meters(
    network: Network, table: Table, times: Floats, pipes: Indexes, inflow: csr_array, brought: Floats
) -> tuple[csr_array, Floats]:
    """A pipe's flow, a node's demand and the total inflow are each a sum of pipe flows."""
    rows, values, position = [], [], {network.link_ids[pipe]: index for index, pipe in enumerate(pipes)}
    for (quantity, name), series in table.items():
        read = _at(series, times)
        if quantity is Quantity.FLOW and name in position:
            rows.append(1.0 * (np.arange(len(pipes)) == position[name]))
            values.append(read)
        elif quantity is Quantity.DEMAND:
            is_total = name == WHOLE_NETWORK
            nodes = (
                np.flatnonzero(network.node_kinds == NodeKind.RESERVOIR) if is_total else np.array([network.node(name)])
            )
            is_supply = is_total or (
                network.node_kinds[nodes[0]] == NodeKind.RESERVOIR and np.nanmin(read, initial=0) >= 0
            )
            rows.append(inflow[nodes].sum(axis=0))
            values.append((-read if is_supply else read) - brought[:, nodes].sum(axis=1))
    used = [index for index, row in enumerate(rows) if row.any() and np.isfinite(values[index]).any()]
    meters = csr_array(np.reshape([rows[index] for index in used], (len(used), len(pipes))))
    return meters, np.reshape([values[index] for index in used], (len(used), len(times))).T
