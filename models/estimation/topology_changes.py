"""What no tag reports and a single run makes plain: a valve worked, a full tank shut off, a known leak repaired.

A few likely changes are each made in the engine. They stay on trial against the unchanged network from run to run,
so that the choice among them improves, and so that the night's small head losses do not undo it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from models.arrays import Floats
from models.clock import DAY
from models.driven.boundaries import Boundaries, DrivenProject
from models.estimation.change_candidates import CLEARLY_BETTER, NO_CHANGE, Change, ChangeCandidates, Costs, large_misfit
from models.estimation.comparison import Comparison

_PLAIN = 20.0  # the cost by which a change must first beat the unchanged network
_PLAIN_CLOSURE = 40.0  # since the pipe was the best of hundreds
_MOST_BEHIND = 50.0  # the cost by which a change may fall behind the best, and so still catch up
_MEMORY = 1.0 * DAY  # s
_TEMPERING = 4.0  # on the costs, in weighing the changes on trial: their runs' errors are not independent


class Trial(NamedTuple):
    """The network solved with one change."""

    residuals: Floats  # by sensor, 0 where unknown
    head: Floats  # by node


Solve = Callable[[Change], Trial | None]  # None if it has no solution, or cuts customers off


class TopologyChanges:
    def __init__(self, driven: DrivenProject) -> None:
        self.change = NO_CHANGE  # that is taken to have been made
        self.head_doubt: Floats | float = 0.0  # m by node, since it may be another of those on trial
        self._candidates = ChangeCandidates(driven)
        self._costs: dict[Change, float] = {}  # of each on trial, over the best

    def drop_if_known(self, measured: Boundaries) -> None:
        """A tag, or the search for leaks, has the last word. A tank's state may differ at each run."""
        if self.change.tank is not None or any(change.is_settled_by(measured) for change in self._costs):
            self._forget()

    def review(self, comparison: Comparison, measured: Boundaries, solve: Solve, elapsed: float) -> bool:
        """Returns whether the engine was used, so that it no longer holds the compared solution."""
        is_following = bool(self._costs)
        changes = list(self._costs) or self._candidates.likely(comparison, measured)
        if not changes:
            return False
        trials = {each: trial for each in dict.fromkeys([NO_CHANGE, *changes]) if (trial := solve(each)) is not None}
        if NO_CHANGE not in trials:
            self._forget()
            return True
        judge, unchanged = Costs(comparison), trials[NO_CHANGE].residuals
        kept = math.exp(-abs(elapsed) / _MEMORY)
        costs = {
            change: kept * self._costs.get(change, 0.0) + judge.of(trial.residuals, unchanged - trial.residuals)
            for change, trial in trials.items()
        }
        best = min(costs, key=costs.__getitem__)
        least, lead = costs[best], costs[NO_CHANGE] - costs[best]
        plain_lead = _PLAIN if best.shut_pipe is None else _PLAIN_CLOSURE
        explains_enough = best.shut_pipe is None or least < large_misfit(comparison)
        is_plain = lead > plain_lead and least < judge.to_beat and explains_enough
        needs_no_proof = is_following or best.tank is not None  # a tank at its limit is as likely shut as open
        if is_plain or (needs_no_proof and lead > CLEARLY_BETTER):
            self._choose({change: min(cost - least, _MOST_BEHIND) for change, cost in costs.items()}, trials)
        else:
            self._forget()
        return True

    def _choose(self, costs: dict[Change, float], trials: dict[Change, Trial]) -> None:
        self._costs = costs
        self.change = min(costs, key=costs.__getitem__)
        weights = np.exp(-np.array(list(costs.values())) / (2 * _TEMPERING))
        differences = np.array([trials[change].head - trials[self.change].head for change in costs])
        self.head_doubt = np.sqrt(np.average(differences**2, axis=0, weights=weights))

    def _forget(self) -> None:
        self.change, self._costs, self.head_doubt = NO_CHANGE, {}, 0.0
