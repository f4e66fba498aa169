"""The whole estimation: first guesses from the source outward, each polished jointly, and the best one judged."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.errors import name_some
from models.network import Network
from models.readings import Reading
from models.symmetry.days import Days, gather
from models.symmetry.joint import JointFit, Polished
from models.symmetry.sweep import EXPONENT, EXPONENT_RANGE, Guess, sweep, unit_flows

_UNIDENTIFIED = 0.25  # the deviation of a coefficient's logarithm
_COARSE = 0.002  # m of deviation in a head: coarser than three decimals
_NOTABLE_ASYMMETRY = 0.02  # of a node's outflow, beyond which the user is warned


@dataclass(frozen=True)
class Identification:
    times: Floats
    pipes: Indexes
    coefficient: Floats
    exponent: Floats
    deviation: Floats  # relative, of each coefficient, if demand is symmetric
    is_identified: Mask
    outflows: Floats  # by day and node
    warnings: list[str]


def identify(
    network: Network,
    readings: Iterable[Reading],
    *,
    fit_exponents: bool,
    progress: Callable[[float], None] = lambda _: None,
) -> Identification:
    days = gather(network, readings)
    is_free = ~days.is_exponent_known & fit_exponents
    joint = JointFit(days, is_free)
    start, is_settled = _metered_start(days, is_free)
    guesses = [*sweep(days, start, is_settled, is_free), start]
    polished = []
    for done, guess in enumerate(guesses, 1):
        progress(done / (len(guesses) + 1))
        polished.append(joint.polish(guess))
    best = min(polished, key=lambda each: each.guess.score)
    is_identified = best.deviations < _UNIDENTIFIED
    return Identification(
        times=days.times,
        pipes=days.pipes,
        coefficient=best.guess.coefficient,
        exponent=best.guess.exponent,
        deviation=best.deviations,
        is_identified=is_identified,
        outflows=joint.outflows(best.guess),
        warnings=_warnings(days, best, is_identified),
    )


def _metered_start(days: Days, is_exponent_free: Mask) -> tuple[Guess, Mask]:
    """The file's coefficients, scaled to the meters; and which pipes a meter settles by itself."""
    network = days.network
    coefficient = days.coefficient.copy()
    exponent = np.where(is_exponent_free, EXPONENT, days.exponent)
    is_settled = days.is_coefficient_known.copy()
    at_source = ~(network.is_junction[network.start] & network.is_junction[network.end])
    pipes_per_meter = np.diff(days.meters.indptr)
    factors = []
    for meter in np.argsort(-pipes_per_meter, kind="stable"):
        row = days.meters[[meter]]
        pipes, signs = row.indices, row.data
        is_read = np.isfinite(days.metered[:, meter])
        read = days.metered[is_read, meter]
        drops = days.drops[is_read][:, pipes]
        is_one_pipe = len(pipes) == 1
        runs_downhill = (drops * read[:, None] * signs > 0).all()
        if is_one_pipe and is_exponent_free[pipes[0]] and runs_downhill and np.ptp(drops) > 0:
            slope = np.polyfit(np.log(np.abs(drops[:, 0])), np.log(np.abs(read)), 1)[0]
            exponent[pipes] = np.clip(slope, *EXPONENT_RANGE)
        modelled = (days.coefficient[pipes] * unit_flows(drops, exponent[pipes])) @ signs
        factor = modelled @ read / max(modelled @ modelled, 1e-30)
        if factor > 0 and (is_one_pipe or at_source[days.pipes[pipes]].all()):
            unknown = pipes[~days.is_coefficient_known[pipes]]
            coefficient[unknown] = factor * days.coefficient[unknown]
            is_settled[unknown] = True
            factors.append(factor)
    coefficient[~is_settled] *= np.median(factors) if factors else 1.0
    return Guess(score=0.0, coefficient=coefficient, exponent=exponent), is_settled


def _warnings(days: Days, best: Polished, is_identified: Mask) -> list[str]:
    warnings = [
        "The method assumes that each node's outflow varies symmetrically from day to day. Its authors doubt that "
        "real demand does, and where it does not, the results can be far off.",
        *days.warnings,
    ]
    if best.asymmetry > _NOTABLE_ASYMMETRY:
        warnings.append(
            f"The fitted outflows miss symmetry by about {best.asymmetry:.0%}. Either demand does not vary "
            "symmetrically, or the heads are less exact than their decimals suggest."
        )
    if days.head_noise.max() > _COARSE:
        warnings.append(
            "The heads are coarsely rounded: with two decimals or fewer, coefficients can be off by 20% or more."
        )
    if unknown := [days.network.link_ids[pipe] for pipe in days.pipes[~is_identified]]:
        warnings.append(f"The heads do not determine the coefficients of these pipes: {name_some(unknown, 20)}.")
    return warnings
