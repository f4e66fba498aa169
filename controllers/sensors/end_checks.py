"""The checks on one end sensor together: which samples may be learned from, and what they prove to the guard."""

import math
from dataclasses import dataclass

from controllers.guard import Evidence, Trust
from controllers.moment import Curve, Loop, Moment, Observation
from controllers.sensors.answers import AnswerCheck
from controllers.sensors.proven_curve import ProvenCurve
from controllers.sensors.trust import TRANSITIONS, Sign, Standing
from controllers.sensors.usual_curve import Point, PointAverager, UsualCurve
from controllers.sensors.zero import ZeroCheck
from controllers.settings import HOUR, MINUTE, EndPointSettings, ZoneSettings
from controllers.signals import Symptom
from controllers.stored import State

_LONGEST_MOVE = 10 * MINUTE  # or 2.5 samples, for a move of the outlet, since trapped pressure creeps too
_LONGEST_FLOW_MOVE = 3 * HOUR  # while the outlet stands still, and only the flow moves the end pressure
_PATIENCE = 10 * MINUTE  # after an ignored test, in case the samples have become late
_FIRST_PATIENCE = 45 * MINUTE  # for a new sensor, whose delay is not yet known
_OPEN_LOOP_PATIENCE = 6 * HOUR  # with no tests, since a slow draw near the inlet moves no end pressure either
_OFF_TARGET = 0.4  # m; an error of this size that never changes its sign is being integrated
_OFF_TARGET_FOR = 45 * MINUTE
_OFF_TARGET_SAMPLES = 8
_FIRST_STEP = 1.0  # m under the outlet as it was found, that are taken as the need until the sensor has answered
_UNIT_RATIO = 3.0  # a reading so many times the likely pressure, or as far under it, is in another unit


@dataclass(slots=True)
class LoopState:
    """What the checks need to know of the loop around a sample."""

    loop: Loop
    off_target: float | None  # m; None unless the controller is acting on this end point
    is_short: bool  # the sample is well under the target
    is_in_test: bool  # the sample was measured in a step test, or is the first after one


class EndChecks:
    def __init__(self, settings: EndPointSettings, zone: ZoneSettings) -> None:
        self.usual = UsualCurve(zone.exponent)
        self.proven = ProvenCurve(self.usual)
        self.zero = ZeroCheck(self.usual, zone.exponent)
        self.answers = AnswerCheck()
        self.standing = Standing.ANSWERS if settings.is_modelled else Standing.UNPROVEN
        self.standing_since = -math.inf  # the time of the last sample before it changed
        self.answered_at: float | None = None
        self.last: Observation | None = None  # the newest sample
        self.is_uphill = False  # by that sample
        self._settings, self._zone = settings, zone
        self._averager = PointAverager()
        self._off_target = _OneSidedError()
        self._has_dropped = False  # the loss fell at a stroke, and has not come back
        self._found_at: float | None = None  # the outlet before the loop was closed

    def state(self) -> State:
        return {
            "usual": self.usual.state(),
            "zero": self.zero.state(),
            "departure": self.proven.state(),
            "response": {"trust": self.standing.value, "answered_at": self.answered_at},
        }

    def restore(self, state: State) -> None:
        self.usual.restore(state["usual"])
        self.zero.restore(state["zero"])
        self.proven.restore(state["departure"])
        self.standing = Standing(state["response"]["trust"])
        self.answered_at = state["response"]["answered_at"]
        if state["zero"].get("symptom"):  # version 0.2.0 kept this apart, and distrusted a sensor that read low too
            self.standing = Standing.READS_HIGH if self.zero.shift > 0 else Standing.UNPROVEN

    def inherit(self, curve: Curve, top_load: float) -> None:
        """Starts from a curve that was learned without these checks, and takes its sensor as one that answers."""
        self.usual.inherit(curve, top_load)
        self.standing = Standing.ANSWERS

    @property
    def trust(self) -> Trust:
        return self.standing.trust

    @property
    def is_distrusted(self) -> bool:
        return self.standing in (Standing.DEAF, Standing.READS_HIGH)

    @property
    def symptom(self) -> Symptom | None:
        if self.standing is Standing.DEAF:
            is_far_too_low = self.answered_at is None and self.ratio < 1 / _UNIT_RATIO
            return Symptom.WRONG_UNIT if is_far_too_low else Symptom.NO_ANSWER
        if self.is_uphill and self.ratio > _UNIT_RATIO:
            return Symptom.WRONG_UNIT
        if self.standing is Standing.READS_HIGH and self.usual.curve and self.zero.shift < self._settings.target:
            return Symptom.DRIFTED
        return Symptom.IMPOSSIBLE if self.is_uphill or self.standing is Standing.READS_HIGH else None

    @property
    def ratio(self) -> float:
        """The last reading over the likely pressure, which lies between the target and the pressure at no flow."""
        if self.last is None:
            return 1.0
        target = max(self._settings.target, 1.0)
        return self.last.pressure / math.sqrt(max(self.last.outlet - self._settings.rise, target) * target)

    def take(self, seen: Observation, state: LoopState) -> bool:
        """Returns whether the estimator may learn from the sample."""
        if not seen.is_newest:
            return not self.is_distrusted
        is_plain = not (seen.is_forecast or seen.draw or seen.is_valve_shut)
        point = self._averager.take(Point(seen.time, seen.load, seen.loss)) if is_plain else None
        if not self._settings.is_modelled:  # a model cannot be cut off, and has no zero
            self.is_uphill = self.zero.is_uphill(seen, self.proven.tolerance(0.0) / 2)
            self._watch_for_a_jump(seen)
            self.note(point and self.zero.judge(point))
            if not self.is_uphill:
                self._judge(seen, state)
        self.last = seen
        is_believed = not (self.is_distrusted or self.is_uphill)
        if point and is_believed:
            is_settled = self.standing is not Standing.DOUBTED and not self._has_dropped
            self.note(self.zero.learn(point, is_sure=is_settled or state.loop is Loop.OPEN))
        return is_believed

    def note(self, sign: Sign | None) -> None:
        """This is the only way in which a sensor's standing changes."""
        if sign is None or self._settings.is_modelled:
            return
        before, self.standing = self.standing, TRANSITIONS[self.standing].get(sign, self.standing)
        if sign is Sign.NEW_DELAY:
            self.answers.ignored.clear()
        if self.standing is before:
            return
        self.standing_since = self.last.time if self.last else -math.inf
        if self.is_distrusted:
            self.undo()

    def undo(self) -> None:
        """Takes back all that no night has vouched for."""
        self.proven.reset()
        self.zero.waiting, self._averager, self._found_at = [], PointAverager(), None
        if self.usual.is_young:
            self.usual.forget()

    def evidence(self, moment: Moment, target: float, allowance: float, *, is_recent: bool) -> Evidence:
        """Gives the lowest and the highest need that the samples support. `allowance` is part of every need."""
        zone, settings, usual = self._zone, self._settings, self.usual.curve
        static = target + settings.rise + allowance
        load = zone.load(max((moment.planned_flow or 0.0) - moment.draw, 0.0))
        fallback = zone.fallback + max(target - settings.target, 0.0)
        evidence = Evidence(fallback, self.trust, None, None, is_recent, moment.are_mains_filling)
        if moment.loop is Loop.OPEN or self._found_at is None:
            self._found_at = moment.outlet
        # In an open loop nothing that the controller does can come back to it, so a sample needs no proof.
        needs_no_proof = (moment.loop is Loop.OPEN or settings.is_modelled) and not self.is_distrusted
        if self.standing is Standing.UNPROVEN and not needs_no_proof:
            evidence.lowest_need = min(self._found_at or fallback, fallback) - _FIRST_STEP
        elif usual is not None:
            # Doubt about the curve explains a loss that leaves it gradually, and not one that has dropped at a stroke.
            evidence.lowest_need = static + (usual.loss(load) if self._has_dropped else self.usual.least_loss(load))
        # An outlet that reads high, by a fault or a wrong unit, inflates every loss. If that lasts, no loss is proved.
        is_inflated = moment.loop is Loop.STUCK and moment.outlet_excess > 0
        if not is_inflated and (loss := self.proven.highest_loss(load, has_draw=moment.draw > 0)) is not None:
            evidence.highest_need = static + loss - moment.outlet_excess
        if needs_no_proof and is_recent and self.last and not self.is_uphill:
            shown = static + self.last.loss
            evidence.trust, evidence.lowest_need = Trust.ANSWERS, min(evidence.lowest_need or shown, shown)
            if not settings.is_modelled:  # a model spreads a burst over every customer, and proves nothing
                evidence.highest_need = max(evidence.highest_need or shown, shown - moment.outlet_excess)
        return evidence

    def _watch_for_a_jump(self, seen: Observation) -> None:
        """A loss that leaves a young curve gradually shows only that the curve was drawn from too few flows."""
        last, usual = self.last, self.usual.curve
        if last is None or usual is None:
            return
        change = seen.loss - last.loss
        unexplained = change - usual.resistance * (seen.load - last.load)
        if min(abs(change), abs(unexplained)) > self.proven.tolerance(seen.load):
            self.zero.waiting = []  # the next night cannot vouch for what was read before a jump
            self._has_dropped |= change < 0

    def _judge(self, seen: Observation, state: LoopState) -> None:
        proven, last = self.proven, self.last or seen
        interval = min(max(seen.time - last.time, 0.0), HOUR)
        residual, tolerance = proven.take(seen), proven.tolerance(seen.load)
        self._has_dropped &= residual < -tolerance / 2 or proven.has_fallen()
        direction = self._followed(seen, interval, state)
        is_off_target = self._off_target.take(seen.time, state.off_target)
        # A sensor that is sinking by itself would seem to follow any fall, so only a rise can prove a greater loss.
        has_answered = direction > 0 or (direction < 0 and residual <= tolerance / 2)
        if has_answered:
            self.answered_at, self._off_target = seen.time, _OneSidedError()
            self.note(Sign.ANSWERED)
        if self.standing is Standing.READS_HIGH and state.is_short and residual > tolerance:
            self.note(Sign.NO_LONGER_HIGH)
        # When the flow leaps and the pressure falls, two instruments agree, and a fire need not wait for an answer.
        is_fire = seen.draw > last.draw and last.pressure - seen.pressure > tolerance / 2
        # Doubt about the curve excuses a sample that lies far under it, but that sample does not bear the curve out.
        if residual >= self.usual.doubt(seen.load) - tolerance and not self.is_distrusted:
            proven.reach(seen.load)
        if abs(residual) > tolerance and self.standing is Standing.ANSWERS and (has_answered or is_fire):
            proven.move_to(seen)
        elif abs(residual) > tolerance or (is_off_target and not has_answered):
            self.note(Sign.STRAYED)
        elif self.standing is Standing.ANSWERS:
            proven.follow_creep(residual, interval)
        elif abs(residual) < tolerance / 2 and not self.answers.ignored:
            self.note(Sign.CAME_BACK)
        patience = _FIRST_PATIENCE if self.standing is Standing.UNPROVEN else _PATIENCE
        if self.answers.is_deaf(seen.time, _OPEN_LOOP_PATIENCE if state.loop is Loop.OPEN else patience):
            self.note(Sign.IGNORED_TEST)

    def _followed(self, seen: Observation, interval: float, state: LoopState) -> int:
        curve, is_open = self.usual.curve, state.loop is Loop.OPEN
        is_outlet_still = is_open or self.standing is Standing.DEAF
        longest = _LONGEST_FLOW_MOVE if is_outlet_still else max(_LONGEST_MOVE, 2.5 * interval)
        is_test = state.is_in_test or (is_open and not seen.is_forecast)
        resistance = curve.resistance if curve else 0.0
        return self.answers.take(seen, resistance, self.proven.noise(seen.load), longest, is_test=is_test)


class _OneSidedError:
    """A sensor that is cut off near its target never strays far, but it stays on one side of the target."""

    def __init__(self) -> None:
        self._side = 0
        self._since = 0.0
        self._samples = 0

    def take(self, time: float, error: float | None) -> bool:
        """Returns whether the error has kept its sign for long. None leaves the count as it is."""
        if error is not None:
            side = 0 if abs(error) < _OFF_TARGET else 1 if error > 0 else -1
            if side != self._side:
                self._side, self._since, self._samples = side, time, 0
            self._samples += side != 0
        return self._samples >= _OFF_TARGET_SAMPLES and time - self._since >= _OFF_TARGET_FOR
