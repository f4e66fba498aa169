"""A zone that is exactly one pipe, in closed loop with a controller. Its own equation gives the expected values."""

import math
import random
from dataclasses import dataclass, field, replace

from controllers.modes import Mode
from controllers.settings import DAY, WEEK, EndPointSettings, ZoneSettings
from controllers.signals import EndSample, OperatorInputs, Readings
from controllers.zone import ZoneController

TARGET, RISE, PEAK_LOSS, FALLBACK = 25.0, 9.0, 12.0, 52.0
SETTINGS = ZoneSettings(60.0, 20.0, 80.0, FALLBACK, 5 / 60, 2 / 60, (EndPointSettings("far", RISE, TARGET),))


def daily(time):
    """From 0.3 at 03:00 to 1 at 15:00."""
    return 0.65 - 0.35 * math.cos(math.tau * (time / DAY - 3 / 24))


@dataclass
class OnePipe:
    settings: ZoneSettings = SETTINGS
    peak: float = 0.1
    noise: float = 1.0  # times 1% of flow and 0.05 m of pressure
    shape: object = daily
    worsening: float = 1.0  # of the resistance
    extra_flow: float = 0.0
    valve_error: float = 0.0
    inlet: float = math.inf  # the outlet cannot pass it
    is_stuck: bool = False
    inputs: OperatorInputs = field(default_factory=lambda: OperatorInputs(Mode.AUTO))
    tamper: object = None  # changes the readings before the controller sees them
    time: float = 0.0
    outlet: float = FALLBACK

    def __post_init__(self):
        self.controller, self._random = ZoneController(self.settings), random.Random(1)
        self.resistance = PEAK_LOSS / self.peak**1.85

    def step(self):
        cycle, gauss = self.settings.cycle, lambda size: self._random.gauss(0, size * self.noise)
        self.flow = self.peak * self.shape(self.time) + self.extra_flow
        self.end = self.outlet - RISE - self.worsening * self.resistance * self.flow**1.85
        flows, ends = [self.flow * (1 + gauss(0.01))], [EndSample(self.end + gauss(0.05))]
        readings = Readings(cycle, self.time % WEEK, flows, [self.outlet + gauss(0.05)], ends)
        self.decision = self.controller.step((self.tamper and self.tamper(readings)) or readings, self.inputs)
        if self.decision.mode is not Mode.SHADOW and not self.is_stuck:
            self.outlet = min(self.decision.setpoint + self.valve_error, self.inlet)
        self.time += cycle
        return self.end - TARGET

    def run(self, hours):
        """The true end pressure less the target, at each step. `found` then holds every kind of finding that came."""
        errors, self.found = [], set()
        for _ in range(round(hours * 3600 / self.settings.cycle)):
            errors.append(self.step())
            self.found |= {
                (finding.fault.value, finding.symptom and finding.symptom.value) for finding in self.decision.findings
            }
        return errors


def with_end(**changes):
    return replace(SETTINGS, end_points=(replace(SETTINGS.end_points[0], **changes),))


def mean_size(errors):
    return sum(map(abs, errors)) / len(errors)
