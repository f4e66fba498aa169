"""One control step for one zone. The daemon, `replay` and the tests all go through `ZoneController.step`."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controllers.end_point import EndPoint
from controllers.guard import GuardAction, Reason, Trust
from controllers.leakage import LeakageEstimator, MeasuredLeakage
from controllers.modes import RECOVERY_CYCLES, TRANSITIONS, Mode, trigger
from controllers.moment import FlowRange, Moment
from controllers.output.actuators import Actuators
from controllers.planning.cascade import WORKING_HEAD, next_boost, outlet_to_feed
from controllers.planning.targets import target_at
from controllers.savings import leakage_saved
from controllers.sensors.history import History
from controllers.sensors.station import Command, StationSensors
from controllers.sensors.transmitter import believable
from controllers.settings import DAY, ZoneSettings
from controllers.signals import Decision, EndPointState, Fault, Finding, InletNeed, Limit, OperatorInputs, Readings
from controllers.stored import State

_LONGEST_GAP = 400 * DAY  # that a step counts, so that no clock can overflow it
_MISSED_STEPS = 3.0  # after which the PLC has gone to its own setpoint
_OUT_OF_REACH = 0.5  # m that the limits must take off, for a target to count as out of reach


class Outlook(NamedTuple):
    flow: float
    target: float
    setpoint: float


class ZoneController:
    def __init__(self, settings: ZoneSettings) -> None:
        self.settings = settings
        self.mode = Mode.SHADOW
        self.now = 0.0  # its own clock, which goes on through restarts
        self.sensors = StationSensors(settings)
        self.ends = [EndPoint(end, settings) for end in settings.end_points]
        self._history = History(settings.cycle)
        self._actuators = Actuators(settings)
        self._wanted: float | None = None  # the outlet pressure that the last step wanted
        self._trim: float | None = None  # the trim that it used
        self._boost = 0.0  # m that are added to its inlet need
        self._leakage = LeakageEstimator()
        self._last_elapsed = 0.0
        self._trusted_cycles = RECOVERY_CYCLES
        self._was_driving = False
        self._held: float | None = None  # in manual mode, until an operator gives a setpoint
        self._last_flow: float | None = None

    def step(self, readings: Readings, inputs: OperatorInputs) -> Decision:
        interval, is_driving = self._keep_time(readings)

        # Sensors: what can be believed?
        moment = self._sense(readings, inputs, interval, is_driving=is_driving)

        # For each end point: estimation, planning and the guard.
        ends = []
        for end in self.ends:
            target = target_at(self.settings, end.settings, inputs, readings.week_second)
            ends.append(end.step(moment, self._history, self.sensors.inflow.tracker, target))
        governing = max(ends, key=_precedence)
        findings = self.sensors.findings(self.now)
        for end in self.ends:
            findings += end.findings(self.now)

        # The mode, and what it wants.
        is_trusted = readings.is_live and governing.need is not None and self._can_be_trusted(moment, ends)
        self._choose_mode(readings, inputs, is_trusted=is_trusted, is_driving=is_driving)
        is_planned = is_trusted and self.mode in (Mode.AUTO, Mode.SHADOW)
        own, guard = self._own_want(inputs, moment, ends, governing if is_planned else None)
        wanted = own if self.mode is Mode.MANUAL else max(own, self._want_to_feed(readings, moment, governing))

        # Output: the trim, limits, rates and pumps.
        self._wanted, self._trim = wanted, self._next_trim(interval, moment, ends, is_planned=is_planned)
        trim = self._trim or 0.0
        if moment.planned_flow is not None:
            self._last_flow = moment.planned_flow
        output = self._actuators.move(moment, interval, wanted, trim, self.sensors.inlet, self._last_flow)
        self._was_driving = self.mode is not Mode.SHADOW and readings.is_live
        if is_trusted and self.mode is not Mode.MANUAL and own - output.reachable > _OUT_OF_REACH:
            findings.append(Finding(Fault.UNREACHABLE, governing.name, amount=own - output.reachable))
        limit = output.limit or (Limit.FED_ZONE if wanted > own else None)
        for end, state in zip(self.ends, ends, strict=True):
            end.is_in_control = self.mode is Mode.AUTO and state is governing and limit is None

        is_usual = is_trusted and moment.is_fresh and not moment.is_valve_shut and not inputs.fire
        mean_pressure = _mean_pressure(moment.outlet, ends) if is_usual and moment.outlet is not None else None
        self._leakage.add(self.now, readings.week_second, moment.flow, mean_pressure)
        shed, saved = self._savings(output.setpoints[0] - trim, moment.outlet, ends) if is_trusted else (None, None)
        return Decision(
            mode=self.mode,
            setpoints=output.setpoints,
            wanted=wanted + trim,
            limit=limit or (Limit.GUARD if guard else None),
            guard=guard,
            trim=trim,
            end_points=ends,
            governing=governing,
            flow=self.sensors.inflow.flow,
            is_flow_forecast=moment.is_forecast,
            outlet=moment.outlet,
            staging=output.staging,
            pressure_shed=shed,
            leakage_saved=saved,
            leakage=self._leakage.estimate,
            findings=findings,
            inlet_need=self._inlet_need(interval, wanted, moment.outlet),
        )

    def outlook(self, moments: Iterable[tuple[float, float, OperatorInputs]]) -> list[Outlook]:
        """Each moment is the seconds ahead, its second of the week and the inputs then. It needs a day's learning."""
        zone, forecast = self.settings, self.sensors.inflow.forecast
        ends = [end for end in self.ends if end.law.has_learned]
        if not forecast.is_ready or not ends:
            return []
        rows = []
        for ahead, week_second, inputs in moments:
            flow = forecast.flow(self.now + ahead, week_second)
            needs = []
            for end in ends:
                target = target_at(zone, end.settings, inputs, week_second)
                needs.append((target + end.settings.rise + end.outlook(flow, self.now + ahead), target))
            need, target = max(needs)
            setpoint = min(max(need + (self._trim or 0.0), zone.minimum), zone.maximum)
            rows.append(Outlook(flow=flow, target=target, setpoint=setpoint))
        return rows

    def accept_zero(self, end_point: str) -> float | None:
        """Returns the m by which that end's sensor reads higher than it did, or None if it has no reading."""
        end = next(end for end in self.ends if end.settings.name == end_point)
        return end.accept_zero(self.now, self.sensors.inflow.tracker.peak)

    def state(self) -> State:
        """What it has learned."""
        pumps = self._actuators.pumps
        return self.sensors.state() | {
            "now": self.now,
            "end_points": {end.settings.name: end.state() for end in self.ends},
            "pumps": pumps.state() if pumps else {},
            "history": self._history.state(),
            "leakage": self._leakage.state(),
        }

    def restore(self, state: State, gap: float) -> None:
        """`gap` is the seconds since the state was saved. End points that the state lacks start afresh."""
        self.now = state["now"] + min(max(gap, 0.0), _LONGEST_GAP)
        self.sensors.restore(state)
        for end in self.ends:
            if saved := state["end_points"].get(end.settings.name):
                end.restore(saved, self.now, self.sensors.inflow.tracker.peak)
        if self._actuators.pumps:
            self._actuators.pumps.restore(state["pumps"])
        self._leakage.restore(state.get("leakage", {}))
        if "history" in state:
            self._history.restore(state["history"])

    def _keep_time(self, readings: Readings) -> tuple[float, bool]:
        """Returns the seconds that rates are counted over, and whether the last setpoint is still the one in force."""
        zone = self.settings
        elapsed = min(readings.elapsed, _LONGEST_GAP) if readings.elapsed > 0 else 0.0
        # One long gap must not allow one long jump. Rows that are all far apart do get their full time.
        usual = max(zone.cycle, self._last_elapsed)
        self._last_elapsed = elapsed
        self.now += elapsed
        full_ramp = (zone.maximum - zone.minimum) / min(zone.max_rise, zone.max_fall)
        was_away = elapsed > max(_MISSED_STEPS * usual, full_ramp)
        is_obeyed = readings.was_obeyed and readings.is_live and readings.is_granted
        return min(elapsed, usual), self._was_driving and is_obeyed and not was_away

    def _sense(self, readings: Readings, inputs: OperatorInputs, interval: float, *, is_driving: bool) -> Moment:
        batches = readings.batches or [()] * len(self.ends)
        for end, sample, batch in zip(self.ends, readings.ends, batches, strict=True):
            end.read(self.now, sample if readings.is_live else None, batch)
        command = Command(
            setpoints=[valve.setpoint if is_driving else None for valve in self._actuators.valves],
            trim=self._trim,
            wanted=self._wanted if is_driving else None,
            is_auto=inputs.mode is Mode.AUTO and readings.is_granted,
        )
        end_sensors = [end.sensor for end in self.ends]
        moment = self.sensors.read(self.now, interval, readings, command, end_sensors, self._flow_by_ends)
        self._history.add(moment)
        return moment

    def _flow_by_ends(self, outlet: float | None) -> FlowRange:
        ranges = (end.flow_range(self.now, outlet) for end in self.ends)
        return next((each for each in ranges if each is not None), FlowRange())

    def _can_be_trusted(self, moment: Moment, states: Sequence[EndPointState]) -> bool:
        """The flow may stand in for an end pressure, or the other way round. A sensor that has lied has no stand-in."""
        if moment.outlet is None or moment.are_mains_filling or not all(end.law.has_learned for end in self.ends):
            return False
        return all(end.trust is not Trust.DISTRUSTED and (end.is_seen or not moment.is_forecast) for end in states)

    def _choose_mode(self, readings: Readings, inputs: OperatorInputs, *, is_trusted: bool, is_driving: bool) -> None:
        if readings.is_live:  # a lost link says nothing against the transmitters, so auto resumes with the link
            self._trusted_cycles = self._trusted_cycles + 1 if is_trusted else 0
        trusted_cycles = self._trusted_cycles if is_trusted else 0
        cause = trigger(inputs.mode, is_granted=readings.is_granted, trusted_cycles=trusted_cycles)
        self.mode = TRANSITIONS[self.mode][cause]
        begins_to_drive = self.mode is not Mode.SHADOW and readings.is_live and not is_driving
        if begins_to_drive or self._actuators.setpoint is None:
            self._actuators.take_over(self.now, readings, [outlet.pressure for outlet in self.sensors.outlets])
        if self.mode is not Mode.MANUAL:
            self._held = None
        elif self._held is None and readings.is_live:
            self._held = self._actuators.setpoint

    def _own_want(
        self, inputs: OperatorInputs, moment: Moment, ends: Sequence[EndPointState], governing: EndPointState | None
    ) -> tuple[float, GuardAction | None]:
        """`governing` is None unless the plan is followed. An operator's own setpoint is not guarded."""
        zone = self.settings
        for_fire = zone.fire_raise if inputs.fire else 0.0
        if self.mode is Mode.MANUAL:
            return (believable(inputs.manual_setpoint) or self._held or zone.fallback) + for_fire, None
        if governing is not None and governing.allowed is not None:
            return governing.allowed, governing.guard
        wanted, guard = zone.fallback + for_fire, None
        for end in ends:
            if end.guard and end.guard.reason is Reason.MAINS_FILLING:
                return wanted, end.guard._replace(allowed=wanted)
            # An end that is still seen may need more than the fallback, and a distrusted one may be under test.
            has_a_say = moment.outlet is not None and (end.is_seen or end.trust is Trust.DISTRUSTED)
            if has_a_say and end.allowed is not None and end.allowed >= wanted:
                wanted, guard = end.allowed, end.guard
        return wanted, guard

    def _want_to_feed(self, readings: Readings, moment: Moment, governing: EndPointState) -> float:
        needs = () if moment.are_mains_filling else readings.fed_zones
        friction, fallback = governing.friction, self.settings.fallback
        return max((outlet_to_feed(need, moment.outlet, friction, fallback) for need in needs), default=-math.inf)

    def _inlet_need(self, interval: float, wanted: float, outlet: float | None) -> InletNeed:
        zone = self.settings
        if not self._was_driving:  # the PLC holds a setpoint of its own, which is taken to be the fallback or more
            wanted = max(zone.fallback, outlet or 0.0)
        wanted = min(max(wanted, zone.minimum), zone.maximum)
        self._boost = next_boost(self._boost, self.sensors.valve.error, interval)
        pressure = self._actuators.inlet_for(wanted, self._last_flow) + WORKING_HEAD
        return InletNeed(pressure, self._boost, self.sensors.inlet, over_fallback=max(wanted - zone.fallback, 0.0))

    def _next_trim(
        self, interval: float, moment: Moment, ends: Sequence[EndPointState], *, is_planned: bool
    ) -> float | None:
        """The fallback and a manual setpoint are written as they are, so they get None."""
        if not is_planned or self.mode is Mode.SHADOW or self.settings.is_verbatim:
            return None
        if self._trim is not None and moment.asked is not None and moment.outlet and not moment.are_mains_filling:
            zone, setpoint = self.settings, self._actuators.setpoint or 0.0
            # A valve that is shut can go no lower. And an outlet sensor that reads high looks like a valve that holds
            # high, which only an end pressure can tell apart.
            may_lower = setpoint > zone.minimum and not moment.is_trickle and all(end.is_seen for end in ends)
            self.sensors.valve.integrate(interval, may_lower=may_lower, may_raise=setpoint < zone.maximum)
        return self.sensors.valve.trim

    def _savings(self, setpoint: float, outlet: float | None, ends: Sequence[EndPointState]) -> tuple[float, float]:
        """In shadow mode they are counted from the outlet as it is, and otherwise from a fixed one."""
        zone = self.settings
        before = zone.fixed_outlet or zone.fallback
        if outlet is not None and (self.mode is Mode.SHADOW or zone.counts_from_outlet):
            before = outlet
        shed = before - setpoint
        if isinstance(measured := self._leakage.estimate, MeasuredLeakage):
            return shed, measured.saved(_mean_pressure(before, ends), shed)
        pressure = _mean_pressure(before, [max(ends, key=_precedence)])
        return shed, leakage_saved(zone.leakage, self.sensors.inflow.tracker.mean, pressure, shed)


def _mean_pressure(outlet: float, ends: Sequence[EndPointState]) -> float:
    """The zone's mean pressure is taken as midway between the outlet's and the ends'."""
    return outlet - sum(end.rise + (end.friction or 0.0) for end in ends) / len(ends) / 2


def _precedence(end: EndPointState) -> tuple[bool, float]:
    """The end point that needs the highest outlet governs, of those that can tell."""
    return end.need is not None, end.allowed or 0.0
