"""The true town behind a pumping station, and its PLC. It shares only the engine with the scheduler's own table."""

import math
import random
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from models.clock import model_time
from models.driven.boundaries import Boundaries, DrivenProject
from models.driven.file_run import RunState
from models.epanet.codes import LinkValue, NodeValue
from models.epanet.controls import Overruled
from models.hydraulics import continue_when_unbalanced
from models.network import Network
from tests.support.pumping.stations import RESERVE

HOUR, DAY = 3600, 86400
MONDAY = 1_783_296_000  # 6 July 2026, 00:00 UTC
LOW_FLOAT, HIGH_FLOAT, FLOAT_RESET = 0.10, 0.98, 0.05  # of a tank's range
LEAST_RUN_OR_REST = 600  # s
_TRIGGERS = ((0.70, 0.90), (0.60, 0.85), (0.50, 0.80), (0.40, 0.70))  # of the first pump on a tank, and so on


class Town:
    """Its pumps are worn, its pipes rougher than the file's, and its demand has other habits. Its tanks spill."""

    def __init__(self, station, seed, time=MONDAY):
        self.station, self.time, self._zone = station, time, ZoneInfo(station.timezone)
        self._chance = chance = random.Random(f"town {seed}")
        self._noise = random.Random(f"noise {seed}")
        self._network = network = Network.parse(station.network)
        self._project = project = network.open()
        continue_when_unbalanced(project)
        roughness = network.roughness * np.array([chance.uniform(0.85, 1.02) for _ in network.roughness])
        project.set_links(LinkValue.ROUGHNESS, np.where(network.is_pipe, roughness, 1.0))
        self._driven = DrivenProject(network, project)
        self.wear = {pump: chance.uniform(0.01, 0.08) for pump in station.pumps}
        self._size, self._phase, self._wander = chance.uniform(0.88, 1.08), chance.uniform(0, 24), 0.0
        self._curves = {tank: self._volume_curve(tank) for tank in station.tanks}
        self.shares = dict.fromkeys(station.tanks, 0.7)  # of each tank's range of levels
        self.speeds = dict.fromkeys(station.pumps, 0.0)
        self.starts = {pump: [] for pump in station.pumps}
        self._changed = dict.fromkeys(station.pumps, -math.inf)
        self._high, self._low = dict.fromkeys(station.tanks, False), dict.fromkeys(station.tanks, False)
        self.inflow = self.power = 0.0  # m³/s and W, of the last step
        self.heat = 1.0  # on the demand
        self.fire = 0.0  # m³/s, at the largest customer
        self.tripped, self.dead = set(), set()  # The PLC reports a tripped pump, and does not know of a dead one.
        self.false_levels = {}  # by tank: a function of the true level, which gives the reading
        self.spilt = self.seconds_under_reserve = self.float_trips = 0

    def _volume_curve(self, tank):
        node, shares, volumes = self._network.node(tank), np.linspace(0, 1, 21), []
        for share in shares:
            self._driven.tanks.restore({node: self.station.level(tank, share)})
            volumes.append(self._project.node(node, NodeValue.TANK_VOLUME))
        return shares, np.array(volumes) - volumes[0]

    def stored(self, share=None):
        """The m³ in all tanks: now, or at one share of their ranges."""
        return sum(np.interp(share or self.shares[tank], *curve) for tank, curve in self._curves.items())

    def _reading(self, tank):
        level = self.station.level(tank, self.shares[tank]) + self._noise.gauss(0, 0.008)
        return self.false_levels[tank](level) if tank in self.false_levels else level

    def tags(self):
        """In SI units."""
        values = {"inflow": self.inflow * self._noise.gauss(1, 0.01), "power": self.power * self._noise.gauss(1, 0.01)}
        values |= {f"level_{tank}": self._reading(tank) for tank in self.shares}
        values |= {f"speed_{pump}": speed for pump, speed in self.speeds.items()}
        return values | {f"ready_{pump}": float(pump not in self.tripped) for pump in self.speeds}

    def _triggers(self):
        orders, ranks = {}, dict.fromkeys(self.shares, 0)
        for pump, tank in self.station.pumps.items():
            start, stop = _TRIGGERS[ranks[tank]]
            ranks[tank] += 1
            reading, limit = self._reading(tank), self.station.level(tank, stop if self.speeds[pump] else start)
            orders[pump] = self.speeds[pump] if reading is None else float(reading < limit)
        return orders

    def _command(self, orders):
        for tank, share in self.shares.items():
            self._high[tank] = share > HIGH_FLOAT - FLOAT_RESET * self._high[tank]
            self._low[tank] = share < LOW_FLOAT + FLOAT_RESET * self._low[tank]
        for pump, speed in orders.items():
            was, feeds = self.speeds[pump], self.station.feeds[pump]
            if bool(speed) != bool(was) and self.time - self._changed[pump] < LEAST_RUN_OR_REST:
                speed = was
            if any(self._high[tank] for tank in feeds):
                self.float_trips += bool(speed and was)
                speed = 0.0
            elif any(self._low[tank] for tank in feeds):
                speed = 1.0
            self.speeds[pump] = speed = 0.0 if pump in self.tripped | self.dead else speed
            if bool(speed) != bool(was):
                self._changed[pump] = self.time
                self.starts[pump] += [self.time] * bool(speed)

    def step(self, seconds, commands=None):
        """With no commands, the PLC's own triggers run the pumps."""
        self._command(commands or self._triggers())
        flows = self._solve(seconds)
        for tank, (shares, volumes) in self._curves.items():
            volume = np.interp(self.shares[tank], shares, volumes) + flows[self._network.node(tank)] * seconds
            self.spilt += max(volume - volumes[-1], 0.0)
            self.shares[tank] = float(np.interp(volume, volumes, shares))
        self.seconds_under_reserve += seconds * (min(self.shares.values()) < RESERVE)
        self.time += seconds

    def _solve(self, seconds):
        network, driven = self._network, self._driven
        time = round(model_time(datetime.fromtimestamp(self.time, self._zone), driven.start_clock))
        kept = math.exp(-seconds / HOUR)
        self._wander = kept * self._wander + 0.06 * math.sqrt(1 - kept**2) * self._chance.gauss(0, 1)
        habit = 1 + 0.1 * math.sin(math.tau * (time / HOUR - self._phase) / 24)
        boundaries = Boundaries(
            time,
            levels={
                network.node(it): self.station.level(it, min(max(s, 1e-3), 0.999)) for it, s in self.shares.items()
            },
            settings={network.link(pump): speed * (1 - self.wear[pump] / 2) for pump, speed in self.speeds.items()},
            demand_factor=self._size * self.heat * habit * math.exp(self._wander),
            outflows=self._hydrant(time) if self.fire else None,
        )
        driven.restart(time, RunState(time, {}, {}, dict.fromkeys(boundaries.settings, Overruled.ALL)), cold=True)
        driven.solve(boundaries)
        flows, powers = self._project.nodes(NodeValue.DEMAND), self._project.links(LinkValue.POWER)
        self.power = sum(1000 * powers[network.link(pump)] / (1 - wear) for pump, wear in self.wear.items())
        self.inflow = -sum(
            flows[node] for node in np.flatnonzero(~network.is_junction) if node not in driven.tanks.nodes
        )
        return flows

    def _hydrant(self, time):
        demands = self._driven.demands.of_file(time)
        return self.fire * (np.arange(len(demands)) == demands.argmax())

    def most_starts(self, since=-math.inf):
        """Of one pump in any 24 hours that end with a start after `since`."""
        counts = (
            sum(end - DAY < time <= end for time in times)
            for times in self.starts.values()
            for end in times
            if end >= since
        )
        return max(counts, default=0)

    def close(self):
        self._project.close()
