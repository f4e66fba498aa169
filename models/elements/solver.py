"""Kanoh's steady solver for pipes that each have their own law `q = S sign(dh) |dh|^e`."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import spsolve

from models.arrays import Floats, Indexes, Mask
from models.errors import InputError

_MOST_ITERATIONS = 100
_TOLERANCE = 1e-10  # of the flows' total change, over their total
_LEAST_GRADIENT = 1e-5  # s/m², so that a pipe with no flow leaves K regular


@dataclass(frozen=True)
class PipeSystem:
    start: Indexes
    end: Indexes
    coefficient: Floats
    exponent: Floats
    is_fixed: Mask  # by node: whether its head is given

    def incidence(self) -> csr_array:
        return incidence(self.start, self.end, len(self.is_fixed))

    def solve(self, heads: Floats, outflows: Floats) -> tuple[Floats, Floats]:
        """Every head and every flow. Both arguments are by node; `heads` is read where it is fixed.

        Each pipe is an element whose conductance is its law's slope at its last flow, so `K h = Q` is a Newton step.
        """
        whole = self.incidence()
        free, given = whole[:, ~self.is_fixed], whole[:, self.is_fixed] @ heads[self.is_fixed]
        flow, heads = self.coefficient.copy(), heads.astype(float)
        for _ in range(_MOST_ITERATIONS):
            loss = (np.abs(flow) / self.coefficient) ** (1 / self.exponent)
            conductance = 1 / np.maximum(loss / (self.exponent * np.maximum(np.abs(flow), 1e-30)), _LEAST_GRADIENT)
            at_no_drop = flow - conductance * (np.sign(flow) * loss - given)
            stiffness = free.T @ diags_array(conductance) @ free
            heads[~self.is_fixed] = spsolve(stiffness.tocsc(), -outflows[~self.is_fixed] - free.T @ at_no_drop)
            flow, before = at_no_drop + conductance * (free @ heads[~self.is_fixed]), flow
            if np.abs(flow - before).sum() <= _TOLERANCE * np.abs(flow).sum() + 1e-13 * conductance.sum():
                return heads, flow
        raise InputError("the heads do not converge", cure="Check that open pipes join every node to a fixed head.")


def incidence(start: Indexes, end: Indexes, nodes: int) -> csr_array:
    """A row for each link: 1 at its start and -1 at its end, so that it turns heads into head losses."""
    rows, signs = np.tile(np.arange(len(start)), 2), np.repeat([1.0, -1.0], len(start))
    return csr_array((signs, (rows, np.concatenate([start, end]))), (len(start), nodes))
