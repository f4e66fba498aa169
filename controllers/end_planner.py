"""The outlet pressure that one end point asks for: planned from what is known of it, and then guarded."""

from dataclasses import dataclass

from controllers.guard import ceiling, guard
from controllers.laws import HeadLossLaw
from controllers.moment import Loop, Moment, Observation
from controllers.planning.blind import blind_margin
from controllers.planning.damping import Damping
from controllers.planning.dips import RecurringDips
from controllers.planning.step_test import StepTest
from controllers.sensors.end_checks import EndChecks
from controllers.settings import SHORT_BY, SPARSE_INTERVAL, EndPointSettings, ZoneSettings
from controllers.signals import SIGNAL_LOST, EndPointState


@dataclass(slots=True)
class EndKnowledge:
    """An end point once it has taken this step's samples."""

    law: HeadLossLaw
    checks: EndChecks
    interval: float  # s between its samples
    allowance: float  # m that are always in its margin
    blind_for: float  # s since the last sample that was believed, less the usual wait for a batch
    shortfall: float  # m by which the last sample was under its target


class EndPlanner:
    def __init__(self, settings: EndPointSettings, zone: ZoneSettings) -> None:
        self._settings = settings
        self._zone = zone
        self.step_test = StepTest(zone)
        self.damping = Damping()
        self.dips = RecurringDips()

    def watch_for_dips(self, seen: Observation, checks: EndChecks) -> None:
        if (usual := checks.usual.curve) and seen.is_newest and not seen.is_forecast:
            load = self._zone.load(seen.flow)
            self.dips.take(seen.time, seen.loss, usual.loss(load), checks.proven.noise(load))

    def complete(self, state: EndPointState, moment: Moment, known: EndKnowledge) -> None:
        """Fills in the state's friction and margin, and what the guard allows of them."""
        checks = known.checks
        evidence = checks.evidence(moment, state.target, known.allowance, is_recent=state.is_seen)
        room = evidence.fallback - state.target - state.rise - state.margin
        if (plan := known.law.plan(moment, known.interval, room, is_seen=state.is_seen)) is not None:
            state.friction = plan.friction
            state.margin += plan.margin
            if not self._zone.is_verbatim:
                state.friction = self._damped(plan.friction, plan.margin, state, moment, checks)
                state.margin += _extra_margin(state, moment, known, evidence.fallback)
                state.margin += min(self.dips.margin(moment.now), max(evidence.fallback - (state.need or 0.0), 0.0))
        if moment.planned_flow is None:
            return
        if self._zone.is_verbatim and not checks.is_distrusted:
            evidence.lowest_need = 0.0  # the published law is slow to learn, and no floor or test corrects that
        elif state.symptom not in SIGNAL_LOST:
            is_short = state.pressure is not None and state.pressure < state.target - SHORT_BY / 2
            is_short &= (state.need or 0.0) > ceiling(evidence).pressure  # and the guard holds back what it lacks
            evidence.test = self.step_test.level(moment, checks, evidence, known.interval, is_short=is_short)
        # With nothing learned it asks for the fallback, so that its sensor can still be tested.
        state.allowed, state.guard = guard(evidence.fallback if state.need is None else state.need, evidence)

    def _damped(self, friction: float, margin: float, state: EndPointState, moment: Moment, checks: EndChecks) -> float:
        usual = checks.usual.curve
        if usual is None or moment.loop is not Loop.CLOSED:
            return friction
        load = self._zone.load(moment.planned_flow or 0.0)
        error = 0.0 if state.pressure is None else state.pressure - state.target - margin
        noise = checks.proven.noise(load)
        return self.damping.smooth(moment.now, friction, usual.loss(load), error=error, noise=noise)


def _extra_margin(state: EndPointState, moment: Moment, known: EndKnowledge, fallback: float) -> float:
    """Returns what to add, up to the fallback, while the next sample is far off or not coming."""
    need, last = state.need or fallback, known.checks.last
    if not state.is_seen:
        return blind_margin(fallback - need, known.blind_for, has_draw=moment.draw > 0)
    if (
        last is None
        or known.shortfall <= SHORT_BY
        or known.interval <= SPARSE_INTERVAL
        or moment.loop is not Loop.CLOSED
    ):
        return 0.0
    # A hydrant or a burst takes most of a rise for itself, so a plain shortfall is made up twice over.
    return max(min(last.outlet + 2 * known.shortfall - SHORT_BY, fallback) - need, 0.0)
