"""Pumping stations for tests: drawn at random, or taken from a published network."""

import json
import math
import random
from dataclasses import dataclass, field

RESERVE, MAXIMUM = 0.25, 0.95  # of a tank's range of levels
_DAY_SHAPES = (
    (0.45, 0.4, 0.35, 0.35, 0.4, 0.6, 1.1, 1.6, 1.55, 1.3, 1.15, 1.1,
     1.1, 1.05, 1, 1, 1.1, 1.3, 1.5, 1.5, 1.35, 1.1, 0.9, 0.6),
    (0.7, 0.7, 0.7, 0.6, 0.6, 0.7, 1.0, 1.2, 1.3, 1.3, 1.3, 1.3, 1.2, 1.2, 1.2, 1.1, 1.1, 1, 1, 1, 0.9, 0.8, 0.7, 0.7),
)  # fmt: skip
NIGHT_RATE = 'price = 10\nschedule = [{ start = "08:00", end = "22:00", price = 24 }]\n'
EVENING_PEAK = (
    'price = 12\nschedule = [{ start = "07:00", end = "23:00", price = 18 },\n'
    '  { days = ["mon", "tue", "wed", "thu", "fri"], start = "16:00", end = "19:30", price = 55 }]\n'
)


@dataclass
class Station:
    network: str  # the utility's EPANET file
    tanks: dict[str, float]  # the range of each one's levels in m
    pumps: dict[str, str]  # the tank whose level triggers each
    feeds: dict[str, tuple[str, ...]]  # the tanks whose float switches stop each pump
    floors: dict[str, float] = field(default_factory=dict)  # the lowest level of each tank, where it is not 0
    drives: tuple[str, ...] = ()
    starts: int = 4
    tariff: str = NIGHT_RATE
    timezone: str = "UTC"
    cycle: int = 300
    more: str = ""  # keys of [pumping]

    def level(self, tank, share):
        return self.floors.get(tank, 0.0) + share * self.tanks[tank]

    def tags(self):
        """By name, each tag's unit."""
        tags = {"inflow": "L/s", "power": "kW", "remote": "", "heartbeat": "", "fire": ""}
        tags |= {f"level_{tank}": "m" for tank in self.tanks}
        return tags | {f"{role}_{pump}": "" for role in ("speed", "ready", "command") for pump in self.pumps}

    def write(self, folder, *, mode="auto", top="", node=""):
        """`node` is each tag's node id, with a place for its name."""
        (folder / "network.inp").write_text(self.network)
        text = f'cycle = "{self.cycle} s"\ntimezone = "{self.timezone}"\n{top}\n[tags]\n'
        for name, unit in self.tags().items():
            keys = {"node": node.format(name), "unit": unit}
            text += f"{name} = {{ {', '.join(f'{key} = {json.dumps(it)}' for key, it in keys.items() if it)} }}\n"
        text += '\n[model]\nnetwork = "network.inp"\ninflow = "inflow"\n'
        text += "".join(f'levels."{tank}" = "level_{tank}"\n' for tank in self.tanks)
        text += "".join(f'pumps."{pump}" = "speed_{pump}"\n' for pump in self.pumps)
        text += f'\n[pumping]\nmode = "{mode}"\nremote_enable = "remote"\nheartbeat = "heartbeat"\npower = "power"\n'
        text += f'fire.tag = "fire"\n{self.more}\n'
        for tank in self.tanks:
            reserve, maximum = self.level(tank, RESERVE), self.level(tank, MAXIMUM)
            text += f'tanks."{tank}" = {{ reserve = "{reserve:.3f} m", maximum = "{maximum:.3f} m" }}\n'
        for pump in self.pumps:
            keys = f'command = "command_{pump}", available = "ready_{pump}", maximum_starts = {self.starts}'
            text += f'pumps."{pump}" = {{ {keys}{", minimum_speed = 0.8" * (pump in self.drives)} }}\n'
        (folder / "station.toml").write_text(f"{text}\n[pumping.tariff]\n{self.tariff}")
        return folder / "station.toml"


class _File:
    """An EPANET file in litres a second, with its source at a head of 10 m."""

    def __init__(self, chance):
        self._chance = chance
        self.sections = {"RESERVOIRS": ["source 10"], "OPTIONS": ["Units LPS"], "TIMES": ["Duration 24"]}
        self.add("PATTERNS", "day " + " ".join(map(str, chance.choice(_DAY_SHAPES))))
        self.tanks, self.pumps = {}, {}

    def add(self, section, line):
        self.sections.setdefault(section, []).append(line)

    def pipe(self, start, end, flow, length):
        """It is sized for about 1 m/s."""
        diameter = 1000 * math.sqrt(4 * flow / 1000 / math.pi / self._chance.uniform(0.7, 1.2))
        self.add("PIPES", f"{start}-{end} {start} {end} {length:.0f} {diameter:.0f} 120")

    def tank(self, name, floor, volume, *, is_conical=False):
        self.tanks[name] = depth = round(self._chance.uniform(3, 7), 1)
        diameter = math.sqrt(4 * volume / depth / math.pi)
        self.add("TANKS", f"{name} {floor:.1f} {depth * 0.7:.2f} 0 {depth} {diameter:.2f} 0 {name * is_conical}")
        for share, held in ((0, 0), (0.3, 0.15), (0.6, 0.45), (1, 1)) if is_conical else ():
            self.add("CURVES", f"{name} {share * depth:.2f} {held * volume:.1f}")

    def pump_group(self, prefix, start, end, flow, head, count, tank):
        sizes = [self._chance.uniform(0.6, 1.4) for _ in range(count)]
        for number, size in enumerate(sizes, 1):
            name = f"{prefix}{number}"
            self.pumps[name] = tank
            self.add("PUMPS", f"{name} {start} {end} HEAD {name}")
            self.add("CURVES", f"{name} {flow * size / sum(sizes):.2f} {head:.1f}")
            self.add("ENERGY", f"Pump {name} Efficiency {name}-eff")
            best = self._chance.uniform(68, 84)
            for share, part in ((0.3, 0.55), (0.7, 0.92), (1.0, 1.0), (1.3, 0.93), (1.8, 0.6)):
                self.add("CURVES", f"{name}-eff {share * flow * size / sum(sizes):.2f} {best * part:.1f}")

    def text(self):
        order = (
            "JUNCTIONS",
            "RESERVOIRS",
            "TANKS",
            "PIPES",
            "PUMPS",
            "PATTERNS",
            "CURVES",
            "ENERGY",
            "TIMES",
            "OPTIONS",
        )
        return "".join(f"[{name}]\n" + "\n".join(self.sections[name]) + "\n" for name in order) + "[END]\n"


def draw_station(seed):
    """Its tanks float together on one main, or a booster fills an upper one from them, or all water passes one tank."""
    chance = random.Random(f"station {seed}")
    file, shape = _File(chance), chance.choice(["floating", "cascade", "through"])
    demand, floor = math.exp(chance.uniform(math.log(10), math.log(300))), chance.uniform(45, 90)
    storage = demand * 3.6 * chance.uniform(8, 30)  # m³
    upper = chance.uniform(0.2, 0.45) * (shape == "cascade")  # the upper zone's share
    lower_tanks = ["low", "far", "side"][: 1 if shape == "through" else chance.randint(1, 2 if upper else 3)]
    capacity = demand * chance.uniform(1.7, 2.8)
    file.add("JUNCTIONS", "outlet 8 0")
    file.add("JUNCTIONS", f"town {floor - 38:.1f} {demand * (1 - upper):.2f} day")
    for name in lower_tanks:
        volume = storage * (1 - upper) / len(lower_tanks) * chance.uniform(0.7, 1.3)
        file.tank(name, floor + chance.uniform(-0.4, 0.4), volume, is_conical=chance.random() < 0.25)
        file.pipe(name, "town", 1.8 * demand / len(lower_tanks), chance.uniform(100, 900))
    file.pipe("outlet", "low" if shape == "through" else "town", capacity, chance.uniform(500, 2500))
    file.pump_group("main", "source", "outlet", capacity, floor + 2, chance.randint(1, 3 if upper else 4), "low")
    feeds = dict.fromkeys(file.pumps, tuple(lower_tanks))
    if upper:
        lift, flow = chance.uniform(25, 50), demand * upper * chance.uniform(1.8, 2.6)
        file.add("JUNCTIONS", f"boosted {floor - 2:.1f} 0")
        file.add("JUNCTIONS", f"hill {floor + lift - 35:.1f} {demand * upper:.2f} day")
        file.tank("high", floor + lift, storage * upper)
        file.pipe("boosted", "high", flow, chance.uniform(300, 1200))
        file.pipe("high", "hill", flow, 400)
        file.pump_group("booster", "low", "boosted", flow, lift + 5, chance.randint(1, min(4 - len(feeds), 2)), "high")
    return Station(
        network=file.text(),
        tanks=file.tanks,
        pumps=file.pumps,
        feeds=dict.fromkeys(file.pumps, ("high",)) | feeds,
        drives=tuple(pump for pump in file.pumps if chance.random() < 0.08),
        starts=chance.choice([4, 4, 6, 10]),
        tariff=chance.choice([NIGHT_RATE, NIGHT_RATE + "demand_charge = 1500\n", EVENING_PEAK, "price = 15\n"]),
    )


# 20 L/s on average, from a tank of 1,000 m³ that two pumps of about 25 L/s fill.
_TOWER = """[JUNCTIONS]
outlet 5 0
town 15 20 day
[RESERVOIRS]
source 10
[TANKS]
tower 50 3.5 0 5 15.958 0
[PIPES]
rising outlet tower 1000 250 120
falling tower town 500 250 120
[PUMPS]
east source outlet HEAD curve
west source outlet HEAD curve
[CURVES]
curve 25 48
[PATTERNS]
day {shape}
[ENERGY]
Global Efficiency 75
[TIMES]
Duration 24
[OPTIONS]
Units LPS
[END]
"""


def tower_station(**changes):
    network = _TOWER.format(shape=" ".join(map(str, _DAY_SHAPES[0])))
    pumps = dict.fromkeys(("east", "west"), "tower")
    return Station(network, {"tower": 5.0}, pumps, dict.fromkeys(pumps, ("tower",)), **changes)


def van_zyl(reference_data):
    return Station(
        network=(reference_data / "networks" / "VanZyl.inp").read_text(),
        tanks={"t5": 5.0, "t6": 10.0},
        pumps={"pmp1": "t5", "pmp2": "t5", "pmp6": "t6"},
        feeds={"pmp1": ("t5", "t6"), "pmp2": ("t5", "t6"), "pmp6": ("t6",)},
        tariff='price = 0.0244\nschedule = [{ start = "07:00", end = "24:00", price = 0.1194 }]\n',
        more='minimum_pressure = "30 m"',
    )


def anytown(reference_data):
    tanks, pumps = ("65", "165", "265"), ("111", "222", "333")
    day, evening = (
        '{ start = "07:00", end = "17:00", price = 35.28 }',
        '{ start = "17:00", end = "21:00", price = 80.97 }',
    )
    return Station(
        network=(reference_data / "networks" / "AnytownModified.inp").read_text(),
        tanks=dict.fromkeys(tanks, 5.0),
        floors=dict.fromkeys(tanks, 66.53),
        pumps=dict.fromkeys(pumps, "65"),
        feeds=dict.fromkeys(pumps, tanks),
        tariff=f"price = 18.14\nschedule = [{day}, {evening}]\n",
        more='minimum_pressure = "30 m"',
    )
