"""Fits the TTHM law to laboratory samples.

A run of the model gives each sample an exposure to chlorine: the one that the law turns into the modelled TTHM.
The law is fitted to those exposures in closed form, and the model run again, since mixing shifts them a little.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.quality.fitting.accuracy import FitAccuracy
from models.quality.pausable import Pausable
from models.quality.tthm import TthmLaw

FEWEST_SAMPLES = 3  # away from the sources
_LEAST_EXPOSURE = 60.0  # mg·s/L; a sample with less is as good as at a source
_LABORATORY_ERROR = 0.03  # relative, unless a sample gives its own
_LEAST_ERROR = 1.0  # ug/L, the usual limit of reporting
_MOST_ROUNDS = 4  # runs of the model; two are usual
_SETTLED = 0.05  # ug/L, far below what a laboratory reports
_LEARNED = 0.7  # a parameter counts as fitted once the samples have narrowed its spread to this share
_NAMES = ("potential", "at_source", "rate", "order", "temperature_factor", "ph_factor")
# Prior spreads and bounds, in the terms of `_encode`.
_SPREADS = np.array([0.7, 20.0, 1.5, 0.5, 0.04, 0.3])
_BOUNDS = ([0.0, 0.0, -25.0, 0.0, 0.0, -2.0], [10.0, 1e4, -5.0, 5.0, 0.5, 2.0])


@dataclass(frozen=True)
class TthmSamples:
    nodes: Indexes
    values: Floats  # ug/L
    sigmas: Floats  # NaN where not given
    temperature: Floats
    ph: Floats


@dataclass(frozen=True)
class TthmFit:
    law: TthmLaw
    parameters: list[str] = field(default_factory=list)  # those that the samples determine
    accuracy: FitAccuracy | None = None  # None while the law is the default
    left_out: FitAccuracy | None = None

    @property
    def is_fitted(self) -> bool:
        return self.accuracy is not None


def fit_tthm(default: TthmLaw, samples: TthmSamples, model: Callable[[TthmLaw], Pausable[Floats]]) -> Pausable[TthmFit]:
    """`model` gives the TTHM of every sample under a law, and NaN for one in stagnant water."""
    law, modelled = default, (yield from model(default))
    known = np.isfinite(modelled)
    problem = _ExposureFit(default, samples, law, modelled)
    if np.sum(problem.exposure[known] > _LEAST_EXPOSURE) < FEWEST_SAMPLES:
        return TthmFit(default)
    for _ in range(_MOST_ROUNDS):
        law, narrowed = problem.solve(known)
        expected, modelled = problem.predict(law), (yield from model(law))
        problem = _ExposureFit(default, samples, law, modelled)
        if np.abs(expected - modelled)[known].max() < _SETTLED:
            break
    left_out, sites = np.full_like(modelled, np.nan), np.unique(samples.nodes[known])
    for site in sites:
        own = samples.nodes == site
        without_site, _ = problem.solve(known & ~own)
        left_out[own] = problem.predict(without_site)[own]
        yield
    return TthmFit(
        law=law,
        parameters=[name for name, share in zip(_NAMES, narrowed, strict=True) if share < _LEARNED],
        accuracy=FitAccuracy.of(samples.values[known], modelled[known]),
        left_out=FitAccuracy.of(samples.values[known], left_out[known]) if len(sites) > 1 else None,
    )


class _ExposureFit:
    def __init__(self, default: TthmLaw, samples: TthmSamples, law: TthmLaw, modelled: Floats) -> None:
        self._prior, self._samples, self._start = _encode(default), samples, _encode(law)
        self.exposure = np.maximum(law.exposure(modelled), 0.0) / law.speed(samples.temperature, samples.ph)
        usual = np.maximum(_LABORATORY_ERROR * samples.values, _LEAST_ERROR)
        self._sigmas = np.where(samples.sigmas > 0, samples.sigmas, usual)

    def predict(self, law: TthmLaw) -> Floats:
        return law.after(law.at_source, self.exposure * law.speed(self._samples.temperature, self._samples.ph))

    def solve(self, kept: Mask) -> tuple[TthmLaw, Floats]:
        """The law, and each parameter's spread as a share of its prior one."""

        def residuals(parameters: Floats) -> Floats:
            errors = (self.predict(_decode(parameters)) - self._samples.values) / self._sigmas
            return np.concatenate([errors[kept], (parameters - self._prior) / _SPREADS])

        from scipy.optimize import least_squares  # it takes 20 MB, and most stations never fit TTHM

        start = np.clip(self._start, *_BOUNDS)
        result = least_squares(residuals, start, bounds=_BOUNDS, x_scale=_SPREADS, loss="soft_l1", f_scale=2.0)
        scaled = result.jac * _SPREADS
        return _decode(result.x), np.sqrt(np.diag(np.linalg.pinv(scaled.T @ scaled)))


def _encode(law: TthmLaw) -> Floats:
    room, rate, for_temperature, ph = np.log(
        [law.potential - law.at_source, law.rate, law.temperature_factor, law.ph_factor]
    )
    return np.array([room, law.at_source, rate, law.order, for_temperature, ph])


def _decode(parameters: Floats) -> TthmLaw:
    at_source, order = parameters[[1, 3]].tolist()
    room, rate, for_temperature, ph = np.exp(parameters[[0, 2, 4, 5]]).tolist()
    return TthmLaw(
        potential=at_source + room,
        at_source=at_source,
        rate=rate,
        order=order,
        temperature_factor=for_temperature,
        ph_factor=ph,
    )
