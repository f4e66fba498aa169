"""A town that differs from its file as real ones do, run through the leaks stage in steps of 15 minutes.

A valve feeds a grid of streets. From its far side a booster lifts water to a tower, which feeds a hill. The file has
other roughness, other demands, another daily pattern and no background leakage. Use follows the season, the weather
and the week, and wanders by neighbourhood. Loggers have offsets, noise and gaps. A leak is a hole within a pipe.
"""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from controllers.modes import Mode
from controllers.signals import EndSample, OperatorInputs, Readings
from controllers.zone import ZoneController
from models.epanet.codes import LinkValue, NodeValue, TimeValue
from models.network import Network
from service.config.load import load_config
from service.control.zones.settings import zone_settings
from service.events import Event
from service.results.latest import LatestResults
from service.results.leaks import LeakReport
from service.results.messages import StageEnded
from service.store.database import Store
from service.store.latest import Result
from service.worker.leaks.stage import LeakStage
from service.worker.runner import Runner

MONDAY = 1_780_272_000.0  # 2026-06-01 00:00 UTC
STEP, HOUR, DAY = 900, 3600, 86400
MEAN_USE = 0.04  # m³/s
FIXED_OUTLET = 52.0  # m
_SIDE, _SPACING = 9, 170.0  # junctions along a side of the grid, and m between them
_BACKGROUND = 0.15  # of the mean use, at 45 m
_FILE_DAY = 1 + 0.55 * np.sin(2 * np.pi * (np.arange(24) - 9) / 24) - 0.2 * np.cos(2 * np.pi * (np.arange(24) - 2) / 12)
_GRID = [f"n{row}-{column}" for row in range(_SIDE) for column in range(_SIDE)]
_HILL = [f"h{number}" for number in range(6)]
LOGGERS = ("n8-8", "n0-8", "n8-0", "n4-4", "n2-2", "n6-2", "n2-6", "n6-6", "n4-8", "n8-4", "n0-4", "h5")

_STATION = """
cycle = "15 min"
timezone = "UTC"
[tags]
inflow = {{ unit = "m3/s" }}
lifted = {{ unit = "m3/s" }}
outlet = {{ unit = "m" }}
setpoint = {{ unit = "m" }}
level = {{ unit = "m" }}
booster = {{}}
{tags}
[zones.town]
flow = "inflow"
outlet_pressure = "outlet"
setpoint = "setpoint"
elevation = "20 m"
minimum = "25 m"
maximum = "65 m"
fallback = "{fixed} m"
max_rise = "5 m/min"
max_fall = "2 m/min"
end_points.far = {{ pressure = "p_n8-8", elevation = "28 m", target = "25 m" }}
[model]
network = "town.inp"
interval = "15 min"
inflow = "inflow"
valves = {{ valve = "outlet" }}
levels = {{ tower = "level" }}
pumps = {{ booster = "booster" }}
flows = {{ booster = "lifted" }}
pressures = {{ {pressures} }}
"""


@dataclass(frozen=True)
class Hole:
    """Times are seconds from the town's start."""

    pipe: str
    flow: float  # m³/s at 35 m, when full grown
    start: float
    end: float = math.inf
    growth: float = 0.0  # s that it takes to reach its size
    position: float = 0.5
    exponent: float = 0.5

    def flow_at(self, time, pressure):
        grown = min((time - self.start) / self.growth, 1.0) ** 1.5 if self.growth and time > self.start else 1.0
        return self.flow * grown * (max(pressure, 0.0) / 35) ** self.exponent * (self.start <= time < self.end)


@dataclass
class Happenings:
    """What is not a leak. Each has a start and an end, in seconds from the town's start."""

    hot_days: list[int] = field(default_factory=list)
    draws: list[tuple[float, float, str, float]] = field(default_factory=list)  # with a node and m³/s
    shifts: list[tuple[float, float, str, float]] = field(default_factory=list)  # with a tag; m, or a share of flow
    gaps: list[tuple[float, float, str | None]] = field(default_factory=list)  # with a tag, or None for all
    fixed: list[tuple[float, float]] = field(default_factory=list)  # the zone is out of auto
    switched: list[tuple[float, float, str]] = field(default_factory=list)  # a pipe that is not as the file has it

    @classmethod
    def ordinary(cls, days, seed, loggers=LOGGERS):
        """A factory's draws on working days and a weekly one, and the rest at random."""
        random = np.random.default_rng([seed, 1])

        def times(every):
            return (STEP * random.integers(8 * 96, days * 96, days // every)).tolist() if days > 8 else []

        draws = [((day + 5 / 24) * DAY, (day + 8 / 24) * DAY, "n5-1", 0.003) for day in range(days) if day % 7 < 5]
        draws += [((day + 9 / 24) * DAY, (day + 15 / 24) * DAY, "n1-6", 0.0025) for day in range(2, days, 7)]
        draws += [(at, at + STEP * random.integers(1, 9), random.choice(_GRID), 0.008) for at in times(12)]
        return cls(
            hot_days=[int(at // DAY) + later for at in times(40) for later in range(random.integers(1, 4))],
            draws=draws,
            shifts=[(at, math.inf, f"p_{random.choice(loggers[1:])}", random.normal(0, 1)) for at in times(60)],
            gaps=[(at, at + random.uniform(0.1, 4) * DAY, f"p_{random.choice(loggers)}") for at in times(30)]
            + [(at, at + random.uniform(1, 12) * HOUR, None) for at in times(60)],
            fixed=[(at, at + random.uniform(0.2, 5) * DAY) for at in times(45)],
        )


def _layout():
    """Each pipe's ends, length in m and diameter in mm, and each junction's elevation and share of the demand."""
    random, pipes = np.random.default_rng(7), {"feed": ("valve-out", "n0-0", 200, 350)}
    for row in range(_SIDE):
        for column in range(_SIDE):
            for letter, before, line in (("a", (row, column - 1), row), ("b", (row - 1, column), column)):
                size = {0: 250, 4: 150, 8: 125}.get(line, 100) if row + column < 10 or line % 4 else 150
                if min(before) >= 0 and (line % 4 == 0 or letter == "a" or random.random() < 0.4):
                    length = round(_SPACING * random.uniform(0.7, 1.3))
                    pipes[f"p{row}-{column}{letter}"] = (f"n{before[0]}-{before[1]}", f"n{row}-{column}", length, size)
    pipes["rising"] = ("lift", "tower", 500, 150)
    pipes |= {
        f"q{n}": (start, end, 220, 100) for n, (start, end) in enumerate(zip(["tower", *_HILL], _HILL, strict=False))
    }
    pipes["tie"] = ("n0-1", "n7-7", 600, 200)
    elevations = {f"n{r}-{c}": 20 + (r + c) / 2 for r in range(_SIDE) for c in range(_SIDE)} | dict.fromkeys(_HILL, 65)
    shares = random.lognormal(0, 0.4, len(elevations))
    return pipes, elevations, dict(zip(elevations, shares / shares.sum(), strict=True))


PIPES, _ELEVATIONS, _SHARES = _layout()
STREETS = [name for name in PIPES if name[0] in "pq"]


def town_file(holes=(), random=None):
    """As the utility has it; or, with `random`, as it is, with a junction at each hole."""
    junctions = [f"{name} {height} {1000 * MEAN_USE * _SHARES[name]:.4f} day" for name, height in _ELEVATIONS.items()]
    lines = []
    for name, (start, end, length, size) in PIPES.items():
        roughness = 120 if random is None else (95 if size == 100 else 115) * random.lognormal(0, 0.1)
        done = 0.0
        for number, hole in sorted(enumerate(holes), key=lambda each: each[1].position):
            if hole.pipe == name:
                junctions.append(f"hole{number} {_ELEVATIONS[end]} 0")
                lines.append(
                    f"to{number} {start} hole{number} {length * (hole.position - done) + 0.1} {size} {roughness}"
                )
                start, done = f"hole{number}", hole.position
        lines.append(
            f"{name} {start} {end} {length * (1 - done)} {size} {roughness} 0 {'Closed' if name == 'tie' else ''}"
        )
    sections = {
        "RESERVOIRS": ["works 100"],
        "TANKS": ["tower 98 2.5 0.2 5 9 0"],
        "JUNCTIONS": ["valve-in 20", "valve-out 20", "lift 24", *junctions],
        "PIPES": ["trunk works valve-in 800 400 130", *lines],
        "VALVES": [f"valve valve-in valve-out 300 PRV {FIXED_OUTLET}"],
        "PUMPS": ["booster n0-7 lift HEAD lift"],
        "CURVES": ["lift 6 48"],
        "CONTROLS": ["LINK booster OPEN IF NODE tower BELOW 1.5", "LINK booster CLOSED IF NODE tower ABOVE 3.5"],
        "PATTERNS": ["day " + " ".join(f"{value:.3f}" for value in _FILE_DAY)] if random is None else ["day 1"],
        "TIMES": ["Duration 24", "Hydraulic Timestep 0:15"],
        "OPTIONS": ["Units LPS", "Accuracy 0.0001"],
    }
    return "".join(f"[{name}]\n" + "\n".join(rows) + "\n" for name, rows in sections.items())


def write_station(folder, loggers=LOGGERS, *, is_pushed=False):
    pushed = ", pushed = true" * is_pushed
    tags = "\n".join(f'"p_{node}" = {{ unit = "m"{pushed} }}' for node in sorted({*loggers, "n8-8"}))
    pressures = ", ".join(f'"{node}" = "p_{node}"' for node in loggers)
    (folder / "town.inp").write_text(town_file())
    (folder / "station.toml").write_text(_STATION.format(tags=tags, pressures=pressures, fixed=FIXED_OUTLET))
    return load_config(folder / "station.toml")


class Town:
    """`step` gives the tags' values. `lost` is the water that each hole has lost so far, in m³."""

    def __init__(self, config, holes=(), happenings=None, seed=1, *, is_controlled=True, given_flows=None):
        """`given_flows` is another town's `flow_log`, which the holes then repeat whatever their pressure."""
        self._given_flows, self.flow_log = given_flows, []
        self.holes, self.happenings, self.time = list(holes), happenings or Happenings(), 0
        self._random = random = np.random.default_rng(seed)
        self.network = network = Network.parse(town_file(self.holes, random))
        self._project = network.open()
        self._project.set_time(TimeValue.DURATION, 800 * DAY)
        self._project.start_hydraulics()
        self._controller = ZoneController(zone_settings(config, "town")) if is_controlled else None
        self._loggers = {f"p_{name}": network.node(name) for name in config.model.pressures}
        self._offsets = dict(zip(self._loggers, random.normal(0, 0.4, len(self._loggers)), strict=True))
        self._customers = np.array([network.node(name) for name in _SHARES])
        self._shares = np.array(list(_SHARES.values())) * random.lognormal(0, 0.2, len(_SHARES))
        self._background = _BACKGROUND * MEAN_USE * random.dirichlet(np.ones(len(_SHARES)))
        places = np.array([divmod(number, _SIDE) for number in range(len(_SHARES))])
        centres = random.uniform(0, _SIDE, (8, 2))
        self._neighbourhood = np.linalg.norm(places[:, None] - centres, axis=2).argmin(axis=1)
        self._is_work = random.random(len(_SHARES)) < np.where(places[:, 1] < 3, 0.5, 0.1)
        self._has_garden = places[:, 0] > 4
        self._wander, self._drift, self._weather = np.zeros(8), random.normal(0, 0.02, 8), 0.0
        self._pressure, self._setpoint = np.full(len(network.node_ids), 35.0), FIXED_OUTLET
        self.lost, self.flows = np.zeros((2, len(self.holes)))

    def step(self):
        project, network, now = self._project, self.network, self.time
        use = self._use()
        project.set_link(network.link("valve"), LinkValue.SETTING, self._setpoint)
        for start, end, pipe in self.happenings.switched:
            project.set_link(network.link(pipe), LinkValue.STATUS, (start <= now < end) == (pipe == "tie"))
        holes = [network.node(f"hole{number}") for number in range(len(self.holes))]
        for _ in range(2):  # so that the leaks agree with their pressures
            demand = use.copy()
            demand[self._customers] += self._background * (self._pressure[self._customers].clip(0) / 45) ** 1.15
            self.flows = np.array(
                [hole.flow_at(now, self._pressure[at]) for hole, at in zip(self.holes, holes, strict=True)]
            )
            if self._given_flows is not None:
                self.flows = self._given_flows[len(self.flow_log)]
            demand[holes] += self.flows
            project.set_nodes(NodeValue.BASE_DEMAND, demand)
            project.solve()
            self._pressure = project.nodes(NodeValue.HEAD) - network.elevation
        self.lost += self.flows * STEP
        self.flow_log.append(self.flows)
        values = self._readings()
        self._control(values)
        left = STEP - project.advance()
        while left > 0:
            project.solve()
            left -= project.advance()
        self.time += STEP
        return values

    def close(self):
        self._project.close()

    def _use(self):
        random, now = self._random, self.time
        day, hour = int(now // DAY), now % DAY / HOUR

        def moved(value, memory, deviation):
            kept = math.exp(-STEP / memory)
            return kept * value + deviation * math.sqrt(1 - kept**2) * random.normal(size=np.shape(value))

        def bump(at, width):
            return math.exp(-0.5 * (((hour - at + 12) % 24 - 12) / width) ** 2)

        self._wander, self._drift = moved(self._wander, 1.5 * HOUR, 0.07), moved(self._drift, 30 * DAY, 0.02)
        self._weather = moved(self._weather, 2 * DAY, 0.04)
        is_weekend = day % 7 >= 5
        home = 0.25 + 1.1 * bump(9 if is_weekend else 7.5, 1.6) + 0.7 * bump(13, 3) + 1.2 * bump(19.5, 2.2)
        work = 0.2 + (0.3 if is_weekend else 1.9) * bump(13, 3.5)
        shape = np.where(self._is_work, work, home)
        if day in self.happenings.hot_days:
            shape = 1.06 * shape + 0.7 * bump(19, 2.5) * self._has_garden + 0.15 * bump(12, 4)
        level = (1 + 0.12 * math.sin(math.tau * now / (365 * DAY))) * (1 + self._weather)
        local = np.exp((self._wander + self._drift)[self._neighbourhood] + 0.15 * random.normal(size=len(shape)))
        use = np.zeros(len(self._pressure))
        use[self._customers] = (1 - _BACKGROUND) * MEAN_USE * self._shares * shape * level * local
        for start, end, node, flow in self.happenings.draws:
            if start <= now < end:
                use[self.network.node(node)] += flow
        return use

    def _readings(self):
        project, network, normal, now = self._project, self.network, self._random.normal, self.time
        booster = network.link("booster")
        values = {
            "inflow": project.link(network.link("trunk"), LinkValue.FLOW) * normal(1, 0.007),
            "lifted": project.link(booster, LinkValue.FLOW) * normal(1, 0.007),
            "outlet": self._pressure[network.node("valve-out")] + normal(0, 0.04),
            "level": self._pressure[network.node("tower")] + normal(0, 0.01),
            "booster": min(project.link(booster, LinkValue.STATUS), 1.0),
        }
        for tag, node in self._loggers.items():
            if self._random.random() > 0.01:
                values[tag] = self._pressure[node] + self._offsets[tag] + normal(0, 0.05)
        for start, end, tag, error in self.happenings.shifts:
            if start <= now < end and tag in values:
                values[tag] += error * (values[tag] if tag == "inflow" else 1.0)
        for start, end, tag in self.happenings.gaps:
            if start <= now < end:
                values = {name: value for name, value in values.items() if tag not in (None, name)}
        return {tag: float(value) for tag, value in values.items()}

    def _control(self, values):
        if self._controller is None:
            return
        is_fixed = any(start <= self.time < end for start, end in self.happenings.fixed)
        end = EndSample(values["p_n8-8"]) if "p_n8-8" in values else None
        readings = Readings(STEP, self.time % (7 * DAY), [values.get("inflow")], [values.get("outlet")], [end])
        decision = self._controller.step(readings, OperatorInputs(Mode.SHADOW if is_fixed else Mode.AUTO))
        self._setpoint = FIXED_OUTLET if is_fixed else decision.setpoint


class Watched:
    """The town with a worker that reads its samples from a database on disk. A stage's failure is raised."""

    def __init__(self, folder: Path, *args, loggers=LOGGERS, stages=(LeakStage,), late=0, **options):
        """With `late`, the loggers' samples are stored in batches, that many seconds apart."""
        self.config, self._stages = write_station(folder, loggers, is_pushed=bool(late)), stages
        self._late, self._held = late, []
        self.config.data_dir.mkdir(exist_ok=True)
        self.store = Store.create(self.config.data_dir)
        self.store.connection.execute("PRAGMA synchronous = OFF")
        self.town = Town(self.config, *args, **options)
        self.results, self.events = LatestResults(), []
        self.alarmed, self.sent = [], []  # each leak as it was when it raised its alarm, and when a crew was sent
        self.runner = Runner(self.config, self._take, stages)
        self._report = None

    @property
    def now(self):
        return MONDAY + self.town.time - STEP

    @property
    def report(self):
        return LeakReport.model_validate_json(self._report)

    def run_until(self, days, *, is_worker_up=True):
        """The worker runs once an hour, which gives the leaks stage the same as every 15 minutes would."""
        while self.town.time < days * DAY:
            with self.store.transaction():
                for _ in range(HOUR // STEP if self.town.time else 1):
                    now = MONDAY + self.town.time
                    self._store(now, self.town.step())
            while is_worker_up and self.runner.run(self.now):
                pass
        return self

    def restart(self):
        self.runner.close()
        self.runner = Runner(self.config, self._take, self._stages)

    def close(self):
        self.runner.close()
        self.town.close()
        self.store.close()

    def _store(self, now, values):
        self._held += [(tag, now, value) for tag, value in values.items()]
        is_batch_due = not self._late or now % self._late == 0
        for tag, time, value in self._held:
            if is_batch_due or not tag.startswith("p_"):
                self.store.samples.add(tag, [(time, value)])
        self._held = [each for each in self._held if not is_batch_due and each[0].startswith("p_")]

    def _take(self, message):
        if isinstance(message, Result):
            self.results.put(message)
            self._report = message.body if message.kind == LeakReport.kind else self._report
        elif isinstance(message, Event):
            self.events.append(message)
            if message.kind in ("leak_detected", "valve_detected", "leak_located"):
                leak = next(it for it in self.report.leaks if it.id == message.parameters["id"])
                (self.sent if message.kind == "leak_located" else self.alarmed).append(leak)
        elif isinstance(message, StageEnded):
            assert message.error is None, message.error
