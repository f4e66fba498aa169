"""The costlier work: fitting, the forecast and the dose range. One task goes on at a time, a piece in each run."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from enum import StrEnum

from models.clock import DAY, HOUR
from models.errors import InputError
from models.quality.advice import dose_range
from models.quality.chemistry import Chemistry
from models.quality.definitions import MonitorTrouble
from models.quality.fitting.accuracy import MonitorReadings
from models.quality.fitting.chlorine import fit_chlorine
from models.quality.fitting.monitors import MonitorFault
from models.quality.pausable import Pausable
from models.quality.stored_run import StoredRun
from service.documents import quality_reports as reports
from service.results.quality import Compliance, DoseAdvice
from service.store.database import Store
from service.store.series import MEAN_SPAN
from service.worker.inputs.history import History
from service.worker.quality.live_transport import LiveTransport
from service.worker.quality.samples import LaboratoryFit
from service.worker.quality.saved_fit import ENOUGH_HOURS, SavedFit

log = logging.getLogger(__name__)
_RUN_UP = 2 * DAY  # s at the start of the stored run, whose readings depend too much on the starting guess
_NEW_DOSE = 0.1  # mg/L; a change of this size is forecast at once


class Task(StrEnum):
    """In order of precedence."""

    FORECAST = "forecast"
    FIT = "fit"
    DOSE = "dose range"


# s between tasks
_LIVE_INTERVALS = {Task.FORECAST: HOUR, Task.FIT: 12 * HOUR, Task.DOSE: 6 * HOUR}
# Each forecast or fit costs as much as days of the transport, and weeks of history have to pass in minutes.
_REPLAY_INTERVALS = {Task.FORECAST: 24 * HOUR, Task.FIT: 120 * HOUR}
_LEAST_REPLAY_FORECAST_INTERVAL = 6 * HOUR  # however the dose moves


class BackgroundTasks:
    def __init__(self, transport: LiveTransport, unfitted: Chemistry, fit: SavedFit, *, is_replay: bool) -> None:
        self._transport, self._unfitted, self._is_replay = transport, unfitted, is_replay
        self.fit = fit
        self.forecast: Compliance | None = None
        self.dose: DoseAdvice | None = None
        self.failures: dict[Task, str] = {}
        self._intervals = _REPLAY_INTERVALS if is_replay else _LIVE_INTERVALS
        self._due = dict.fromkeys(Task, -math.inf)
        self._forecast_at = -math.inf
        self._forecast_doses: Mapping[int, float] | None = None
        self._under_way: tuple[Task, Pausable[None]] | None = None

    def work(self, store: Store, history: History, now: int, has_time: Callable[[], bool]) -> bool:
        """Returns whether any is left."""
        if self._forecast_doses is not None and _differ(self._forecast_doses, self._transport.conditions.doses):
            soonest = self._forecast_at + _LEAST_REPLAY_FORECAST_INTERVAL if self._is_replay else -math.inf
            self._due[Task.FORECAST], self._forecast_doses = soonest, None
        while task := self._under_way[0] if self._under_way else self._next(now):
            if not has_time():
                return True
            try:
                if self._under_way is None:
                    self._due[task] = now + self._intervals[task]
                    self._under_way = task, self._start(task, store, history, now)
                next(self._under_way[1])
            except StopIteration:
                self._under_way = None
                self.failures.pop(task, None)
            except Exception as error:  # the live values are still good, and must still be published
                log.warning("The water-quality %s failed: %s", task, error, exc_info=not isinstance(error, InputError))
                self._under_way, self.failures[task] = None, str(error)
        return False

    def fit_soon(self) -> None:
        self._due[Task.FIT] = -math.inf

    def close(self) -> None:
        if self._under_way is not None:
            self._under_way[1].close()

    def _next(self, now: int) -> Task | None:
        """The longest overdue, so that none can crowd out the others."""
        possible = list(self._intervals) if self._transport.live.chemistry.has_chlorine else [Task.FIT]
        overdue = [task for task in possible if self._due[task] <= now]
        return min(overdue, key=self._due.__getitem__, default=None)

    def _start(self, task: Task, store: Store, history: History, now: int) -> Pausable[None]:
        transport, live = self._transport, self._transport.live
        if task is Task.FORECAST:
            self._forecast_at = now
            return self._forecast()
        if task is Task.DOSE:
            return self._advise(live.typical().under(temperature=transport.conditions.temperature))
        observed = transport.site.monitor_readings(history, live.oldest, live.oldest + _RUN_UP, now)
        hours = len(set(observed.times.tolist())) * MEAN_SPAN / HOUR
        if transport.site.analysers:  # often at first, while each hour adds much
            wait = max(hours * (2.0 if self._is_replay else 0.5), 1.0) * HOUR
            self._due[task] = now + min(wait, self._intervals[task])
        return self._refit(live.stored_run(), observed, hours, LaboratoryFit(transport, store, history))

    def _refit(self, run: StoredRun, observed: MonitorReadings, hours: float, samples: LaboratoryFit) -> Pausable[None]:
        """A new fit is taken up only together with the transport that has been recomputed under it."""
        site, live, fit = self._transport.site, self._transport.live, self.fit
        hours_needed = min(fit.rates.hours, ENOUGH_HOURS) if fit.rates else 1.0
        awaits_source = bool(site.sources) and not self._unfitted.has_chlorine  # its tag has had no value yet
        if hours >= hours_needed and not awaits_source:
            chlorine = yield from fit_chlorine(run, self._unfitted, observed, site.settings.rates, site.labels)
            silent = dict.fromkeys(site.analysers.keys() - set(observed.sites), MonitorFault(MonitorTrouble.SILENT))
            fit = fit.with_chlorine(replace(chlorine, not_fitted=chlorine.not_fitted | silent), hours)
        fit = fit.with_tthm((yield from samples.fit(fit.applied_to(self._unfitted))))
        is_new = (fit.rates, fit.law) != (self.fit.rates, self.fit.law)
        if is_new or live.needs_recomputing:
            yield from live.recompute(fit.applied_to(self._unfitted))
        if is_new:
            self._due[Task.FORECAST] = -math.inf
        if is_new or fit.chlorine.accuracy != self.fit.chlorine.accuracy:
            self._due[Task.DOSE] = -math.inf
        self.fit = fit

    def _forecast(self) -> Pausable[None]:
        site, live = self._transport.site, self._transport.live
        conditions = self._transport.conditions
        self._forecast_doses = conditions.doses
        customers = live.stored_run(live.time - DAY).customers
        extremes = yield from live.forecast(conditions)
        self.forecast = reports.compliance(
            site.network, customers, extremes, site.settings.limits, self.fit.tthm.fitted
        )

    def _advise(self, run: StoredRun) -> Pausable[None]:
        site, chemistry, fit = self._transport.site, self._transport.live.chemistry, self.fit
        if chemistry.dosing_points:
            evidence = reports.dose_evidence(run.last_dose(chemistry, self._transport.conditions), fit.chlorine)
            doses = yield from dose_range(run, chemistry, site.settings.limits, evidence)
            self.dose = reports.dose_advice(site.network, doses, fit.chlorine, fit.tthm.fitted)


def _differ(before: Mapping[int, float], now: Mapping[int, float]) -> bool:
    return any(abs(dose - before.get(node, dose)) >= _NEW_DOSE for node, dose in now.items())
