"""Random errors that differ from pipe to pipe or from node to node, reduced to what the sensors can see."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats
from models.graph import PipeGraph
from models.network import Network

DRAWS = 40  # random cases behind each deviation, which is then within about a tenth
_MOST_REGIONS = 32
_NODES_IN_REGION = 6  # at least, on average
_REGION_REACH = 2.0  # times the mean distance to the nearest centre, so that neighbouring regions overlap
_LEAST_VISIBLE = 1e-8  # of the largest squared singular value


@dataclass(frozen=True)
class Field:
    """The error is `basis @ coefficients`, with each coefficient of deviation 1, and a part that no sensor sees."""

    basis: Floats  # a row for each pipe or node
    unseen: Floats  # `DRAWS` random cases of the rest

    @classmethod
    def empty(cls, size: int) -> "Field":
        return cls(basis=np.zeros((size, 0)), unseen=np.zeros((size, DRAWS)))

    @classmethod
    def reduced(
        cls,
        own: Floats,
        shared: Floats,
        sensitivities: Floats,
        rank: int,
        constrain: Callable[[Floats], Floats] = lambda values: values,
    ) -> "Field":
        """From each row's `own` deviation and the shapes, a column each, that rows have `shared`.

        `sensitivities` has a column for each sensor at each of a few moments. `constrain` is a symmetric projection.
        """
        size, random = len(own), np.random.default_rng(0)

        def to_field(independent: Floats) -> Floats:
            return constrain(own[:, None] * independent[:size] + shared @ independent[size:])

        constrained = constrain(sensitivities)
        seen = np.vstack([own[:, None] * constrained, shared.T @ constrained])
        directions = _leading_directions(seen, rank)
        draws = random.standard_normal((len(seen), DRAWS))
        draws -= directions @ (directions.T @ draws)
        return cls(basis=to_field(directions), unseen=to_field(draws))


def _leading_directions(seen: Floats, rank: int) -> Floats:
    """Orthonormal, and turned towards fixed random ones, so that saved coefficients mean the same on any machine."""
    sizes = np.linalg.norm(seen, axis=0)
    is_felt = sizes > _LEAST_VISIBLE * sizes.max(initial=0.0)
    seen = seen[:, is_felt] / sizes[is_felt]
    if not seen.size:
        return np.zeros((len(seen), 0))
    squares, vectors = np.linalg.eigh(seen.T @ seen)
    kept = np.flatnonzero(squares > _LEAST_VISIBLE * squares[-1])[-rank:]
    directions = seen @ vectors[:, kept] / np.sqrt(squares[kept])
    fixed = np.random.default_rng(1).standard_normal(directions.shape)
    left, _, right = np.linalg.svd(directions.T @ fixed)
    return np.asarray(directions @ left @ right, float)


def regions(network: Network) -> Floats:
    """Smooth overlapping patches along the pipes, a column each. The squares in each node's row add up to 1."""
    size = len(network.node_ids)
    _, distances = PipeGraph(network).spread(np.arange(size), min(size // _NODES_IN_REGION, _MOST_REGIONS))
    nearest = np.min(distances, axis=0)
    reach = _REGION_REACH * max(nearest[np.isfinite(nearest)].mean(), 1.0)
    weights = np.exp(-((np.transpose(distances) / reach) ** 2))
    return np.asarray(weights / np.maximum(np.linalg.norm(weights, axis=1, keepdims=True), 1e-12), float)
