"""The whole estimation: first guesses from the source outward, each polished jointly, and the best one judged."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.errors import name_some
from models.network import Network
from models.readings import Reading
from models.symmetry.days import Days, gather
from models.symmetry.joint import Joint, Polished
from models.symmetry.sweep import EXPONENT, EXPONENT_RANGE, Guess, sweep, unit_flows

_UNIDENTIFIED = 0.25  # the deviation of a coefficient's logarithm
_COARSE = 0.002  # m of deviation in a head: coarser than three decimals
_NOTABLE_ASYMMETRY = 0.02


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
    joint, (start, is_settled) = Joint(days, is_free), _metered_start(days, is_free)
    guesses, found = [*sweep(days, start, is_settled, is_free), start], []
    for done, guess in enumerate(guesses, 1):
        progress(done / (len(guesses) + 1))
        found.append(joint.polish(guess))
    best = min(found, key=lambda each: each.guess.score)
    is_identified = best.deviations < _UNIDENTIFIED
    return Identification(
        days.times, days.pipes, best.guess.coefficient, best.guess.exponent, best.deviations, is_identified,
        joint.outflows(best.guess), _warnings(days, best, is_identified),
    )  # fmt: skip


def _metered_start(days: Days, is_exponent_free: Mask) -> tuple[Guess, Mask]:
    """The file's coefficients, scaled to the meters; and which pipes a meter settles by itself."""
    coefficient, exponent = days.coefficient.copy(), np.where(is_exponent_free, EXPONENT, days.exponent)
    is_settled, factors, drops = days.is_coefficient_known.copy(), [], days.drops
    at_source = ~(days.network.is_junction[days.network.start] & days.network.is_junction[days.network.end])
    for meter in np.argsort(-np.diff(days.meters.indptr), kind="stable"):
        row, is_read = days.meters[[meter]], np.isfinite(days.metered[:, meter])
        pipes, read, own = row.indices, days.metered[is_read, meter], drops[is_read][:, row.indices]
        if (
            len(pipes) == 1
            and is_exponent_free[pipes[0]]
            and (own * read[:, None] * row.data > 0).all()
            and np.ptp(own) > 0
        ):
            exponent[pipes] = np.clip(
                np.polyfit(np.log(np.abs(own[:, 0])), np.log(np.abs(read)), 1)[0], *EXPONENT_RANGE
            )
        modelled = (days.coefficient[pipes] * unit_flows(own, exponent[pipes])) @ row.data
        if (factor := modelled @ read / max(modelled @ modelled, 1e-30)) > 0 and (
            len(pipes) == 1 or at_source[days.pipes[pipes]].all()
        ):
            pipes = pipes[~days.is_coefficient_known[pipes]]
            coefficient[pipes], is_settled[pipes] = factor * days.coefficient[pipes], True
            factors.append(factor)
    coefficient[~is_settled] *= np.median(factors) if factors else 1.0
    return Guess(0.0, coefficient, exponent), is_settled


def _warnings(days: Days, best: Polished, is_identified: Mask) -> list[str]:
    warnings = [
        "The method assumes that each node's outflow varies symmetrically from day to day. Its authors doubt that "
        "real demand does, and where it does not, the results can be far off.",
        *days.warnings,
    ]
    if best.asymmetry > _NOTABLE_ASYMMETRY:
        warnings.append(
            f"These outflows miss symmetry by about {best.asymmetry:.0%}, or the heads are less exact than they look."
        )
    if days.head_noise.max() > _COARSE:
        warnings.append("The heads are coarse: with two decimals or fewer, coefficients can be off by 20% and more.")
    if unknown := [days.network.link_ids[pipe] for pipe in days.pipes[~is_identified]]:
        warnings.append(f"The heads cannot identify these pipes: {name_some(unknown, 20)}.")
    return warnings
