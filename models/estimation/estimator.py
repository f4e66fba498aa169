"""The state estimate of the live model, from one run to the next."""

import math
from dataclasses import replace

import numpy as np

from models.arrays import Floats, Mask
from models.boundaries import Boundaries
from models.clock import DAY
from models.errors import InputError
from models.estimation.belief import Belief
from models.estimation.carried_levels import CarriedLevels
from models.estimation.comparison import Comparison, Knowledge, Readings, compare, possible_hydrant
from models.estimation.corrected import Causes, CorrectedProject, State
from models.estimation.cut_off import Heads, heads_by_loggers
from models.estimation.estimate import Outflow, StateEstimate
from models.estimation.lasting_errors import LastingErrors
from models.estimation.passing_errors import Variances, diagonal, inverse_of_known, outlier_variances
from models.estimation.posterior import Normals, Posterior
from models.estimation.sensors import Sensor, SensorKind
from models.estimation.slope_cache import SlopeCache
from models.estimation.tank_flows import TankFlows
from models.hydraulics import UNBALANCED, Solution, cut_off, explain_warning

_ACCURACY = 1e-4  # of the engine: its own error is then far below a logger's
_MOST_ROUNDS = 6  # of solving and linearising; one is usual, and a hydrant takes two or three
_ROUNDS_ON_KEPT_SLOPES = 2
_LARGE_STEP = 0.5  # of the demand, after which the model is compared again whatever the loggers say
_LINEAR_ENOUGH = 0.05  # m between the engine's solution at the loggers and the linear step's
_LINEAR_SHARE = 0.003  # of the step itself, allowed besides

_VARIANCE_MEMORY = 2.0 * DAY  # s
_FACTOR_MEMORY = 2 * 3600.0  # s over which a district's usual factor follows its meters
_FACTOR_DECAY = 1.0 * DAY  # s over which it goes back to the file's without them
_FIRST_SWING = 0.04  # the deviation of a district's factor from the usual, until it is learned
_LEAST_SWING = 0.01
_GREATEST_SWING = 3.0  # times the present one, that a single run can teach
_SWING_MEMORY = 30  # runs

_LARGE_RESIDUAL = 1.5  # m
_USUAL_SURPRISE = 1.3  # the misfit over its expectation that chance gives; beyond it, the deviations widen
_SURPRISE_WEIGHT = 20.0  # readings that the learned variances count as, beside those of this moment


class Estimator:
    """It holds an engine project until it is closed."""

    def __init__(self, errors: LastingErrors) -> None:
        self._errors = errors
        self._model = CorrectedProject(errors.parameters.network, _ACCURACY)
        self.driven = self._model.driven
        self._tank_flows = TankFlows(self._model.project)
        self._district_of = errors.districts.of_node[: self._model.junctions]
        self._usual_factors = np.ones(len(errors.districts))
        self._swing_variances = np.full(len(errors.districts), _FIRST_SWING**2)
        self._factors = self._usual_factors  # of the last run, from which the next starts
        self._outflows = np.zeros(self._model.junctions)  # likewise
        self._tank_levels = CarriedLevels(self.driven.tanks)
        self._cut_off = b"", np.zeros(0, bool)  # under the last statuses of the links
        self._slopes = SlopeCache(errors, self._model)
        self._normals = Normals()
        self.variances = Variances.unknown(errors)
        self.use(errors.prior())

    def use(self, belief: Belief) -> None:
        self.belief = belief
        self._posterior = Posterior(self._errors, belief, self._normals)
        self._model.apply(self._errors.corrections(belief.mean))
        self._slopes.drop_outdated()

    def close(self) -> None:
        self._model.project.close()

    def run(self, measured: Boundaries, elapsed: float, readings: Readings) -> StateEstimate:
        """`elapsed` is the time since the last run. Raises InputError if the network cannot be solved."""
        self._usual_factors = 1 + (self._usual_factors - 1) * math.exp(-abs(elapsed) / _FACTOR_DECAY)
        model = self._model
        first = self._with_demands(measured, self._factors, self._outflows)
        self._factors, self._outflows = self._usual_factors, 0 * self._outflows  # should this run fail
        state = self._checked(model.state(first, self.driven.run_to(first, elapsed)))
        readings = self._with_tank_flows(readings, measured, state, elapsed)
        if corrected := self._tank_levels.corrected(measured.levels):
            measured = replace(measured, levels={**measured.levels, **corrected})
            state = self._solved(replace(first, levels=measured.levels))
        readings = replace(readings, level_doubts=self._tank_levels.doubts)
        variances = self.variances.values(self._errors.sensors)
        swings = np.sqrt(self._swing_variances)
        known = Knowledge(
            self._errors, self.belief, variances=variances, usual_factors=self._usual_factors, swings=swings
        )
        comparison, correction, state = self._reconciled(known, measured, state, readings)
        estimate = self._estimate(measured, comparison, correction, state, readings)
        estimate = self._with_exact_misfit(estimate, measured, comparison)
        self._learn_variances(comparison, elapsed)
        self._carry_over(comparison, estimate, correction, elapsed)
        return estimate

    def _reconciled(
        self, known: Knowledge, measured: Boundaries, state: State, readings: Readings
    ) -> tuple[Comparison, Causes, State]:
        """Gauss-Newton steps on the demands, until the engine does what the linear model said."""
        for turn in range(_MOST_ROUNDS):
            comparison = self._compared(known, measured, state, readings, may_reuse=turn < _ROUNDS_ON_KEPT_SLOPES)
            if turn == 0 and (hydrant := possible_hydrant(known, comparison)):
                outflows = np.zeros(self._model.junctions)
                outflows[hydrant[0]] = hydrant[1]
                state = self._solved(self._with_demands(measured, known.usual_factors, outflows))
                known = replace(known, expects_outflow=True)
                comparison = self._compared(known, measured, state, readings, may_reuse=False)
            known = replace(known, expects_outflow=bool(comparison.anomalies.outflows))
            correction = self._posterior.correction(comparison)
            corrected_demands = self._with_demands(measured, comparison.factors, correction.demand[:, 0])
            before, state = state, self._solved(corrected_demands)
            if self._is_linear_enough(comparison, before, state):
                break
        return comparison, correction, state

    def _compared(
        self, known: Knowledge, measured: Boundaries, state: State, readings: Readings, *, may_reuse: bool
    ) -> Comparison:
        slopes = (self._slopes.near(state) if may_reuse else None) or self._slopes.made(state, self.belief)
        return compare(known, slopes, state, self._demand_beyond(state, measured, known.usual_factors), readings)

    # Solving

    def _with_demands(self, measured: Boundaries, factors: Floats, outflows: Floats) -> Boundaries:
        """No customer is left supplying water, which would dilute the chlorine around it."""
        boundaries = self._model.with_demands(measured, factors[self._district_of])
        assert boundaries.outflows is not None and boundaries.node_factors is not None
        patterned = self.driven.demands.of_file(measured.time) * boundaries.node_factors
        boundaries.outflows[: len(outflows)] += outflows
        return replace(boundaries, outflows=np.maximum(boundaries.outflows, -np.abs(patterned)))

    def _solved(self, boundaries: Boundaries) -> State:
        return self._checked(self._model.state(boundaries, self.driven.solve(boundaries)))

    def _checked(self, state: State) -> State:
        if state.solution.warning == UNBALANCED:
            problem = explain_warning(self._model.network, state.solution)
            raise InputError(problem, cure="Check the measured boundaries and the file.")
        return state

    def _demand_beyond(self, state: State, measured: Boundaries, factors: Floats) -> Floats:
        """By junction: what the engine was given, less the calibrated demand at `factors`."""
        given, wanted = state.boundaries, self._model.with_demands(measured, factors[self._district_of])
        return self._demand(state, given) - self._demand(state, wanted)

    def _demand(self, state: State, boundaries: Boundaries) -> Floats:
        assert boundaries.outflows is not None and boundaries.node_factors is not None
        junctions = self._model.junctions
        return state.file_demand * boundaries.node_factors[:junctions] + boundaries.outflows[:junctions]

    def _is_linear_enough(self, comparison: Comparison, before: State, after: State) -> bool:
        sensors = self._errors.sensors
        added = self._demand(after, after.boundaries) - self._demand(before, before.boundaries)
        step = (added @ comparison.linear.sensitivity.by_demand)[sensors.is_head]
        moved = (after.solution.head - before.solution.head)[sensors.nodes]
        is_off = np.abs(moved - step) > _LINEAR_ENOUGH + _LINEAR_SHARE * np.abs(step)
        is_large = np.abs(added).sum() > _LARGE_STEP * np.abs(before.solution.demand[: len(added)]).sum()
        return not is_large and not (is_off & comparison.is_known[sensors.is_head]).any()

    def _with_tank_flows(self, readings: Readings, measured: Boundaries, state: State, elapsed: float) -> Readings:
        values, variances = readings.values.copy(), readings.added_variances.copy()
        items = self._errors.sensors.items
        for tank, (excess, variance) in self._tank_flows.excess(measured, self.driven.carried_levels, elapsed).items():
            if (sensor := Sensor(SensorKind.STORAGE, tank)) in items:
                values[items.index(sensor)] = state.solution.demand[tank] + excess
                variances[items.index(sensor)] = variance
        return replace(readings, values=values, added_variances=variances)

    # The result

    def _estimate(
        self, measured: Boundaries, comparison: Comparison, correction: Causes, state: State, readings: Readings
    ) -> StateEstimate:
        errors, linear, inverse = self._errors, comparison.linear, comparison.inverse
        by_demand = linear.sensitivity.by_demand
        # The engine has taken the likeliest demands. The lasting errors of the devices never reach it.
        left = Causes(*(each.copy() for each in correction))
        left.demand[:, 0] -= self._demand_beyond(state, measured, comparison.factors)
        errors.devices.add_to(left, linear, self.belief.mean[errors.parts.devices, None])
        head = state.solution.head + linear.head_changes(left)[:, 0]

        deviations = self._posterior.deviations(comparison)
        misfit = float(comparison.unexplained @ inverse @ comparison.unexplained)
        surprise = (_SURPRISE_WEIGHT + misfit) / (_SURPRISE_WEIGHT + int(np.count_nonzero(inverse.diagonal())))
        widening = math.sqrt(max(surprise / _USUAL_SURPRISE, 1.0))
        deviation = widening * deviations.head
        if (is_cut_off := self._is_cut_off(state.solution)).any():
            by_loggers = self._heads_by_loggers(is_cut_off, state.solution, readings)
            head[is_cut_off] = by_loggers.head[is_cut_off]
            deviation[is_cut_off] = by_loggers.deviation[is_cut_off]
        expected, expected_deviation = _expected_by_others(comparison.covariance, inverse, comparison.unexplained)
        expected += comparison.predicted + comparison.anomalies.total_outflow(self._model.junctions) @ by_demand
        outflows = tuple(_outflow(shares) for shares in comparison.anomalies.outflows)
        residuals = np.where(comparison.is_known, comparison.residuals, np.nan)
        return StateEstimate(
            solution=state.solution,
            boundaries=replace(state.boundaries, levels=self.driven.tanks.levels()),
            head=head,
            pressure=self._model.network.pressure(head),
            deviation=deviation,
            is_cut_off=is_cut_off,
            is_customer=self.driven.demands.of_file(measured.time) > 0,
            demand_factor=_overall_factor(state, measured, self._demand(state, state.boundaries), outflows),
            sensors=errors.sensors,
            measured=readings.values,
            residuals=residuals,
            unexplained=residuals - correction.demand[:, 0] @ by_demand if outflows else residuals,
            expected=np.where(linear.is_connected, expected, np.nan),
            expected_deviation=expected_deviation,
            left_out=tuple(comparison.anomalies.left_out),
            outflows=outflows,
            districts=errors.districts,
            district_demand=errors.in_district @ state.solution.demand[: self._model.junctions],
            district_demand_deviation=widening * deviations.district_demand,
            district_file_demand=errors.in_district @ state.file_demand,
            is_metered=comparison.balance.is_metered,
        )

    def _with_exact_misfit(
        self, estimate: StateEstimate, measured: Boundaries, comparison: Comparison
    ) -> StateEstimate:
        """A residual that is large enough to be reported gets a solution, in place of the linear model's figure."""
        sensors, near = self._errors.sensors, comparison.linear.state
        if estimate.outflows or np.abs(comparison.residuals[sensors.is_head]).max(initial=0.0) < _LARGE_RESIDUAL:
            return estimate
        final = replace(estimate.boundaries, levels=measured.levels)
        exact = self._solved(self._with_demands(measured, comparison.factors, 0 * self._outflows))
        self._solved(final)  # from which the next run goes on
        added = self._demand(exact, exact.boundaries) - self._demand(near, near.boundaries)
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

    def _is_cut_off(self, solution: Solution) -> Mask:
        if (statuses := solution.status.tobytes()) != self._cut_off[0]:
            self._cut_off = statuses, cut_off(self._model.network, solution)
        return self._cut_off[1]

    # For the next run

    def _learn_variances(self, comparison: Comparison, elapsed: float) -> None:
        """A sensor that was left out counts too, or one that is merely noisy would never be let back in."""
        covariance, residuals, is_known = comparison.covariance, comparison.unexplained, comparison.is_known
        inverse = inverse_of_known(covariance, is_known) if comparison.anomalies.left_out else comparison.inverse
        if (outliers := outlier_variances(inverse, residuals)).any():
            inverse = inverse_of_known(covariance + diagonal(outliers), is_known)
        evidence = comparison.covariances.evidence(comparison.variances, inverse, residuals)
        self.variances = self.variances.faded(math.exp(-abs(elapsed) / _VARIANCE_MEMORY)).plus(*evidence)

    def _carry_over(self, comparison: Comparison, estimate: StateEstimate, correction: Causes, elapsed: float) -> None:
        in_district = self._errors.in_district
        self._factors = ordinary = comparison.factors
        if estimate.outflows:
            self._outflows = correction.demand[:, 0]
            drawn = in_district @ np.sum([outflow.shares for outflow in estimate.outflows], axis=0)
            patterned = in_district @ np.abs(comparison.linear.state.scalable_demand)
            ordinary = np.maximum(ordinary - drawn / np.maximum(patterned, 1e-9), 0.0)
        swings = np.clip(
            (ordinary - self._usual_factors) ** 2, _LEAST_SWING**2, _GREATEST_SWING**2 * self._swing_variances
        )
        self._swing_variances += comparison.balance.is_metered * (swings - self._swing_variances) / _SWING_MEMORY
        followed = -math.expm1(-elapsed / _FACTOR_MEMORY) if elapsed > 0 else 1.0
        self._usual_factors = self._usual_factors + followed * (ordinary - self._usual_factors)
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


def _overall_factor(state: State, measured: Boundaries, demand: Floats, outflows: tuple[Outflow, ...]) -> float:
    """Known leaks and unexpected outflows are not demand."""
    is_customer = state.file_demand > 0
    if not is_customer.any():
        return 1.0
    lost = sum(outflow.flow for outflow in outflows) + (0.0 if measured.outflows is None else measured.outflows.sum())
    return float((demand[state.file_demand >= 0].sum() - lost) / state.file_demand[is_customer].sum())


def _outflow(shares: Floats) -> Outflow:
    return Outflow(node=int(shares.argmax()), flow=float(shares.sum()), shares=shares)
