"""A zone as the API shows it."""

from pydantic import Field

from controllers.guard import Bound, GuardAction, Reason, Trust
from controllers.modes import Mode
from controllers.settings import DAY
from controllers.signals import Decision, EndPointState, Limit, Symptom
from service.api.schema import Reply, Timestamp
from service.config.station import Config
from service.control.snapshot import Snapshot, ZoneState
from service.control.zones.alarm_conditions import conditions_of, describe, flow_unit, pressure_unit
from service.control.zones.event_log import ModeReason, guard_text, mode_reason, mode_reason_text
from service.control.zones.operator_settings import Override
from service.results.leakage import Leakage


class Breakdown(Reply):
    """The terms that add up to the setpoint that auto wants for the governing end point, before the guard and the
    limits apply."""

    target_m: float = Field(examples=[25.0])
    elevation_m: float = Field(examples=[9.0])
    """The height of the end point above the outlet."""
    friction_m: float = Field(examples=[6.7])
    margin_m: float = Field(examples=[0.6])
    valve_trim_m: float = Field(examples=[0.0])
    """The correction for a valve that holds its outlet a little off its setpoint."""
    total_m: float = Field(examples=[41.3])


class EndPointReply(Reply):
    name: str = Field(examples=["hilltop"])
    is_modelled: bool
    """True if the end point's pressure comes from the network model, and not from a sensor."""
    target_m: float = Field(examples=[25.0])
    """The target now, with the schedule and any override applied."""
    operator_target_m: float | None
    """The target that an operator has set, in place of the configured target and schedule."""
    confidence: float | None = Field(examples=[0.995])
    pressure_m: float | None = Field(None, examples=[25.7])
    sample_age_s: float | None = Field(None, examples=[60.0])
    predicted_pressure_m: float | None = Field(None, examples=[25.6])
    margin_m: float | None = Field(None, examples=[0.6])
    resistance: float | None = Field(None, examples=[1480.0])
    """The head loss from the outlet, in m, divided by the flow in m³/s raised to the zone's exponent."""
    resistance_deviation: float | None = Field(None, examples=[21.0])
    offset_m: float | None = Field(None, examples=[0.2])
    trust: Trust | None = None
    """How far the end point's sensor is trusted. Nothing is learned from a distrusted sensor."""
    symptom: Symptom | None = None
    delay_s: float | None = Field(None, examples=[0.0])
    """How late the sensor's samples are taken to be, where they have no timestamps."""
    damping_s: float | None = Field(None, examples=[0.0])
    """After the setpoint has oscillated, corrections from this end point are spread over this time."""


class GuardReply(Reply):
    bound: Bound
    reason: Reason
    bound_m: float = Field(examples=[47.9])
    wanted_m: float = Field(examples=[53.2])
    message: str


class OverrideReply(Reply):
    kind: Override
    ends_at: Timestamp
    actor: str = Field(examples=["night-shift"])


class PumpsReply(Reply):
    running: int = Field(examples=[2])
    speed: float = Field(examples=[0.86])
    power_kw: float = Field(examples=[14.2])


class FindingReply(Reply):
    code: str = Field(examples=["flow_step"])
    """The code of the alarm that this finding raises."""
    message: str
    parameters: dict[str, str | float | None]


class WorthReply(Reply):
    """The means over about the last day. In shadow mode, the savings are what auto would save. Otherwise they are
    counted from a fixed outlet pressure."""

    prediction_error_m: float | None = Field(examples=[0.14])
    pressure_shed_m: float | None = Field(examples=[6.4])
    leakage_saved_m3_d: float | None = Field(examples=[95.0])
    assumed_leakage_share: float = Field(examples=[0.15])
    assumed_leakage_exponent: float = Field(examples=[1.15])
    leakage: Leakage | None
    """Whether the water saved is counted from the assumed leakage, or from leakage measured in the zone's night
    flows. Null before the first cycle."""


class DisplayUnit(Reply):
    name: str = Field(examples=["MPa"])
    factor: float = Field(examples=[101.97])
    """The size of this unit, in m or m³/s."""


class ZoneReply(Reply):
    name: str = Field(examples=["east"])
    mode: Mode
    requested_mode: Mode
    mode_reason: str | None
    """Why `mode` differs from `requested_mode`."""
    mode_reason_code: ModeReason | None
    decided_at: Timestamp | None
    setpoint_m: float | None = Field(None, examples=[41.3])
    """The outlet's setpoint. In shadow mode, this is what auto would write. Null while the PLC is not connected."""
    valve_setpoints_m: dict[str, float] = {}
    """The setpoints of the zone's further valves, by name."""
    resistance: float | None = Field(None, examples=[1480.0])
    """This field and the next four describe the governing end point, which is the one that needs the highest outlet
    pressure."""
    end_point: str | None = Field(None, examples=["hilltop"])
    target_m: float | None = Field(None, examples=[25.0])
    end_pressure_m: float | None = Field(None, examples=[25.7])
    predicted_end_pressure_m: float | None = Field(None, examples=[25.6])
    flow_m3_s: float | None = Field(None, examples=[0.052])
    runs_on_forecast: bool = False
    """True while the flow meter has failed, and the forecast flow is used instead."""
    outlet_pressure_m: float | None = Field(None, examples=[41.2])
    breakdown: Breakdown | None = None
    limit: Limit | None = None
    """The limit that keeps the setpoint from the value that auto wants, if any does."""
    guard: GuardReply | None = None
    """The guard's bound on the setpoint, and its reason. Null while the guard is not acting."""
    minimum_m: float = Field(examples=[15.3])
    maximum_m: float = Field(examples=[75.5])
    fallback_m: float = Field(examples=[45.9])
    manual_setpoint_m: float | None
    pumps: PumpsReply | None = None
    end_points: list[EndPointReply]
    overrides: list[OverrideReply]
    findings: list[FindingReply] = []
    worth: WorthReply
    pressure_unit: DisplayUnit
    flow_unit: DisplayUnit


def zone_reply(config: Config, snapshot: Snapshot, name: str) -> ZoneReply:
    zone, state, is_linked = config.zones[name], snapshot.zones[name], snapshot.link.connected
    figures, decision = state.figures, state.decision
    ends = {end.name: end for end in decision.end_points} if decision else {}
    is_live = state.is_live(is_linked=is_linked)
    reason = mode_reason(state, is_linked=is_linked)
    reply = ZoneReply(
        name=name,
        mode=state.mode,
        requested_mode=state.orders.mode,
        mode_reason=mode_reason_text(config, name, state, reason),
        mode_reason_code=reason,
        decided_at=state.time,
        minimum_m=zone.minimum,
        maximum_m=zone.maximum,
        fallback_m=zone.fallback,
        manual_setpoint_m=state.orders.manual_setpoint,
        end_points=[_end_point(config, name, state, end, ends.get(end), is_live) for end in zone.end_points],
        overrides=[
            OverrideReply(kind=kind, ends_at=(state.time or snapshot.time) + running.remaining, actor=running.actor)
            for kind, running in state.orders.overrides.items()
        ],
        worth=WorthReply(
            prediction_error_m=figures.prediction_error,
            pressure_shed_m=figures.pressure_shed,
            leakage_saved_m3_d=None if figures.leakage_saved is None else figures.leakage_saved * DAY,
            assumed_leakage_share=zone.leakage.share,
            assumed_leakage_exponent=zone.leakage.exponent,
            leakage=Leakage.of(state.decision.leakage) if state.decision else None,
        ),
        pressure_unit=DisplayUnit.model_validate(pressure_unit(config, name), from_attributes=True),
        flow_unit=DisplayUnit.model_validate(flow_unit(config, name), from_attributes=True),
    )
    if decision:
        end = decision.governing
        reply.end_point, reply.target_m, reply.resistance = end.name, end.target, end.resistance
    if decision and is_live:
        _add_present(reply, config, decision)
    return reply


def _add_present(reply: ZoneReply, config: Config, decision: Decision) -> None:
    end, staging = decision.governing, decision.staging
    reply.setpoint_m, reply.limit = decision.setpoint, decision.limit
    reply.guard = decision.guard and _guard(config, reply.name, decision.guard)
    reply.valve_setpoints_m = dict(zip(config.zones[reply.name].valves, decision.setpoints[1:], strict=True))
    reply.end_pressure_m, reply.predicted_end_pressure_m = end.pressure, end.predicted
    reply.flow_m3_s, reply.outlet_pressure_m = decision.flow, decision.outlet
    reply.runs_on_forecast = decision.is_flow_forecast
    reply.pumps = staging and PumpsReply(running=staging.running, speed=staging.speed, power_kw=staging.power / 1000)
    conditions = conditions_of(config, reply.name, decision.findings)
    reply.findings = [
        FindingReply(code=it.code, message=describe(it), parameters=dict(it.parameters)) for it in conditions
    ]
    if end.friction is not None and end.need is not None:
        reply.breakdown = Breakdown(
            target_m=end.target,
            elevation_m=end.rise,
            friction_m=end.friction,
            margin_m=end.margin,
            valve_trim_m=decision.trim,
            total_m=end.need + decision.trim,
        )


def _guard(config: Config, zone: str, action: GuardAction) -> GuardReply:
    return GuardReply(
        bound=action.bound,
        reason=action.reason,
        bound_m=action.allowed,
        wanted_m=action.requested,
        message=guard_text(config, zone, action),
    )


def _end_point(
    config: Config, zone: str, state: ZoneState, name: str, end: EndPointState | None, is_live: bool
) -> EndPointReply:
    settings, asked = config.zones[zone].end_points[name], state.orders.targets.get(name)
    reply = EndPointReply(
        name=name,
        is_modelled=settings.node is not None,
        target_m=end.target if end else asked or settings.target,
        operator_target_m=asked,
        confidence=settings.confidence,
    )
    if end:
        reply.resistance = end.resistance
        reply.resistance_deviation = end.resistance_deviation
        reply.offset_m = end.offset
        reply.trust = end.trust
        reply.delay_s = end.delay
        reply.damping_s = end.damping
        reply.sample_age_s = end.sample_age
    if end and is_live:
        reply.pressure_m, reply.predicted_pressure_m, reply.margin_m = end.pressure, end.predicted, end.margin
        reply.symptom = end.symptom
    return reply
