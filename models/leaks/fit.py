"""The faults' sizes fitted to the bins by Gauss-Newton steps, with every other uncertainty integrated out."""

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from models.arrays import Floats
from models.leaks.bins import Bin
from models.leaks.covariance import Covariance, Prior
from models.leaks.evidence import factorise, inverse_of
from models.leaks.faults import Fault, Kind
from models.leaks.operating_point import LEAK_EXPONENT, OperatingPoint, add_leak, driving_pressure, valve_states
from models.leaks.terms import Setup, Term, make_term

_MOST_STEPS = 4
_SAME_FLOW = 0.05  # relative: a bin is not solved again for a smaller change in a leak
_SMALL_CHANGE = 0.001  # of the mean use, likewise
_CONVERGED = 3.0  # times those, that some bin must be off by for another step: the slopes carry a smaller change
_MOST_OLD_KNOTS = 40
_MOST_LEAK = 3.0  # times the mean use


class Fit:
    covariance: Covariance
    terms: dict[int, Term]  # by id, for the faults that have a bin
    residual: Floats  # of all bins' values, with every parameter at its prior mean
    weights: Floats  # the precision times that
    evidence: float  # the logarithm of the bins' likelihood, but for a constant

    def __init__(self, setup: Setup, faults: Sequence[Fault], earlier: "Fit | None" = None) -> None:
        """`earlier` is a fit to the same setup, whose solutions are used again where they still serve."""
        self.setup, self.faults = setup, list(faults)
        self.points: list[OperatingPoint] = []
        self._solved_flows: list[dict[int, float]] = []  # for each bin, by the leak's id
        if earlier is not None:
            self.points, self._solved_flows, self.covariance = earlier.points, earlier._solved_flows, earlier.covariance
        # By a leak's id: its flow in each of its bins over its size.
        self._pressure_factors = {leak.id: self._first_factors(leak, bins, earlier) for leak, bins in self._leaks()}
        for step in range(_MOST_STEPS):
            if self._linearise():
                self.covariance = Covariance(self.points, setup.prior)
            elif step:
                break
            self._update_pressure_factors()
            self._solve()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.points), self.setup.model.value_count

    @cached_property
    def precision(self) -> Floats:
        return inverse_of(self._factor)

    def fault(self, number: int) -> Fault:
        return next(each for each in self.faults if each.id == number)

    def leak_flows(self, leak: Fault) -> Floats:
        """In each of its bins, as they were solved."""
        bins = self.setup.bins_of(leak.start, leak.end)
        return np.array([flows.get(leak.id, 0.0) for flows in self._solved_flows[bins]])

    def precision_without(self, number: int) -> Floats:
        """With nothing assumed of one fault's size and place."""
        return inverse_of(factorise(self._matrix(without=number)))

    def levels(self) -> Floats:
        """For each bin, what the sensors read beyond the model and its faults, apart from noise."""
        weights = self.weights.reshape(self.shape)
        noise = np.array([each @ row for each, row in zip(self.covariance.noise, weights, strict=True)])
        levels = self.residual.reshape(self.shape) - noise - self._applied_resistance()
        for fault in self.faults:
            if fault.kind is not Kind.VALVE and (term := self.terms.get(fault.id)):
                levels[term.bins] -= term.effect(np.interp(term.knots, fault.times, fault.sizes) - term.prior_mean)
        return np.asarray(levels)

    def misfit_since(self, time: float) -> float:
        """The chi-square of the bins from `time` on, given the earlier ones, for each of their values."""
        white = solve_triangular(self._factor, self.residual, lower=True, check_finite=False)
        later = white[self.setup.bins_of(time).start * self.shape[1] :]
        return float(np.square(later).mean()) if later.size else 1.0

    def tempered(self, log_odds: float, time: float) -> float:
        """Reduces the log odds of a further change at `time`, by as much as it would leave more than noise."""
        count: int = (self.shape[0] - self.setup.bins_of(time).start) * self.shape[1]
        return log_odds / max(self.misfit_since(time) - 2 * log_odds / max(count, 1), self.setup.unrest)

    def under(self, prior: Prior) -> "Fit":
        """Gives this fit with other sizes of what is not a fault. The network is not solved again."""
        fit = copy(self)
        vars(fit).pop("precision", None)
        fit.setup = replace(self.setup, prior=prior)
        fit.covariance = Covariance(fit.points, prior)
        fit._solve()
        return fit

    def learned_mismatch(self, fault: Fault) -> float:
        """MacKay's fixed point, for the share of a fault's effect that its model misses."""
        term = self.terms[fault.id]
        weights = self.weights.reshape(self.shape)[term.bins]
        explained = term.mismatch.product(np.multiply.outer(weights, weights))
        expected = term.mismatch.product(self.precision.reshape(*self.shape, *self.shape)[term.bins, :, term.bins])
        return float(fault.mismatch * np.sqrt((explained + 1) / (expected + 1)))

    def _leaks(self) -> list[tuple[Fault, slice]]:
        leaks = ((it, self.setup.bins_of(it.start, it.end)) for it in self.faults if it.kind is Kind.LEAK)
        return [(leak, bins) for leak, bins in leaks if bins.stop > bins.start]

    def _linearise(self) -> bool:
        """Returns whether any bin had to be solved."""
        setup, model = self.setup, self.setup.model
        outflows, flows = self._outflows()
        valves = [valve_states(model, self.faults, bin.time) for bin in setup.bins]
        changes = [self._change(number, outflows[number], valves[number]) for number in range(len(setup.bins))]
        is_converged = max(changes) <= _CONVERGED
        points = []
        for number, bin in enumerate(setup.bins):
            if is_converged or changes[number] <= 1:
                points.append(self.points[number])
                flows[number] |= self._solved_flows[number]
            else:
                points.append(OperatingPoint.solve(bin, model, setup.areas, outflows[number].copy(), valves[number]))
        self.points, self._solved_flows = points, flows
        return not is_converged

    def _change(self, number: int, leaks: Floats, valves: dict[int, bool]) -> float:
        """How far a bin is from what it was solved with, in units of the change that does not matter."""
        if not self.points or self.points[number].valves != valves:
            return math.inf
        solved = self.points[number].leaks
        unit = np.maximum(_SAME_FLOW * solved, _SMALL_CHANGE * self.setup.model.mean_use)
        return float((np.abs(leaks - solved) / unit).max())

    def _outflows(self) -> tuple[Floats, list[dict[int, float]]]:
        """For each bin: the leaks' flows by node, and by the leak's id."""
        setup, network = self.setup, self.setup.model.network
        outflows = np.zeros((len(setup.bins), len(network.node_ids)))
        flows: list[dict[int, float]] = [{} for _ in setup.bins]
        for leak, bins in self._leaks():
            for number, factor in enumerate(self._pressure_factors[leak.id].tolist(), bins.start):
                size = float(np.interp(setup.bins[number].times, leak.times, leak.sizes).mean())
                flows[number][leak.id] = min(max(factor * size, 0.0), _MOST_LEAK * setup.model.mean_use)
                add_leak(network, outflows[number], leak.place, leak.position, flows[number][leak.id])
        return outflows, flows

    def _first_factors(self, leak: Fault, bins: slice, earlier: "Fit | None") -> Floats:
        """A guess at a leak's pressure factors, before its bins are solved."""
        if earlier and len(known := earlier._pressure_factors.get(leak.id, ())) == bins.stop - bins.start:
            return np.array(known)
        own, network = self.setup.bins[bins], self.setup.model.network
        in_file = np.array([driving_pressure(network, bin.file_head, leak, 0.0) for bin in own])
        within_period = (in_file / _period_means(own, in_file)) ** LEAK_EXPONENT
        if len(leak.flows) != len(leak.sizes):
            return np.asarray(within_period)
        by_knot = [flow / size if size else 1.0 for flow, size in zip(leak.flows, leak.sizes, strict=True)]
        return np.asarray(within_period * np.interp([bin.time for bin in own], leak.times, by_knot))

    def _update_pressure_factors(self) -> None:
        network = self.setup.model.network
        for leak, bins in self._leaks():
            drawdowns, pressures = np.empty((2, bins.stop - bins.start))
            for row, (point, flow) in enumerate(zip(self.points[bins], self.leak_flows(leak).tolist(), strict=True)):
                drawdowns[row] = point.drawdown(leak, flow)
                pressures[row] = driving_pressure(network, point.solved.solution.head, leak, drawdowns[row])
            own = self.setup.bins[bins]
            reference = leak.pressure or float(_period_means(own, pressures)[-1])
            self._pressure_factors[leak.id] = (pressures / reference) ** LEAK_EXPONENT
            updated = replace(leak, pressure=reference, drawdown=float(_period_means(own, drawdowns)[-1]))
            self.faults[self.faults.index(leak)] = updated

    def _applied_resistance(self) -> Floats:
        return np.array([point.effect_of_resistance(self.setup.model.resistance) for point in self.points])

    def _matrix(self, without: int | None = None) -> Floats:
        """The covariance of the bins' values, with the faults' own uncertainty."""
        free = [term for number, term in self.terms.items() if number != without]
        parts = [part for term in free for part in (term.size_columns, term.place_columns)]
        columns = np.hstack([np.zeros((len(self.covariance.matrix), 0)), *parts])
        matrix: Floats = columns @ columns.T
        matrix += self.covariance.matrix
        blocks = matrix.reshape(*self.shape, *self.shape)
        for term in self.terms.values():
            term.mismatch.add_to(blocks[term.bins, :, term.bins])
        return matrix

    def _solve(self) -> None:
        # What the bins were solved with is taken out again, to first order.
        residual = np.array([point.bin.observed - point.solved.values for point in self.points])
        residual += self._applied_resistance()
        residual += [point.leaks[: point.model.junctions] @ point.slopes.by_outflow for point in self.points]
        self.terms = {}
        for fault in self.faults:
            if term := make_term(self.setup, self.points, fault, self._pressure_factors.get(fault.id)):
                self.terms[fault.id] = term
                residual[term.bins] -= term.effect(term.prior_mean)
        self.residual = np.nan_to_num(residual).ravel()
        self._factor = factorise(self._matrix())
        self.weights = cho_solve((self._factor, True), self.residual, check_finite=False)
        self.evidence = float(-0.5 * self.residual @ self.weights - np.log(np.diag(self._factor)).sum())
        self.faults = [self._with_sizes(it) for it in self.faults]

    def _with_sizes(self, fault: Fault) -> Fault:
        term = self.terms.get(fault.id)
        if term is None or fault.kind is Kind.VALVE:
            return fault
        sizes = term.prior_mean + term.prior_factor @ (self.weights @ term.size_columns)
        last, with_last = term.prior_factor[-1], term.size_columns @ term.prior_factor[-1]
        variance = last @ last - with_last @ cho_solve((self._factor, True), with_last, check_finite=False)
        bins = self.setup.bins[term.bins]
        middles = [self.setup.edges[bin.period : bin.period + 2].mean() for bin in bins]
        flows = sizes * np.interp(term.knots, middles, _period_means(bins, term.pressure_factor))
        older = int(np.searchsorted(fault.times, term.knots[0])) if fault.start < term.knots[0] else 0
        # Its history from before the record is thinned, so that an old leak costs no more than a young one.
        kept = slice(0, older, 2 if older > _MOST_OLD_KNOTS else 1)
        return replace(
            fault,
            times=(*fault.times[kept], *term.knots.tolist()),
            sizes=(*fault.sizes[kept], *sizes.tolist()),
            flows=(*fault.flows[kept], *flows.tolist()),
            size_deviation=float(np.sqrt(max(variance, 0.0))),
        )


def _period_means(bins: Sequence[Bin], values: Floats) -> Floats:
    """For each bin, the mean of `values` over the hours of its period."""
    periods = [bin.period for bin in bins]
    weights = np.equal.outer(periods, periods) * [len(bin.rows) for bin in bins]
    return np.asarray(weights @ values / weights.sum(axis=1))
