"""One zone from tags to decision: the handshake, the overrides and the station's clock around its controller."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import NamedTuple

from controllers.modes import Mode
from controllers.settings import DAY
from controllers.signals import Decision, EndSample, InletNeed, Readings
from controllers.stored import State
from controllers.zone import Outlook, ZoneController
from models.clock import model_time
from service.config.station import Config
from service.config.zones import EndPointConfig
from service.control.snapshot import ZoneState
from service.control.zones.handshake import Handshake
from service.control.zones.operator_settings import ActiveOverride, OperatorSettings, Override
from service.control.zones.performance import Performance
from service.control.zones.settings import end_point_identities, zone_settings

SCHEDULE_STEP = 1800  # s
_HELD_WITHIN = 1.0  # m from the outlet, for the setpoint tag to be taken as the one that the PLC is using


@dataclass(slots=True)
class Poll:
    """The tags at one moment, in SI units. A tag with no entry has nothing new, and one with None has failed."""

    time: float  # s since 1970
    elapsed: float  # s since the poll before, on a clock that does not step
    values: Mapping[str, float | None]
    ages: Mapping[str, float] = field(default_factory=dict)  # s, of values that came with a time
    modelled: Mapping[str, EndSample] = field(default_factory=dict)  # by node
    is_linked: bool = True
    pushed: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)  # times and values, by tag


def modelled_samples(modelled: Mapping[str, tuple[float, ...]], now: float) -> dict[str, EndSample]:
    """`modelled` holds, by node, the time of the model's run, its pressure and, if it has one, its deviation."""
    samples = {}
    for node, (solved_at, pressure, *rest) in modelled.items():
        deviation = rest[0] if rest else None
        samples[node] = EndSample(pressure, age=now - solved_at, deviation=deviation)
    return samples


class OverrideChange(NamedTuple):
    kind: Override
    is_on: bool
    tag: str | None  # that caused it; None if it has run out


class ZoneDriver:
    def __init__(self, config: Config, name: str, *, is_record: bool = False, has_model: bool = True) -> None:
        """On a record, means cover all of it, and savings are counted from its own outlet pressure."""
        self.name, self._config = name, config
        self.zone = zone = config.zones[name]
        self.controller = ZoneController(zone_settings(config, name, is_record=is_record, has_model=has_model))
        self.performance = Performance(math.inf if is_record else DAY)
        self.handshake = Handshake(zone, config.cycle, zone.working_setpoint)
        self.orders = OperatorSettings(Mode(zone.mode))
        self.override_changes: list[OverrideChange] = []  # of the last step
        self.stepped_at: float | None = None  # s since 1970, which the controller's own clock then stood for
        self.inlet_need: InletNeed | None = None  # by the last step
        self._is_restored = False  # and has not stepped since
        self._outlets = [zone.outlet_pressure, *(valve.outlet_pressure for valve in zone.valves.values())]
        self._workings = [zone.working_setpoint, *(valve.working_setpoint for valve in zone.valves.values())]
        self._ends = [zone.end_points[end.name] for end in self.controller.settings.end_points]
        self._flags = [(kind, tag) for kind in Override if (tag := kind.settings(zone).tag)]
        self._inputs = self.orders, self.orders.inputs()

    def state(self, now: float) -> State:
        return {
            "time": now if self.stepped_at is None else self.stepped_at,
            "controller": self.controller.state(),
            "worth": self.performance.state(),
            "end_points": end_point_identities(self._config, self.name),
        }

    def restore(self, state: State, now: float) -> None:
        same = state["end_points"].items() & end_point_identities(self._config, self.name).items()
        kept = {name: state["controller"]["end_points"][name] for name, _ in same}
        self.controller.restore(state["controller"] | {"end_points": kept}, now - state["time"])
        self.performance.restore(state["worth"])
        self.stepped_at, self._is_restored = now, True

    def step(self, poll: Poll, *, was_obeyed: bool = True, fed_zones: Sequence[InletNeed] = ()) -> Decision:
        self.handshake.take(poll.elapsed, poll.values, is_linked=poll.is_linked)
        is_live = poll.is_linked and not self.handshake.is_stalled
        self._follow_overrides(poll.elapsed, poll.values if is_live else {})
        if self._is_restored and self.stepped_at is not None:
            # So that the times of its history and of pushed samples still meet.
            self.controller.now += max(poll.time - self.stepped_at - poll.elapsed, 0.0)
        self.stepped_at, self._is_restored = poll.time, False
        if self._inputs[0] is not self.orders:
            self._inputs = self.orders, self.orders.inputs()
        readings = self._readings(poll, is_live=is_live, was_obeyed=was_obeyed)
        readings.fed_zones = fed_zones
        decision = self.controller.step(readings, self._inputs[1])
        self.inlet_need = decision.inlet_need
        self.performance.add(poll.elapsed, decision)
        return decision

    def zone_state(self, decision: Decision | None = None) -> ZoneState:
        """For other threads, after the step that gave `decision`."""
        return ZoneState(
            orders=self.orders,
            figures=self.performance.figures(),
            time=self.stepped_at if decision else None,
            decision=decision,
            is_granted=self.handshake.is_granted,
            is_stalled=self.handshake.is_stalled,
        )

    def writes(self, decision: Decision) -> dict[str, float]:
        """By tag, in SI units."""
        if decision.mode is Mode.SHADOW:
            return {}
        values = dict(zip(self.zone.setpoint_limits, decision.setpoints, strict=True))
        if (pumps := self.zone.pumps) and (staging := decision.staging):
            wanted = ((pumps.running, staging.running), (pumps.speed, staging.speed))
            values |= {str(tag): value for tag, value in wanted if tag}
        return values

    def schedule(self, now: float) -> list[tuple[float, Outlook]]:
        """The next 24 hours, with the time of each row. Empty until a day of flow has been seen."""
        first = math.ceil(now / SCHEDULE_STEP) * SCHEDULE_STEP
        times = range(first, first + int(DAY) + 1, SCHEDULE_STEP)
        moments = ((time - now, self._week_second(time), self.orders.inputs(time - now)) for time in times)
        return list(zip(times, self.controller.outlook(moments), strict=False))

    def _week_second(self, time: float) -> float:
        return model_time(datetime.fromtimestamp(time, self._config.zone_info), 0.0)

    def _readings(self, poll: Poll, *, is_live: bool, was_obeyed: bool) -> Readings:
        zone = self.zone
        values = poll.values if is_live else {}
        outlets = [values.get(tag) for tag in self._outlets]
        valves = zip(self._workings, zone.setpoint_limits, outlets, strict=True)
        return Readings(
            elapsed=poll.elapsed,
            week_second=self._week_second(poll.time),
            flows=[values.get(tag) for tag in zone.flow],
            outlets=outlets,
            ends=[_sample(poll, end) for end in self._ends],
            batches=[_batch(poll, end) for end in self._ends] if poll.pushed else (),
            working_setpoints=[_working(values, *valve) for valve in valves],
            inlet=values.get(zone.inlet_pressure) if zone.inlet_pressure else None,
            running_pumps=values.get(zone.pumps.running) if zone.pumps and zone.pumps.running else None,
            is_granted=self.handshake.is_granted,
            is_live=is_live,
            was_obeyed=was_obeyed,
        )

    def _follow_overrides(self, elapsed: float, values: Mapping[str, float | None]) -> None:
        """A tag acts by its edges, so that one that is stuck on cannot keep an override alive."""
        self.override_changes = []
        if before := self.orders.overrides:
            self.orders = self.orders.after(elapsed)
            for kind in before.keys() - self.orders.overrides:
                self.override_changes.append(OverrideChange(kind, is_on=False, tag=None))
        for kind, tag in self._flags:
            value = values.get(tag)
            if value is not None and bool(value) != self.orders.flags.get(kind, False):
                self._follow_edge(kind, tag, is_on=bool(value))

    def _follow_edge(self, kind: Override, tag: str, *, is_on: bool) -> None:
        actor = f"tag {tag}"
        running = self.orders.overrides.get(kind)
        self.orders = replace(self.orders, flags={**self.orders.flags, kind: is_on})
        if is_on:
            self.orders = self.orders.with_override(kind, ActiveOverride(kind.settings(self.zone).lasts, actor))
        elif running and running.actor == actor:
            self.orders = self.orders.with_override(kind, None)
        else:
            return
        self.override_changes.append(OverrideChange(kind, is_on=is_on, tag=tag))


def _sample(poll: Poll, end: EndPointConfig) -> EndSample | None:
    if end.pressure is None:
        return poll.modelled.get(end.node or "")
    value = poll.values.get(end.pressure)
    return None if value is None else EndSample(value, age=poll.ages.get(end.pressure))


def _batch(poll: Poll, end: EndPointConfig) -> list[EndSample]:
    return [EndSample(pressure, age=poll.time - time) for time, pressure in poll.pushed.get(end.pressure or "", ())]


def _working(values: Mapping[str, float | None], tag: str | None, setpoint: str, outlet: float | None) -> float | None:
    if tag and (working := values.get(tag)) is not None:
        return working
    held = values.get(setpoint)
    return held if held is not None and outlet is not None and abs(held - outlet) <= _HELD_WITHIN else None
