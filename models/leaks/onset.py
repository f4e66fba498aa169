"""The hourly watch between fits: has something changed, and in which hour?

It only calls for a diagnosis, which then decides what, if anything, has happened.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Floats
from models.clock import HOUR, WEEK
from models.leaks.bins import Group, Record
from models.leaks.faults import Fault, Kind
from models.leaks.fit import Fit
from models.leaks.hours import Hour, HourlyMeans
from models.leaks.noise import Noise, fill_gaps
from models.leaks.operating_point import LEAK_EXPONENT, OperatingPoint, add_leak, driving_pressure, valve_states
from models.leaks.reference import USE, Solved
from models.leaks.steadiness import HourlySizes

LOOK_BACK = 36  # hours in which an onset is looked for; the daily search finds what is slower
SHORTEST = 4  # hours, the first of them partial: anything shorter is a hydrant or a draw
FULL_KNOWLEDGE = 8 * 24  # hours; until then a weekend or a weekly draw may not have been seen
_SHORTEST_AT_FIRST = 12  # hours, until then
_SHORTEST_UNSTEADY = 8  # hours, for a change that comes and goes: it may be two short ones in a row
_LARGE_LEAK = 0.12  # of the mean use: too much for a draw, even then
_LONGER = 1.3  # times the length at which a change was last undecided
_THRESHOLD = 5.0  # deviations, of the best of some thousand causes and hours
_USUAL_STRENGTH = 3.3  # deviations, that the best cause stays under in most blocks of hours when the noise is normal
_UNREST_HOURS = 7 * 24
_UNREST_BLOCK = 6  # hours
_UNREST_QUANTILE = 0.6  # of the blocks; a real fault that waits for its diagnosis disturbs fewer than the rest
_FEWEST_BLOCKS = 6
_LONGEST_ROUTINE = 16  # hours that a draw which has been seen before is waited out
_ROUTINE_MEMORY = 22 * 24  # hours
_ROUTINE_WEEKS = (1, 2, 3)  # ago, in whose same hours a weekly draw is looked for
_STILL_THERE = 0.5  # of a change's mean size, that its last hour must show
_VISIBLE_RUN = 3.0  # deviations that a change must stand out by in its last hours, to be judged on them
_VISIBLE_HOUR = 4.0  # likewise in one earlier hour, to be recognised there
_SAME_DRAW = (0.6, 1.8)  # times a change's size, for an earlier one to count as the same
_DRAW_MARGIN = 2  # hours that a change must outlast the same draw by
_TYPICAL_RUN = 8  # hours, over which the noise is taken
_USE_SLACK = 0.05  # of the use, by which an hour's may be off for a whole run
_DAYTIME_SLACK = 0.15  # of the use above the night's, likewise
_INFLOW_SLACK = 0.004  # of the inflow, likewise
_SENSOR_SLACK = 0.004  # in units of error, likewise
_GROWTH_SLACK = 0.08  # of a growing fault's size, likewise
_STEADY_SLACK = 0.02
_SAME_FLOW = 0.02  # relative: an hour is solved again if its pressures change a leak by more
_MOST_NODES = 1500  # at which leaks are tried


@dataclass(frozen=True)
class Onset:
    time: float  # the start of the hour in which it began
    hours: int
    is_ripe: bool  # it has lasted longer than a draw would

    @property
    def twice_as_long(self) -> float:
        """The time at which it will have lasted that."""
        return self.time + 2 * self.hours * HOUR

    @property
    def next_look(self) -> float:
        """The time at which it will have lasted enough longer for another diagnosis to say more."""
        return self.time + math.ceil(_LONGER * self.hours) * HOUR


class _Expectation:
    """What the fit expects in the hours of one group."""

    def __init__(self, point: OperatingPoint, level: Floats, noise: Noise, faults: Sequence[Fault]) -> None:
        self.point, self.level, self._noise, self._faults = point, level, noise, faults

    @cached_property
    def hourly(self) -> Floats:
        return self._noise.hourly(self.point.noise_shapes)

    @cached_property
    def signatures(self) -> Floats:
        slopes = self.point.slopes
        return np.vstack([slopes.by_outflow[:: 1 + len(slopes.by_outflow) // _MOST_NODES], slopes.by_error])

    @cached_property
    def filters(self) -> Floats:
        return self.signatures @ self.precision

    @cached_property
    def precision(self) -> Floats:
        """Of an hour within a run of them, with all that may be off for the whole run."""
        point = self.point
        use_slack = math.hypot(_USE_SLACK, _DAYTIME_SLACK * point.bin.daytime)
        slack = [use_slack * point.by_total_use, _INFLOW_SLACK * point.solved.values[USE] * point.slopes.by_use]
        by_sensor = point.slopes.by_error[: len(self.level) - 1]
        factors, loggers = point.model.floor_factors.copy(), slice(len(point.model.sensors.nodes))
        factors[loggers] = self._noise.roughness(len(factors))[loggers]
        slack += list(_SENSOR_SLACK * factors[:USE, None] * by_sensor)
        for fault in self._faults:
            share = 1.0 if fault.is_erratic else _GROWTH_SLACK if fault.is_growing else _STEADY_SLACK
            if fault.kind is Kind.LEAK:
                signature = point.by_leak(np.array([fault.place]), np.array([fault.position]))[0]
                slack.append(share * fault.sizes[-1] * signature)
            elif fault.kind is Kind.SHIFT:
                slack.append(share * fault.scale * point.slopes.by_error[fault.place])
        rows = np.array(slack)
        covariance = self._noise.of_mean(point.noise_shapes, _TYPICAL_RUN) + _TYPICAL_RUN * rows.T @ rows
        return np.asarray(np.linalg.inv(covariance))

    @cached_property
    def information(self) -> Floats:
        return np.asarray(np.einsum("ci,ci->c", self.filters, self.signatures))


class Watch:
    """Holds what is needed of the last fit, and compares new hours with it."""

    def __init__(self, fit: Fit, faults: Sequence[Fault], record: Record, means: HourlyMeans, profile: Floats) -> None:
        """`faults` are those of the fit that stay in the model."""
        self._model, self._group, self._means, self._profile = fit.setup.model, record.group, means, profile
        self.faults, self._end = faults, record.end
        running = [it for it in faults if it.is_running and it.id in fit.terms]
        self._shifts = [it for it in faults if it.kind is Kind.SHIFT and it.id in fit.terms]
        noise = fit.setup.prior.noise
        self._expected = {
            point.bin.group: _Expectation(point, level, noise, running)
            for point, level in zip(fit.points, fit.levels(), strict=True)
        }
        self._background = fit.covariance.background(fit.weights)
        self.solution = fit.points[-1].solved.solution
        self._head = self.solution.head  # the last solved, for the leaks' pressures
        self._periods = {point.bin.group: point.bin.period for point in fit.points}
        self._scores: dict[float, tuple[Floats, Floats]] = {}

    def expectation(self, hour: Hour) -> _Expectation:
        """That of its group, or else of the latest group for that time of day."""
        group: Group = self._group(hour)
        if group not in self._expected:
            group = max(self._expected, key=lambda other: (other[1] == group[1], self._periods[other]))
        return self._expected[group]

    def size_at(self, fault: Fault, time: float) -> float:
        """Past the fit, a growing fault goes on at its last rate for up to a day."""
        if not fault.is_growing or time <= self._end or len(fault.times) < 2 or not fault.is_running:
            return fault.size_at(time)
        rate = float(fault.rate_before(np.array(time)))
        return fault.sizes[-1] + rate * min(time - fault.times[-1], 24 * HOUR)

    def leak_flow(self, leak: Fault, time: float, head: Floats) -> float:
        pressure = driving_pressure(self._model.network, head, leak, leak.drawdown)
        return float(max(self.size_at(leak, time), 0.0) * (pressure / (leak.pressure or pressure)) ** LEAK_EXPONENT)

    def solve(self, hour: Hour) -> Solved:
        time, network, load = hour.start + HOUR / 2, self._model.network, self._means.load_of(hour)
        valves = valve_states(self._model, self.faults, time)
        leaks = [it for it in self.faults if it.kind is Kind.LEAK and it.runs_at(time)]
        flows = np.array([self.leak_flow(leak, time, self._head) for leak in leaks])
        for _ in range(2):
            outflows = np.zeros(len(network.node_ids))
            for leak, flow in zip(leaks, flows.tolist(), strict=True):
                add_leak(network, outflows, leak.place, leak.position, flow)
            solved = self.expectation(hour).point.solve_near(outflows, valves, load)
            self._head = solved.solution.head
            flows, before = np.array([self.leak_flow(leak, time, self._head) for leak in leaks]), flows
            if (np.abs(flows - before) <= _SAME_FLOW * flows).all():
                break
        return solved

    def residual(self, hour: Hour) -> Floats:
        expected, time = self.expectation(hour), hour.start + HOUR / 2
        solved = self.solve(hour)
        residual = hour.difference + hour.in_file - solved.values - expected.level
        residual -= expected.point.background_change(self._background, solved.solution.head)
        for shift in self._shifts:
            residual -= self.size_at(shift, time) * expected.point.slopes.by_error[shift.place]
        return np.asarray(residual)

    def flow_misread(self, shift: Fault, hour: Hour) -> float:
        """Gives the m³/s by which a flow meter that has shifted is wrong in this hour."""
        effect = self.expectation(hour).point.slopes.by_error[shift.place]
        return abs(shift.sizes[-1] * float(effect[min(shift.place, len(effect) - 1)]))

    def forget(self, hour: Hour) -> None:
        """Its residual has changed."""
        self._scores.pop(hour.start, None)

    def unrest(self, hours: Sequence[Hour]) -> float:
        """Gives the factor by which chance alone has raised the log odds of some cause in the last week, or 1.

        Real noise has heavy tails, so on most days something looks like a fault to a normal model.
        """
        recent = [hour for hour in hours[-_UNREST_HOURS:] if np.isfinite(hour.residual).any()]
        blocks = len(recent) // _UNREST_BLOCK
        if blocks < _FEWEST_BLOCKS:
            return 1.0
        strengths = []
        for block in np.array_split(np.arange(len(recent)), blocks):
            # A cause counts by the weaker half of the block, since a spike of one hour calls for no diagnosis.
            halves = (np.sum([self._score(recent[it]) for it in half], axis=0) for half in np.array_split(block, 2))
            first, second = (scores / np.sqrt(information + 1e-12) for scores, information in halves)
            strengths.append(2 * np.max(np.minimum(first**2, second**2) * (first * second > 0)))
        return max(float(np.quantile(strengths, _UNREST_QUANTILE)) / _USUAL_STRENGTH**2, 1.0)

    def onset(self, hours: Sequence[Hour], earliest: float, unrest: float = 1.0) -> Onset | None:
        """The likeliest start, from `earliest` on, of a change that is still there."""
        recent = [hour for hour in hours[-LOOK_BACK:] if hour.start >= earliest]
        self._scores = {hour.start: self._scores.get(hour.start) or self._score(hour) for hour in recent}
        if not recent:
            return None
        scores, information = (np.array(rows) for rows in zip(*reversed(self._scores.values()), strict=True))
        totals, weights = np.cumsum(scores, axis=0), np.cumsum(information, axis=0) + 1e-12
        strength = np.abs(totals) / np.sqrt(weights)
        back, cause = np.unravel_index(strength.argmax(), strength.shape)
        size = float(totals[back, cause] / weights[back, cause])
        if strength[back, cause] < _THRESHOLD * math.sqrt(unrest):
            return None
        # A weak change is judged on as many of the last hours as can show it.
        last = min(int(np.searchsorted(weights[:, cause], (_VISIBLE_RUN / size) ** 2)), back)
        if totals[last, cause] / weights[last, cause] / size < _STILL_THERE:
            return None
        changed = recent[-int(back) - 1 :]
        return Onset(changed[0].start, len(changed), self._is_ripe(hours, changed, int(cause), size))

    def has_stopped(self, leak: Fault, hours: Sequence[Hour]) -> bool:
        """Whether the last hours lack a leak that is in the fit."""
        since = [hour for hour in hours[-LOOK_BACK:] if hour.start > leak.start]
        pipe, position = np.array([leak.place]), np.array([leak.position])
        beyond_fit = self._sizes(since, lambda expected: expected.point.by_leak(pipe, position)[0])
        return leak.flows[-1] > 0 and beyond_fit.lately_shows(-leak.flows[-1])

    def _is_ripe(self, hours: Sequence[Hour], changed: Sequence[Hour], cause: int, size: float) -> bool:
        """Whether a change has lasted longer than a draw would. `changed` are its hours, the last of `hours`."""
        length, first = len(changed), changed[0]
        is_leak = cause < len(self.expectation(first).signatures) - len(self._model.error_names)
        is_small_leak = is_leak and 0 < size < _LARGE_LEAK * self._model.mean_use
        if length < (_SHORTEST_AT_FIRST if is_small_leak and len(hours) < FULL_KNOWLEDGE else SHORTEST):
            return False

        def sizes_in(some: Sequence[Hour]) -> HourlySizes:
            return self._sizes(some, lambda expected: expected.signatures[cause])

        whole_hours = sizes_in(changed[1:])
        if not (whole_hours.is_steady() or (length >= _SHORTEST_UNSTEADY and whole_hours.outlasts_peaks(size))):
            return False
        weeks_ago = {hour.start - weeks * WEEK for hour in changed for weeks in _ROUTINE_WEEKS}
        if length <= _LONGEST_ROUTINE and sizes_in([hour for hour in hours if hour.start in weeks_ago]).shows(size):
            return False
        return length > self._longest_before(hours, first, cause, size) + _DRAW_MARGIN

    def _sizes(self, hours: Sequence[Hour], signature_in: Callable[[_Expectation], Floats]) -> HourlySizes:
        sizes, variances = [], []
        for hour in hours:
            expected = self.expectation(hour)
            signature = signature_in(expected)
            weights = expected.precision @ signature
            if (information := float(weights @ signature)) > 0 and np.isfinite(hour.residual).any():
                sizes.append(weights @ self._filled(hour) / information)
                variances.append(weights @ expected.hourly @ weights / information**2)
        return HourlySizes(np.array(sizes), np.array(variances))

    def _filled(self, hour: Hour) -> Floats:
        row = hour.residual - self._profile[hour.slot]
        return np.asarray(fill_gaps(row[None], self.expectation(hour).hourly)[0])

    def _score(self, hour: Hour) -> tuple[Floats, Floats]:
        expected = self.expectation(hour)
        return expected.filters @ self._filled(hour), expected.information

    def _longest_before(self, hours: Sequence[Hour], first: Hour, cause: int, size: float) -> int:
        """The longest that the same change has lasted, in the last weeks, and then gone again."""
        longest = run = 0
        for hour in hours[-_ROUTINE_MEMORY:]:
            if hour.start >= first.start - HOUR:
                break
            expected = self.expectation(hour)
            information = expected.information[cause]
            is_visible = size**2 * information > _VISIBLE_HOUR**2 and np.isfinite(hour.residual[:USE]).any()
            share = expected.filters[cause] @ self._filled(hour) / (information * size) if is_visible else 0.0
            if _SAME_DRAW[0] < share < _SAME_DRAW[1]:
                run += 1
            else:
                longest, run = max(longest, run if run <= _LONGEST_ROUTINE else 0), 0
        return longest if longest > 1 else 0
