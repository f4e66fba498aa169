"""The links that can leak and those that can be left wrong, and the prior odds of each kind of cause."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.leaks.faults import Fault
from models.leaks.reference import ReferenceModel
from models.network import Network
from models.observation.switching import switchable_links

LEAST_LEAK = 0.002  # of the network's mean use
VALVE_ODDS = 0.3  # of a valve being left wrong, against a new leak; a shift's are even
USUAL_DEMAND_CHANGE = 0.15  # of a neighbourhood's demand, on a hot day or a holiday
_DEMAND_ODDS = 3.0  # of such a day, against a new leak


@dataclass(frozen=True)
class Candidates:
    pipes: Indexes
    pipe_priors: Floats  # the logarithm of each one's chance
    valves: Indexes

    @classmethod
    def of(cls, model: ReferenceModel, measured_links: Sequence[int]) -> "Candidates":
        network = model.network
        at_junction = network.is_junction[network.start] | network.is_junction[network.end]
        pipes = np.flatnonzero(network.is_pipe & at_junction & model.is_open_in_file)
        # Barrels leak by their length, and joints and service connections by their number.
        weights = network.length[pipes] + np.median(network.length[pipes]) if pipes.size else np.zeros(0)
        valves = np.flatnonzero(switchable_links(model.driven, measured_links))
        return cls(pipes=pipes, pipe_priors=np.log(weights / weights.sum()), valves=valves)

    def joining(self, links: Iterable[int], network: Network) -> Mask:
        """Which of the pipes are among `links`, or share a node with one."""
        listed = list(links)
        ends = np.concatenate([network.start[listed], network.end[listed]])
        return np.isin(network.start[self.pipes], ends) | np.isin(network.end[self.pipes], ends)

    def near(self, leak: Fault, network: Network) -> "Candidates":
        """A leak that has been reported may move within these, but not across the town to explain something else."""
        return self._only(self.joining([leak.place, *leak.chances], network))

    def within(self, links: Mask) -> "Candidates":
        return self._only(links[self.pipes])

    def chances(self) -> dict[int, float]:
        """Gives each pipe's chance before any sensor is heard, the likeliest first."""
        order, weights = np.argsort(-self.pipe_priors), np.exp(self.pipe_priors)
        return dict(zip(self.pipes[order].tolist(), (weights[order] / weights.sum()).tolist(), strict=True))

    def _only(self, is_kept: Mask) -> "Candidates":
        return replace(self, pipes=self.pipes[is_kept], pipe_priors=self.pipe_priors[is_kept])


def demand_prior(caution: float) -> float:
    """Its log odds against a new leak. In the first week any day may be of a kind that has not been seen."""
    return math.log(_DEMAND_ODDS * caution**2)
