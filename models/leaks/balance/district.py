"""Whether one district takes more than it should: for a moment, since some hour, or by a little more each night."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Mask
from models.clock import DAY, HOUR, WEEK
from models.leaks.balance.record import QUARTER, Quarters, UseRecord
from models.leaks.balance.steps import BEYOND_DOUBT, WINDOW, Flow, Steps, pressure_effect
from models.leaks.balance.usual import Usual, learn_usual, night_flows

LEAST_RISE = 0.001  # m³/s, as in a utility's night-flow rule. The fit finds smaller leaks
MOST_OF_IT = 0.5  # of a flow
LONGEST_DRAW = 3 * HOUR  # s; what lasts longer is no hydrant
_LONGEST_NIGHT_DRAW = 2 * HOUR  # s of the night's hours, in which few hydrants are opened
_LONGEST_ROUTINE = 16 * HOUR  # s for which a draw that earlier days had too is waited out
_THRESHOLD = 5.0  # deviations
_SECONDED = 4.0  # deviations, where a leak or a draw is already suspected from the same hour
_ROUTINE_DAYS = (1, 2, 7, 14, 21)  # ago, in whose same hours such a draw is looked for
_WORTH_A_LOOK = 3.0  # deviations of a rough test, under which the full one is spared
_LARGE_DRAW = 0.1  # of the district's use
_OLDEST_STEP = 36 * HOUR  # s; the window has a day of readings from before it
_FEWEST_DAYS = 3  # of usual use, before a rise is called a leak
_FEWEST_OF_A_KIND = 2  # working days, or days of a weekend
_SILENT_AFTER = HOUR  # s
_NIGHT_SPANS = (7, 14, 28)  # nights before the last. The oldest week of each span is compared with it
_FEWEST_NIGHTS = 3
_NOT_YET = 0.25  # of a rise: a night with less is from before it
_SEASON = 0.005  # of the night flow, by which the season may change it in a day


@dataclass(frozen=True)
class Rise:
    start: float  # s since 1970
    flow: Flow
    is_sudden: bool
    is_leak: bool  # it has lasted longer than a draw would
    compared_with: float  # the time of the use that it is a rise over


class DistrictBalance:
    def __init__(self, is_night: Mask) -> None:
        """`is_night` marks the quarters of a day that make its night flow."""
        self.record = UseRecord()
        self._is_night = is_night
        self._now = self._learned_until = -math.inf
        self._known: Collection[float] = ()
        self._usual: Usual | None = None
        self._window = self.record.quarters
        self._steps: Steps | None = None

    @property
    def is_watching(self) -> bool:
        return len(self._window.times) > 1 and self._now - self._window.times[-1] < _SILENT_AFTER + QUARTER

    def move_to(self, now: float, known: Collection[float]) -> None:
        """Call it before any question. `known` are the times of the changes that have been accounted for."""
        self._now, self._known, self._steps = now, known, None
        self._learn()
        recent = self.record.quarters.between(now - WINDOW)
        is_usable = np.isfinite(self._usual.levels(recent)) if self._usual else np.zeros(len(recent.times), bool)
        self._window = recent.where(is_usable)

    def rise(self, suspected: Collection[float] = ()) -> Rise | None:
        """Gives the rise that is there now and has not been accounted for, if it is a leak or a large draw.

        `suspected` are the starts of leaks that the fit suspects here, and of a draw that has been told. A step at one
        of those needs less proof.
        """
        if not self.is_watching:
            return None
        sudden = self._sudden_rise(suspected) if suspected or self._is_worth_a_look() else None
        return sudden if sudden and sudden.is_leak else self._rise_by_night() or sudden

    def change_since(self, start: float) -> Flow | None:
        """Gives how much more the district takes than before `start`, or None if that cannot be told."""
        if not self.is_watching:
            return None
        if self._now - start <= _OLDEST_STEP:
            return self._found_steps().change(start) if self._found_steps().covers(start) else None
        times, _ = self._nights()
        before = times[times < start - LONGEST_DRAW][-_NIGHT_SPANS[0] :]
        return self._night_change(before[0], before[-1]) if len(before) and times[-1] > start else None

    def end_of(self, start: float, flow: float) -> float | None:
        """Gives the time at which a rise that began at `start` has gone again, or None while it may still be there."""
        if not self.is_watching:
            return None
        steps, change = self._found_steps(), self.change_since(start)
        falls = [it for it in steps.times if it > start] if self._now - start > _OLDEST_STEP else []
        if falls and change is not None:
            # An old rise is measured by night, so a step tells of it only until a night has followed that step.
            last_night = self._nights()[0][-1]
            falls = [it for it in falls if it > last_night]
        if falls:
            change = min(change or Flow(flow, 0.0), self._left_after(falls[0], flow))
        if change is None or not lacks(change, flow) or change.is_plain_rise:  # It may only have shrunk.
            return None
        end = steps.likeliest_start(start + QUARTER, -1)
        return end if self._now - end >= LONGEST_DRAW else None

    def may_have_ended(self, start: float, flow: float) -> bool:
        """Tells whether the last hours seem to lack most of a rise that began at `start`, however unsurely."""
        if not self.is_watching:
            return True
        lately = (self._window.times[-1] - span for span in (HOUR / 2, LONGEST_DRAW, 2 * LONGEST_DRAW))
        left = (self._left_after(it, flow).value for it in lately if it > start + HOUR)
        return min(left, default=flow) < MOST_OF_IT * flow

    def _left_after(self, time: float, flow: float) -> Flow:
        change = self._found_steps().change(time)
        return Flow(flow + change.value, change.deviation)

    def _learn(self) -> None:
        """The last day stays out once there are others, so that a leak which has not shown yet is not learned."""
        quarters = self.record.quarters
        is_young = len(quarters.times) * QUARTER < (_FEWEST_DAYS + 1) * DAY
        span = LONGEST_DRAW if is_young else DAY
        until = (self._now // span - 1) * span
        if until != self._learned_until:
            earlier = quarters.between(-math.inf, until)
            changed_days = earlier.days[np.isin(earlier.times, list(self._known))]
            self._usual = learn_usual(earlier.where(~np.isin(earlier.days, changed_days)), self._is_night)
            self._learned_until = until

    def _found_steps(self) -> Steps:
        assert self._usual is not None
        if self._steps is None:
            self._steps = Steps(self._window, self._usual, self._known)
        return self._steps

    def _is_worth_a_look(self) -> bool:
        """Tells whether the last half hour stands above the hour before it, or the last hours above the window."""
        assert self._usual is not None
        usual, slots = self._usual, self._window.slots
        levels, weights = usual.levels(self._window), 1 / (usual.whole_variance + usual.quick_variance)[slots]
        earlier = self._window.times < self._now - _OLDEST_STEP
        before = [np.average(levels[it], weights=weights[it]) for it in (earlier, ~earlier) if it.any()]
        before += [levels[-lag - 4 : -lag].mean() for lag in (2, 6, 12, 24) if len(levels) > lag]
        excess = np.average(levels[-2:], weights=weights[-2:]) - min(before)
        return bool(excess > max(LEAST_RISE, _WORTH_A_LOOK * math.sqrt(usual.quick_variance[slots[-1]])))

    def _sudden_rise(self, suspected: Collection[float]) -> Rise | None:
        assert self._usual is not None
        steps, window = self._found_steps(), self._window
        for start in (it for it in steps.times if self._now - _OLDEST_STEP <= it < window.times[-1]):
            flow = steps.change(start)
            threshold = _SECONDED if any(abs(start - it) <= HOUR for it in suspected) else _THRESHOLD
            if flow.value < max(LEAST_RISE + flow.deviation, threshold * flow.deviation):
                continue
            # It must have been there all along, and be more than a return from an earlier fall.
            on_the_way = [steps.change(start, end).value for end in steps.times if end > start]
            if min([steps.change(steps.times[0]).value, *on_the_way]) < MOST_OF_IT * flow.value:
                continue
            deviation = math.hypot(flow.deviation, self._usual.novelty(window.between(start).days))
            is_leak = flow.value > threshold * deviation and self._has_outlasted_a_draw(start, flow.value)
            if not is_leak:  # a draw has few quarters, and may have begun within the first or the one before
                flow = steps.change(max(start - QUARTER, window.times[1]), also=float(window.between(start).times[1]))
            is_large = flow.value > _LARGE_DRAW * (window.use[-1] - flow.value)
            if is_leak or is_large:
                return Rise(start, flow, is_sudden=True, is_leak=is_leak, compared_with=start)
        return None

    def _has_outlasted_a_draw(self, start: float, flow: float) -> bool:
        assert self._usual is not None
        since = self._window.between(start)
        lasted, of_the_night = (len(since.times) - 1) * QUARTER, (self._is_night[since.slots].sum() - 1) * QUARTER
        # By day, a rise may be the habit of a kind of day that has not been seen, or several draws in a row.
        is_familiar = self._usual.days_seen[self._usual.kinds(since.days)[-1]] >= _FEWEST_OF_A_KIND
        is_steady = not any(time > start + HOUR for time in self._found_steps().times)
        longest = LONGEST_DRAW if is_familiar and is_steady else _LONGEST_ROUTINE
        if sum(self._usual.days_seen) < _FEWEST_DAYS or (lasted <= longest and of_the_night < _LONGEST_NIGHT_DRAW):
            return False
        # The last hour must show it too, since the end of a draw is not plain at once.
        if self._found_steps().change(start, also=float(since.times[-1]) - HOUR + QUARTER).value < MOST_OF_IT * flow:
            return False
        # Plain medians must show it as well, since many spikes can lead the search for steps astray.
        levels = (self._usual.levels(it) for it in (since, self._window.between(start - DAY, start)))
        during, before = (np.median(it) if len(it) else math.nan for it in levels)
        if not during - before > MOST_OF_IT * flow:
            return False
        return lasted > _LONGEST_ROUTINE or not any(self._was_there(start, flow, it * DAY) for it in _ROUTINE_DAYS)

    def _was_there(self, start: float, flow: float, ago: float) -> bool:
        """Tells whether the same hours had most of this flow so long ago, over the hours before them."""
        assert self._usual is not None
        spans = ((start - LONGEST_DRAW, start), (start, self._now), (self._now - HOUR, self._now))
        levels = [self._usual.levels(self.record.quarters.between(a - ago, b - ago)) for a, b in spans]
        if not all(len(it) for it in levels):
            return False
        before, during, lately = (float(np.median(it)) for it in levels)
        return min(during, lately) - before > MOST_OF_IT * flow

    def _rise_by_night(self) -> Rise | None:
        """This is a utility's night-flow rule, with a limit that allows for the district's own scatter."""
        assert self._usual is not None
        tonight = self._window.between(self._now - DAY / 4)
        at_night = self._is_night[tonight.slots]
        if (at_night.sum() - 1) * QUARTER < _LONGEST_NIGHT_DRAW or not at_night[-round(HOUR / QUARTER) - 1 :].any():
            return None
        times, flows = self._nights(max(self._known, default=-math.inf))
        for span in _NIGHT_SPANS:
            week = times[:-1][-span:][: _NIGHT_SPANS[0]]
            change = self._night_change(week[0], week[-1]) if len(week) >= _FEWEST_NIGHTS else None
            if change is None or change.value < max(LEAST_RISE, _THRESHOLD * change.deviation):
                continue
            base = flows[-1] - change.value
            if np.median(self._usual.levels(tonight)[-round(HOUR / QUARTER) :]) - base < MOST_OF_IT * change.value:
                continue
            shares = (flows - base) / change.value
            is_new = shares[-2] < MOST_OF_IT and times[-1] - times[-2] < _OLDEST_STEP
            start = self._found_steps().likeliest_start(times[-2], 1)
            step = self._found_steps().change(start)
            if is_new and (shares[-2] < _NOT_YET or step.is_plain_rise):
                return Rise(start, change, is_sudden=True, is_leak=True, compared_with=float(week[0]))
            start = float(times[shares < _NOT_YET][-1])
            return Rise(start, change, is_sudden=False, is_leak=True, compared_with=float(week[0]))
        return None

    def _nights(self, since: float = -math.inf) -> tuple[Floats, Floats]:
        """Gives the time of each night, and its flow as if it were a whole one of a working day."""
        assert self._usual is not None
        quarters = self.record.quarters.between(since)
        return night_flows(quarters._replace(use=self._usual.levels(quarters)), self._is_night)

    def _night_change(self, first: float, last: float) -> Flow:
        """Gives the last night's flow over that of the nights from `first` to `last`."""
        assert self._usual is not None
        usual, quarters = self._usual, self.record.quarters
        times, flows = self._nights()
        is_earlier = (times >= first) & (times <= last)
        by_pressure = [self._pressure_effect(quarters.between(*span)) for span in ((times[-1],), (first, last + DAY))]
        deviation = math.hypot(
            usual.night_scatter * math.sqrt(1 + 1 / is_earlier.sum()),
            _SEASON * usual.night_flow * (times[-1] - (first + last) / 2) / DAY,
            by_pressure[0] - by_pressure[1],
            usual.novelty(quarters.between(times[-1]).days[:1]),
        )
        return Flow(float(flows[-1] - np.median(flows[is_earlier])) - _weekly_habit(times, flows), deviation)

    def _pressure_effect(self, quarters: Quarters) -> float:
        assert self._usual is not None
        return float(np.median(pressure_effect(quarters.where(self._is_night[quarters.slots]), self._usual)))


def lacks(change: Flow | None, flow: float) -> bool:
    """Tells whether a change in a district's use is plainly too small to hold `flow`."""
    return change is not None and change.value <= min(MOST_OF_IT * flow, flow - BEYOND_DOUBT * change.deviation)


def _weekly_habit(times: Floats, flows: Floats) -> float:
    """Gives how much the last night's day of the week has usually stood above the nights around it."""
    days_ago = np.round((times[-1] - times) / DAY)
    same = np.flatnonzero((days_ago > 0) & (days_ago % (WEEK / DAY) == 0))
    excesses = [flows[it] - np.median(flows[np.abs(days_ago - days_ago[it]) <= WEEK / DAY / 2]) for it in same]
    return max(float(np.median(excesses)), 0.0) if excesses else 0.0
