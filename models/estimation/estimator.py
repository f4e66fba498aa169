"""The state estimate of the live model, from one run to the next."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from models.arrays import Floats, Mask
from models.clock import DAY
from models.driven.boundaries import Boundaries
from models.estimation.boundary_doubts import BoundaryDoubts
from models.estimation.carried_levels import CarriedLevels
from models.estimation.comparison import Comparison, Knowledge, Readings
from models.estimation.cut_off import Heads, heads_by_loggers
from models.estimation.district_model import DistrictModel
from models.estimation.estimate import Outflow, StateEstimate
from models.estimation.local_errors import LocalErrors
from models.estimation.plausibility import Plausibility
from models.estimation.posterior import Normals, Posterior
from models.estimation.reconciler import Reconciler
from models.estimation.slope_cache import SlopeCache
from models.estimation.tank_flows import TankFlows
from models.estimation.topology_changes import TopologyChanges
from models.estimation.usual_demand import UsualDemand
from models.hydraulics import Solution
from models.observation.corrected_project import Causes, CorrectedProject, State
from models.observation.sensors import Sensor, SensorKind
from models.uncertainty.belief import Belief
from models.uncertainty.gaussian import diagonal, excess_variances, inverse_of_known, outlier_variances
from models.uncertainty.static_errors import StaticErrors
from models.uncertainty.varying_errors import Variances

_ACCURACY = 1e-4  # of the engine: its own error is then far below a logger's

_VARIANCE_MEMORY = 2.0 * DAY  # s
_LONGEST_FADE = DAY / 4  # s that a gap counts for, since a network is no quieter for not having been watched

_LARGE_RESIDUAL = 1.5  # m
_DEAD = 1.0  # m; a transmitter that has died reads less
_USUAL_SURPRISE = 1.3  # the misfit over its expectation that chance gives; beyond it, the deviations widen
_SURPRISE_WEIGHT = 20.0  # readings that the learned variances count as, beside those of this moment


class Estimator:
    """It holds an engine project until it is closed."""

    def __init__(self, errors: StaticErrors) -> None:
        self._errors = errors
        self._model = CorrectedProject(errors.parameters.network, _ACCURACY)
        self.driven = self._model.driven
        self._by_district = DistrictModel(self._model, errors.districts)
        self._tank_flows = TankFlows(self.driven)
        self._usual = UsualDemand(len(errors.districts))
        self._factors = self._usual.factors  # the next run starts from the last one's factors
        self._outflows: Floats | None = None  # and from its outflows
        self._topology = TopologyChanges(self.driven)
        self._doubts = BoundaryDoubts(errors.devices, self._model.project)
        self._plausibility = Plausibility(errors)
        self._tank_levels = CarriedLevels(self.driven.tanks)
        self._slopes = SlopeCache(errors, self._model)
        self._local_errors = LocalErrors(errors.sensors)
        self._normals = Normals()
        self.variances = Variances.unknown(errors)
        self.use(errors.prior())

    def use(self, belief: Belief) -> None:
        self.belief = belief
        self._posterior = Posterior(self._errors, belief, self._normals)
        self._model.apply(self._errors.corrections(belief.mean))
        self._slopes.drop_outdated()
        self._reconciler = Reconciler(self._errors, self._by_district, self._slopes, self._posterior)

    def close(self) -> None:
        self._model.project.close()

    def run(self, measured: Boundaries, elapsed: float, readings: Readings) -> StateEstimate:
        """`elapsed` is the time since the last run. Raises InputError if the network cannot be solved."""
        model, topology, reconciler = self._by_district, self._topology, self._reconciler
        self._usual.fade(elapsed)
        topology.drop_if_known(measured)
        measured = self._doubts.applied(measured, readings)
        last_outflows = self._outflows
        first = model.with_demands(topology.change.applied(measured), self._factors, last_outflows)
        self._factors, self._outflows = self._usual.factors, None  # should this run fail
        state = model.run_to(first, elapsed)
        readings = self._with_tank_flows(readings, measured, state, elapsed)
        if corrected := self._tank_levels.corrected(measured.levels):
            measured = replace(measured, levels={**measured.levels, **corrected})
            state = model.solved(replace(first, levels=measured.levels))
        readings = replace(readings, level_doubts=self._tank_levels.doubts)
        known = Knowledge(
            errors=self._errors,
            belief=self.belief,
            variances=self.variances.values(self._errors.sensors),
            usual_factors=self._usual.factors,
            swings=self._usual.swings,
        )
        as_read = readings.values.copy()
        readings.values[list(readings.erratic)] = np.nan
        measured, readings, comparison = self._with_sound_boundaries(known, measured, state, readings)
        trial = partial(reconciler.trial, measured, comparison, topology.change)
        has_tried_changes = topology.review(comparison, measured, trial, elapsed)
        measured = topology.change.applied(measured)
        if has_tried_changes:
            state = model.solved(model.with_demands(measured, comparison.factors, last_outflows))
            comparison = reconciler.compared(known, measured, state, readings)
        comparison, correction, state = reconciler.reconciled(known, measured, comparison, readings)
        head_changes = self._errors.devices.head_changes(correction, comparison.linear)
        self._doubts.note(head_changes)
        estimate = self._estimate(measured, comparison, correction, state, readings, as_read)
        estimate = self._with_exact_misfit(estimate, measured, comparison)
        self._learn_variances(comparison, elapsed)
        self._carry_over(comparison, estimate, correction, elapsed)
        return replace(estimate, boundaries=self._doubts.corrected(estimate.boundaries, head_changes))

    def _with_sound_boundaries(
        self, known: Knowledge, measured: Boundaries, state: State, readings: Readings
    ) -> tuple[Boundaries, Readings, Comparison]:
        """A false boundary makes sound sensors look implausible, so the boundaries are tried against all of them."""
        model, change, reconciler = self._by_district, self._topology.change, self._reconciler
        plausible = self._plausible(readings, state)
        comparison = reconciler.compared(known, change.applied(measured), state, plausible)

        def compare(boundaries: Boundaries, given: Readings) -> Comparison | None:
            return reconciler.tried(known, known.usual_factors, change.applied(boundaries), given)

        reviewed = self._doubts.review(measured, replace(plausible, values=readings.values), comparison, compare)
        if reviewed is None:
            return measured, plausible, comparison
        measured, readings = reviewed
        state = model.solved(model.with_demands(change.applied(measured), known.usual_factors))
        plausible = self._plausible(readings, state)
        return measured, plausible, reconciler.compared(known, change.applied(measured), state, plausible)

    def _plausible(self, readings: Readings, state: State) -> Readings:
        if self._plausibility.needs_review(readings.values):
            slopes = self._slopes.near(state) or self._slopes.made(state, self.belief)
            self._plausibility.review(readings.values, slopes.linear_at(state))
        is_unused = self._plausibility.is_implausible
        return replace(readings, values=np.where(is_unused, np.nan, readings.values), has_unused=bool(is_unused.any()))

    def _with_tank_flows(self, readings: Readings, measured: Boundaries, state: State, elapsed: float) -> Readings:
        values, variances = readings.values.copy(), readings.added_variances.copy()
        items = self._errors.sensors.items
        for tank, (excess, variance) in self._tank_flows.excess(measured, elapsed).items():
            if (sensor := Sensor(SensorKind.STORAGE, tank)) in items:
                values[items.index(sensor)] = state.solution.demand[tank] + excess
                variances[items.index(sensor)] = variance
        return replace(readings, values=values, added_variances=variances)

    # The result

    def _estimate(
        self,
        measured: Boundaries,
        comparison: Comparison,
        correction: Causes,
        state: State,
        readings: Readings,
        as_read: Floats,
    ) -> StateEstimate:
        errors, linear, inverse = self._errors, comparison.linear, comparison.inverse
        by_demand = linear.sensitivity.by_demand
        # The engine has taken the likeliest demands. The static errors of the devices never reach it.
        left = Causes(*(each.copy() for each in correction))
        left.demand[:, 0] -= self._by_district.demand_beyond(state, measured, comparison.factors)
        errors.devices.add_to(left, linear, self.belief.mean[errors.parts.devices, None])
        head = state.solution.head + linear.head_changes(left)[:, 0]

        deviations = self._posterior.deviations(comparison)
        used = int(np.count_nonzero(inverse.diagonal()))
        surprise = (_SURPRISE_WEIGHT + comparison.misfit) / (_SURPRISE_WEIGHT + used)
        widening = math.sqrt(max(surprise / _USUAL_SURPRISE, 1.0))
        expected, expected_deviation = _expected_by_others(comparison.covariance, inverse, comparison.unexplained)
        expected += comparison.predicted + comparison.outliers.total_outflow(self._model.junctions) @ by_demand
        local, local_deviation = self._local_errors.at(comparison, self._shortfalls(comparison, as_read, expected))
        head += local
        deviation = np.hypot(widening * np.hypot(deviations.head, local_deviation), self._topology.head_doubt)
        if (is_cut_off := self._by_district.is_cut_off(state.solution)).any():
            by_loggers = self._heads_by_loggers(is_cut_off, state.solution, readings)
            head[is_cut_off] = by_loggers.head[is_cut_off]
            deviation[is_cut_off] = by_loggers.deviation[is_cut_off]
        outflows = tuple(_outflow(shares) for shares in comparison.outliers.outflows)
        drawn = comparison.outliers.total_outflow(self._model.junctions)
        drawn += 0.0 if measured.outflows is None else measured.outflows[: len(drawn)]
        residuals = np.where(comparison.is_known, comparison.residuals, np.nan)
        return StateEstimate(
            solution=state.solution,
            boundaries=replace(state.boundaries, levels=self.driven.tanks.levels()),
            head=head,
            pressure=self._model.network.pressure(head),
            deviation=deviation,
            is_cut_off=is_cut_off,
            is_customer=self.driven.demands.of_file(measured.time) > 0,
            demand_factor=_overall_factor(state, measured, self._by_district.demand(state), outflows),
            sensors=errors.sensors,
            measured=as_read,
            residuals=residuals,
            unexplained=residuals - _explained(comparison, correction),
            expected=np.where(linear.is_connected, expected, np.nan),
            expected_deviation=expected_deviation,
            drawdowns=-(drawn @ by_demand),
            left_out=tuple(comparison.outliers.left_out),
            implausible=tuple(np.flatnonzero(self._plausibility.is_implausible).tolist()),
            outflows=outflows,
            change=self._topology.change,
            moved_devices=self._moved_devices(comparison, correction),
            false_devices=tuple(self._doubts.false),
            districts=errors.districts,
            district_demand=errors.in_district @ state.solution.demand[: self._model.junctions],
            district_demand_deviation=widening * deviations.district_demand,
            district_file_demand=errors.in_district @ state.file_demand,
            is_metered=comparison.balance.is_metered,
        )

    def _shortfalls(self, comparison: Comparison, values: Floats, expected: Floats) -> Floats:
        """Gives the m by which each logger reads low, if it is not followed and yet may be right."""
        sensors = self._errors.sensors
        is_alive = (values - sensors.datums > _DEAD) & ~self._plausibility.is_implausible
        is_ignored = (comparison.inverse.diagonal() == 0) & comparison.linear.is_connected
        return np.where(is_alive & is_ignored, expected - values, 0.0).clip(min=0.0)[sensors.is_head]

    def _moved_devices(self, comparison: Comparison, correction: Causes) -> dict[int, float]:
        changes = self._errors.devices.head_changes(correction, comparison.linear)
        return {
            it: float(changes[it]) for it in comparison.outliers.moved_devices if abs(changes[it]) > _LARGE_RESIDUAL
        }

    def _with_exact_misfit(
        self, estimate: StateEstimate, measured: Boundaries, comparison: Comparison
    ) -> StateEstimate:
        """A residual that is large enough to be reported gets a solution, in place of the linear model's figure."""
        sensors, near = self._errors.sensors, comparison.linear.state
        is_large = np.abs(comparison.residuals[sensors.is_head]).max(initial=0.0) >= _LARGE_RESIDUAL
        if estimate.outflows or estimate.moved_devices or not is_large:
            return estimate
        final = replace(estimate.boundaries, levels=measured.levels)
        model = self._by_district
        exact = model.solved(model.with_demands(measured, comparison.factors))
        model.solved(final)  # from which the next run goes on
        added = model.demand(exact) - model.demand(near)
        linear = sensors.read(near.solution, near.file_demand) + added @ comparison.linear.sensitivity.by_demand
        residuals = estimate.residuals + linear - sensors.read(exact.solution, exact.file_demand)
        return replace(estimate, residuals=residuals, unexplained=residuals)

    def _heads_by_loggers(self, is_cut_off: Mask, solution: Solution, readings: Readings) -> Heads:
        network, sensors = self._model.network, self._errors.sensors
        offsets = self.belief.mean[self._errors.parts.sensors]
        heads = (readings.values - offsets)[sensors.is_head]
        is_there = is_cut_off[sensors.nodes] & np.isfinite(heads)
        is_joined = (solution.status > 0) & is_cut_off[network.start] & is_cut_off[network.end]
        return heads_by_loggers(network, is_joined, sensors.nodes[is_there], heads[is_there])

    # For the next run

    def _learn_variances(self, comparison: Comparison, elapsed: float) -> None:
        """A sensor that was left out counts too, or one that is merely noisy would never be let back in."""
        covariance, residuals, is_known = comparison.covariance, comparison.unexplained, comparison.is_known
        inverse, left_out = comparison.inverse, comparison.outliers.left_out
        excess = outlier_variances(inverse, residuals)
        if left_out:  # each by the sound ones alone, since two that are wrong together would excuse each other
            expected, deviations = _expected_by_others(covariance, inverse, residuals)
            excess[left_out] = excess_variances(residuals - expected, deviations**2)[left_out]
        if left_out or excess.any():
            inverse = inverse_of_known(covariance + diagonal(excess), is_known)
        evidence = comparison.covariances.evidence(comparison.variances, inverse, residuals)
        kept = math.exp(-min(abs(elapsed), _LONGEST_FADE) / _VARIANCE_MEMORY)
        self.variances = self.variances.faded(kept).plus(*evidence)

    def _carry_over(self, comparison: Comparison, estimate: StateEstimate, correction: Causes, elapsed: float) -> None:
        in_district = self._errors.in_district
        self._factors = ordinary = comparison.factors
        if estimate.outflows:
            self._outflows = correction.demand[:, 0]
            drawn = in_district @ np.sum([outflow.shares for outflow in estimate.outflows], axis=0)
            ordinary = np.maximum(ordinary - drawn / np.maximum(comparison.patterned, 1e-9), 0.0)
        self._usual.note(ordinary, comparison.balance.is_metered, elapsed)
        self._tank_levels.note(
            dict(zip(self._errors.devices.nodes.tolist(), correction.fixed_head[:, 0].tolist(), strict=True))
        )


def _expected_by_others(covariance: Floats, inverse: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """Each sensor's residual as all the other used ones predict it, and the deviation of that."""
    weighted, precision = inverse @ residuals, inverse.diagonal()
    is_used = precision > 0
    own_variance = 1 / np.where(is_used, precision, 1.0)
    unused_variance = covariance.diagonal() - ((covariance @ inverse) * covariance).sum(axis=1)
    mean = np.where(is_used, residuals - weighted * own_variance, covariance @ weighted)
    return mean, np.sqrt(np.where(is_used, own_variance, unused_variance.clip(min=0.0)))


def _explained(comparison: Comparison, correction: Causes) -> Floats:
    """The part of the residuals that the outflows and the moved valves account for."""
    outliers, sensitivity = comparison.outliers, comparison.linear.sensitivity
    explained = np.zeros(len(comparison.residuals))
    if outliers.outflows:
        explained += correction.demand[:, 0] @ sensitivity.by_demand
    if outliers.moved_devices:
        explained += (
            correction.setting[:, 0] @ sensitivity.by_setting + correction.fixed_head[:, 0] @ sensitivity.by_head
        )
    return explained


def _overall_factor(state: State, measured: Boundaries, demand: Floats, outflows: tuple[Outflow, ...]) -> float:
    """Known leaks and unexpected outflows are not demand."""
    is_customer = state.file_demand > 0
    if not is_customer.any():
        return 1.0
    lost = sum(outflow.flow for outflow in outflows) + (0.0 if measured.outflows is None else measured.outflows.sum())
    return float((demand[state.file_demand >= 0].sum() - lost) / state.file_demand[is_customer].sum())


def _outflow(shares: Floats) -> Outflow:
    return Outflow(node=int(shares.argmax()), flow=float(shares.sum()), shares=shares)
