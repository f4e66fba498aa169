"""The model's values at the sensors over a record, for given errors, and their derivatives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self, TypeVar

import numpy as np

from models.arrays import Floats, Mask
from models.calibration.observations import Observations
from models.calibration.tank_slopes import TankSlopes
from models.driven.boundaries import Boundaries
from models.hydraulics import UNBALANCED
from models.observation.corrected_project import CorrectedProject, State
from models.observation.sensors import Sensor, SensorKind, Sensors
from models.uncertainty.balance import FACTOR_RANGE, Balance
from models.uncertainty.choices import Unknown
from models.uncertainty.static_errors import StaticErrors
from models.uncertainty.varying_errors import Covariances, VaryingErrors, noise_variances

EXACT = 1e-6  # an accuracy for the engine: at a file's usual 0.001, its own error is larger than a good logger's
_SETTLED_FACTOR = 0.002  # a change of a district's demand that is left to the linear model
_NEAR_FACTOR = 0.15  # a change of all the demand, after which the slopes are still good
_MOST_BALANCINGS = 4

Stacked = TypeVar("Stacked", Balance, Covariances)


@dataclass(frozen=True)
class Outcome:
    factors: Floats  # by moment and district, on demand
    states: list[State]
    modelled: Floats  # the engine's values at the sensors, and NaN where it did not converge


@dataclass(frozen=True)
class Tangent:
    """The record's linear model, in which each district's demand goes on following its meters."""

    errors: Floats  # at which it was made
    outcome: Outcome
    jacobian: Floats  # by moment, sensor and error
    factor_slopes: Floats  # by moment, district and error
    linear_part: slice  # of the errors: those that never reach the engine
    by_linear_part: Floats  # their effect on the sensors at fixed demands
    balance: Balance
    covariances: Covariances | None
    is_connected: Mask

    def balanced(self, errors: Floats, evidence: Observations, outcome: Outcome) -> tuple[Floats, Floats]:
        """The factors that the meters ask for, and the residuals at those: NaN where there is none."""
        residuals = evidence.values - outcome.modelled - self.by_linear_part @ errors[self.linear_part]
        return self.balance.balanced(np.where(self.is_connected, residuals, np.nan), outcome.factors, 1.0)

    def factors_after(self, factors: Floats, step: Floats) -> Floats:
        return np.clip(factors + self.factor_slopes @ step, *FACTOR_RANGE)


class Forward:
    """Use as a context manager. Moments are solved by themselves, unless the record comes with a run."""

    def __init__(self, errors: StaticErrors, accuracy: float = EXACT, *, fits_demand: bool = False) -> None:
        self.errors = errors
        self.network = errors.parameters.network
        self._model = CorrectedProject(self.network, accuracy)
        self._district_of = errors.districts.of_node[: self._model.junctions]
        self._is_balancing = ~errors.sensors.is_head
        if fits_demand or Unknown.DEMAND in errors.parameters.unknowns:  # the meters are then there to fit it
            self._is_balancing = errors.sensors.kinds == SensorKind.INFLOW

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._model.project.close()

    def needs_run(self, moments: Sequence[Boundaries]) -> bool:
        return self._model.driven.needs_run(moments)

    def settle(self, errors: Floats, evidence: Observations, outcome: Outcome | None = None) -> tuple[Outcome, Tangent]:
        """Linearise, with each district's demand brought to its meters. `outcome` is at `errors`, if there is one."""
        outcome = outcome or self.solve(errors, evidence, np.ones((len(evidence.moments), len(self.errors.districts))))
        for _ in range(_MOST_BALANCINGS):
            tangent = self._linearise(errors, evidence, outcome)
            factors, _ = tangent.balanced(errors, evidence, outcome)
            change = np.abs(np.log(factors / outcome.factors)).max()
            moved = np.abs(factors - outcome.factors) @ self.errors.district_means
            if change > _SETTLED_FACTOR:
                outcome = self.solve(errors, evidence, factors)
            if (moved <= _NEAR_FACTOR * (factors @ self.errors.district_means)).all():
                break
        return outcome, tangent

    def solve(self, errors: Floats, evidence: Observations, factors: Floats) -> Outcome:
        self._model.apply(self.errors.corrections(errors))
        states = list(self._run(evidence, factors) if evidence.run else self._snapshots(evidence, factors))
        modelled = np.full(evidence.values.shape, np.nan)
        for row, state in enumerate(states):
            if state.solution.warning != UNBALANCED:
                modelled[row] = evidence.sensors.read(state.solution, state.file_demand)
        return Outcome(factors=factors, states=states, modelled=modelled)

    def head_changes(self, errors: Floats, outcome: Outcome, row: int, changes: Floats, unseen: list[Floats]) -> Floats:
        """At every node, for each column of changes to the errors."""
        self._model.apply(self.errors.corrections(errors))
        linear = self._model.linearise(outcome.states[row], Sensors(self.network, ()))
        return linear.head_changes(self.errors.causes(errors, changes, unseen, linear, self._consumption(outcome, row)))

    def _snapshots(self, evidence: Observations, factors: Floats) -> Iterator[State]:
        for moment, of_districts in zip(evidence.moments, factors, strict=True):
            given = self._model.with_demands(moment, of_districts[self._district_of])
            yield self._model.snapshot(given)

    def _run(self, evidence: Observations, factors: Floats) -> Iterator[State]:
        """Between the moments that are compared, demand keeps the factors of the one before."""
        times = [moment.time for moment in evidence.moments]
        steps = [step for step in evidence.run if step.time <= times[-1]]
        rows = np.maximum(np.searchsorted(times, [step.time for step in steps], "right") - 1, 0).tolist()
        # The steps that share factors share their arrays too, or a month's run would fill the memory.
        demands = [self._model.with_demands(Boundaries(), each[self._district_of]) for each in factors]
        given = [
            replace(step, inflow=None, node_factors=demands[row].node_factors, outflows=demands[row].outflows)
            for step, row in zip(steps, rows, strict=True)
        ]
        for number, warning in enumerate(self._model.driven.run(given)):
            if steps[number].time == times[rows[number]]:
                yield self._model.state(given[number], warning)

    def _consumption(self, outcome: Outcome, row: int) -> Floats:
        return np.asarray(outcome.states[row].scalable_demand * outcome.factors[row][self._district_of], float)

    def _linearise(self, errors: Floats, evidence: Observations, outcome: Outcome) -> Tangent:
        static, count, moments = self.errors, len(evidence.sensors), evidence.moments
        self._model.apply(static.corrections(errors))
        tanks = TankSlopes(self._model.driven, len(static), is_carried=bool(evidence.run))
        storage = [Sensor(SensorKind.STORAGE, tank) for tank in tanks.nodes.tolist()]
        sensors = Sensors(self.network, [*evidence.sensors.items, *storage]) if storage else evidence.sensors
        jacobian = np.empty((len(moments), count, len(static)))
        factor_slopes, by_linear_part, balances, covariances, is_connected = [], [], [], [], []
        for row, state in enumerate(outcome.states):
            linear, consumption = self._model.linearise(state, sensors), self._consumption(outcome, row)
            direct = static.jacobian(errors, linear, consumption, outcome.modelled[row])
            direct[count:, static.linear_part] = 0.0
            by_level = linear.sensitivity.by_head[tanks.nodes - self._model.junctions].T
            noise, stated = noise_variances(static, outcome.modelled[row]), np.nan_to_num(evidence.sigmas[row] ** 2)
            is_meter = self._is_balancing & np.isfinite(evidence.values[row] - outcome.modelled[row])
            balance = Balance.of(static, linear, is_meter & linear.is_connected[:count], noise + stated)

            levels = tanks.at(moments[row])
            factor_slopes.append(-balance.gain @ (direct + by_level @ levels))
            by_linear_part.append(direct[:count, static.linear_part].copy())
            direct -= balance.by_factor @ (balance.gain @ direct)
            by_level = by_level - balance.by_factor @ (balance.gain @ by_level)
            jacobian[row] = direct[:count] + by_level[:count] @ levels
            if row + 1 < len(moments):
                seconds, after = moments[row + 1].time - moments[row].time, outcome.states[row + 1].solution
                tanks.carry(direct[count:], by_level[count:], seconds, state.solution, after)

            if static.has_allowances:
                varying = VaryingErrors(static, linear, consumption)
                doubts = np.zeros(len(static.devices)) if evidence.doubts is None else evidence.doubts[row]
                covariances.append(varying.covariances(balance, noise, stated, doubts))
            balances.append(replace(balance, by_factor=balance.by_factor[:count], gain=balance.gain[:, :count]))
            is_connected.append(linear.is_connected[:count])
        return Tangent(
            errors=errors,
            outcome=outcome,
            jacobian=jacobian,
            factor_slopes=np.array(factor_slopes),
            linear_part=static.linear_part,
            by_linear_part=np.array(by_linear_part),
            balance=_stacked(balances),
            covariances=_stacked(covariances) if covariances else None,
            is_connected=np.array(is_connected),
        )


def _stacked(moments: list[Stacked]) -> Stacked:
    arrays = {field.name: np.array([getattr(each, field.name) for each in moments]) for field in fields(moments[0])}
    return replace(moments[0], **arrays)
