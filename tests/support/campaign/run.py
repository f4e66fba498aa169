"""A case in closed loop, under Farpoint's controller or a fixed outlet, and how it is judged."""

import json
from dataclasses import dataclass, field, replace

from controllers.modes import Mode
from controllers.settings import HOUR, MINUTE, EndPointSettings, PumpPoint, PumpSettings, ValveSettings, ZoneSettings
from controllers.signals import OperatorInputs
from controllers.zone import ZoneController
from tests.support.campaign.cases import FALSE_SENSOR, WARM_UP
from tests.support.campaign.instruments import SECOND_VALVE_SHIFT, Instruments
from tests.support.campaign.plant import HILL_ABOVE, LOWER_FALLBACK, LOWER_FIRE, LOWER_STATIC, Plant

BEYOND = 3.0  # m under the target that is low; and over the fallback, or what is truly needed, that is high
_TO_SEE_AND_RAMP = 10.0  # minutes
_TO_EXPOSE_A_SENSOR = 60.0  # minutes
_AUTO, _FIRE = OperatorInputs(Mode.AUTO), OperatorInputs(Mode.AUTO, fire=True)


@dataclass
class Outcome:
    low: float = 0.0  # minutes
    low_for: float = 0.0  # minutes on end, until now
    longest_low: float = 0.0
    high: float = 0.0
    top: float = 0.0  # the highest outlet pressure, over the fallback
    errors: list[float] = field(default_factory=list)  # the lowest end pressure less its target, at each step
    findings: set[tuple[str, str | None]] = field(default_factory=set)  # codes and symptoms
    guard_reasons: set[str] = field(default_factory=set)
    decision: object = None  # the last

    @property
    def error(self):
        return sum(map(abs, self.errors)) / len(self.errors)


def minutes_to_react(case):
    """The wait for one report, and ten minutes to ramp the outlet."""
    zone = case.zone
    wait = max(zone.period, zone.cycle - MINUTE, 0) + zone.delay
    wait += sum(trouble.size for trouble in case.troubles if trouble.kind == "becomes_late")
    return _TO_SEE_AND_RAMP + wait / MINUTE


def allowed_minutes(case):
    """A false sensor may mislead for an hour."""
    is_misled = any(trouble.kind in FALSE_SENSOR - {"drained"} for trouble in case.troubles)
    return max(minutes_to_react(case), _TO_EXPOSE_A_SENSOR * is_misled)


def settings_of(zone):
    is_pushed = zone.telemetry == "daily"
    rises = {"far": zone.rise + zone.survey_error, "hill": zone.rise + HILL_ABOVE * zone.peak_loss}
    ends = [
        EndPointSettings(name, rise, zone.target, zone.confidence, is_pushed=is_pushed) for name, rise in rises.items()
    ]
    each, head = zone.peak_flow, zone.fallback
    curve = tuple(
        PumpPoint(q * each, h * head, 2e4 * each * head * (0.4 + q)) for q, h in ((0.1, 1.9), (0.5, 1.7), (0.9, 1.2))
    )
    has_two = zone.feed == "valves"
    return ZoneSettings(
        cycle=zone.cycle,
        minimum=zone.static - 4,
        maximum=zone.fallback + 18,
        fallback=zone.fallback,
        max_rise=zone.max_rise,
        max_fall=zone.max_fall,
        end_points=tuple(ends[: 1 + zone.has_hill]),
        meters=("first", "second")[: 1 + has_two],
        valves=(ValveSettings("first"), ValveSettings("second", SECOND_VALVE_SHIFT))[: 1 + has_two],
        pumps=PumpSettings(3, curve) if zone.feed == "pumps" else None,
    )


def lower_settings_of(zone):
    end = EndPointSettings("low", LOWER_STATIC - zone.target, zone.target)
    return ZoneSettings(zone.cycle, 20.0, 65.0, LOWER_FALLBACK, zone.max_rise, zone.max_fall, (end,))


class Run:
    """It can be copied part of the way, so that many troubles share one warm-up."""

    def __init__(self, case, *, is_fixed=False):
        self.case, self.outcome, self.time = case, Outcome(), 0
        zone = case.zone
        self.plant, self._instruments = Plant(zone, case.seed), Instruments(zone, case.seed)
        self.controller = None if is_fixed else ZoneController(settings_of(zone))
        self._lower = ZoneController(lower_settings_of(zone)) if self.plant.lower else None
        self._setpoint, self._stepped_at, self._dry_until = zone.fallback, 0, 0

    def until(self, end, each=None):
        """`each` is called at every step with the time, the plant, the readings, the controller and its decision."""
        zone, plant = self.case.zone, self.plant
        while (time := self.time) < end:
            troubles = {trouble.kind: trouble for trouble in self.case.troubles if trouble.start <= time < trouble.end}
            plant.step(time, self._setpoint, troubles)
            wanted = self._decide(troubles, each)
            self._setpoint = _ramped(zone, self._setpoint, wanted[0])
            if plant.lower:
                plant.lower.setpoint = _ramped(zone, plant.lower.setpoint, wanted[1])
            self._dry_until = time + HOUR / 2 if plant.empty else self._dry_until
            if time >= WARM_UP:
                _score(self.outcome, zone, plant, is_supplied=time > self._dry_until)
            self.time += zone.cycle
        return self.outcome

    def _decide(self, troubles, each):
        """Returns the setpoints of the zone, and of the one below it."""
        zone, time, has_fire = self.case.zone, self.time, "fire_below" in troubles
        below = LOWER_FALLBACK + LOWER_FIRE * has_fire
        readings = self.controller and self._instruments.read(time, time - self._stepped_at, self.plant, troubles)
        if readings is None or "restart" in troubles:
            return zone.fallback, below
        if time - self._stepped_at > zone.cycle:
            self.controller = _restarted(self.controller, time - self._stepped_at)
            self._lower = self._lower and _restarted(self._lower, time - self._stepped_at)
            readings.elapsed = 0.0
        if lower := self.plant.lower:
            lower_readings = self._instruments.read_lower(readings, lower, has_fire=has_fire)
            decision = self._lower.step(lower_readings, _FIRE if has_fire else _AUTO)
            below, readings = (
                decision.setpoint,
                replace(readings, fed_zones=[decision.inlet_need._replace(rise=lower.rise)]),
            )
        self.outcome.decision = decision = self.controller.step(readings, _AUTO)
        self._stepped_at = time
        if each:
            each(time, self.plant, readings, self.controller, decision)
        return decision.setpoint, below


def run(case, *, is_fixed=False, each=None):
    return Run(case, is_fixed=is_fixed).until(WARM_UP + case.scored, each)


def _restarted(controller, gap):
    restarted = ZoneController(controller.settings)
    restarted.restore(json.loads(json.dumps(controller.state(), allow_nan=False)), gap)
    return restarted


def _ramped(zone, setpoint, wanted):
    """The PLC has its own rate limits, a little wider."""
    return min(max(wanted, setpoint - 1.2 * zone.max_fall * zone.cycle), setpoint + 1.2 * zone.max_rise * zone.cycle)


def _score(outcome, zone, plant, *, is_supplied):
    minutes = zone.cycle / MINUTE
    spare = error = min(plant.end_pressure, plant.hill_pressure if zone.has_hill else plant.end_pressure) - zone.target
    if plant.lower:
        spare, error = min(error, plant.lower.spare), min(error, plant.lower.error)
    # A neighbour may hold the outlet higher than the valve does.
    driven = min(plant.outlet, plant.pilot + plant.valve_error + zone.stiction + BEYOND)
    needed = plant.outlet - spare if is_supplied else 0.0
    outcome.high += minutes * (driven > max(zone.fallback, needed) + BEYOND)
    outcome.top = max(outcome.top, driven - zone.fallback)
    if is_supplied:
        outcome.low += minutes * (error < -BEYOND)
        outcome.low_for = outcome.low_for + minutes if error < -BEYOND else 0.0
        outcome.longest_low = max(outcome.longest_low, outcome.low_for)
        outcome.errors.append(error)
    if decision := outcome.decision:
        outcome.findings.update((finding.fault, finding.symptom) for finding in decision.findings)
        if decision.guard:
            outcome.guard_reasons.add(decision.guard.reason)


@dataclass(frozen=True)
class Judgement:
    case: object
    outcome: Outcome
    fixed: Outcome

    @property
    def does_fixed_hold(self):
        return self._holds(self.fixed)

    @property
    def holds(self):
        return self._holds(self.outcome)

    @property
    def counts(self):
        return self.does_fixed_hold and self.case.is_visible

    @property
    def is_worse_than_fixed(self):
        """The end is low for longer than under the fixed outlet, though the signals showed it and there was time."""
        # Each filling of a cistern costs the wait for one report again, as the manual says.
        has_cistern = any(trouble.kind == "cistern" for trouble in self.case.troubles)
        low = self.outcome.longest_low if has_cistern else self.outcome.low
        return low > self.fixed.low + minutes_to_react(self.case) and not self.case.hides_a_shortage

    def _holds(self, outcome):
        return max(outcome.low, outcome.high) <= allowed_minutes(self.case)

    def __str__(self):
        zone, troubles = self.case.zone, " and ".join(f"{each.kind} {each.size:.3g}" for each in self.case.troubles)
        telemetry = f"{zone.telemetry} every {max(zone.period, zone.cycle)} s, {zone.delay} s late; {zone.meter} meter"
        minutes = f"low {self.outcome.low:.0f}, high {self.outcome.high:.0f} of {allowed_minutes(self.case):.0f} min"
        minutes += f"; a fixed outlet is low {self.fixed.low:.0f}"
        return f"seed {self.case.seed}: {troubles}; {telemetry}; {minutes}"


def judge(case):
    return Judgement(case, run(case), run(case, is_fixed=True))
