"""Zones and their troubles, drawn at random from a seed. Everything is in SI units."""

import math
import random
from dataclasses import dataclass, replace

from controllers.settings import DAY, HOUR, MINUTE

WARM_UP = 28 * HOUR  # in auto from the first minute, and not scored
SCORED = 22 * HOUR


@dataclass(frozen=True)
class Zone:
    peak_flow: float = 0.04
    peak_loss: float = 14.0
    rise: float = 8.0
    target: float = 25.0
    night: float = 0.2  # of the peak flow
    morning: float = 7.5  # the hour of the peak
    start_hour: float = 0.0
    wander: float = 0.04  # of each district's demand
    leakage: float = 0.1  # of the peak flow
    survey_error: float = 0.0
    cycle: int = 60
    max_rise: float = 5 / MINUTE
    max_fall: float = 2 / MINUTE
    valve_lag: float = 30.0
    stiction: float = 0.0
    feed: str = "valve"  # or "valves" or "pumps"
    has_hill: bool = False  # a second end point, higher and nearer
    confidence: float | None = None
    noise: float = 0.06  # m
    meter: str = "plain"  # or "pulses" or "cut_off"
    period: int = 0  # between end pressures; by default every cycle
    delay: int = 0
    telemetry: str = "unstamped"  # or "stamped", "daily" or "on_change"
    has_inlet: bool = False  # a sensor before the valve
    spare_below: float | None = None  # if it feeds a lower zone: the m across that valve at the peak, at both fallbacks

    @property
    def static(self):
        return self.target + self.rise

    @property
    def fallback(self):
        """What an engineer would set: the peak's need, with a little to spare."""
        return self.static + 1.06 * self.peak_loss + 1.2


@dataclass(frozen=True)
class Trouble:
    kind: str
    start: float
    end: float
    size: float = 0.0


@dataclass(frozen=True)
class Case:
    zone: Zone
    troubles: tuple[Trouble, ...] = ()
    seed: int = 0
    scored: float = SCORED

    @property
    def hides_a_shortage(self):
        """The network changes where only the end pressure could show it, while that is absent, false or a day late."""
        changes = [trouble for trouble in self.troubles if trouble.kind in SHOWN_ONLY_AT_THE_END]
        if changes and self.zone.telemetry == "daily":
            return True
        blind = [trouble for trouble in self.troubles if trouble.kind in FALSE_SENSOR | NO_SENSOR]
        return any(one.start < other.end and other.start < one.end for one in changes for other in blind)

    @property
    def is_visible(self):
        """A sensor that reads low and still answers cannot be told from a leak beside it, so that is hidden too."""
        reads_low = any(trouble.kind in ("zero_shift", "drift") and trouble.size < 0 for trouble in self.troubles)
        return not (reads_low or self.hides_a_shortage)


# By kind: the range of its size, and of its hours. Flows are shares of the peak.
KINDS = {
    "hydrant": ((0.2, 0.6), (0.5, 3)),  # in the middle of the zone
    "fire": ((0.1, 0.4), (0.5, 3)),  # at the end point
    "closure": ((1.5, 4.0), (3, 30)),  # times the last main's resistance
    "new_main": ((0.2, 0.6), (30, 30)),  # likewise
    "tank": ((0.3, 0.9), (0, 0)),  # near the inlet, at the same hours of every day
    "burst": ((0.4, 1.0), (2, 10)),  # near the inlet
    "boundary": ((-8.0, 4.0), (3, 14)),  # the neighbour's head, over the fallback
    "reverse_flow": ((-6.0, 2.0), (3, 14)),  # the same, with a valve that passes water backwards
    "no_supply": ((0.3, 1.5), (1, 6)),  # the hours of peak flow that the mains hold
    "drained": ((40.0, 1500.0), (2, 8)),  # s in which the sensor's street empties
    "shut_cock": ((-2.0, 2.0), (4, 30)),  # m that the trapped pressure gains
    "drift": ((-3.0, 3.0), (60, 60)),  # m a day
    "zero_shift": ((-8.0, 8.0), (4, 30)),  # m
    "end_unit": ((0, 0), (4, 30)),
    "outlet_unit": ((0, 0), (4, 30)),
    "end_dead": ((0, 0), (2, 20)),
    "end_frozen": ((0, 0), (2, 20)),
    "end_silent": ((0, 0), (2, 30)),
    "end_spikes": ((4.0, 15.0), (2, 10)),  # m
    "becomes_late": ((3 * MINUTE, 20 * MINUTE), (4, 30)),
    "meter_dead": ((0, 0), (1, 12)),
    "meter_frozen": ((0, 0), (1, 12)),
    "meter_silent": ((0, 0), (1, 12)),
    "outlet_silent": ((0, 0), (1, 6)),
    "restart": ((0, 0), (0.02, 5)),
    "sag": ((1.5, 5.0), (30, 30)),  # m by which the outlet is under its setpoint at the peak flow
    "creep": ((-5.5, 3.0), (30, 30)),  # m by which it comes to hold over its setpoint, within two hours
    "backlash": ((1.0, 4.0), (30, 30)),  # m that the pilot must be turned back before it moves
    "false_inlet": ((0.2, 12.0), (6, 30)),  # the hours in which the inlet's reading sinks by two thirds
    "fire_below": ((0.05, 0.2), (0.5, 3)),  # in a zone that this one feeds, with that zone's fire override
    "leak": ((0.03, 0.15), (2, 30)),  # at the end point
    "repair": ((0.03, 0.12), (0, 0)),  # of a leak at the end point that has run from the first day
    "cistern": ((0.03, 0.08), (6, 30)),  # at the end point; it fills for 20 minutes in every 40
}
WEAR = {"sag", "creep", "backlash"}
UNIT_RATIOS = (9.807, 0.09807, 1.422, 3.281, 0.102)  # kPa, bar, psi and ft taken for m, and m for kPa
FALSE_SENSOR = {"drained", "shut_cock", "drift", "zero_shift", "end_unit", "end_frozen"}
NO_SENSOR = {"end_dead", "end_silent"}
SHOWN_ONLY_AT_THE_END = {"fire", "hydrant", "closure", "boundary", "reverse_flow", "leak", "cistern"}


def draw_case(seed):
    source = random.Random(seed)
    zone = _draw_zone(source)
    kinds = source.sample(sorted(KINDS), source.choice((1, 2)))
    if "false_inlet" in kinds:
        zone = replace(zone, has_inlet=True, feed="valve")
    if "fire_below" in kinds or source.random() < 0.05:
        zone = replace(zone, spare_below=source.uniform(4, 16), has_inlet=source.random() < 0.7 or zone.has_inlet)
    return Case(zone, draw_troubles(source, kinds), seed, scored=SCORED + DAY * ("drift" in kinds))


def draw_troubles(source, kinds):
    first = WARM_UP + source.uniform(0, 14 * HOUR)
    # A second trouble comes within hours of the first, so that most pairs overlap.
    starts = (first, max(first + source.uniform(-2, 3) * HOUR, WARM_UP))
    return tuple(_draw_trouble(source, kind, start) for kind, start in zip(kinds, starts, strict=False))


def _draw_zone(source):
    cycle = source.choices((20, 30, 60, 120, 300), (2, 5, 35, 30, 28))[0]
    telemetry, period, delay = source.choices(
        (
            ("unstamped", 0, 0),
            ("unstamped", 900, 0),
            ("unstamped", 0, source.randint(2, 15) * 60),
            ("unstamped", 900, source.choice((900, 1800))),
            ("stamped", 900, source.randint(5, 60) * 60),
            ("daily", 900, 0),
            ("on_change", 0, 0),
        ),
        (32, 22, 14, 6, 8, 10, 8),
    )[0]
    return Zone(
        peak_flow=math.exp(source.uniform(math.log(0.002), math.log(0.5))),
        peak_loss=source.uniform(4, 24),
        rise=source.uniform(-8, 20),
        target=source.uniform(18, 35),
        night=source.uniform(0.08, 0.3),
        morning=source.uniform(6.5, 9),
        start_hour=source.uniform(0, 24),
        wander=source.uniform(0.02, 0.05),
        leakage=source.uniform(0.03, 0.2),
        survey_error=source.uniform(-1.5, 1.5),
        cycle=cycle,
        max_rise=source.uniform(3, 6) / MINUTE,
        max_fall=source.uniform(1.5, 3) / MINUTE,
        valve_lag=source.uniform(10, 120),
        stiction=source.choice((0.0, 0.0, 0.3, 0.6)),
        feed=source.choices(("valve", "valves", "pumps"), (70, 15, 15))[0],
        has_hill=source.random() < 0.2,
        confidence=source.choice((None, None, None, 0.99)),
        noise=source.uniform(0.02, 0.12),
        meter=source.choices(("plain", "pulses", "cut_off"), (76, 14, 10))[0],
        period=period,
        delay=delay,
        telemetry=telemetry,
    )


def _draw_trouble(source, kind, start):
    sizes, hours = KINDS[kind]
    size = source.choice(UNIT_RATIOS) if kind.endswith("_unit") else source.uniform(*sizes)
    if kind == "tank":
        return Trouble(kind, source.uniform(0, 6 * HOUR), math.inf, size)
    if kind == "repair":
        return Trouble(kind, 0.0, start, size)
    if kind in WEAR and source.random() < 0.5:  # Farpoint was put on a valve that was worn already
        return Trouble(kind, -DAY, math.inf, size)
    return Trouble(kind, start, start + source.uniform(*hours) * HOUR, size)
