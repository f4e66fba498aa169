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

FEWEST_DAYS = 9  # with fewer, a node has hardly more pairs of days than unknowns
MOST_PIPES = 2000  # the joint fit's normal equations are dense
_MOST_DECIMALS = 7  # of a head in m; finer ones count as exact to this many

ReadingSeries = dict[tuple[Quantity, str], dict[float, float]]  # by quantity and id, and then by time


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
    by_sensor: ReadingSeries = defaultdict(dict)
    sigmas: dict[str, float] = {}
    for reading in readings:
        by_sensor[reading.quantity, reading.id][reading.time] = reading.value
        if reading.sigma and reading.quantity in OF_HEAD:
            sigmas[reading.id] = reading.sigma
    times, heads, noise, warnings = _heads(network, by_sensor)
    noise[[network.node(name) for name in sigmas]] = list(sigmas.values())
    with network.open() as project:
        is_open = project.links(LinkValue.INITIAL_STATUS) > 0
        pipes = np.flatnonzero(network.is_pipe & is_open)
        coefficient, exponent = PipeLaws(network, project).coefficients(pipes)
    if len(pipes) > MOST_PIPES:
        raise InputError(f"the method takes {MOST_PIPES} pipes at most", cure="Use `farpoint calibrate`.")
    read_coefficient = _read_constants(network, by_sensor, Quantity.COEFFICIENT, pipes)
    read_exponent = _read_constants(network, by_sensor, Quantity.EXPONENT, pipes)
    inflow = csr_array(-incidence(network.start[pipes], network.end[pipes], len(network.node_ids)).T)
    brought = _brought(network, by_sensor, times, np.flatnonzero(~network.is_pipe & is_open))
    meters, metered = _meters(network, by_sensor, times, pipes, inflow, brought)
    is_known = np.isfinite(read_coefficient)
    if not (metered.shape[1] or is_known.any() or brought.any()):
        is_known = ~(network.is_junction[network.start[pipes]] & network.is_junction[network.end[pipes]])
        warnings.append(
            "The readings have no inflow, so all coefficients are scaled to the network file's values for the pipes "
            "at the sources."
        )
    return Days(
        network=network,
        times=times,
        heads=heads,
        head_noise=noise,
        pipes=pipes,
        coefficient=np.where(np.isfinite(read_coefficient), read_coefficient, coefficient),
        exponent=np.where(np.isfinite(read_exponent), read_exponent, exponent),
        is_coefficient_known=is_known,
        is_exponent_known=np.isfinite(read_exponent),
        inflow=inflow,
        brought=brought,
        meters=meters,
        metered=metered,
        warnings=warnings,
    )


def _read_constants(network: Network, by_sensor: ReadingSeries, quantity: Quantity, pipes: Indexes) -> Floats:
    """Each pipe's first reading of a quantity that does not change, or NaN."""
    values = np.full(len(pipes), np.nan)
    for position, pipe in enumerate(pipes):
        if series := by_sensor.get((quantity, network.link_ids[pipe])):
            values[position] = next(iter(series.values()))
    return values


def _at(series: dict[float, float], times: Floats) -> Floats:
    return np.array([series.get(time, np.nan) for time in times.tolist()])


def _heads(network: Network, by_sensor: ReadingSeries) -> tuple[Floats, Floats, Floats, list[str]]:
    head_series = [series for (quantity, _), series in by_sensor.items() if quantity in OF_HEAD]
    times = np.array(sorted({time for series in head_series for time in series}))
    heads = np.full((len(times), len(network.node_ids)), np.nan)
    noise = np.zeros(len(network.node_ids))
    for node, name in enumerate(network.node_ids):
        for quantity in OF_HEAD[::-1]:
            if series := by_sensor.get((quantity, name)):
                datum = 0 if quantity is Quantity.HEAD else network.elevation[node]
                read = _at(series, times) + datum
                heads[:, node] = np.where(np.isnan(read), heads[:, node], read)
                varies = len(set(series.values())) > 1
                noise[node] = _rounding_error(np.array(list(series.values()))) if varies else 0.0
        if network.node_kinds[node] == NodeKind.RESERVOIR and np.isnan(heads[:, node]).all():
            heads[:, node] = network.elevation[node]
    is_whole = np.isfinite(heads).all(axis=1)
    lacking = np.isnan(heads).sum(axis=0)
    worst_first = np.argsort(-lacking, kind="stable")
    names = name_some(network.node_ids[node] for node in worst_first if lacking[node])
    if not len(times) or (is_whole.sum() < FEWEST_DAYS and lacking.any()):
        problem = f"heads are missing at {names or 'every node'}, which leaves {is_whole.sum()} complete days"
        raise InputError(
            problem,
            cure=(
                f"Give the head at every node on {FEWEST_DAYS} days or more. With fewer sensors, use `farpoint "
                "calibrate`."
            ),
        )
    if len(times) < FEWEST_DAYS:
        raise InputError(
            f"the readings cover only {len(times)} days",
            cure=f"Give {FEWEST_DAYS} days or more, each read at the same hour. The method's authors used 27.",
        )
    warnings = (
        [f"{(~is_whole).sum()} days are left out, because heads are missing at {names}."] if lacking.any() else []
    )
    return times[is_whole], heads[is_whole], noise, warnings


def _rounding_error(values: Floats) -> float:
    """The deviation of the error that the last decimal implies."""
    decimals = 0
    while decimals < _MOST_DECIMALS and np.abs(values - np.round(values, decimals)).max() >= 1e-9:
        decimals += 1
    return float(10.0**-decimals / 12**0.5)


def _brought(network: Network, by_sensor: ReadingSeries, times: Floats, devices: Indexes) -> Floats:
    flows = np.array([_at(by_sensor.get((Quantity.FLOW, network.link_ids[link]), {}), times) for link in devices])
    if unread := [network.link_ids[link] for link, flow in zip(devices, flows, strict=True) if np.isnan(flow).any()]:
        raise InputError(
            f"the flow through {name_some(unread)} cannot be worked out from the heads",
            cure="Give each pump's and valve's flow on every day.",
        )
    ends = incidence(network.start[devices], network.end[devices], len(network.node_ids))
    return np.asarray(-(flows.reshape(len(devices), len(times)).T @ ends), float)


def _meters(
    network: Network, by_sensor: ReadingSeries, times: Floats, pipes: Indexes, inflow: csr_array, brought: Floats
) -> tuple[csr_array, Floats]:
    """A pipe's flow, a node's demand and the total inflow are each a sum of pipe flows."""
    rows, values = [], []
    position = {network.link_ids[pipe]: index for index, pipe in enumerate(pipes)}
    is_reservoir = network.node_kinds == NodeKind.RESERVOIR
    for (quantity, name), series in by_sensor.items():
        read = _at(series, times)
        if quantity is Quantity.FLOW and name in position:
            rows.append(1.0 * (np.arange(len(pipes)) == position[name]))
            values.append(read)
        elif quantity is Quantity.DEMAND:
            is_total = name == WHOLE_NETWORK
            nodes = np.flatnonzero(is_reservoir) if is_total else np.array([network.node(name)])
            # A reservoir's supply may be given as a positive number, or as EPANET's negative demand.
            is_supply = is_total or (is_reservoir[nodes[0]] and np.nanmin(read, initial=0) >= 0)
            rows.append(inflow[nodes].sum(axis=0))
            outflow = -read if is_supply else read
            values.append(outflow - brought[:, nodes].sum(axis=1))
    used = [index for index, row in enumerate(rows) if row.any() and np.isfinite(values[index]).any()]
    meters = csr_array(np.reshape([rows[index] for index in used], (len(used), len(pipes))))
    return meters, np.reshape([values[index] for index in used], (len(used), len(times))).T
