"""Where to send a crew, and when: the search area, and the logger that would shrink it most."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Indexes
from models.clock import DAY
from models.graph import PipeGraph
from models.hydraulics import Solution
from models.leaks.faults import Fault
from models.leaks.operating_point import add_leak
from models.leaks.reference import ReferenceModel

REACH = 300.0  # m of main that a crew with a correlator covers from where it starts
_AREA_CHANCE = 0.9
_STARTS_TRIED = 30  # of the likeliest pipes
_NEARER_IS_BETTER = 0.15  # by how much a leak at the edge of reach counts for less than one underfoot
_SAMPLED_PLACES = 40  # for choosing a logger's node
# The chance of the leak being within reach at which a crew is sent, by the days since it was detected. Waiting costs
# little while a leak is still small and growing. After the last of these, more readings no longer help.
_STEADY_PATIENCE = ((0.0, 0.25, 1.0, 3.0, 4.0), (0.85, 0.8, 0.7, 0.55, 0.0))
_GROWING_PATIENCE = ((0.0, 5.0, 10.0, 14.0, 15.0), (0.92, 0.85, 0.7, 0.55, 0.0))
_PROMPT = 0.75 * DAY  # s; a step that takes longer to show may be the start of a growing leak
_HOPELESS = 0.15  # a chance so far off that waiting will not mend it
_HOPELESS_WAIT = 0.5  # days
_STILL_GROWING = 0.02  # of its size in a day
_NEAR_SIZE = 0.9  # of its present size
_LONGEST_WAIT = 45.0  # days, for a leak that is still growing
SEND_AGAIN = 0.85  # the chance in reach from which a crew is sent to a leak's new place


@dataclass(frozen=True)
class SearchArea:
    start: int  # the pipe with the best chance of the leak being on it or near it
    chance_in_reach: float  # of `start`
    chances: dict[int, float]  # the area's pipes, the likeliest first
    length: float  # m

    @property
    def chance(self) -> float:
        return min(sum(self.chances.values()), 1.0)


def search_area(graph: PipeGraph, chances: Mapping[int, float], other_starts: Indexes | None = None) -> SearchArea:
    """Gives the fewest pipes that hold nine tenths of the chance, and the best of them to start from.

    One of `other_starts` may be better, although it is not suspected itself: a short pipe between two long suspects.
    """
    pipes = np.array(sorted(chances, key=lambda pipe: -chances[pipe]))
    weights = np.array([chances[pipe] for pipe in pipes.tolist()])
    distances = {pipe: graph.from_link(pipe, REACH) for pipe in pipes[:_STARTS_TRIED].tolist()}
    if other_starts is not None:
        rough_worth = weights[:_STARTS_TRIED] @ _worth(np.array(list(distances.values()))[:, other_starts])
        other = int(other_starts[rough_worth.argmax()])
        distances[other] = graph.from_link(other, REACH)
    start = max(distances, key=lambda pipe: float(_worth(distances[pipe][pipes]) @ weights))
    likeliest = pipes[: np.searchsorted(np.cumsum(weights), _AREA_CHANCE) + 1]
    inside = list(dict.fromkeys([*likeliest.tolist(), start]))
    return SearchArea(
        start=start,
        chance_in_reach=min(float((distances[start][pipes] <= REACH) @ weights), 1.0),
        chances={pipe: chances.get(pipe, 0.0) for pipe in inside},
        length=float(graph.length[inside].sum()),
    )


def _worth(distances: Floats) -> Floats:
    """Gives what it is worth to start at each of these distances from the leak."""
    return np.where(distances <= REACH, 1 - _NEARER_IS_BETTER * distances / REACH, 0.0)


def is_time_to_send(leak: Fault, chance_in_reach: float, now: float) -> bool:
    days = (now - leak.detected) / DAY
    if leak.is_sudden and chance_in_reach < _HOPELESS:
        return days >= _HOPELESS_WAIT
    if leak.is_sudden and leak.detected - leak.start < _PROMPT:
        return chance_in_reach >= float(np.interp(days, *_STEADY_PATIENCE))
    growth = float(leak.rate_before(np.array(now))) * DAY if leak.is_growing else 0.0
    if growth > _STILL_GROWING * leak.scale and days < _LONGEST_WAIT:
        # Each day still says more than the last, so the bar stays up.
        return chance_in_reach >= float(np.interp(min(days, _GROWING_PATIENCE[0][-2]), *_GROWING_PATIENCE))
    # Once a leak has levelled off, readings help no longer than they do for a burst.
    steady_days = (now - _levelled_off(leak)) / DAY
    bars = np.interp(days, *_GROWING_PATIENCE), np.interp(steady_days, *_STEADY_PATIENCE)
    return chance_in_reach >= float(min(bars))


def _levelled_off(leak: Fault) -> float:
    """Gives the time from which a leak has been near its present size, or that of its detection if that is later."""
    near = (time for time, size in zip(leak.times, leak.sizes, strict=True) if size >= _NEAR_SIZE * leak.sizes[-1])
    return max(next(near, leak.detected), leak.detected)


def has_moved(graph: PipeGraph, chances: Mapping[int, float], searched: int) -> bool:
    """Tells whether a crew that was sent to the pipe `searched` would now have little hope."""
    in_reach = graph.from_link(searched, REACH)[list(chances)] <= REACH
    return bool(in_reach @ np.array(list(chances.values())) < _HOPELESS)


def best_logger(model: ReferenceModel, solution: Solution, chances: Mapping[int, float], taken: Indexes) -> int | None:
    """The junction whose pressure differs most between the places where the leak may be."""
    pipes, totals = np.array(list(chances)), np.cumsum(list(chances.values()))
    sample = pipes[np.searchsorted(totals, (np.arange(_SAMPLED_PLACES) + 0.5) / _SAMPLED_PLACES * totals[-1])]
    network = model.network
    outflows = np.zeros((len(sample), len(network.node_ids)))
    for row, pipe in zip(outflows, sample.tolist(), strict=True):
        add_leak(network, row, pipe, 0.5, 1.0)
    no_push = np.zeros((len(network.link_ids), len(sample)))
    fixed_heads = np.zeros((len(network.node_ids) - model.junctions, len(sample)))
    heads = model.response(solution).heads(no_push, outflows[:, : model.junctions].T, fixed_heads)[: model.junctions]
    # The mean distance from the median favours an even split over one dead end that stands out.
    spread = np.abs(heads - np.median(heads, axis=1, keepdims=True))
    spread = np.minimum(spread, np.quantile(spread, 0.75, axis=1, keepdims=True) + 0.1 * spread).mean(axis=1)
    spread[taken[taken < model.junctions]] = 0.0
    return int(spread.argmax()) if spread.max() > 0 else None
