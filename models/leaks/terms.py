"""One fault's part in a fit: its effect on the bins, and how uncertain its size, its place and its model are."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from models.arrays import Floats
from models.leaks.areas import Areas
from models.leaks.bins import Bin
from models.leaks.covariance import Prior
from models.leaks.faults import Fault, Kind
from models.leaks.operating_point import LEAK_EXPONENT, OperatingPoint
from models.leaks.reference import ReferenceModel

USUAL_LEAK = 0.08  # of the network's mean use: the size expected of a leak before anything is known of it
USUAL_SHIFT = 1.0  # in units of error
_EXPONENT_ERROR = 0.3  # in the power of pressure that a leak follows
_BIN_SIZE_ERROR = 0.015  # of a leak's flow in one bin
_BIN_MISMATCH = 0.5  # of the mismatch that all its bins share, that each has of its own
_POSITION_ERROR = 0.25  # of its pipe's length
_MOST_PLACES = 12  # other pipes that a leak may be in, as far as the fit allows for them
_VALVE_ERROR = 0.05  # of the flow that a closed link would carry
_MOST_SIZE_COLUMNS = 10  # more than there are periods
_LONG_RUN = 48  # hours, over which the noise is taken for the mismatch's shape


@dataclass(frozen=True)
class Setup:
    """What every fit of one diagnosis shares."""

    model: ReferenceModel
    areas: Areas
    bins: Sequence[Bin]
    edges: Floats
    prior: Prior
    unrest: float = 1.0  # the factor by which chance has lately raised log odds

    def bins_of(self, start: float, end: float = np.inf) -> slice:
        return slice(bisect_left(self._period_starts, start), bisect_left(self._period_starts, end))

    @cached_property
    def _period_starts(self) -> list[float]:
        return [float(self.edges[bin.period]) for bin in self.bins]

    def interpolation(self, bins: slice, knots: Floats) -> Floats:
        """A row for each bin, which turns sizes at the knots into its mean size."""
        rows = []
        for bin in self.bins[bins]:
            position = np.interp(bin.times, knots, np.arange(len(knots)))
            before = np.minimum(position.astype(int), len(knots) - 2)
            after = np.bincount(before + 1, position - before, len(knots))
            rows.append((after + np.bincount(before, 1 - (position - before), len(knots))) / len(position))
        return np.array(rows)


@dataclass(frozen=True)
class Mismatch:
    """The covariance of what a fault's model misses, in factors. Written out, it would be megabytes for each."""

    between_bins: Floats
    between_values: Floats
    by_bin: Floats  # a row for each bin: an error that is that bin's alone

    def add_to(self, blocks: Floats) -> None:
        """`blocks` is a covariance by bin, value, bin and value."""
        for number, (weights, own) in enumerate(zip(self.between_bins, self.by_bin, strict=True)):
            blocks[number] += weights[:, None] * self.between_values[:, None, :]
            blocks[number, :, number] += np.outer(own, own)

    def product(self, blocks: Floats) -> float:
        """The sum of its entries times those of `blocks`."""
        shared = np.vdot(np.einsum("aibj,ij->ab", blocks, self.between_values), self.between_bins)
        return float(shared + np.einsum("aiaj,ai,aj->", blocks, self.by_bin, self.by_bin))


@dataclass(frozen=True)
class Term:
    """Arrays have a row for each of its bins, unless they say otherwise."""

    bins: slice
    knots: Floats
    interpolation: Floats
    prior_mean: Floats  # by knot
    prior_factor: Floats  # likewise
    pressure_factor: Floats
    signature: Floats  # the effect of a unit of size
    size_columns: Floats  # over all bins' values
    place_columns: Floats  # likewise
    mismatch: Mismatch

    def effect(self, sizes: Floats) -> Floats:
        """Of sizes at its knots."""
        return np.asarray(self.signature * (self.interpolation @ sizes)[:, None])


def make_term(
    setup: Setup, all_points: Sequence[OperatingPoint], fault: Fault, pressure_factor: Floats | None
) -> Term | None:
    """None if no bin falls in its time."""
    bins = setup.bins_of(fault.start, fault.end)
    if not (points := all_points[bins]):
        return None
    knots = fault.knots(setup.edges)
    interpolation = setup.interpolation(bins, knots)
    factor = np.ones(len(points)) if pressure_factor is None else pressure_factor
    signature, places = _signatures(fault, points, factor)
    if fault.kind is Kind.VALVE:
        mean, prior_factor, sizes = np.zeros(len(knots)), np.full((len(knots), 1), _VALVE_ERROR), np.ones(len(points))
    else:
        usual = USUAL_LEAK * setup.model.mean_use if fault.kind is Kind.LEAK else USUAL_SHIFT
        mean, prior_factor = fault.size_prior(knots, usual, has_before=bins.start > 0)
        left, strengths, _ = np.linalg.svd(prior_factor, full_matrices=False)
        prior_factor = (left * strengths)[:, :_MOST_SIZE_COLUMNS]
        sizes = interpolation @ np.interp(knots, fault.times, fault.sizes)

    def columns(effects: Floats) -> Floats:
        whole = np.zeros((len(effects), len(all_points), signature.shape[1]))
        whole[:, bins] = effects
        return whole.reshape(len(effects), len(all_points) * signature.shape[1]).T

    return Term(
        bins=bins,
        knots=knots,
        interpolation=interpolation,
        prior_mean=mean,
        prior_factor=prior_factor,
        pressure_factor=factor,
        signature=signature,
        size_columns=columns((interpolation @ prior_factor).T[:, :, None] * signature),
        place_columns=columns(places * sizes[:, None]),
        mismatch=_mismatch(setup, fault, points, signature, sizes),
    )


def _signatures(fault: Fault, points: Sequence[OperatingPoint], factor: Floats) -> tuple[Floats, Floats]:
    """The effect of a unit of size, and the ways in which that may be wrong."""
    if fault.kind is Kind.LEAK:
        return _leak_signatures(fault, points, factor)
    place = fault.place
    if fault.kind is Kind.SHIFT:
        rows = [point.slopes.by_error[place] for point in points]
    else:
        rows = [it.slopes.by_push[place] * (it.bin.file_flow[place] - it.solved.solution.flow[place]) for it in points]
    return np.array(rows), np.zeros((0, len(rows), len(rows[0])))


def _leak_signatures(leak: Fault, points: Sequence[OperatingPoint], factor: Floats) -> tuple[Floats, Floats]:
    """It may be elsewhere along its pipe, be in another pipe, or follow another power of the pressure."""
    others = [] if leak.is_pinned else [pipe for pipe in leak.chances if pipe != leak.place][:_MOST_PLACES]
    pipes = np.array([leak.place, leak.place, *others])
    positions = np.array([leak.position, leak.position + _POSITION_ERROR, *(0.5 for _ in others)])
    signatures = np.stack([point.by_leak(pipes, positions) for point in points], axis=1) * factor[:, None]
    chances = np.array([leak.chances[pipe] for pipe in others])
    elsewhere = max(1 - leak.chances.get(leak.place, 1.0), 0.0)
    weights = np.sqrt(np.concatenate([[1.0], elsewhere * chances / max(chances.sum(), 1e-12)]))
    by_place = (signatures[1:] - signatures[0]) * weights[:, None, None]
    by_exponent = signatures[0] * (_EXPONENT_ERROR / LEAK_EXPONENT * np.log(factor))[:, None]
    return signatures[0], np.concatenate([by_place, [by_exponent]])


def _mismatch(
    setup: Setup, fault: Fault, points: Sequence[OperatingPoint], signature: Floats, sizes: Floats
) -> Mismatch:
    """What a fault's model misses is taken to be shaped like the noise, and to grow with its effect."""
    bins, count = signature.shape
    if fault.kind is Kind.SHIFT:
        by_bin = signature * fault.scale * fault.is_erratic
        return Mismatch(between_bins=np.zeros((bins, bins)), between_values=np.zeros((count, count)), by_bin=by_bin)
    effect = signature * sizes[:, None]
    longest = max(points, key=lambda point: len(point.bin.rows))
    noise = setup.prior.noise.of_mean(longest.noise_shapes, _LONG_RUN)
    strength = np.sqrt(np.einsum("bi,ib->b", effect, np.linalg.solve(noise, effect.T)) / count)
    between_bins = fault.mismatch**2 * (np.outer(strength, strength) + np.diag((_BIN_MISMATCH * strength) ** 2))
    return Mismatch(between_bins=between_bins, between_values=noise, by_bin=_BIN_SIZE_ERROR * effect)
