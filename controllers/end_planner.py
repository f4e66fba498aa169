"""The outlet pressure that one end point asks for: planned from what is known of it, and then guarded."""

from dataclasses import dataclass

from controllers.guard import Evidence, Trust, guard
from controllers.laws import Adaptive, Published
from controllers.moment import Loop, Moment
from controllers.planning.blind import blind_margin
from controllers.planning.damping import Damping
from controllers.planning.friction import Plan
from controllers.planning.step_test import StepTest
from controllers.sensors.end_checks import EndChecks
from controllers.sensors.end_sensor import EndSensor
from controllers.settings import HOUR, EndPointSettings, ZoneSettings
from controllers.signals import SIGNAL_LOST, EndPointState, Symptom


@dataclass(slots=True)
class EndKnowledge:
    """An end point once it has taken this step's samples."""

    law: Adaptive | Published
    sensor: EndSensor
    checks: EndChecks
    allowance: float  # m that are always in its margin
    blind_for: float  # s since the last sample that was believed
    is_watched: bool  # that sample is recent
    needs_fallback: bool  # a distrusted sensor has read low, which may be true


class EndPlanner:
    def __init__(self, settings: EndPointSettings, zone: ZoneSettings) -> None:
        self._settings = settings
        self._zone = zone
        self.step_test = StepTest(zone)
        self.damping = Damping()

    def complete(self, state: EndPointState, moment: Moment, known: EndKnowledge) -> None:
        """Fills in the state's friction and margin, and what the guard allows of them."""
        if (plan := self._plan(state, moment, known)) is not None:
            state.friction = plan.friction
            state.margin += plan.margin
        if moment.planned_flow is not None:
            self._guard(state, moment, known)

    def _plan(self, state: EndPointState, moment: Moment, known: EndKnowledge) -> Plan | None:
        if isinstance(known.law, Published):
            return known.law.plan(moment)
        fallback = self._zone.fallback + max(state.target - self._settings.target, 0.0)
        room = fallback - state.target - state.rise - state.margin
        plan = known.law.plan(moment, known.sensor.interval, room, is_watched=known.is_watched)
        if plan is None:
            return None
        friction = self._damped_friction(plan, state, moment, known.checks)
        left = room - friction - plan.margin
        return Plan(friction=friction, margin=plan.margin + _extra_margin(left, state, moment, known))

    def _damped_friction(self, plan: Plan, state: EndPointState, moment: Moment, checks: EndChecks) -> float:
        usual = checks.usual.curve
        if usual is None or moment.loop is not Loop.CLOSED or moment.draw:
            return plan.friction
        usual_loss = usual.loss(self._zone.load(moment.planned_flow or 0.0))
        error = 0.0 if state.pressure is None else state.pressure - state.target - plan.margin
        noise = checks.departure.noise
        return self.damping.smooth(moment.now, plan.friction, usual_loss, error=error, noise=noise, delay=state.delay)

    def _guard(self, state: EndPointState, moment: Moment, known: EndKnowledge) -> None:
        """With nothing learned it asks for the fallback, so that its sensor can still be tested."""
        checks, interval = known.checks, known.sensor.interval
        static = state.target + state.rise + known.allowance
        evidence = checks.evidence(moment, state.target, static, interval, state.delay)
        if isinstance(known.law, Published):
            _leave_room_below(evidence)
        elif checks.can_be_tested and state.symptom not in SIGNAL_LOST:
            evidence.test = self.step_test.level(moment, checks.response, evidence, interval)
        wanted = evidence.fallback if state.need is None else state.need
        state.allowed, state.guard = guard(wanted, evidence)


def _extra_margin(left: float, state: EndPointState, moment: Moment, known: EndKnowledge) -> float:
    """For an end point that is not seen. `left` is the m between its plan and the fallback."""
    may_truly_be_zero = state.symptom is Symptom.DEAD and moment.draw  # with so much more flow
    if known.needs_fallback or may_truly_be_zero:
        return max(left, 0.0)
    is_distrusted = known.checks.is_distrusted
    if known.blind_for < HOUR and not is_distrusted:
        return 0.0
    return blind_margin(left, known.blind_for, known.sensor.longest_wait, is_distrusted=is_distrusted)


def _leave_room_below(evidence: Evidence) -> None:
    """The published law is slow to learn, and is let be so: it has a floor only while its sensor is distrusted."""
    if evidence.trust is not Trust.DISTRUSTED:
        evidence.found_at = evidence.usual_need = 0.0
        evidence.least_need = None
