"""One linear update: what the residuals say of every error at once, and how much is left in doubt."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from models.arrays import Floats
from models.estimation.comparison import Comparison
from models.estimation.slope_cache import ErrorSlopes
from models.observation.corrected_project import Causes
from models.uncertainty.belief import Belief
from models.uncertainty.fields import DRAWS
from models.uncertainty.static_errors import StaticErrors
from models.uncertainty.varying_errors import Kind

_READINGS_ALIKE = 8  # a few gaps among many sensors leave the deviations as they were: one in this many


class Deviations(NamedTuple):
    head: Floats  # m by node
    district_demand: Floats  # m³/s


class Posterior:
    """Under one belief."""

    def __init__(self, errors: StaticErrors, belief: Belief, normals: "Normals") -> None:
        self._errors, self._belief, self._normals = errors, belief, normals
        self._unseen = errors.unseen_draws(belief.prior_deviations)
        self._deviations: WeakKeyDictionary[ErrorSlopes, tuple[object, Deviations]] = WeakKeyDictionary()

    def correction(self, comparison: Comparison) -> Causes:
        """The likeliest, as one column."""
        weighted = comparison.inverse @ comparison.unexplained[:, None]
        sizes = {name: effects @ (size**2 * weighted) for name, (effects, size) in self._groups(comparison).items()}
        causes = self._causes(comparison, sizes, unseen=[np.zeros((1, 1))] * len(self._unseen))
        causes.demand[:, 0] += comparison.outliers.total_outflow(len(causes.demand))
        return causes

    def deviations(self, comparison: Comparison) -> Deviations:
        """The last deviations for these slopes serve again, unless the gaps, outflows, meters or doubts differ."""
        gaps = (
            np.count_nonzero(comparison.inverse.diagonal() == 0) * _READINGS_ALIKE // max(len(comparison.is_known), 1)
        )
        places = [int(outflow.argmax()) for outflow in comparison.outliers.outflows]
        circumstances = gaps, places, comparison.balance.is_metered.tolist(), comparison.device_doubts.tolist()
        kept = self._deviations.get(comparison.slopes)
        if kept is None or kept[0] != circumstances:
            kept = self._deviations[comparison.slopes] = circumstances, self._drawn_deviations(comparison)
        return kept[1]

    def _drawn_deviations(self, comparison: Comparison) -> Deviations:
        """Each random case is a draw of all the errors, less what the update would have made of its readings."""
        groups, covariances = self._groups(comparison), comparison.covariances
        noise = np.sqrt(covariances.split(comparison.variances)[-1] * covariances.noise + covariances.stated)
        draws = {name: size * self._normals.of(name, len(effects)) for name, (effects, size) in groups.items()}
        readings = noise[:, None] * self._normals.of("noise", len(noise))
        readings += sum(effects.T @ draws[name] for name, (effects, _) in groups.items())
        weighted = comparison.inverse @ readings
        sizes = {name: draws[name] - effects @ (size**2 * weighted) for name, (effects, size) in groups.items()}
        causes = self._causes(comparison, sizes, self._unseen)
        return Deviations(
            head=_root_mean_square(comparison.slopes.linear.head_changes(causes)),
            district_demand=_root_mean_square(self._errors.in_district @ causes.demand),
        )

    def _groups(self, comparison: Comparison) -> dict[str, tuple[Floats, float]]:
        """Every group of independent causes: the effect of each on the sensors, and their deviation."""
        slopes, balance, outliers = comparison.slopes, comparison.balance, comparison.outliers
        by_demand = slopes.linear.sensitivity.by_demand
        groups = {kind.name: (slopes.varying.by_cause[kind], comparison.variances[kind] ** 0.5) for kind in Kind}
        groups["lasting"] = slopes.static_effects(self._belief).T, 1.0
        groups["metered"] = (balance.by_factor @ balance.metered_root).T, 1.0
        groups["devices"] = self._device_root(comparison) * slopes.varying.by_device_error, 1.0
        if outliers.outflows:
            groups["outflows"] = outliers.size_root().T @ by_demand, 1.0
            groups["places"] = outliers.place_deviations()[:, None] * by_demand, 1.0
        return groups

    def _causes(self, comparison: Comparison, sizes: dict[str, Floats], unseen: list[Floats]) -> Causes:
        errors, belief, slopes, outliers = self._errors, self._belief, comparison.slopes, comparison.outliers
        junctions = len(slopes.consumption)
        causes = errors.causes(belief.mean, belief.root @ sizes["lasting"], unseen, slopes.linear, slopes.consumption)
        slopes.varying.add_to(causes, [sizes[kind.name] for kind in Kind])
        errors.devices.add_to(causes, slopes.linear, self._device_root(comparison) * sizes["devices"])
        factors = (comparison.balance.metered_root @ sizes["metered"])[errors.districts.of_node[:junctions]]
        causes.demand[:] += comparison.linear.state.scalable_demand[:, None] * factors
        if outliers.outflows:
            causes.demand[:] += outliers.size_root() @ sizes["outflows"]
            causes.demand[:] += outliers.place_deviations()[:, None] * sizes["places"]
        return causes

    def _device_root(self, comparison: Comparison) -> Floats:
        learned = np.sqrt(comparison.covariances.split(comparison.variances)[1])
        deviations: Floats = np.hypot(learned * comparison.slopes.varying.device_deviations, comparison.device_doubts)
        return deviations[:, None]


class Normals:
    """Random numbers that are the same at every run, so that a deviation does not flicker."""

    def __init__(self) -> None:
        self._drawn: dict[tuple[str, int], Floats] = {}

    def of(self, name: str, rows: int) -> Floats:
        if (name, rows) not in self._drawn:
            normal = np.random.default_rng(list(name.encode())).standard_normal((rows, DRAWS))
            self._drawn[name, rows] = normal * np.sqrt(DRAWS) / np.linalg.norm(normal, axis=1, keepdims=True)
        return self._drawn[name, rows]


def _root_mean_square(cases: Floats) -> Floats:
    return np.asarray(np.sqrt((cases**2).mean(axis=1)), float)
