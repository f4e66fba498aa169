"""The hourly residuals' noise, learned from the record.

Its covariance is a sum of parts with known shapes: each sensor's own noise, and the effects of demand that varies by
node, by area and by district. Each part's size and its memory from hour to hour are fitted by maximum likelihood.
Whatever the sensors share beyond those parts is added as directions of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import eigh, solve_triangular

from models.arrays import Floats, Indexes, Mask
from models.clock import HOUR
from models.leaks.hours import SLOTS
from models.leaks.reference import USE
from models.uncertainty.gaussian import mackay_variance

# First guesses at deviations, for each of `shapes`: relative for demand and the inflow meter, and m for fixed heads.
_FIRST_GUESS = (0.1, 0.03, 0.03, 0.02, 0.005, 0.01, 0.05)
_FIRST_SENSOR_NOISE = 0.03  # in units of error
_LEAST_SENSOR_NOISE = 0.004  # likewise: no hourly mean is trusted further
_LEAST_USE_NOISE = 0.2  # likewise: 1% of the mean use
_LEAST_USE_SCATTER = 0.02  # of the use at that time of day
_FIRST_LEVEL_NOISE = 0.02  # m, in the change of a tank's level over an hour
_LEAST_LEVEL_NOISE = 0.003  # m, likewise
_LEAST_SHARE = 1e-3  # of a first guess's variance; a part that reached zero could never come back
_BLOCK = 4  # hours that are averaged to see a part's memory
_LONGEST_MEMORY = 0.85  # correlation from one hour to the next; the fit's drifts take what is slower
_ITERATIONS = 8  # at each learning, which starts from the last
_MOST_DIRECTIONS = 6
_CHANCE_MARGIN = 1.3  # over the largest eigenvalue that noise alone would give (Marchenko and Pastur)
_ONE_DAY_SHARE = 0.7  # of a slot's only hour, that is taken as routine. All of it would leave no noise to be learned
_MEDIAN_INEFFICIENCY = 1.25  # a median's deviation over a mean's


@dataclass(frozen=True)
class Noise:
    """Each array has the parts in the order: the shapes, the directions, and then each value's own."""

    variance: Floats  # of one hour
    block_variance: Floats  # of the mean of a block of hours, times their number
    least: Floats
    directions: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def first_guess(cls, units: Floats, floor_factors: Floats, tank_areas: Floats) -> "Noise":
        """`tank_areas` has one for each value, in m², which is zero but for a tank's inflow."""
        shared = np.square(_FIRST_GUESS)
        variance = np.concatenate([shared, (_FIRST_SENSOR_NOISE * np.sqrt(floor_factors) * units) ** 2])
        least = np.concatenate([_LEAST_SHARE * shared, (_LEAST_SENSOR_NOISE * floor_factors * units) ** 2])
        variance[len(shared) :] += (_FIRST_LEVEL_NOISE * tank_areas / HOUR) ** 2
        least[len(shared) :] += (_LEAST_LEVEL_NOISE * tank_areas / HOUR) ** 2
        least[len(shared) - 1] = _LEAST_USE_SCATTER**2
        variance[USE] = least[USE] = (_LEAST_USE_NOISE * units[USE]) ** 2
        return cls(variance, 2 * variance, least, np.zeros((0, len(units))))

    def roughness(self, count: int) -> Floats:
        """Gives each logger of `count` values a factor on its drifts. One that is noisy by the hour drifts too."""
        return np.asarray(np.maximum(np.sqrt(self.variance[-count:]) / _FIRST_SENSOR_NOISE, 1.0))

    def hourly(self, shapes: Floats) -> Floats:
        return _combine(self._parts(shapes), self.variance)

    def of_mean(self, shapes: Floats, hours: float) -> Floats:
        """The covariance of the mean of so many hours, times their number."""
        memory = self._memory()
        factor = (1 + memory) / (1 - memory) - 2 * memory * (1 - memory**hours) / (hours * (1 - memory) ** 2)
        return _combine(self._parts(shapes), self.variance * factor)

    def learned(self, shapes: Sequence[Floats], residuals: Sequence[Floats]) -> "Noise":
        """From each bin's shapes and its hours' residuals about their mean, in order of time."""
        known = [np.isfinite(rows) for rows in residuals]
        filled = [fill_gaps(rows, self.hourly(each)) for each, rows in zip(shapes, residuals, strict=True)]
        # A value that is mostly guessed would seem free of noise.
        is_learned = np.concatenate(known).mean(axis=0) > 0.5
        noise = self._fitted(shapes, filled, is_learned)
        return noise._with_new_directions(shapes, filled)._fitted(shapes, filled, is_learned)

    def _parts(self, shapes: Floats) -> Floats:
        return np.concatenate([shapes, np.einsum("ki,kj->kij", self.directions, self.directions)])

    def _memory(self) -> Floats:
        memory, lags = np.linspace(0, _LONGEST_MEMORY, 20), np.arange(1, _BLOCK)
        ratio = 1 + 2 * (memory[:, None] ** lags) @ (1 - lags / _BLOCK)
        return np.asarray(np.interp(self.block_variance / self.variance, ratio, memory))

    def _fitted(self, shapes: Sequence[Floats], residuals: Sequence[Floats], is_learned: Mask) -> "Noise":
        parts = np.array([self._parts(each) for each in shapes])
        is_free = np.concatenate([np.ones(parts.shape[1], bool), is_learned])
        blocks = [_block_sums(rows) for rows in residuals]
        variance = _likeliest(parts, residuals, self.variance, self.least, is_free)
        block_variance = _likeliest(parts, blocks, np.maximum(self.block_variance, variance), self.least, is_free)
        return replace(self, variance=variance, block_variance=block_variance)

    def _with_new_directions(self, shapes: Sequence[Floats], residuals: Sequence[Floats]) -> "Noise":
        first, old = len(_FIRST_GUESS), np.arange(len(self.directions)) + len(_FIRST_GUESS)
        variance, block_variance, least = (
            np.delete(it, old) for it in (self.variance, self.block_variance, self.least)
        )
        rows = np.concatenate(residuals)
        expected = sum(len(it) * _combine(each, variance) for each, it in zip(shapes, residuals, strict=True))
        ratios, vectors = eigh(rows.T @ rows, expected)
        by_chance = _CHANCE_MARGIN * (1 + np.sqrt(rows.shape[1] / len(rows))) ** 2
        strong = np.flatnonzero(ratios > by_chance)[-_MOST_DIRECTIONS:]
        directions = (expected @ vectors[:, strong] * np.sqrt((ratios[strong] - 1) / len(rows))).T
        ones = np.ones(len(strong))
        return Noise(
            variance=np.insert(variance, first, ones),
            block_variance=np.insert(block_variance, first, 2 * ones),
            least=np.insert(least, first, _LEAST_SHARE * ones),
            directions=directions,
        )


def noise_shapes(
    by_node: Floats,
    by_area: Floats,
    by_neighbourhood: Floats,
    by_district: Floats,
    by_use: Floats,
    by_boundary: Floats,
    use: float,
) -> Floats:
    """A covariance for each shared part. Each array has a row for each independent cause of its kind."""
    causes = (by_node, by_area, by_neighbourhood, by_district, by_use, by_boundary, np.zeros_like(by_use))
    shapes = np.array([rows.T @ rows for rows in causes])
    # The use varies by itself, far more, and in proportion: that is why a leak shows best in the night's flow.
    shapes[:, USE, :] = shapes[:, :, USE] = 0.0
    shapes[-1, USE, USE] = use**2
    return shapes


def fill_gaps(rows: Floats, covariance: Floats) -> Floats:
    """A missing value takes what the others of its row suggest. A zero would stand out among correlated ones."""
    is_missing = np.isnan(rows)
    if not is_missing.any():
        return rows
    filled, precision = np.where(is_missing, 0.0, rows), np.linalg.inv(covariance)
    patterns, pattern_of_row = np.unique(is_missing, axis=0, return_inverse=True)
    for number, gaps in enumerate(patterns):
        if gaps.any():
            same = np.flatnonzero(pattern_of_row.ravel() == number)
            guesses = -np.linalg.solve(precision[np.ix_(gaps, gaps)], precision[gaps] @ filled[same].T)
            filled[np.ix_(same, gaps)] = guesses.T
    return filled


def whiten(rows: Floats, covariance: Floats) -> Floats:
    factor = np.linalg.cholesky(covariance)
    return np.asarray(solve_triangular(factor, fill_gaps(rows, covariance).T, lower=True, check_finite=False).T)


def daily_profile(residuals: Floats, slots: Indexes, covariance: Floats) -> Floats:
    """What each slot of the day usually adds: a routine draw, or a pattern that the file has wrong.

    Only what stands clear of the noise is kept, and its mean is zero, so that it cannot hide a leak.
    """
    counts = np.bincount(slots, minlength=SLOTS)
    seen = np.flatnonzero(counts)
    profile = np.zeros((SLOTS, residuals.shape[1]))
    white = whiten(residuals, covariance)
    medians = np.array([np.median(white[slots == slot], axis=0) for slot in seen.tolist()])
    medians -= counts[seen] @ medians / counts.sum()
    weights = np.sqrt(counts[seen])[:, None] / _MEDIAN_INEFFICIENCY
    left, strengths, right = np.linalg.svd(medians * weights, full_matrices=False)
    strong = strengths > np.sqrt(_CHANCE_MARGIN) * np.sqrt(medians.shape).sum()
    profile[seen] = (left[:, strong] * strengths[strong]) @ right[strong] / weights @ np.linalg.cholesky(covariance).T
    profile[counts == 1] *= _ONE_DAY_SHARE
    unseen = np.flatnonzero(counts == 0)
    profile[unseen] = profile[(unseen + SLOTS // 2) % SLOTS]
    return profile


def use_profile(uses: Floats, slots: Indexes) -> Floats:
    """What each slot of the day usually adds to the use in the file. Few files have that right, so all is kept."""
    profile = np.full(SLOTS, np.nan)
    is_known = np.isfinite(uses)
    for slot in np.unique(slots[is_known]).tolist():
        profile[slot] = np.median(uses[is_known & (slots == slot)])
    return np.nan_to_num(np.where(np.isnan(profile), np.roll(profile, SLOTS // 2), profile))


def _combine(parts: Floats, variance: Floats) -> Floats:
    """Also for a stack of bins."""
    shared = parts.shape[-3]
    return np.asarray(np.einsum("k,...kij->...ij", variance[:shared], parts) + np.diag(variance[shared:]))


def _block_sums(rows: Floats) -> Floats:
    """Of every run of hours, overlapping, scaled so that uncorrelated noise keeps its variance."""
    totals = np.cumsum(np.vstack([np.zeros(rows.shape[1]), rows]), axis=0)
    taken_by_mean = max(1 - _BLOCK / len(rows), 1 / _BLOCK)
    return np.asarray((totals[_BLOCK:] - totals[:-_BLOCK]) / np.sqrt(_BLOCK * taken_by_mean))


def _likeliest(parts: Floats, residuals: Sequence[Floats], variance: Floats, least: Floats, is_free: Mask) -> Floats:
    """MacKay's fixed point: each variance is scaled by what its part explains over what it should."""
    scatter = np.array([rows.T @ rows for rows in residuals])
    counts = np.array([len(rows) for rows in residuals])[:, None, None]

    def by_part(matrices: Floats) -> Floats:
        return np.concatenate([np.einsum("bkij,bij->k", parts, matrices), np.einsum("bii->i", matrices)])

    for _ in range(_ITERATIONS):
        precision = np.linalg.inv(_combine(parts, variance))
        explained, expected = (
            variance * by_part(precision @ scatter @ precision),
            variance * by_part(counts * precision),
        )
        variance = np.maximum(variance * np.where(is_free, mackay_variance(explained, expected), 1.0), least)
    return variance
