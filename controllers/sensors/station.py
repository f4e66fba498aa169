"""The station's own instruments together: outlets, flow and inlet, as the moment that the end points are told."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from controllers.moment import FlowRange, Loop, Moment
from controllers.sensors.end_sensor import EndSensor
from controllers.sensors.inflow import Inflow
from controllers.sensors.meters import Metered, Meters
from controllers.sensors.outlet import TOLERANCE, OutletSensor
from controllers.sensors.supply import TRICKLE, SupplyMonitor
from controllers.sensors.transmitter import DEAD_PRESSURE, believable
from controllers.sensors.valve import ValveResponse
from controllers.settings import HOUR, ZoneSettings
from controllers.signals import Fault, Finding, Readings, Symptom
from controllers.stored import State

_CLEARLY = 1.0  # m by which one of the station's pressures must pass another, to be taken as the higher


class Command(NamedTuple):
    """What the last step sent to the plant."""

    setpoints: Sequence[float | None]  # for each valve; None while the outlet is not being driven
    trim: float | None  # the part of each that is trim; None while the trim is not in use
    wanted: float | None  # the outlet pressure that was wanted, before any limit
    is_auto: bool


class StationSensors:
    def __init__(self, zone: ZoneSettings) -> None:
        self.outlets = [OutletSensor(valve, zone) for valve in zone.valves]
        self.valve = ValveResponse()
        self.inflow = Inflow(zone)
        self.inlet: float | None = None  # while it is believed
        self._zone = zone
        self._meters = Meters(zone)
        self._metered = Metered(None)
        self._supply = SupplyMonitor(zone)
        self._inlet_symptom: Symptom | None = None
        self._read_at = -math.inf

    def state(self) -> State:
        inflow = self.inflow.state()
        inflow["meters"]["pulses"] = self._meters.state()
        followed = [bool(self.valve.has_followed)]
        return {"supply": inflow, "mains": self._supply.state(), "has_followed": followed, "valve": self.valve.state()}

    def restore(self, state: State) -> None:
        self.inflow.restore(state["supply"])
        if "mains" in state:  # since version 0.2.0
            self._meters.restore(state["supply"]["meters"]["pulses"])
            self._supply.restore(state["mains"])
            self.valve.has_followed = any(state["has_followed"])
        if "valve" in state:
            self.valve.restore(state["valve"])

    def read(
        self,
        now: float,
        interval: float,
        readings: Readings,
        command: Command,
        ends: Sequence[EndSensor],
        flow_by_ends: Callable[[float | None], FlowRange],
    ) -> Moment:
        """`flow_by_ends` tells, from the outlet pressure, what the end pressures say of the flow."""
        inflow, has_unit_changed = self.inflow, False
        for sensor, reading, setpoint in zip(self.outlets, readings.outlets, command.setpoints, strict=True):
            before = sensor.symptom
            sensor.read(now, reading, setpoint)
            has_unit_changed |= sensor.symptom is Symptom.WRONG_UNIT and before is not Symptom.WRONG_UNIT
        by_ends = flow_by_ends(self._outlet(now)[0])
        metered = self._read_meters(now, interval, readings, by_ends)
        if readings.is_live:
            self._check_supply(now, readings.week_second, command.wanted, ends)
        outlet, is_fresh = self._outlet(now)
        self._read_inlet(readings.inlet, outlet)

        setpoint = command.setpoints[0]
        asked = None if setpoint is None else setpoint - (command.trim or 0.0)
        lag = 0.0 if asked is None or outlet is None else asked - outlet
        read_flow = None if inflow.is_dead and not metered.flow else metered.flow
        if self._supply.is_lost:  # the flow into empty mains is no demand to learn from
            inflow.interrupt(metered.flow)
        else:
            inflow.take(now, interval, readings.week_second, metered, by_ends, is_held_up=lag < -_CLEARLY)
        flow, is_fresh = inflow.flow, is_fresh and inflow.is_fresh
        planned = inflow.usual(now, readings.week_second) if flow is None else inflow.tracker.level
        if self._zone.is_verbatim and flow is not None:
            flow = metered.flow
            is_fresh |= None not in (*readings.flows, *readings.outlets)
        is_trickle = (flow or 0.0) <= TRICKLE * inflow.tracker.peak

        self._check_valves(now, command, is_trickle=is_trickle)
        if has_unit_changed:
            self.valve.forget_trim()
        if setpoint is None or asked is None or outlet is None or self._supply.is_lost:
            self.valve.interrupt()
        else:
            self.valve.take(now, setpoint, asked, outlet)
        loop = self._loop(is_auto=command.is_auto)
        return Moment(
            now=now,
            flow=flow,
            read_flow=read_flow,
            planned_flow=flow if planned is None else planned,
            is_forecast=flow is None and planned is not None,
            forecast_error=inflow.forecast.error,
            peak_flow=inflow.tracker.peak,
            draw=inflow.draws.size,
            draw_started=inflow.draws.started,
            outlet=outlet,
            is_fresh=is_fresh and readings.is_live,
            is_trickle=is_trickle and flow is not None,
            is_valve_shut=metered.is_reversed or (flow is not None and is_trickle and lag < -_CLEARLY),
            are_mains_filling=self._supply.is_lost,
            loop=loop,
            asked=asked,
            valve_lag=lag if abs(lag) < _CLEARLY else 0.0,
            outlet_excess=0.0 if loop is Loop.OPEN else max(-lag - TOLERANCE, 0.0),
            has_unit_changed=has_unit_changed,
        )

    def findings(self, now: float) -> list[Finding]:
        found = [Finding(Fault.SUPPLY_LOST)] if self._supply.is_lost else []
        found += [*self._metered.faults, *self.inflow.findings(now)]
        for sensor in self.outlets:
            found += sensor.findings()
        if self.valve.wear is not None:
            found.append(Finding(Fault.VALVE_WORN, self.outlets[0].name, amount=self.valve.wear))
        if self._inlet_symptom:
            found.append(Finding(Fault.INLET_SENSOR, symptom=self._inlet_symptom))
        return found

    def _outlet(self, now: float) -> tuple[float | None, bool]:
        """Returns the highest, and whether it is fresh. A starved valve's outlet would hide part of the loss."""
        believed = [(it.pressure - it.shift, it.transmitter.is_fresh(now)) for it in self.outlets if it.pressure]
        return max(believed) if believed else (None, False)

    def _read_meters(self, now: float, interval: float, readings: Readings, by_ends: FlowRange) -> Metered:
        if now - self._read_at > max(3 * interval, HOUR / 2):  # in such a gap the flow moves by itself
            self._meters.interrupt()
            self.inflow.interrupt()
        self._read_at = now
        expected = by_ends.middle if by_ends.low else self.inflow.usual(now, readings.week_second)
        self._metered = self._meters.read(now, interval, readings.flows, self.inflow.tracker.peak, expected)
        return self._metered

    def _check_supply(self, now: float, week_second: float, wanted: float | None, ends: Sequence[EndSensor]) -> None:
        highest = max((it.reading - it.shift for it in self.outlets if it.reading is not None), default=None)
        usual = self.inflow.usual(now, week_second) if self._supply.is_lost else None
        self._supply.take(now, highest, wanted, self._metered.flow, usual, self.inflow.tracker.peak, ends)
        if self._supply.is_outlet_false:
            for sensor in self.outlets:
                sensor.refute()

    def _check_valves(self, now: float, command: Command, *, is_trickle: bool) -> None:
        asked = [None if each is None else each - (command.trim or 0.0) for each in command.setpoints]
        if asked[0] is not None and self.inlet is not None and not self._zone.pumps:
            asked[0] = min(asked[0], self.inlet)  # a valve is not to blame for a low supply
        pairs = list(zip(self.outlets, asked, strict=True))
        another_holds = len(pairs) > 1 and any(
            sensor.pressure and wanted and sensor.pressure < wanted + _CLEARLY for sensor, wanted in pairs
        )
        for sensor, wanted in pairs:
            sensor.check_response(now, wanted, may_be_shut=is_trickle or another_holds)

    def _loop(self, *, is_auto: bool) -> Loop:
        if not is_auto or self.valve.is_ignored:
            return Loop.OPEN
        return Loop.CLOSED if any(sensor.error is None for sensor in self.outlets) else Loop.STUCK

    def _read_inlet(self, reading: float | None, outlet: float | None) -> None:
        self.inlet, self._inlet_symptom = believable(reading), None
        if self.inlet is None or self._zone.pumps:
            return
        if self.inlet < DEAD_PRESSURE:
            self._inlet_symptom = Symptom.DEAD
        elif outlet is not None and self.inlet < outlet - _CLEARLY:
            self._inlet_symptom = Symptom.IMPOSSIBLE
        if self._inlet_symptom or outlet is None:
            self.inlet = None
