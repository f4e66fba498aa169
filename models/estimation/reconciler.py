"""The steps of one run that bring the engine's solution into agreement with the readings."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from models.arrays import Floats, Mask
from models.driven.boundaries import Boundaries
from models.errors import InputError
from models.estimation.change_candidates import Change
from models.estimation.comparison import Comparison, Knowledge, Readings, compare, possible_hydrant
from models.estimation.district_model import DistrictModel
from models.estimation.posterior import Posterior
from models.estimation.slope_cache import SlopeCache
from models.estimation.topology_changes import Trial
from models.observation.corrected_project import Causes, State
from models.uncertainty.balance import FACTOR_RANGE
from models.uncertainty.static_errors import StaticErrors

_MOST_ROUNDS = 6  # of solving and linearising; one is usual, and a hydrant takes two or three
_ROUNDS_ON_KEPT_SLOPES = 2
_LARGE_STEP = 0.5  # of the demand, after which the model is compared again whatever the loggers say
_LINEAR_ENOUGH = 0.05  # m between the engine's solution at the loggers and the linear step's
_LINEAR_SHARE = 0.003  # of the step itself, allowed besides
_LEAST_AT_OUTFLOW = -5.0  # m of pressure: no water leaves a pipe below 0, and the rest is for the model's error


class Reconciler:
    """Under the posterior's belief."""

    def __init__(self, errors: StaticErrors, model: DistrictModel, slopes: SlopeCache, posterior: Posterior) -> None:
        self._errors, self._model, self._slopes, self._posterior = errors, model, slopes, posterior
        self._network = errors.parameters.network
        self._junctions = len(errors.mean_demand)

    def reconciled(
        self, known: Knowledge, measured: Boundaries, comparison: Comparison, readings: Readings
    ) -> tuple[Comparison, Causes, State]:
        """If the engine fails at one of the steps, the linear model alone makes the correction, with no outflow."""
        with suppress(InputError):
            return self._stepped(known, measured, comparison, readings)
        state = self._model.solved(self._model.with_demands(measured, known.usual_factors))
        comparison = self.compared(replace(known, is_barred=True), measured, state, readings)
        return comparison, self._posterior.correction(comparison), state

    def tried(self, known: Knowledge, factors: Floats, measured: Boundaries, readings: Readings) -> Comparison | None:
        state = self._model.tried(self._model.with_demands(measured, factors))
        return None if state is None else self.compared(known, measured, state, readings)

    def _stepped(
        self, known: Knowledge, measured: Boundaries, comparison: Comparison, readings: Readings
    ) -> tuple[Comparison, Causes, State]:
        """Takes Gauss-Newton steps on the demands, until the engine does what the linear model said."""
        model = self._model
        if hydrant := possible_hydrant(known, comparison):
            outflows = np.zeros(self._junctions)
            outflows[hydrant[0]] = hydrant[1]
            state = model.solved(model.with_demands(measured, known.usual_factors, outflows))
            known = replace(known, expects_outflow=True)
            comparison = self.compared(known, measured, state, readings, may_reuse=False)
        for turn in range(1, _MOST_ROUNDS + 1):
            known = replace(known, expects_outflow=bool(comparison.outliers.outflows))
            correction, state = self._corrected(measured, comparison)
            if (is_drained := self._drained_by_outflows(comparison, state)).any():
                # The pipes there cannot bring that much. On the last rounds, no other place is tried.
                is_barred = is_drained | known.is_barred | (turn >= _MOST_ROUNDS - 1)
                known = replace(known, is_barred=is_barred, expects_outflow=False)
                state = model.solved(model.with_demands(measured, comparison.factors))
                comparison = self.compared(known, measured, state, readings)
                if turn == _MOST_ROUNDS:
                    correction, state = self._corrected(measured, comparison)
            elif turn == _MOST_ROUNDS or self._is_linear_enough(comparison, state):
                break
            else:
                comparison = self.compared(known, measured, state, readings, may_reuse=turn < _ROUNDS_ON_KEPT_SLOPES)
        return comparison, correction, state

    def compared(
        self, known: Knowledge, measured: Boundaries, state: State, readings: Readings, *, may_reuse: bool = True
    ) -> Comparison:
        slopes = (self._slopes.near(state) if may_reuse else None) or self._slopes.made(state, known.belief)
        beyond_usual = self._model.demand_beyond(state, measured, known.usual_factors)
        return compare(known, slopes, state, beyond_usual, readings)

    def _corrected(self, measured: Boundaries, comparison: Comparison) -> tuple[Causes, State]:
        correction = self._posterior.correction(comparison)
        demands = self._model.with_demands(measured, comparison.factors, correction.demand[:, 0])
        return correction, self._model.solved(demands)

    def _drained_by_outflows(self, comparison: Comparison, state: State) -> Mask:
        """By junction. All false, unless an outflow has taken the pressure at its own place below nothing."""
        pressure = self._network.pressure(state.solution.head)[: self._junctions]
        is_drained: Mask = pressure < _LEAST_AT_OUTFLOW
        return is_drained & any(is_drained[shares.argmax()] for shares in comparison.outliers.outflows)

    def trial(self, measured: Boundaries, comparison: Comparison, present: Change, change: Change) -> Trial | None:
        """With `change` in place of the `present` one. Each metered district still draws what its meters say."""
        model, network, in_district = self._model, self._network, self._errors.in_district
        compared, changed = present.applied(measured), change.applied(measured)
        near = comparison.linear.state
        drawn = [model.demand(near, model.with_demands(each, comparison.factors)) for each in (compared, changed)]
        patterned = np.maximum(comparison.patterned, 1e-9)
        factors = comparison.factors + comparison.balance.is_metered * (in_district @ (drawn[0] - drawn[1])) / patterned
        if (state := model.tried(model.with_demands(changed, factors.clip(*FACTOR_RANGE)))) is None:
            return None
        pipe = change.shut_pipe
        if pipe is not None and model.is_cut_off(state.solution)[[network.start[pipe], network.end[pipe]]].any():
            return None
        modelled = self._errors.sensors.read(state.solution, state.file_demand) + comparison.offsets
        residuals = np.where(comparison.is_known, comparison.predicted + comparison.residuals - modelled, 0.0)
        return Trial(residuals=residuals, head=state.solution.head)

    def _is_linear_enough(self, comparison: Comparison, after: State) -> bool:
        sensors, before = self._errors.sensors, comparison.linear.state
        added = self._model.demand(after) - self._model.demand(before)
        step = (added @ comparison.linear.sensitivity.by_demand)[sensors.is_head]
        moved = (after.solution.head - before.solution.head)[sensors.nodes]
        is_off = np.abs(moved - step) > _LINEAR_ENOUGH + _LINEAR_SHARE * np.abs(step)
        is_large = np.abs(added).sum() > _LARGE_STEP * np.abs(before.solution.demand[: len(added)]).sum()
        return not is_large and not (is_off & comparison.is_known[sensors.is_head]).any()
