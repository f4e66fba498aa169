"""The worker's calibration: a Kalman filter over the static errors, whose parameters are adopted only on evidence."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from models.arrays import Floats, Indexes
from models.clock import DAY, WEEK
from models.errors import InputError
from models.estimation.sensor_watch import SUSPECT_SPAN, Shift
from models.uncertainty.belief import Belief
from service.events import Event, Severity
from service.results.calibration import (
    HISTORY_RECORDS,
    Adoption,
    CalibrationState,
    CalibrationSummary,
    Identify,
    Release,
    RollBack,
    SensorShift,
)
from service.results.hydraulics import SensorCondition
from service.worker.calibration import saved_state
from service.worker.calibration.checkpoints import Checkpoints
from service.worker.calibration.same_hour import identify_stored
from service.worker.calibration.saved_state import SavedState
from service.worker.calibration.update import Update, Updater, drift_variances
from service.worker.calibration.window import FEWEST_MOMENTS, Window
from service.worker.shared import Calibrated
from service.worker.stage import Context, LiveModel, Stage
from service.worker.unknowns import is_calibrated

# An hour's readings add little to a week's, so calibrations grow further apart as they go on.
_WAIT_SHARE = 1 / 3  # of the time since learning began
_LONGEST_WAIT = 12 * 3600.0  # s
_FIRST_MOMENTS = 24  # in one calibration, for the first day
_LATER_MOMENTS = 12
_LARGE_NETWORK = 500  # nodes; its first run is long enough with loading the file
_SHIFT_SHOWN = WEEK  # s for which a logger that has shifted is named
_LEAST_SHIFT_DEVIATION = 0.1  # m
_UNSETTLED_LEAK = 2.0 * DAY  # s from a burst's start, in which its place and size are too rough to fit pipes beside
_LONGEST_DISPUTE = 3 * 3600.0  # s

_STATES = {
    CalibrationState.OFF: (
        "Nothing is calibrated: [model] names no pressures or flows, or [model.calibration] fits nothing."
    ),
    CalibrationState.WAITING: (
        f"Calibration is waiting for {FEWEST_MOMENTS} times at which the sensors and all measured levels, heads and "
        "settings were read."
    ),
    CalibrationState.ADOPTED: (
        "The last fit was adopted, because it better predicted the readings that were held back to test it."
    ),
    CalibrationState.NOT_ADOPTED: (
        "The last fit was not adopted, because it did no better on the readings that were held back to test it."
    ),
    CalibrationState.HELD: (
        "An operator has rolled the calibration back. No new fit is adopted until an operator releases it."
    ),
    CalibrationState.RELEASED: "New calibrations may be adopted again.",
}


class CalibrationStage(Stage):
    name = "calibration"
    writes = Calibrated
    questions = (RollBack, Release, Identify)

    def __init__(self, model: LiveModel) -> None:
        super().__init__(model)
        self._parameters = model.parameters
        self._is_on = is_calibrated(model.settings)
        self._window = Window(model)
        self._updater: Updater | None = None
        self._saved: SavedState | None = None
        self._at_first: SavedState | None = None  # before any of the readings of the first day
        self._skips_first_run = len(model.original.node_ids) > _LARGE_NETWORK
        self._published_at = -math.inf
        self._fitted_at = -math.inf
        self._noted_at = -math.inf  # the time of the last estimate that was seen
        self._new_shifts: list[Shift] = []
        self._checkpoints = Checkpoints()
        self._onsets: set[tuple[object, float]] | None = None  # of every fault that has been heard of
        self._suspects: frozenset[int] = frozenset()
        self._false_since = math.inf  # the time from which what has been learned is to be taken back
        self._disputed_since = math.inf  # the time from which the plain check has refused every estimate
        self._restarted_for = math.nan  # the last such time for which all was learned afresh
        self._leaks: frozenset[int] = frozenset()  # at the last calibration

    def restore(self, context: Context) -> None:
        if self._is_on and (saved := saved_state.load(context.store.state, self.model.errors)):
            self._take_up(context.now, saved)
            self._at_first = None if saved.learning_since else saved
        else:
            context.publish(self._state().summary)

    def is_due(self, context: Context) -> bool:
        if (estimate := self.model.estimate) and estimate.time != self._noted_at:
            self._noted_at = estimate.time
            self._window.note_run(estimate)
            self._new_shifts += estimate.shifts
        is_recent = 0 <= context.now - self._published_at < self.model.settings.calibration.interval
        self._false_since = min(self._false_since, self._new_onset(context))
        is_disputed = estimate is not None and estimate.disputed_node is not None
        self._disputed_since = min(self._disputed_since, context.now) if is_disputed else math.inf
        return bool(self._new_shifts) or self._false_since < math.inf or is_disputed or not is_recent

    def run(self, context: Context) -> None:
        if self._skips_first_run:
            self._skips_first_run, context.more = False, self._is_on
            return
        if self._is_on:
            self._take_back(context)
        self._false_since = math.inf
        while self._new_shifts:
            self._take_up_shift(context, self._new_shifts.pop(0))
        is_waiting = self._is_on and self._is_fit_due(context.now) and not self._calibrate(context)
        if not is_waiting:
            self._published_at = context.now
        context.publish(self._state().summary)

    def answer(self, context: Context, question: RollBack | Release | Identify) -> object:
        if isinstance(question, Identify):
            return identify_stored(self.model, context.history, context.now, question)
        if isinstance(question, RollBack):
            return self._roll_back(context, question.id)
        saved = self._state()
        self._keep(context, replace(saved, summary=_in_state(saved.summary, CalibrationState.RELEASED, held=False)))
        return None

    def close(self) -> None:
        if self._updater is not None:
            self._updater.close()

    def _state(self) -> SavedState:
        if self._saved is None:
            code = CalibrationState.WAITING if self._is_on else CalibrationState.OFF
            self._saved = self._afresh(np.zeros(len(self._parameters)), _in_state(CalibrationSummary(state=""), code))
        return self._saved

    def _afresh(self, in_use: Floats, summary: CalibrationSummary, used_until: float = 0.0) -> SavedState:
        belief = self._knowing_only(in_use)
        self._at_first = SavedState(
            belief=belief, in_use=in_use, used_until=used_until, learning_since=None, summary=summary
        )
        return self._at_first

    def _knowing_only(self, parameters: Floats) -> Belief:
        errors = self.model.errors
        mean = np.concatenate([parameters, np.zeros(len(errors) - len(parameters))])
        return errors.prior().about(mean)

    # Taking back

    def _new_onset(self, context: Context) -> float:
        """Gives the earliest start of the faults that have come to light since the last run, or infinity."""
        model, now = self.model, context.now
        bursts: set[tuple[object, float]] = set(model.faults.onsets.items())
        onsets = bursts | context.history.fault_onsets(model.measurements.all_tags)
        known, self._onsets = self._onsets, onsets
        for _, start in bursts - (known or set()):
            self._window.exclude(start, start + _UNSETTLED_LEAK)
        starts = [start for _, start in onsets - known] if known is not None else []
        if model.estimate is not None:
            suspects, self._suspects = self._suspects, model.estimate.suspects
            starts += [now - SUSPECT_SPAN] if self._suspects - suspects else []
        return min(starts, default=math.inf)

    def _take_back(self, context: Context) -> None:
        """A refused estimate first undoes the last day's fits. If that does not mend it, all is learned afresh."""
        saved, now = self._state(), context.now
        since = min(self._false_since, now - DAY if self._disputed_since == now else math.inf)
        is_lasting = now - self._disputed_since >= _LONGEST_DISPUTE and self._restarted_for != self._disputed_since
        if is_lasting and not saved.summary.held:
            self._restarted_for = self._disputed_since
            self._checkpoints.clear()
            self._keep(
                context,
                self._afresh(0 * saved.in_use, _in_state(CalibrationSummary(state=""), CalibrationState.WAITING), now),
            )
        elif since <= saved.used_until and (earlier := self._checkpoints.back_to(since)):
            self._fitted_at = -math.inf
            kept = {"held": saved.summary.held, "shifts": saved.summary.shifts}
            self._keep(context, replace(earlier, summary=earlier.summary.model_copy(update=kept)))

    # Calibrating

    def _is_fit_due(self, now: float) -> bool:
        age = now - (self._state().learning_since or now)
        has_leak_changed = self._leaks != self.model.faults.leak_flows.keys()
        return has_leak_changed or not 0 <= now - self._fitted_at < min(_WAIT_SHARE * age, _LONGEST_WAIT)

    def _calibrate(self, context: Context) -> bool:
        """Returns whether there were enough moments."""
        saved, errors, now = self._state(), self.model.errors, context.now
        learning_since = min(saved.learning_since or now, now)
        # Slopes taken far from the truth would leave false certainty behind. So until a whole day has settled the
        # estimate, each calibration starts again from the beginning.
        is_first_day = now - learning_since < DAY
        earlier = self._at_first if is_first_day and self._at_first else saved
        since = earlier.used_until if earlier.used_until <= now else 0.0  # else the clock was set back
        most = _FIRST_MOMENTS if is_first_day else _LATER_MOMENTS
        if (window := self._window.since(context.history, since, now, most)) is None:
            return False
        self._published_at = self._fitted_at = now  # so that a fit that fails is not tried at every run
        evidence, times = window
        for shift in saved.summary.shifts:  # its readings from before have another zero
            evidence.values[np.ix_(np.flatnonzero(times < shift.since), self._logger(shift.id))] = np.nan
        leaks, self._leaks = self._leaks, frozenset(self.model.faults.leak_flows)
        elapsed = max(times[-1] - (since or times[0]), 0.0)
        known = earlier.belief.drifted(drift_variances(errors, elapsed, has_leak_changed=leaks != self._leaks))
        self._updater = self._updater or Updater(errors)
        variances = self.model.estimate.variances if self.model.estimate else None
        update = self._updater.update(
            evidence, known, saved.belief, variances, saved.in_use, may_adopt=not saved.summary.held
        )
        if not update.is_sound:
            code = CalibrationState.HELD if saved.summary.held else CalibrationState.NOT_ADOPTED
            summary = _in_state(saved.summary, code, last_trial=update.trial)
            belief = saved.belief if is_first_day else known  # only time has passed
            self._keep(context, SavedState(belief, saved.in_use, float(times[-1]), learning_since, summary))
            return True
        self._checkpoints.add(saved)
        in_use = update.belief.mean[errors.parts.parameters] if update.trial.adopted else saved.in_use
        updated = SavedState(
            belief=update.belief,
            in_use=in_use,
            used_until=float(times[update.fitted_moments - 1]),  # those that were held back are fitted next time
            learning_since=learning_since,
            summary=self._summary(context, saved.summary, update, in_use),
        )
        self._keep(context, updated)
        return True

    def _summary(self, context: Context, old: CalibrationSummary, update: Update, in_use: Floats) -> CalibrationSummary:
        shifts = [shift for shift in old.shifts if context.now - shift.since < _SHIFT_SHOWN]
        suspects = list(dict.fromkeys([*update.report.suspect_sensors, *(shift.id for shift in shifts)]))
        changes = dict(update.report) | {"last_trial": update.trial, "shifts": shifts, "suspect_sensors": suspects}
        if update.trial.adopted:
            return _in_state(old, CalibrationState.ADOPTED, **changes, in_use=self._adopt(context, update, in_use))
        return _in_state(old, CalibrationState.HELD if old.held else CalibrationState.NOT_ADOPTED, **changes)

    def _adopt(self, context: Context, update: Update, estimate: Floats) -> int:
        adoption = Adoption(
            identity=saved_state.identity(self._parameters),
            trial=update.trial,
            estimate=estimate.tolist(),
            values={f"{it.unknown} of {it.name}": it.estimate for it in update.report.parameters},
        )
        number = context.store.records.add(HISTORY_RECORDS, context.now, adoption.model_dump_json())
        gain = 1 - update.trial.error_of_candidate / update.trial.error_in_use
        message = f"Calibration {number} was adopted: its error on held-back readings is {gain:.0%} lower."
        parameters = {"id": number, "gain": round(gain, 3)}
        context.add_event(
            Event(context.now, "calibration_adopted", message, subject="calibration", parameters=parameters)
        )
        return number

    def _take_up_shift(self, context: Context, shift: Shift) -> None:
        saved, errors = self._state(), self.model.errors
        index = errors.parts.sensors.start + shift.sensor
        # While a rollback is held, the shift is measured from an offset that is not the learned one.
        step = shift.size + (self.model.calibrated.belief or saved.belief).mean[index] - saved.belief.mean[index]
        deviation = max(shift.deviation, _LEAST_SHIFT_DEVIATION)
        belief = saved.belief.jumped(index, step, deviation)
        self._checkpoints.revise(lambda it: replace(it, belief=it.belief.jumped(index, step, deviation)))
        summary = saved.summary
        if shift.was_sound:
            name = errors.sensors.items[shift.sensor].id(self.model.original)
            named = SensorShift(id=name, since=shift.since, shift_m=round(shift.size, 2))
            shifts = [*(each for each in summary.shifts if each.id != name), named]
            suspects = list(dict.fromkeys([*summary.suspect_sensors, name]))
            summary = summary.model_copy(update={"shifts": shifts, "suspect_sensors": suspects})
            context.add_event(_shift_event(context.now, named))
        self._keep(context, replace(saved, belief=belief, summary=summary))

    def _roll_back(self, context: Context, number: int | None) -> bool:
        estimate = np.zeros(len(self._parameters))
        if number is not None:
            if (record := context.store.records.get(HISTORY_RECORDS, number)) is None:
                return False
            adoption = Adoption.model_validate_json(record.body)
            if (places := saved_state.known_identities(self._parameters).get(adoption.identity)) is None:
                problem = "that calibration was made before the network file or the parameter groups changed"
                raise InputError(problem, cure="Choose a later one.", reason="calibration_outdated")
            estimate = np.array(adoption.estimate)[places]
        self._checkpoints.clear()
        summary = _in_state(CalibrationSummary(state=""), CalibrationState.HELD, in_use=number, held=True)
        self._keep(context, self._afresh(estimate, summary, used_until=context.now))
        return True

    # What the other stages see

    def _take_up(self, now: float, saved: SavedState) -> None:
        """While a rollback is held, the state estimate too does without what has been learned since."""
        self._saved = saved
        belief = self._with_offsets_only(saved) if saved.summary.held else saved.belief
        self.share(Calibrated(now, self._parameters, saved.in_use, belief, self._sensor_conditions(saved.summary)))

    def _sensor_conditions(self, summary: CalibrationSummary) -> dict[int, SensorCondition]:
        sensors = enumerate(self.model.errors.sensors.items)
        indexes = {(sensor.id(self.model.original), sensor.is_flow): index for index, sensor in sensors}
        suspects = ((it.id, it.unit != "m") for it in summary.sensors if it.suspect)
        conditions = dict.fromkeys(suspects, SensorCondition.SUSPECT)
        conditions |= {(shift.id, False): SensorCondition.SHIFTED for shift in summary.shifts}
        return {indexes[key]: it for key, it in conditions.items() if key in indexes}

    def _with_offsets_only(self, saved: SavedState) -> Belief:
        belief, part = self._knowing_only(saved.in_use), self.model.errors.parts.sensors
        belief.mean[part] = saved.belief.mean[part]
        return belief

    def _keep(self, context: Context, saved: SavedState) -> None:
        self._take_up(context.now, saved)
        context.publish(saved.summary)
        if self._is_on and not context.is_replay:
            saved_state.save(context.store.state, self.model.errors, saved)

    def _logger(self, name: str) -> Indexes:
        """Its column among the sensors, or none if it has been taken out of the configuration."""
        return np.flatnonzero(self.model.errors.sensors.nodes == self.model.original.node(name))


def _in_state(summary: CalibrationSummary, code: CalibrationState, **changes: Any) -> CalibrationSummary:
    return summary.model_copy(update={"state": _STATES[code], "state_code": code, **changes})


def _shift_event(now: float, shift: SensorShift) -> Event:
    return Event(
        time=now,
        kind="sensor_shifted",
        message=f"The pressure sensor at {shift.id} has shifted by {shift.shift_m:+.2f} m. The model allows for it.",
        severity=Severity.WARNING,
        subject="calibration",
        parameters={"sensor": shift.id, "shift_m": shift.shift_m},
    )
