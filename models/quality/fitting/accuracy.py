"""Measurements to fit to, and how closely a model meets them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Indexes, Mask

CLOSE = 0.05  # mg/L, Okutani's measure
_FEWEST_TO_CORRELATE = 3


class Observations(NamedTuple):
    times: Floats  # s from the start of the record
    nodes: Indexes
    values: Floats
    sigmas: Floats  # NaN where not given

    def where(self, kept: Mask | Indexes) -> "Observations":
        return Observations(self.times[kept], self.nodes[kept], self.values[kept], self.sigmas[kept])

    @property
    def sites(self) -> list[int]:
        return [int(node) for node in np.unique(self.nodes)]


@dataclass(frozen=True)
class Accuracy:
    count: int
    mean_error: float  # absolute
    share_close: float
    correlation: float | None

    @classmethod
    def of(cls, measured: Floats, modelled: Floats) -> "Accuracy":
        errors = np.abs(measured - modelled)
        varies = len(errors) >= _FEWEST_TO_CORRELATE and min(measured.std(), modelled.std()) > 1e-9
        correlation = float(np.corrcoef(measured, modelled)[0, 1]) if varies else None
        return cls(len(errors), float(errors.mean()), float(np.mean(errors <= CLOSE)), correlation)
