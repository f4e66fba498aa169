"""All pipes at once: the paper's objective, weighted by how the errors of the heads reach each of its terms."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, kron, vstack
from scipy.sparse.linalg import splu

from models.arrays import Floats, Mask
from models.symmetry.days import Days
from models.symmetry.sweep import EXPONENT, EXPONENT_DEVIATION, EXPONENT_RANGE, Guess, unit_flows

COEFFICIENT_DEVIATION = 3.0  # of its logarithm about the file's: the file only settles what the heads leave open
_MOST_ITERATIONS = 40
_SETTLED = 1e-7
_MOST_COUPLED = 6000  # equations; with more, the errors of different ones are taken as independent
_METER_ERROR = 1e-6  # relative


class Equations(NamedTuple):
    """Each is 0 at the truth: a pair of days at a node, or a meter on a day."""

    residual: Floats
    by_parameter: csr_array  # the logarithms of the coefficients, the exponents, and each junction's middle outflow
    by_head: csr_array
    looseness: Floats  # how far each would miss for a lack of symmetry of 1


@dataclass(frozen=True)
class Polished:
    guess: Guess
    deviations: Floats  # of the coefficients' logarithms
    asymmetry: float  # relative to a node's outflow, beyond what the errors of the heads explain


class Joint:
    def __init__(self, days: Days, is_exponent_free: Mask) -> None:
        self._days, self._count = days, len(days.times)
        self._junctions = np.flatnonzero(days.network.is_junction)
        self._free = np.concatenate([~days.is_coefficient_known, is_exponent_free, np.ones(len(self._junctions), bool)])
        each_day = eye_array(self._count, format="csr")
        self._outflows = csr_array(kron(each_day, days.inflow[self._junctions]))
        self._drops = csr_array(kron(each_day, -days.inflow.T))
        self._is_read = np.isfinite(days.metered).ravel()
        self._meters = (
            csr_array(kron(each_day, days.meters))[self._is_read] if days.meters.shape[0] else self._outflows[:0]
        )
        self._variances = np.tile(days.head_noise**2, self._count)

    def outflows(self, guess: Guess) -> Floats:
        """By day and node; negative at a source."""
        days = self._days
        return np.asarray(
            guess.coefficient * unit_flows(days.drops, guess.exponent) @ days.inflow.T + days.brought, float
        )

    def polish(self, guess: Guess) -> Polished:
        days, pipes, slack = self._days, len(guess.coefficient), 0.05
        middles = self.outflows(guess)[:, self._junctions].mean(axis=0)
        x = np.concatenate([np.log(guess.coefficient), guess.exponent, middles])
        usual = np.concatenate([np.log(days.coefficient), np.full(pipes, EXPONENT), middles])
        precision = np.repeat([COEFFICIENT_DEVIATION**-2, EXPONENT_DEVIATION**-2, 1e-12], [pipes, pipes, len(middles)])
        for _ in range(_MOST_ITERATIONS):
            equations = self._equations(x)
            jacobian = equations.by_parameter[:, self._free].toarray()
            weighted = self._weighted(equations, slack, np.column_stack([jacobian, equations.residual]))
            normal = jacobian.T @ weighted[:, :-1] + np.diag(precision[self._free])
            step = -np.linalg.solve(normal, jacobian.T @ weighted[:, -1] + (precision * (x - usual))[self._free])
            step /= max(np.abs(step).max() / 0.2, 1.0)
            x[self._free] += step
            x[pipes : 2 * pipes] = np.where(
                self._free[pipes : 2 * pipes], np.clip(x[pipes : 2 * pipes], *EXPONENT_RANGE), guess.exponent
            )
            misfit = (equations.residual + jacobian @ step) @ (weighted[:, -1] + weighted[:, :-1] @ step)
            before, slack = (
                slack,
                float(np.clip(slack * np.clip(np.sqrt(misfit / max(len(jacobian) - len(step), 1)), 0.3, 2), 1e-9, 1.0)),
            )
            if np.abs(step).max() < _SETTLED and slack > 0.95 * before:
                break
        deviations = np.zeros(len(x))
        deviations[self._free] = np.sqrt(np.abs(np.diag(np.linalg.inv(normal))))
        found = Guess(0.0, np.exp(x[:pipes]), x[pipes : 2 * pipes])
        return Polished(found._replace(score=self._score(x)), deviations[:pipes], slack)

    def _score(self, x: Floats) -> float:
        """The size of the asymmetry in terms of the heads, which shrinking every flow cannot reduce."""
        equations = self._equations(x)
        expected = equations.by_head.power(2) @ (self._variances + 1e-16)
        supplied = np.minimum(x[-len(self._junctions) :], 0).sum() / max(
            np.abs(x[-len(self._junctions) :]).sum(), 1e-12
        )
        return float(np.log(np.mean(equations.residual**2 / (expected + 1e-30)) + 1e-12) - 10 * supplied)

    def _weighted(self, equations: Equations, slack: float, columns: Floats) -> Floats:
        """The columns, times the inverse of the equations' covariance."""
        covariance = equations.by_head @ diags_array(self._variances) @ equations.by_head.T
        own = (slack * equations.looseness) ** 2 + _METER_ERROR * covariance.diagonal() + 1e-24
        if len(own) > _MOST_COUPLED:
            return np.asarray(columns / (own + covariance.diagonal())[:, None], float)
        return np.asarray(splu((covariance + diags_array(own)).tocsc(), "MMD_AT_PLUS_A", 0.0).solve(columns), float)

    def _equations(self, x: Floats) -> Equations:
        days, count, nodes, pipes = self._days, self._count, len(self._junctions), len(self._days.pipes)
        drops, exponent, middles = days.drops, x[pipes : 2 * pipes], x[2 * pipes :]
        flows = np.exp(x[:pipes]) * unit_flows(drops, exponent)
        sizes = np.maximum(np.abs(drops), max(days.head_noise.max(), 1e-9))
        outflows = (flows @ days.inflow.T + days.brought)[:, self._junctions]
        half = (count + 1) // 2
        ranked = np.argsort(outflows, axis=0) * nodes + np.arange(nodes)
        rows, picked = (
            np.tile(np.arange(half * nodes), 2),
            np.concatenate([ranked[:half].ravel(), ranked[::-1][:half].ravel()]),
        )
        pairs = csr_array((np.ones(len(rows)), (rows, picked)), (half * nodes, count * nodes))
        of_flows = csr_array(vstack([pairs @ self._outflows, self._meters]))
        metered = days.metered.ravel()[self._is_read]
        residual = np.concatenate(
            [pairs @ outflows.ravel() - 2 * np.tile(middles, half), self._meters @ flows.ravel() - metered]
        )
        every_day = vstack([eye_array(pipes)] * count)
        by_middle = vstack([-2 * eye_array(nodes)] * half + [csr_array((len(metered), nodes))])
        by_law = (of_flows @ diags_array(slope.ravel()) @ every_day for slope in (flows, flows * np.log(sizes)))
        by_head = of_flows @ diags_array((exponent * np.exp(x[:pipes]) * sizes ** (exponent - 1)).ravel()) @ self._drops
        typical = np.abs(middles) + 0.2 * np.abs(middles).mean()
        looseness = np.concatenate([np.tile(typical, half), 0.05 * np.abs(metered)])
        return Equations(residual, csr_array(hstack([*by_law, by_middle])), csr_array(by_head), looseness)
