"""Towns that differ from their files as real ones do, with the records that their instruments would give."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from scipy.signal import lfilter
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from models.driven.boundaries import Boundaries, DrivenProject
from models.epanet.codes import LinkKind, LinkValue, NodeKind, NodeValue, Option
from models.hydraulics import Solution, continue_when_unbalanced
from models.network import Network
from models.readings import WHOLE_NETWORK, Quantity, Reading
from tests.support.line_station import MONDAY

STEP, DAY = 900, 96  # s, and steps
_HOURLY = "0.4 0.33 0.28 0.27 0.32 0.55 1.1 1.65 1.6 1.3 1.15 1.1 1.1 1.05 1 1 1.1 1.3 1.5 1.55 1.4 1.15 0.85 0.55"


def district_network(seed, districts=4, side=6):
    """A trunk main that feeds metered grids, as from a GIS: the pipes named `meter...` are their inlets.

    Every other district has a pressure valve. Each has a throttle valve, and open valves at dead ends.
    """
    random = np.random.default_rng(seed)
    junctions, pipes, valves = [], [], []

    def pipe(name, start, end, length, size):
        pipes.append(f"{name} {start} {end} {length:.0f} {size} 120")

    for district in range(districts):
        junctions += [f"t{district} 20 0", f"in{district} 20 0", f"out{district} 20 0"]
        trunk_size = 150 + 50 * ((districts - district + 1) // 2)
        pipe(f"trunk{district}", f"t{district - 1}" if district else "works", f"t{district}", 700, trunk_size)
        pipe(f"meter{district}", f"t{district}", f"in{district}", 150, 150)
        valves.append(f"inlet{district} in{district} out{district} 150 " + ("PRV 45" if district % 2 else "TCV 10"))
        pipe(f"feed{district}", f"out{district}", f"n{district}-0-0", 200, 150)
        shares = random.lognormal(0, 0.6, (side, side))
        for (row, column), demand in np.ndenumerate(shares * random.uniform(3.5, 6) / shares.sum()):
            name = f"n{district}-{row}-{column}"
            junctions.append(f"{name} {random.uniform(5, 20):.1f} {demand:.5f} day")
            length = random.uniform(600, 1200) / side
            if column:
                pipe(f"a{name}", f"n{district}-{row}-{column - 1}", name, length, 100 if row == 0 else 75)
            if (row, column) == (side // 2, 0):
                valves.append(f"throttle{district} n{district}-{row - 1}-0 {name} 100 TCV 40")
            elif row and (column == 0 or random.random() < 0.25):
                pipe(f"b{name}", f"n{district}-{row - 1}-{column}", name, length, 100 if column == 0 else 75)
            if random.random() < 0.1:
                junctions.append(f"end{name} 10 0")
                valves.append(f"v{name} {name} end{name} 75 TCV 0")
    sections = {"JUNCTIONS": junctions, "RESERVOIRS": ["works 90"], "PIPES": pipes, "VALVES": valves}
    sections |= {"PATTERNS": [f"day {_HOURLY}"], "TIMES": ["Duration 24"], "OPTIONS": ["Units LPS"]}
    return Network.parse("".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items()))


@dataclass(frozen=True)
class Differences:
    """Deviations, as shares unless a unit is given."""

    wear: tuple[float, float] = (0.7, 1.1)  # the range of the factor on C, drawn for each diameter
    pipe_scatter: float = 0.08
    misplaced_demand: float = 0.25  # by junction; and half as much by neighbourhood
    leakage: float = 0.2  # of the mean demand, unevenly along the pipes, and following pressure
    wander: float = 0.08  # by neighbourhood, over a few hours
    node_noise: float = 0.2
    offsets: float = 0.3  # m
    noise: float = 0.04  # m
    meter_error: float = 0.01
    gaps: float = 0.01  # of the samples
    # What no parameter of the model stands for
    shut_pipes: int = 0
    own_patterns: float = 0.0  # by neighbourhood: a daily swing that the file does not have
    factories: int = 0  # that draw a twentieth of the town's demand at hours of their own
    valve_errors: float = 0.0  # m: each pressure valve is off its setting and sags with flow; each throttle is off too


AS_IN_THE_FIELD = Differences(
    offsets=0.9, gaps=0.05, meter_error=0.02, shut_pipes=4, own_patterns=0.25, factories=3, valve_errors=1.0
)


class TrueTown:
    """`pressure` is the truth by step and node. The other records are as measured, with NaN for a gap."""

    def __init__(self, network, seed, days, loggers, differences=None, meters=None):
        self.network, self.differences = network, differences or Differences()
        self._random = random = np.random.default_rng(seed)
        size = len(network.node_ids)
        graph = csr_array((np.maximum(network.length, 1.0), (network.start, network.end)), shape=(size, size))
        self.meters = [link for link, name in enumerate(network.link_ids) if name.startswith("meter")]
        self.meters = self.meters if meters is None else [network.link(name) for name in meters]
        self.tanks = np.flatnonzero(network.node_kinds == NodeKind.TANK)
        self.pumps = np.flatnonzero(network.link_kinds == LinkKind.PUMP)
        with network.open() as project:
            continue_when_unbalanced(project)
            driven = DrivenProject(network, project)
            self._usual = np.mean([driven.demands.of_file(3600 * hour) for hour in range(24)], axis=0)
            self.customers = np.flatnonzero(self._usual > 0)
            self.loggers = random.choice(self.customers, loggers, replace=False)
            self.distances = dijkstra(graph, directed=False, indices=self.loggers)
            centres = random.choice(self.customers, max(len(self.customers) // 40, 8), replace=False)
            self._area = dijkstra(graph, directed=False, indices=centres).argmin(axis=0)
            self._age_pipes(project)
            self._add_leakage(driven)
            solutions = list(self._live(driven, round(days * DAY)))
        self.pressure = network.pressure(np.array([each.head for each in solutions]))
        self.offsets = random.normal(0, self.differences.offsets, loggers)
        self.logged = self._gappy(self.pressure[:, self.loggers] + self.offsets, self.differences.noise)
        supplied = [-each.demand[network.node_kinds == NodeKind.RESERVOIR].sum() for each in solutions]
        flows = np.column_stack([supplied, [each.flow[self.meters] for each in solutions]])
        self.true_flows = flows
        self.flows = self._gappy(flows * random.normal(1, self.differences.meter_error, flows.shape[1]), 0.005 * flows)
        self.running = np.array([each.status[self.pumps] > 0 for each in solutions], float)

    def true_roughness(self, parameters):
        return [float(self.roughness[item.members].mean()) for item in parameters.items]

    def readings(self, steps=slice(None), loggers=slice(None)):
        ids, links = self.network.node_ids, self.network.link_ids
        logged = zip(self.loggers[loggers], self.logged.T[loggers], strict=True)
        series = [(ids[node], Quantity.PRESSURE, values) for node, values in logged]
        series += [(WHOLE_NETWORK, Quantity.DEMAND, self.flows[:, 0])]
        series += [(links[link], Quantity.FLOW, self.flows[:, 1 + n]) for n, link in enumerate(self.meters)]
        series += [(ids[tank], Quantity.LEVEL, self.pressure[:, tank]) for tank in self.tanks]
        series += [(links[pump], Quantity.STATUS, self.running[:, n]) for n, pump in enumerate(self.pumps)]
        return [
            Reading(float(step * STEP), name, quantity, float(values[step]))
            for name, quantity, values in series
            for step in range(len(values))[steps]
            if np.isfinite(values[step])
        ]

    def write_station(self, folder, loggers=slice(None)):
        """station.toml, with no zone, and history.csv."""
        ids, links = self.network.node_ids, self.network.link_ids
        tables = {
            "pressures": ([ids[node] for node in self.loggers[loggers]], "m", self.logged[:, loggers]),
            "flows": ([links[link] for link in self.meters], "m3/s", self.flows[:, 1:]),
            "levels": ([ids[tank] for tank in self.tanks], "m", self.pressure[:, self.tanks]),
            "pumps": ([links[pump] for pump in self.pumps], "", self.running),
        }
        units, model = {"inflow": "m3/s"}, '[model]\nnetwork = "town.inp"\ninterval = "15 min"\ninflow = "inflow"\n'
        for table, (names, unit, _) in tables.items():
            units |= {f"{table}{n}": unit for n in range(len(names))}
            model += f"[model.{table}]\n" + "".join(f'"{name}" = "{table}{n}"\n' for n, name in enumerate(names))
        tags = "".join(f'{tag} = {{ unit = "{unit}" }}\n' for tag, unit in units.items())
        (folder / "town.inp").write_text(self.network.text)
        (folder / "station.toml").write_text(f'cycle = "15 min"\n[tags]\n{tags}{model}')
        lines = [",".join(["time", *units])]
        for step, row in enumerate(np.column_stack([self.flows[:, 0], *(each[2] for each in tables.values())])):
            stamp = datetime.fromtimestamp(MONDAY + step * STEP, UTC).isoformat()
            lines.append(",".join([stamp, *("" if np.isnan(value) else f"{value:.6g}" for value in row)]))
        (folder / "history.csv").write_text("\n".join(lines) + "\n")

    def _gappy(self, values, noise):
        values = values + noise * self._random.normal(size=values.shape)
        return np.where(self._random.random(values.shape) < self.differences.gaps, np.nan, values)

    def _age_pipes(self, project):
        network, random, differences = self.network, self._random, self.differences
        sizes, group = np.unique(np.round(network.diameter, 3), return_inverse=True)
        factors = random.uniform(*differences.wear, len(sizes))[group]
        self.roughness = network.roughness * factors * random.lognormal(0, differences.pipe_scatter, len(group))
        project.set_links(LinkValue.ROUGHNESS, np.where(network.is_pipe, self.roughness, 1.0))
        self._shut = []
        for pipe in random.permutation(np.flatnonzero(network.link_kinds == LinkKind.PIPE)).tolist():
            if len(self._shut) >= differences.shut_pipes:
                break
            kept = np.setdiff1d(np.arange(len(group)), [*self._shut, pipe])
            graph = csr_array((np.ones(len(kept)), (network.start[kept], network.end[kept])), (len(self._usual),) * 2)
            if connected_components(graph, directed=False)[0] == 1:
                self._shut.append(pipe)

    def _add_leakage(self, driven):
        """In place of any that the file has."""
        project = driven.project
        driven.snapshot(Boundaries(12 * 3600))
        pressure = np.maximum(project.nodes(NodeValue.PRESSURE), 10.0)[self.customers]
        by_area = self._random.lognormal(0, 0.6, self._area.max() + 1)[self._area[self.customers]]
        shares = by_area * self._random.lognormal(0, 1.0, len(self.customers))
        flows = self.differences.leakage * self._usual.sum() * shares / shares.sum()
        project.set_option(Option.EMITTER_EXPONENT, 1.15)
        for node, coefficient in zip(self.customers.tolist(), flows / pressure**1.15, strict=True):
            project.set_node(node, NodeValue.EMITTER, coefficient)

    def _live(self, driven, steps):
        random, differences, areas = self._random, self.differences, self._area.max() + 1
        size, hours = len(self._usual), np.arange(steps) / 4
        lasting = random.lognormal(0, differences.misplaced_demand, size)
        lasting *= random.lognormal(0, differences.misplaced_demand / 2, areas)[self._area]
        swing = differences.wander * lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], random.normal(size=(steps, areas)), 0)
        for harmonic in (1, 2):
            phases = random.uniform(0, 2 * np.pi, areas)
            swing += differences.own_patterns * np.sin(harmonic * 2 * np.pi * hours[:, None] / 24 + phases)
        factories = {int(node): random.uniform(0, 24) for node in random.choice(self.customers, differences.factories)}
        settings, solution = _Valves(driven, random, differences.valve_errors, steps), None
        for step, hour in enumerate(hours):
            outflows = np.zeros(size)
            for node, start in factories.items():
                outflows[node] = self._usual.sum() / 40 * ((hour - start) % 24 < 6)
            boundaries = Boundaries(
                time=step * STEP % (7 * DAY * STEP),
                settings=settings.at(step, solution),
                statuses=dict.fromkeys(self._shut, False),
                node_factors=lasting
                * np.exp(swing[step, self._area] + differences.node_noise * random.normal(size=size)),
                outflows=outflows,
            )
            yield (solution := Solution.of(driven.project, driven.run_to(boundaries, STEP)))


class _Valves:
    def __init__(self, driven, random, error, steps):
        kinds, in_file = driven.network.link_kinds, driven.project.links(LinkValue.INITIAL_SETTING)
        reducing = np.flatnonzero(kinds == LinkKind.PRV).tolist() if error else []
        throttles = np.flatnonzero((kinds == LinkKind.TCV) & (in_file > 0)).tolist() if error else []
        self._error, self._areas = error, np.pi / 4 * driven.network.diameter**2
        self._reducing = {
            valve: in_file[valve]
            + error * (random.normal() + 0.07 * lfilter([1], [1, -0.9], random.normal(size=steps)))
            for valve in reducing
        }
        self._throttles = {valve: in_file[valve] * random.lognormal(0, 0.7) for valve in throttles}

    def at(self, step, last):
        speeds = 0 * self._areas if last is None else last.flow / np.maximum(self._areas, 1e-9)
        sagging = {valve: held[step] - self._error * speeds[valve] for valve, held in self._reducing.items()}
        return sagging | self._throttles
