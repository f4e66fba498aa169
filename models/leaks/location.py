"""Where a leak is: every pipe is weighed against the residuals, and so is every other kind of cause."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from models.arrays import Floats, Indexes
from models.clock import DAY
from models.leaks.candidates import LEAST_LEAK, USUAL_DEMAND_CHANGE, Candidates, demand_prior
from models.leaks.evidence import Evidence
from models.leaks.faults import Fault
from models.leaks.fit import Fit
from models.leaks.operating_point import add_leak
from models.leaks.terms import USUAL_SHIFT
from models.leaks.valves import valve_odds

_POSITIONS = (0.1, 0.3, 0.5, 0.7, 0.9)  # along a pipe
_SHORTLIST = 80  # pipes that are tried at each position
_LEADERS = 3  # pipes whose neighbours are tried too, since a long pipe's middle says little of its ends
_MOST_SOLVED = 24  # pipes whose effect is solved for exactly
_SOLVED_AT_ONCE = 6
_PLAUSIBLE = 12.0  # log factor below the best, within which a place is worth solving for
_LINEAR_ENOUGH = 0.7  # change in a log factor from solving exactly, below which the others are not solved
_SMALL_BIN = 0.1  # of its largest size: a bin in which the leak is smaller is left linear
_SMALL_RIVAL = 0.3  # of the fitted leak's flow: so is a place that would have less
_SURE = 0.99  # confidence from which, after a day, valves are no longer tried in its place
_UNUSUAL_DAY = 0.05  # the chance that demand is unusual on the day of a leak
_LEAST_CHANCE = 1e-4
_MOST_CHANCES = 1000


@dataclass(frozen=True)
class Review:
    leak: Fault  # at its likeliest place, with each pipe's chance
    log_odds: float  # against there being nothing


def review_leak(fit: Fit, candidates: Candidates, leak: Fault) -> Review:
    """`leak` is in the fit. Its own size and place are set aside, and each candidate is given their freedom."""
    places = _Places(fit, candidates, leak)
    places.solve_likeliest()
    row, position = places.likeliest()
    coefficients = places.coefficients[row, position]
    sizes_by_bin = places.basis @ coefficients
    # Where even the best place leaves more than noise, the differences between places mean that much less.
    misfit = _misfit(places.evidence, places.signatures[row, position] * sizes_by_bin[:, None])
    tempered = places.log_odds(misfit)
    chances = np.exp(tempered - logsumexp(tempered))
    ranked = np.argsort(-chances)[: min(max(int((chances >= _LEAST_CHANCE).sum()), 1), _MOST_CHANCES)]

    as_leak = float(logsumexp(places.log_odds(1.0)))
    rivals = _rival_odds(fit, places, leak, sizes_by_bin)
    if leak.reviewed - leak.detected < DAY or leak.confidence < _SURE:
        least = as_leak - _PLAUSIBLE * misfit
        rivals += valve_odds(places.evidence, places.points, candidates, places.other_leaks, least).values()
    misfit = max(misfit, fit.setup.unrest)
    term, pipe = fit.terms[leak.id], int(places.pipes[row])
    reviewed = replace(
        leak,
        place=pipe,
        position=_POSITIONS[position],
        times=tuple(term.knots.tolist()),
        sizes=tuple((term.prior_factor @ coefficients).tolist()),
        pressure=leak.pressure if pipe == leak.place else None,
        chances={int(candidates.pipes[it]): float(chances[it]) for it in ranked.tolist()},
        confidence=float(np.exp(as_leak / misfit - logsumexp(np.array([as_leak, *rivals]) / misfit))),
    )
    return Review(reviewed, as_leak / misfit)


class _Places:
    """Every pipe's middle, and a shortlist of `pipes` at each position, whose arrays are by pipe and position."""

    def __init__(self, fit: Fit, candidates: Candidates, leak: Fault) -> None:
        self._term = term = fit.terms[leak.id]
        self._model, self._priors = fit.setup.model, candidates.pipe_priors
        self.points, self._flows = fit.points[term.bins], fit.leak_flows(leak).tolist()
        self.other_leaks = [it.leaks_without(leak, flow) for it, flow in zip(self.points, self._flows, strict=True)]
        self.evidence = Evidence(fit.precision_without(leak.id), fit.residual, fit.shape[1], term.bins)
        self.basis = term.interpolation @ term.prior_factor

        middles = self._linear(candidates.pipes, np.full(len(candidates.pipes), 0.5))
        self._at_middles = self.evidence.products(middles).match(self.basis, is_positive=True).log_factor
        ranked = np.argsort(-self._at_middles - self._priors)
        leaders = [*candidates.pipes[ranked[:_LEADERS]].tolist(), leak.place]
        is_neighbour = candidates.joining(leaders, self._model.network)
        self._shortlist = np.union1d(ranked[:_SHORTLIST], np.flatnonzero(is_neighbour))
        self.pipes = candidates.pipes[self._shortlist]

        shape = len(self.pipes), len(_POSITIONS)
        signatures = self._linear(np.repeat(self.pipes, shape[1]), np.tile(_POSITIONS, shape[0]))
        self.signatures = signatures.reshape(*shape, *signatures.shape[1:])
        self._factors = np.empty(shape)
        self.coefficients = np.empty((*shape, self.basis.shape[1]))
        self._match(list(range(shape[0])))

    def likeliest(self) -> tuple[int, int]:
        return divmod(int((self._factors + self._priors[self._shortlist, None]).argmax()), len(_POSITIONS))

    def log_odds(self, misfit: float) -> Floats:
        """For each candidate pipe."""
        factors = self._at_middles / misfit
        factors[self._shortlist] = logsumexp(self._factors / misfit, axis=1) - math.log(len(_POSITIONS))
        return factors + self._priors

    def solve_likeliest(self) -> None:
        """A large leak's effect is far from linear, so the best are solved for, until none of them is unsolved."""
        solved: set[int] = set()
        while len(solved) < _MOST_SOLVED:
            before = self._factors.max(axis=1)
            ranked = np.argsort(-before)[: int((before > before.max() - _PLAUSIBLE).sum())].tolist()
            wanted = [row for row in ranked if row not in solved]
            # At first, half are the least likely of the plausible, which are the furthest and so show any curvature.
            batch = wanted[:_SOLVED_AT_ONCE] if solved else list(dict.fromkeys(wanted[:2] + wanted[-2:]))
            if not batch:
                return
            self._add_curvature(batch)
            self._match(batch)
            if not solved and np.abs(self._factors[batch].max(axis=1) - before[batch]).max() < _LINEAR_ENOUGH:
                return
            solved.update(batch)

    def _linear(self, pipes: Indexes, positions: Floats) -> Floats:
        by_bin = [point.by_leak(pipes, positions) for point in self.points]
        return np.stack(by_bin, axis=1) * self._term.pressure_factor[:, None]

    def _match(self, rows: list[int]) -> None:
        signatures = self.signatures[rows].reshape(-1, *self.signatures.shape[2:])
        match = self.evidence.products(signatures).match(self.basis, is_positive=True)
        self._factors[rows] = match.log_factor.reshape(len(rows), -1)
        self.coefficients[rows] = match.coefficients.reshape(len(rows), len(_POSITIONS), -1)

    def _add_curvature(self, rows: list[int]) -> None:
        """Solve with the leak at each pipe's best position and size, and correct that pipe's signatures to match."""
        model, positions = self._model, self._factors[rows].argmax(axis=1)
        sizes = self.coefficients[rows, positions] @ self.basis.T
        least = np.maximum(_SMALL_BIN * sizes.max(axis=1), LEAST_LEAK * model.mean_use)
        for number, point in enumerate(self.points):  # outermost, since a bin's boundaries take long to set
            for index, row in enumerate(rows):
                size = sizes[index, number]
                if not max(least[index], _SMALL_RIVAL * self._flows[number]) < size < model.mean_use:
                    continue
                leaks, flow = self.other_leaks[number].copy(), size * self._term.pressure_factor[number]
                add_leak(model.network, leaks, int(self.pipes[row]), _POSITIONS[positions[index]], flow)
                solved = point.solve_near(leaks, point.valves)
                if solved.is_balanced:
                    linear = (leaks - point.leaks)[: model.junctions] @ point.slopes.by_outflow
                    self.signatures[row, :, number] += (solved.values - point.solved.values - linear) / size


def _rival_odds(fit: Fit, places: _Places, leak: Fault, sizes_by_bin: Floats) -> list[float]:
    """The log odds of nothing, of a shifted reading and of a change in demand, each with the leak's history."""
    evidence, basis = places.evidence, places.basis
    shifts = evidence.products(np.stack([point.slopes.by_error for point in places.points], axis=1))
    as_shift = shifts.match(basis * (2 * USUAL_SHIFT / np.abs(basis).sum(axis=1).max())).log_factor
    shape = np.repeat(sizes_by_bin / (np.abs(sizes_by_bin).max() + 1e-12), fit.shape[1])
    demand = USUAL_DEMAND_CHANGE * fit.covariance.demand_change(fit.terms[leak.id].bins.start) * shape[:, None]
    as_demand = evidence.of_columns(demand) + demand_prior(fit.setup.prior.caution)
    # A burst may come on a hot day, so demand gets no credit for what it would explain beside the leak.
    with_leak = Evidence(fit.precision, fit.residual, fit.shape[1], fit.terms[leak.id].bins)
    as_demand -= float(np.logaddexp(0.0, with_leak.of_columns(demand) + math.log(_UNUSUAL_DAY)))
    return [0.0, float(logsumexp(as_shift)) - math.log(len(as_shift)), as_demand]


def _misfit(evidence: Evidence, effect: Floats) -> float:
    """The chi-square, for each value and at least 1, of what a leak's effect leaves in the shape of its history."""
    count = len(effect[0])
    strength = np.linalg.norm(effect / np.abs(effect).max(axis=0).clip(min=1e-12), axis=1)
    columns = np.kron(strength[:, None], np.eye(count))
    information = columns.T @ evidence.precision @ columns
    scale = np.sqrt(np.diag(information)) + 1e-12
    score = (evidence.weights - evidence.precision @ effect.ravel()) @ columns / scale
    chi_square = float(score @ np.linalg.lstsq(information / np.outer(scale, scale), score)[0])
    return max(chi_square / count, 1.0)
