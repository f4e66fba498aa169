"""The small areas within which customers' demand is taken to move together."""

import numpy as np
from scipy.sparse import csr_array

from models.arrays import Floats, Indexes
from models.graph import PipeGraph
from models.network import Network

_MOST_AREAS = 48  # more than a town's sensors can tell apart
_NEIGHBOURHOOD = 0.3  # of the usual distance between areas: demand this far apart is correlated by 1/e


class Areas:
    """Each junction belongs to the nearest of some centres, which are spread as far apart as the pipes allow."""

    def __init__(self, network: Network, district_of_node: Indexes, mean_demand: Floats) -> None:
        same_district = district_of_node[network.start] == district_of_node[network.end]
        graph = PipeGraph(network, same_district & network.is_pipe)
        customers = np.flatnonzero(network.is_junction & (mean_demand > 0))
        by_demand = customers[np.argsort(-mean_demand[customers], kind="stable")]
        candidates = by_demand if by_demand.size else np.zeros(1, np.intp)
        centres, table = graph.spread(candidates, min(_MOST_AREAS, len(candidates)))
        junctions = int(network.is_junction.sum())
        reached = np.flatnonzero(np.isfinite(table[:, :junctions].min(axis=0)))
        area = table[:, reached].argmin(axis=0)
        self.members = csr_array((np.ones(len(reached)), (area, reached)), (len(centres), junctions))

        between = table[:, centres]
        joined = between[np.isfinite(between) & (between > 0)]
        reach = _NEIGHBOURHOOD * float(np.median(joined)) if joined.size else 1.0
        # Factors F, a row for each area, such that F Fᵀ is the correlation between areas.
        self.neighbourhoods = _square_root(np.exp(-between / reach))
        districts = district_of_node[centres]
        self.districts: Floats = np.equal.outer(districts, np.unique(districts)).astype(float)


def _square_root(correlation: Floats) -> Floats:
    """Distance along pipes need not give a valid correlation, so negative eigenvalues are dropped."""
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray(vectors * np.sqrt(values.clip(min=0)))
