"""Which nodes are joined to a source."""

import numpy as np

from models.arrays import Indexes, Mask


def connected_parts(start: Indexes, end: Indexes, size: int) -> Indexes:
    """Gives each of `size` nodes a number, which it shares with all that these links join it to."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(start)), (start, end)), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1], np.intp)


def unreached(start: Indexes, end: Indexes, is_source: Mask) -> Mask:
    """The nodes that these links do not join to any source."""
    part = connected_parts(start, end, len(is_source))
    return ~np.isin(part, part[is_source])
