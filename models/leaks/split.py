"""Whether a leak that grows is really two: one that came first, and a later one nearby.

One leak between the two fits nearly as well, and leaves too little for a search for a new leak to find.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from models.arrays import Floats, Indexes
from models.leaks.candidates import Candidates
from models.leaks.evidence import Evidence
from models.leaks.faults import Fault, Kind
from models.leaks.fit import Fit

_LEAST_SHARE = 0.15  # of its size, that the first of the two would have
_MOST_SHARE = 0.7
_SIZE_ERROR = 0.5  # of each part's size
_MOST_PIPES = 150  # of which every pair is tried


class Split(NamedTuple):
    log_odds: float  # of the later growth being in another pipe, against the same one
    first: Fault  # the known leak, without that growth
    second: Fault


def propose_split(fit: Fit, candidates: Candidates, leak: Fault, template: Fault) -> Split | None:
    """The likeliest, to first order. None unless it is a leak that has grown since it was detected."""
    term = fit.terms.get(leak.id)
    if term is None or leak.kind is not Kind.LEAK or not (leak.is_running and leak.is_growing):
        return None
    size, bins = leak.sizes[-1], fit.setup.bins[term.bins]
    edges = [edge for edge in fit.setup.edges.tolist() if bins[0].time < edge < bins[-1].time]
    starts = [edge for edge in edges if _LEAST_SHARE * size < leak.size_at(edge) < _MOST_SHARE * size]
    if not starts or leak.size_at(leak.detected) > _MOST_SHARE * size:
        return None
    pairs = _Pairs(fit, candidates, leak)
    odds = {start: pairs.log_odds(start) for start in starts}
    start = max(starts, key=lambda it: float(logsumexp(odds[it])))
    first, second = np.unravel_index(odds[start].argmax(), odds[start].shape)
    kept, now = leak.size_at(start), float(fit.setup.edges[-1])
    shares = [
        min(kept / it, 1.0) if time > start and it > 0 else 1.0 for time, it in zip(leak.times, leak.sizes, strict=True)
    ]
    remainder = replace(
        leak,
        place=int(pairs.pipes[first]),
        position=0.5,
        sizes=tuple(np.multiply(leak.sizes, shares).tolist()),
        flows=tuple(np.multiply(leak.flows, shares).tolist()),
    )
    new = replace(
        template,
        place=int(pairs.pipes[second]),
        start=start,
        is_growing=True,
        times=(start, now),
        sizes=(0.0, size - kept),
    )
    return Split(log_odds=float(logsumexp(odds[start])), first=remainder, second=new)


class _Pairs:
    """The pipes that come nearest to explaining the whole leak, and the bins with the leak set aside."""

    def __init__(self, fit: Fit, candidates: Candidates, leak: Fault) -> None:
        self._leak, self._term = leak, fit.terms[leak.id]
        self._points = fit.points[self._term.bins]
        self._sizes = np.interp(self._term.knots, leak.times, leak.sizes)
        # The residuals are those of the fitted sizes, so that only what a split would change is weighed.
        residual = fit.residual.reshape(fit.shape).copy()
        residual[self._term.bins] -= self._term.effect(self._sizes - self._term.prior_mean)
        self._evidence = Evidence(fit.precision_without(leak.id), residual.ravel(), fit.shape[1], self._term.bins)

        changes = self._effects(self._signatures(candidates.pipes) - self._term.signature, self._sizes)
        weighted = changes @ self._evidence.precision
        nearest = np.argsort(np.einsum("ci,ci->c", weighted, changes))[:_MOST_PIPES]
        self.pipes, self._priors = candidates.pipes[nearest], candidates.pipe_priors[nearest]

    def log_odds(self, start: float) -> Floats:
        """By the first leak's pipe and the second's, if the second began at `start`."""
        leak, evidence = self._leak, self._evidence
        early = np.where(self._term.knots > start, np.minimum(self._sizes, leak.size_at(start)), self._sizes)
        signatures = self._signatures(self.pipes)
        first, second = self._effects(signatures, early), self._effects(signatures, self._sizes - early)
        fitted = self._term.effect(self._sizes).ravel()
        weights = evidence.weights + evidence.precision @ fitted
        through_first, through_second = first @ evidence.precision, second @ evidence.precision
        # Each pair has two sizes to fit, about 1: the 2 by 2 normal equations are solved in closed form.
        prior = 1 / _SIZE_ERROR**2
        a = np.einsum("ci,ci->c", through_first, first)[:, None] + prior
        b = through_first @ second.T
        c = np.einsum("ci,ci->c", through_second, second)[None, :] + prior
        u, v = (first @ weights)[:, None] + prior, (second @ weights)[None, :] + prior
        determinant = a * c - b**2
        log_factor = 0.5 * ((c * u**2 - 2 * b * u * v + a * v**2) / determinant - np.log(determinant))
        first_priors = np.where(self.pipes == leak.place, 0.0, -np.inf) if leak.is_pinned else self._priors
        as_one = logsumexp(log_factor.diagonal() + first_priors)
        return np.asarray(log_factor + first_priors[:, None] + self._priors[None, :] - as_one)

    def _signatures(self, pipes: Indexes) -> Floats:
        middles = np.full(len(pipes), 0.5)
        by_bin = [point.by_leak(pipes, middles) for point in self._points]
        return np.asarray(np.stack(by_bin, axis=1) * self._term.pressure_factor[:, None])

    def _effects(self, signatures: Floats, sizes: Floats) -> Floats:
        """A row for each signature, over all the leak's bins. `sizes` are at its knots."""
        by_bin = self._term.interpolation @ sizes
        return np.asarray((signatures * by_bin[:, None]).reshape(len(signatures), -1))
