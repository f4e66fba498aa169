"""Which changes in the street are worth solving, by the linear model, and how well one explains the readings.

A cost is twice the negative logarithm of a likelihood, as chi-squared is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Indexes
from models.driven.boundaries import Boundaries, DrivenProject
from models.estimation.comparison import Comparison
from models.graph import parts
from models.observation.corrected_project import Linearisation
from models.observation.switching import switchable_links, switching_push
from models.uncertainty.gaussian import only_known

CLEARLY_BETTER = 6.0  # the cost by which one explanation must beat another
OUTLIER_COST = 20.0  # of a faulty sensor, an outflow or a change: that of 4.5 deviations
_LARGE_MISFIT = 2.0  # for each sensor. When many are off at once, none stands out as an outlier.
_SIZE_DOUBT = 0.15  # of a change's effect, since the pipes' friction was never tried at such flows
_SHAPE_DOUBT = 0.05  # of its effect on each sensor by itself

_NEAR_LIMIT = 0.1  # m from full or empty, within which a level's noise and zero leave the tank's state open
_SHORT_OF_LIMIT = 0.005  # m, at which the engine still has its links open

_SCREENED = 40  # pipes whose closure is worked out on the linear model
_SOLVED = 8  # and then in the engine
_MOST_NONLINEAR = 3.0  # times the linear model's effect, since the other routes' losses grow faster than their flows
_LEAST_ROUND = 1e-4  # of a push that must go round by other routes; with less, the closure cuts customers off


@dataclass(frozen=True)
class Change:
    shut_pipe: int | None = None
    restored_link: int | None = None  # as the file has it, after the search for leaks had found it otherwise
    repaired_nodes: tuple[int, ...] = ()  # at which the model has a leak
    tank: int | None = None  # whose level is too near a limit to say whether its links have shut
    level: float = 0.0  # m, that it has instead: at that limit, or just short of it

    def applied(self, measured: Boundaries) -> Boundaries:
        if self.shut_pipe is not None:
            return replace(measured, statuses={**measured.statuses, self.shut_pipe: False})
        if self.tank is not None:
            return replace(measured, levels={**measured.levels, self.tank: self.level})
        if self.restored_link is not None:
            statuses = {link: is_open for link, is_open in measured.statuses.items() if link != self.restored_link}
            return replace(measured, statuses=statuses)
        if self.repaired_nodes and measured.outflows is not None:
            outflows = measured.outflows.copy()
            outflows[list(self.repaired_nodes)] = 0.0
            return replace(measured, outflows=outflows)
        return measured

    def is_settled_by(self, measured: Boundaries) -> bool:
        if self.tank is not None:
            return abs(measured.levels.get(self.tank, np.inf) - self.level) > _NEAR_LIMIT + _SHORT_OF_LIMIT
        if self.repaired_nodes:
            return measured.outflows is None or not measured.outflows[list(self.repaired_nodes)].all()
        if self.restored_link is not None:
            return self.restored_link not in measured.statuses
        return self.shut_pipe in measured.links


NO_CHANGE = Change()


def large_misfit(comparison: Comparison) -> float:
    """A cost that the usual errors do not reach, even with one faulty sensor."""
    return float(_LARGE_MISFIT * comparison.is_known.sum() + OUTLIER_COST)


def total_cost(comparison: Comparison) -> float:
    """Gives the cost of the readings with all the outliers that they need, for comparing two sets of boundaries."""
    outliers = comparison.outliers
    covariance = comparison.covariance.copy()
    covariance[outliers.left_out, outliers.left_out] += comparison.unexplained[outliers.left_out] ** 2
    # Each sensor's noise is its unit, so that one which is cut off in only one of the cases favours neither.
    units = np.sqrt(comparison.covariances.noise)
    spread = np.linalg.slogdet(only_known(covariance / np.outer(units, units), comparison.is_known))[1]
    count = len(outliers.left_out) + len(outliers.outflows) + len(outliers.moved_devices)
    cut_off = np.count_nonzero(~comparison.linear.is_connected)
    # A large misfit shows that all the errors are larger than was thought, so it counts by its logarithm.
    used = max(int(comparison.is_known.sum()), 1)
    misfit = min(comparison.misfit, used) + used * np.log(max(comparison.misfit / used, 1.0))
    return float(misfit + spread + OUTLIER_COST * (count + cut_off))


class Costs:
    """Gives the costs of one run's readings, under the usual errors."""

    def __init__(self, comparison: Comparison) -> None:
        self.covariance = only_known(comparison.covariances.total(comparison.variances), comparison.is_known)
        self._log_determinant = np.linalg.slogdet(self.covariance)[1]
        outliers = comparison.outliers
        further_outliers = len(outliers.left_out) + len(outliers.outflows) - 1
        # A change must cost less than the outliers that explain the readings without it. It counts as one itself.
        self.to_beat = comparison.misfit + OUTLIER_COST * further_outliers - CLEARLY_BETTER

    def of(self, residuals: Floats, effect: Floats) -> float:
        """With a change that has that `effect` on the sensors. One of them may be at fault besides."""
        doubt = _SIZE_DOUBT**2 * np.outer(effect, effect) + np.diag((_SHAPE_DOUBT * effect) ** 2)
        inverse = np.linalg.inv(self.covariance + doubt)
        weighted = inverse @ residuals
        worst_sensor = float((weighted**2 / inverse.diagonal()).max())
        widening = np.linalg.slogdet(self.covariance + doubt)[1] - self._log_determinant
        return float(residuals @ weighted + widening - max(worst_sensor - OUTLIER_COST, 0.0))


class ChangeCandidates:
    def __init__(self, driven: DrivenProject) -> None:
        self._network = driven.network
        self._tanks = driven.tanks
        self._driven = driven

    def likely(self, comparison: Comparison, measured: Boundaries) -> list[Change]:
        """Only tanks' states, while the usual errors explain the readings, or an outflow that the meters bear out."""
        tank_states = list(self._tank_states(measured))
        outliers = comparison.outliers
        is_misfit_large = comparison.misfit > large_misfit(comparison)
        if outliers.shows_at_meters or not (outliers.outflows or outliers.left_out or is_misfit_large):
            return tank_states if comparison.misfit > CLEARLY_BETTER else []
        costs = Costs(comparison)
        restorations = [Change(restored_link=link) for link in comparison.assumed_links]
        return [
            *tank_states,
            *restorations,
            *self._repairs(comparison, measured, costs),
            *self._closures(comparison, measured, costs),
        ]

    def _tank_states(self, measured: Boundaries) -> Iterator[Change]:
        for tank, level in measured.levels.items():
            lowest, highest = self._tanks.limits(tank)
            for limit, inward in ((lowest, 1), (highest, -1)):
                if abs(level - limit) < _NEAR_LIMIT:
                    yield Change(tank=tank, level=limit)
                    yield Change(tank=tank, level=limit + inward * _SHORT_OF_LIMIT)

    def _repairs(self, comparison: Comparison, measured: Boundaries, costs: Costs) -> Iterator[Change]:
        if measured.outflows is None or not measured.outflows.any():
            return
        by_demand, residuals = comparison.linear.sensitivity.by_demand, comparison.residuals
        unchanged = costs.of(residuals, np.zeros(len(residuals)))
        for nodes in self._leaks(measured.outflows):
            effect = -(measured.outflows[nodes] @ by_demand[nodes]) * comparison.is_known
            if costs.of(residuals - effect, effect) + OUTLIER_COST < unchanged:
                yield Change(repaired_nodes=tuple(nodes.tolist()))

    def _leaks(self, outflows: Floats) -> list[Indexes]:
        """The nodes of each: a leak in a pipe is drawn at both its ends."""
        network, is_leaking = self._network, outflows > 0
        joins = is_leaking[network.start] & is_leaking[network.end]
        part = parts(network, joins)
        return [np.flatnonzero(part == each) for each in np.unique(part[is_leaking])]

    def _closures(self, comparison: Comparison, measured: Boundaries, costs: Costs) -> list[Change]:
        linear, inverse = comparison.linear, np.linalg.inv(costs.covariance)
        solution = linear.state.solution
        first_order = (
            switching_push(self._network, solution)[:, None] * linear.sensitivity.by_push * comparison.is_known
        )
        score = first_order @ (inverse @ comparison.residuals)
        precision = np.einsum("ls,ls->l", first_order @ inverse, first_order) + 1e-30
        is_possible = switchable_links(self._driven, measured.links) & (solution.status > 0) & (score > 0)
        gains = np.where(is_possible, score**2 / precision, 0.0)
        misfit = comparison.residuals @ inverse @ comparison.residuals
        explains_most = gains.max() > misfit / 2  # what is left may then be the linear model's own error
        if not is_possible.any() or (not explains_most and misfit - gains.max() > costs.to_beat):
            return []
        pipes = np.argsort(-gains)[: min(_SCREENED, int(is_possible.sum()))]
        least = _amplifications(linear, pipes)
        sizes = np.clip(score[pipes] / precision[pipes], least, _MOST_NONLINEAR * least)
        gains = sizes * (2 * score[pipes] - sizes * precision[pipes])
        best = np.argsort(-gains)[:_SOLVED]
        return [Change(shut_pipe=pipe) for pipe in pipes[best[gains[best] > OUTLIER_COST]].tolist()]


def _amplifications(linear: Linearisation, pipes: Indexes) -> Floats:
    """The push that stops each pipe, over its flow: most of a push just comes back through the pipe itself."""
    network, cases = linear.response.network, np.arange(len(pipes))
    causes = linear.no_causes(len(pipes))
    causes.push[pipes, cases] = 1.0
    heads = linear.head_changes(causes)
    across = heads[network.start[pipes], cases] - heads[network.end[pipes], cases]
    goes_round = 1 + linear.slopes.conductance[pipes] * across
    return np.asarray(1 / np.maximum(goes_round, _LEAST_ROUND), float)
