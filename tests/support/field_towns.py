"""Small towns with the real properties of `field_noise`, and with bursts, shut mains and false boundaries.

A trunk main feeds four metered districts. The second and third are one pressure zone, with a pressure valve each, so
that one valve is shut at night and the throttle between them runs both ways. The fourth has a pressure valve of its
own, and a boundary valve from the first that a timer shuts at night.
"""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from models.clock import WEEK
from models.driven.boundaries import Boundaries, DrivenProject
from models.epanet.codes import LinkValue
from models.graph import parts
from models.hydraulics import Solution, continue_when_unbalanced
from models.network import Network
from tests.support import field_noise as noise
from tests.support.line_station import MONDAY

STEP, DAY = 900, noise.STEPS_A_DAY  # s, and steps
_HOURLY = "0.4 0.33 0.28 0.27 0.32 0.55 1.1 1.65 1.6 1.3 1.15 1.1 1.1 1.05 1 1 1.1 1.3 1.5 1.55 1.4 1.15 0.85 0.55"
_SIDE = 4  # junctions along a district's side
_PRESSURE_VALVES = ("inlet1", "inlet2", "inlet3")
_METERS = ("inlet0", *_PRESSURE_VALVES, "tie", "timed")
FALSE_TAGS = ("dead", "wrong unit", "code", "frozen", "offset")


@dataclass(frozen=True)
class Mishap:
    kind: str  # "burst", "shut main", or one of `FALSE_TAGS`
    place: str  # a node, a pipe or a tag
    start: int  # steps
    end: int
    flow: float = 0.0  # m³/s of a burst, at 40 m


def field_network(random):
    junctions, pipes, valves = [], [], []
    for district in range(4):
        junctions += [f"t{district} 20 0", f"out{district} 20 0"]
        before = f"t{district - 1}" if district else "works"
        pipes.append(f"trunk{district} {before} t{district} {random.uniform(400, 900):.0f} {250 - 25 * district} 120")
        valves.append(f"inlet{district} t{district} out{district} 150 " + ("PRV 35" if district else "TCV 5"))
        pipes.append(f"feed{district} out{district} n{district}-0-0 200 150 120")
        shares = random.lognormal(0, 0.6, (_SIDE, _SIDE))
        for (row, column), demand in np.ndenumerate(shares * random.uniform(4, 8) / shares.sum()):
            name, length = f"n{district}-{row}-{column}", random.uniform(150, 350)
            junctions.append(f"{name} {random.uniform(5, 20):.1f} {demand:.4f} day")
            if column:
                pipes.append(f"a{name} n{district}-{row}-{column - 1} {name} {length:.0f} {75 if row else 100} 120")
            if row and (column in (0, _SIDE - 1) or random.random() < 0.3):
                pipes.append(f"b{name} n{district}-{row - 1}-{column} {name} {length:.0f} {75 if column else 100} 120")
    valves += ["tie n1-0-1 n2-0-1 80 TCV 0", "timed n0-3-3 n3-3-3 80 TCV 0"]
    sections = {"JUNCTIONS": junctions, "RESERVOIRS": ["works 80"], "PIPES": pipes, "VALVES": valves}
    sections |= {"PATTERNS": [f"day {_HOURLY}"], "TIMES": ["Duration 24"], "OPTIONS": ["Units LPS"]}
    return Network.parse("".join(f"[{name}]\n" + "\n".join(lines) + "\n" for name, lines in sections.items()))


class FieldTown:
    """`pressure` is the truth by step and node, and `tags` has what was measured, with NaN for a gap."""

    def __init__(self, seed, days=14, mishaps=None):
        """By default it draws its own `mishaps`."""
        self._random = random = np.random.default_rng(seed)
        self.network = network = field_network(random)
        self.steps = round(days * DAY)
        self.customers = np.flatnonzero([name.startswith("n") for name in network.node_ids])
        by_district = self.customers.reshape(4, -1)
        self.loggers = random.permutation(np.concatenate([random.choice(it, 4, replace=False) for it in by_district]))
        self.mishaps = self._drawn_mishaps() if mishaps is None else mishaps
        self.roughness = network.roughness * random.uniform(0.75, 1.1) * random.lognormal(0, 0.08, len(network.length))
        head, flow = self._lived()
        self.pressure = network.pressure(head)
        self.tags = self._measured(head, flow)
        for mishap in self.mishaps:
            if mishap.kind in FALSE_TAGS:
                self._falsify(mishap.kind, self.tags[mishap.place][mishap.start : mishap.end])

    def write_station(self, folder, pause=(0, 0)):
        """Writes station.toml, town.inp and history.csv. `pause` is a step, and the weeks of silence before it."""
        ids = self.network.node_ids
        tables = {
            "heads": {"works": "works"},
            "valves": {name: f"s_{name}" for name in (*_PRESSURE_VALVES, "tie", "timed")},
            "flows": {name: f"q_{name}" for name in _METERS},
            "pressures": {ids[node]: f"p_{ids[node]}" for node in self.loggers},
        }
        lines = ['cycle = "15 min"', "[tags]"]
        for tag in self.tags:
            unit = "m3/s" if tag.startswith("q_") else "" if tag in ("s_tie", "s_timed") else "m"
            lines.append(f'"{tag}" = {{ unit = "{unit}" }}')
        lines += ["[model]", 'network = "town.inp"', 'interval = "1 h"', 'inflow = "q_inflow"']
        for table, tags in tables.items():
            lines += [f"[model.{table}]", *(f'"{place}" = "{tag}"' for place, tag in tags.items())]
        (folder / "town.inp").write_text(self.network.text)
        (folder / "station.toml").write_text("\n".join(lines) + "\n")
        rows = [",".join(["time", *self.tags])]
        for step, values in enumerate(np.transpose([*self.tags.values()])):
            stamp = datetime.fromtimestamp(MONDAY + step * STEP + pause[1] * WEEK * (step >= pause[0]), UTC)
            rows.append(",".join([stamp.isoformat(), *("" if np.isnan(it) else f"{it:.6g}" for it in values)]))
        (folder / "history.csv").write_text("\n".join(rows) + "\n")

    def _drawn_mishaps(self):
        random, network, mishaps = self._random, self.network, []

        def span(shortest, longest):
            start = int(random.integers(-2 * DAY, self.steps - DAY))
            return max(start, 0), max(start, 0) + int(random.uniform(shortest, longest) * DAY)

        if random.random() < 0.6:
            node = network.node_ids[random.choice(self.customers)]
            mishaps.append(Mishap("burst", node, *span(1, 10), flow=random.uniform(0.001, 0.005)))
        if random.random() < 0.5:
            links = np.arange(len(network.link_ids))
            joins = ~np.isin(network.link_ids, ("tie", "timed"))
            streets = [link for link in links if network.link_ids[link][0] in "ab"]
            looped = [link for link in streets if not parts(network, joins & (links != link)).any()]
            mishaps.append(Mishap("shut main", network.link_ids[random.choice(looped)], *span(0.3, 5)))
        if random.random() < 0.6:
            tag = random.choice(["works", *(f"s_{valve}" for valve in _PRESSURE_VALVES)])
            mishaps.append(Mishap(str(random.choice(FALSE_TAGS)), str(tag), *span(1, 12)))
        return mishaps

    def _lived(self):
        network, random, steps = self.network, self._random, self.steps
        size = len(network.node_ids)
        district = np.array([int(name[1]) if name.startswith("n") else 0 for name in network.node_ids])
        factors = noise.use_factors(random, steps, 4)[:, district] * random.lognormal(0, 0.25, size)
        factors *= random.lognormal(0, 0.2, (steps, size))
        leakage = np.zeros(size)
        leakage[self.customers] = 0.004 * random.dirichlet(np.ones(len(self.customers)))
        day, is_shut = noise.daytime(steps)[:, 0], noise.timer_is_shut(steps)
        held = random.uniform(30, 40)
        settings = {
            "inlet1": held + np.zeros(steps),
            "inlet2": held + random.uniform(-0.3, 0.5) - random.uniform(1.5, 3) * (1 - day),
            "inlet3": random.uniform(26, 36) + random.uniform(0, 7) * day,
            "tie": np.full(steps, random.uniform(3, 20)),
            "timed": np.where(is_shut, 1e9, random.uniform(2000, 6000)),
        }
        source = 80 + random.uniform(-3, 3) - 3 * day + 0.4 * noise.correlated(random, steps, 1)[:, 0]
        heads, flows, pressure = [], [], np.full(size, 40.0)
        with network.open() as project:
            continue_when_unbalanced(project)
            project.set_links(LinkValue.ROUGHNESS, np.where(network.is_pipe, self.roughness, 1.0))
            driven = DrivenProject(network, project)
            for step in range(steps):
                present = [it for it in self.mishaps if it.start <= step < it.end]
                outflows = leakage.copy()
                for burst in (it for it in present if it.kind == "burst"):
                    node = network.node(burst.place)
                    outflows[node] += burst.flow * np.sqrt(max(pressure[node], 0) / 40)
                boundaries = Boundaries(
                    time=step * STEP % WEEK,
                    heads={network.node("works"): source[step]},
                    settings={network.link(name): values[step] for name, values in settings.items()},
                    statuses={network.link(it.place): False for it in present if it.kind == "shut main"},
                    node_factors=factors[step],
                    outflows=outflows,
                )
                solution = Solution.of(project, driven.snapshot(boundaries, cold=True))
                heads.append(solution.head)
                flows.append(solution.flow)
                pressure = (pressure + network.pressure(solution.head)) / 2
        return np.array(heads), np.array(flows)

    def _measured(self, head, flow):
        network, random, steps = self.network, self._random, self.steps

        def metered(name):
            return flow[:, network.link(name)] * random.normal(1, 0.015) * random.normal(1, 0.01, steps)

        def surveyed(values):
            return values + random.normal(0, 0.5) + random.normal(0, 0.05, steps)

        tags = {"q_inflow": metered("trunk0"), "works": surveyed(head[:, network.node("works")])}
        tags |= {f"q_{name}": metered(name) for name in _METERS}
        tags |= {f"s_{it}": surveyed(self.pressure[:, network.end[network.link(it)]]) for it in _PRESSURE_VALVES}
        for name in ("tie", "timed"):
            link = network.link(name)
            drop = head[:, network.start[link]] - head[:, network.end[link]]
            tags[f"s_{name}"] = noise.loss_coefficient(random, drop, flow[:, link] / (np.pi / 4 * 0.08**2))
        valve = random.choice(_PRESSURE_VALVES)
        is_gap = noise.boundary_gaps(random, steps)
        for tag in [f"s_{valve}", f"q_{valve}"][: random.integers(1, 3)]:  # a valve's meter may share its radio
            tags[tag][is_gap] = np.nan
        logged = self.pressure[:, self.loggers] + noise.logger_errors(random, steps, len(self.loggers))
        logged[random.random(logged.shape) < 0.02] = np.nan
        return tags | {f"p_{network.node_ids[node]}": it for node, it in zip(self.loggers, logged.T, strict=True)}

    def _falsify(self, kind, values):
        match kind:
            case "dead":
                values[:] = noise.dead_transmitter(self._random, len(values))
            case "wrong unit":
                values *= self._random.choice([1 / 10.2, 1.42, 3.28])  # bar, psi or feet
            case "code":
                values[:] = self._random.choice([9999, -9999, 327.67])
            case "frozen":
                values[:] = values[0]
            case "offset":
                values += self._random.choice([-1, 1]) * self._random.uniform(4, 15)
