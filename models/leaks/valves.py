"""Which link's closing, or opening, would explain the residuals."""

import math
from collections.abc import Sequence

import numpy as np

from models.arrays import Floats
from models.leaks.candidates import VALVE_ODDS, Candidates
from models.leaks.evidence import EFFECT_ERROR, Evidence
from models.leaks.operating_point import OperatingPoint
from models.uncertainty.gaussian import log_bayes_factor

_USUAL_CLOSURE = 8.0  # how many times larger than its first-order effect a closure's is
_MOST_SOLVED = 6  # links


def valve_odds(
    evidence: Evidence, points: Sequence[OperatingPoint], candidates: Candidates, leaks: Sequence[Floats], least: float
) -> dict[int, float]:
    """Log odds by link, solved exactly for those whose first-order odds exceed `least`.

    `leaks` are each bin's outflows as they would be if the valve were the cause.
    """
    links = np.setdiff1d(candidates.valves, [link for point in points for link in point.valves])
    if not links.size or not points:
        return {}
    prior = math.log(VALVE_ODDS / len(links))
    directions = _USUAL_CLOSURE * np.hstack([point.by_switching(links) for point in points])
    score = directions @ evidence.weights
    precision = np.einsum("ci,ci->c", directions @ evidence.precision, directions)
    first_order = np.where(score > 0, log_bayes_factor(score, precision, 1.0) + prior, -np.inf)
    best = np.argsort(-first_order)[:_MOST_SOLVED]
    odds = {}
    for link in links[best[first_order[best] > least]].tolist():
        effect = np.array([_effect(point, link, each) for point, each in zip(points, leaks, strict=True)])
        if np.isfinite(effect).all():
            odds[link] = evidence.of_effect(effect, EFFECT_ERROR) + prior
    return odds


def _effect(point: OperatingPoint, link: int, leaks: Floats) -> Floats:
    """NaN if it cuts customers off, which they would have reported."""
    model = point.model
    valves = {**point.valves, link: not model.is_open_in_file[link]}
    solved = point.solve_near(leaks, valves)
    if not solved.is_balanced or solved.solution.warning != point.solved.solution.warning:
        return np.full(len(solved.values), np.nan)
    # The fit's residuals have the point's leaks taken out to first order, so the effect must too.
    taken_out = (point.leaks - leaks)[: model.junctions] @ point.slopes.by_outflow
    return np.asarray(solved.values - point.solved.values + taken_out)
