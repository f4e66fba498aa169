"""One control step for one zone. The daemon, `replay` and the tests all go through `ZoneController.step`."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from controllers.end_point import AdaptiveEndPoint, EndPoint, PublishedEndPoint
from controllers.modes import RECOVERY_CYCLES, TRANSITIONS, Mode, trigger
from controllers.pumps import PumpStager
from controllers.savings import leakage_saved
from controllers.settings import DAY, Law, ZoneSettings
from controllers.signals import Decision, EndPointState, Fault, Finding, Limit, Readings, Staging, Trouble, Wishes
from controllers.supply import Moment, Supply
from controllers.targets import target_at
from controllers.transmitter import believable
from controllers.valve import DEAD_PRESSURE, Trim, Valve

_LONGEST_GAP = 400 * DAY
_LONGEST_RIDE = DAY  # on the forecast with no end pressure to correct it
_SHORT_BY = 0.5  # m, before a target counts as out of reach
_INLET_ALLOWANCE = 1.0  # m by which a valve's inlet may read under its outlet
_TRICKLE = 0.05  # of the peak flow, under which a valve may be shut


class Outlook(NamedTuple):
    flow: float
    target: float
    setpoint: float


class ZoneController:
    def __init__(self, settings: ZoneSettings) -> None:
        self.settings, self.mode = settings, Mode.SHADOW
        kind = PublishedEndPoint if settings.law is Law.PUBLISHED else AdaptiveEndPoint
        self._ends: list[EndPoint] = [kind(end, settings) for end in settings.end_points]
        self._valves = [Valve(valve, settings) for valve in settings.valves]
        self._supply, self._trim = Supply(settings), Trim()
        self._pumps = PumpStager(settings.pumps) if settings.pumps else None
        self._now = self._last_elapsed = 0.0  # its own clock, which goes on through restarts
        self._trusted_cycles = RECOVERY_CYCLES
        self._was_driving = False
        self._held: float | None = None  # in manual mode, until an operator gives a setpoint
        self._last_flow: float | None = None

    def state(self) -> dict[str, Any]:
        """What it has learned, fit for JSON."""
        ends = {end.settings.name: end.state() for end in self._ends}
        pumps = self._pumps.state() if self._pumps else {}
        return {"now": self._now, "supply": self._supply.state(), "end_points": ends, "pumps": pumps}

    def restore(self, state: dict[str, Any], gap: float) -> None:
        """`gap` is the seconds since the state was saved. End points that the state lacks start afresh."""
        self._now = state["now"] + min(max(gap, 0.0), _LONGEST_GAP)
        self._supply.restore(state["supply"])
        for end in self._ends:
            end.restore(state["end_points"].get(end.settings.name, {}))
        if self._pumps:
            self._pumps.restore(state["pumps"])

    def step(self, readings: Readings, wishes: Wishes) -> Decision:
        elapsed = min(readings.elapsed, _LONGEST_GAP) if readings.elapsed > 0 else 0.0
        # One long gap must not allow one long jump. Rows that are all far apart do get their full time.
        interval, self._last_elapsed = min(elapsed, max(self.settings.cycle, self._last_elapsed)), elapsed
        self._now += elapsed
        is_driving = self._was_driving and readings.was_obeyed and readings.is_live and readings.is_granted
        moment = self._sense(readings, interval, is_driving)
        ends = [
            end.step(moment, self._supply, target_at(self.settings, end.settings, wishes, readings.week_second))
            for end in self._ends
        ]
        governing, need = _governing(ends)
        findings = self._findings(moment)
        is_trusted = readings.is_live and need is not None and self._can_be_trusted(moment, ends)
        self._choose_mode(readings, wishes, is_trusted, is_driving)

        wanted = self._wanted(wishes, need if is_trusted else None, findings)
        flow = self._last_flow = self._last_flow if moment.planned_flow is None else moment.planned_flow
        inlet = self._inlet(readings, moment, findings)
        reachable, limit = self._within_reach(wanted, inlet, flow)
        if is_trusted and self.mode is not Mode.MANUAL and wanted - reachable > _SHORT_BY:
            findings.append(Finding(Fault.UNREACHABLE, governing.name, amount=wanted - reachable))
        slowed = [valve.move(reachable, interval) for valve in self._valves]
        setpoints = [valve.setpoint or 0.0 for valve in self._valves]
        self._was_driving = self.mode is not Mode.SHADOW and readings.is_live
        shed, saved = self._savings(setpoints[0], moment.outlet, governing) if is_trusted else (None, None)
        return Decision(
            self.mode, setpoints, wanted, slowed[0] or limit, self._trim.metres, ends, governing, self._supply.flow,
            moment.is_forecast, moment.outlet, self._staging(setpoints[0], inlet, flow), shed, saved, findings,
        )  # fmt: skip

    def outlook(self, moments: Iterable[tuple[float, float, Wishes]]) -> list[Outlook]:
        """For each moment: the seconds ahead, its second of the week and the wishes then. Empty until it can tell."""
        zone, forecast = self.settings, self._supply.forecast
        ends = [end for end in self._ends if end.has_learned]
        if not forecast.is_ready or not ends:
            return []
        rows = []
        for ahead, week_second, wishes in moments:
            flow, needs = forecast.flow(self._now + ahead, week_second), []
            for end in ends:
                target = target_at(zone, end.settings, wishes, week_second)
                needs.append((target + end.settings.rise + end.outlook(flow, self._now + ahead), target))
            need, target = max(needs)
            rows.append(Outlook(flow, target, min(max(need + self._trim.metres, zone.minimum), zone.maximum)))
        return rows

    @property
    def mean_flow(self) -> float:
        return self._supply.tracker.mean

    def _sense(self, readings: Readings, interval: float, is_driving: bool) -> Moment:
        now, supply = self._now, self._supply
        outlet, is_fresh, lag = self._sense_valves(readings, interval, is_driving)
        implied = None
        for end, sample in zip(self._ends, readings.ends, strict=True):
            end.sensor.read(now, sample if readings.is_live else None, has_learned=end.has_learned)
            implied = implied or end.implied_flow(now)

        def verdict(flow: float, other: float) -> bool | None:
            votes = [end.favours(flow, other, outlet, now) for end in self._ends] if outlet is not None else []
            return None if all(vote is None for vote in votes) else any(votes)

        supply.read(now, readings, implied)
        read_flow = supply.read_flow
        supply.follow(now, interval, readings.week_second, verdict)
        flow, is_forecast = supply.flow, supply.flow is None and supply.forecast.is_ready
        planned = supply.forecast.flow(now, readings.week_second) if is_forecast else None
        if flow is not None:
            planned = supply.tracker.level
        is_fresh &= supply.is_fresh
        if self.settings.law is Law.PUBLISHED and supply.metered is not None and flow is not None:
            flow, is_fresh = supply.metered, is_fresh or None not in (*readings.flows, *readings.outlets)
        if is_fresh and outlet is not None:
            supply.keep(now, outlet)
        return Moment(now, interval, flow, read_flow, planned, is_forecast, outlet, is_fresh and readings.is_live, lag)

    def _sense_valves(self, readings: Readings, interval: float, is_driving: bool) -> tuple[float | None, bool, float]:
        """The zone's outlet pressure, whether it was measured just now, and how far it is under the setpoint."""
        now, valves, supply = self._now, self._valves, self._supply
        outlet, is_fresh = -math.inf, True
        for valve, reading in zip(valves, readings.outlets, strict=True):
            valve.read(now, believable(reading), is_driven=is_driving)
            if valve.outlet is not None and valve.outlet - valve.shift > outlet:
                # The highest: a starved valve would hide part of the loss, and so starve the end point too.
                outlet, is_fresh = valve.outlet - valve.shift, supply.is_recent(now - valve.transmitter.seen_at)
        is_trickle = (supply.flow or 0.0) <= _TRICKLE * supply.tracker.peak
        one_holds = len(valves) > 1 and any(v.outlet and v.setpoint and v.outlet < v.setpoint + 1 for v in valves)
        for valve in valves:
            valve.check_response(now, is_driven=is_driving, may_be_shut=is_trickle or one_holds)
        if outlet == -math.inf:
            return None, False, 0.0
        if not is_driving or (setpoint := valves[0].setpoint) is None or self.settings.law is Law.PUBLISHED:
            return outlet, is_fresh, 0.0
        self._trim.take(interval, setpoint, outlet)
        lag = setpoint - self._trim.metres - outlet
        return outlet, is_fresh, lag if abs(lag) < 1 else 0.0

    def _findings(self, moment: Moment) -> list[Finding]:
        found = self._supply.findings(moment.now)
        for valve in self._valves:
            if valve.trouble:
                found.append(Finding(Fault.OUTLET_SENSOR, valve.name, valve.trouble))
            if valve.error is not None:
                found.append(Finding(Fault.VALVE, valve.name, amount=valve.error))
        for end in self._ends:
            found += end.findings(moment.now)
        return found

    def _can_be_trusted(self, moment: Moment, states: Sequence[EndPointState]) -> bool:
        if moment.outlet is None or not all(end.has_learned for end in self._ends):
            return False
        if (failed_at := self._supply.failed_at) is None or moment.now - failed_at <= _LONGEST_RIDE:
            return True
        return all(state.pressure is not None for state in states)

    def _choose_mode(self, readings: Readings, wishes: Wishes, is_trusted: bool, is_driving: bool) -> None:
        if readings.is_live:  # a lost link says nothing against the transmitters, so auto resumes with the link
            self._trusted_cycles = self._trusted_cycles + 1 if is_trusted else 0
        cause = trigger(wishes.mode, is_granted=readings.is_granted, trusted_cycles=self._trusted_cycles * is_trusted)
        self.mode = TRANSITIONS[self.mode][cause]
        if self._valves[0].setpoint is None or (self.mode is not Mode.SHADOW and not is_driving and readings.is_live):
            for index, valve in enumerate(self._valves):
                known = readings.working_setpoints[index] if index < len(readings.working_setpoints) else None
                valve.take_over(believable(known))
            if self._pumps:
                self._pumps.take_over(self._now, readings.running_pumps)
        if self.mode is not Mode.MANUAL:
            self._held = None
        elif self._held is None and readings.is_live:
            self._held = self._valves[0].setpoint

    def _wanted(self, wishes: Wishes, need: float | None, findings: list[Finding]) -> float:
        zone = self.settings
        for_fire = zone.fire_raise if wishes.fire else 0.0
        if self.mode is Mode.MANUAL:
            return (believable(wishes.manual_setpoint) or self._held or zone.fallback) + for_fire
        if self.mode is Mode.FALLBACK or need is None:
            return zone.fallback + for_fire
        if any(finding.fault is Fault.FLOW_STEP and (finding.amount or 0) > 0 for finding in findings):
            # With so much more flow, an end point that reads zero may be telling the truth.
            need = max(need, zone.fallback) if any(end.trouble is Trouble.DEAD for end in self._ends) else need
        return need + self._trim.metres

    def _inlet(self, readings: Readings, moment: Moment, findings: list[Finding]) -> float | None:
        inlet = believable(readings.inlet)
        if inlet is None or self._pumps:
            return inlet
        if inlet < DEAD_PRESSURE or (moment.outlet is not None and inlet < moment.outlet - _INLET_ALLOWANCE):
            trouble = Trouble.DEAD if inlet < DEAD_PRESSURE else Trouble.IMPOSSIBLE
            findings.append(Finding(Fault.INLET_SENSOR, trouble=trouble))
            return None
        return inlet if moment.outlet is not None else None

    def _suction(self, inlet: float | None) -> float:
        return self.settings.pumps.suction if inlet is None and self.settings.pumps else inlet or 0.0

    def _within_reach(self, wanted: float, inlet: float | None, flow: float | None) -> tuple[float, Limit | None]:
        zone, limit = self.settings, None
        if not math.isfinite(wanted):
            wanted = zone.fallback
        if self._pumps is None and inlet is not None and wanted > inlet:
            wanted, limit = inlet, Limit.INLET
        elif (
            self._pumps and flow is not None and wanted > (top := self._suction(inlet) + self._pumps.highest_head(flow))
        ):
            # Curves are never exact, so the pumps are always asked for a little more than they are giving.
            top = max(top, (self._valves[0].outlet or math.inf) + 2 * _SHORT_BY)
            wanted, limit = (top, Limit.PUMPS) if top < wanted else (wanted, None)
        if wanted > zone.maximum:
            return zone.maximum, Limit.MAXIMUM
        return (zone.minimum, Limit.MINIMUM) if wanted < zone.minimum else (wanted, limit)

    def _staging(self, setpoint: float, inlet: float | None, flow: float | None) -> Staging | None:
        if self._pumps is None or flow is None:
            return None
        return self._pumps.stage(self._now, flow, setpoint - self._suction(inlet))

    def _savings(self, setpoint: float, outlet: float | None, end: EndPointState) -> tuple[float, float]:
        """Against the outlet as it is, in shadow mode, and otherwise against a fixed one."""
        zone = self.settings
        before = zone.fixed_outlet or zone.fallback
        if outlet is not None and (self.mode is Mode.SHADOW or zone.counts_from_outlet):
            before = outlet
        pressure = before - (end.rise + (end.friction or 0.0)) / 2  # midway between the outlet's and the end's
        return before - setpoint, leakage_saved(zone.leakage, self.mean_flow, pressure, before - setpoint)


def _governing(ends: Sequence[EndPointState]) -> tuple[EndPointState, float | None]:
    governing, most = ends[0], None
    for end in ends:
        if (need := end.need) is not None and (most is None or need > most):
            governing, most = end, need
    return governing, most
