"""The leak detector: takes each moment's readings, and keeps the list of faults up to date. It has no clock."""

import logging
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.clock import DAY, HOUR
from models.driven.boundaries import Boundaries
from models.hydraulics import Solution
from models.leaks import learning, selection
from models.leaks.areas import Areas
from models.leaks.bins import Record, make_bins, period_edges
from models.leaks.candidates import Candidates
from models.leaks.covariance import Prior
from models.leaks.diagnosis import Diagnosis
from models.leaks.faults import USUAL_MISMATCH, Fault, Kind, edges_of
from models.leaks.fit import Fit
from models.leaks.gaps import Silent, values_that_feel
from models.leaks.hours import SLOTS, Hour, HourlyMeans
from models.leaks.noise import Noise, use_profile
from models.leaks.onset import FULL_KNOWLEDGE, LOOK_BACK, SHORTEST, Onset, Watch
from models.leaks.reference import USE, ReferenceModel
from models.leaks.schedule import QUIET_SPACING, is_review_due, needs_daily_look
from models.leaks.terms import Setup
from models.observation.sensors import Sensors

FIRST_HOURS = 24  # of readings, before anything is looked for
RECORD_LENGTH = 56 * DAY  # s
_FIRST_PASSES = 3  # of fitting and learning the noise in turn
_NOISE_SPACING = 3 * DAY  # s between learnings of the noise, once the record is long
_NOISE_GROWTH = 0.2  # of the record's length, that it must grow by before then
_VALVE_SPACING = 5 * DAY  # s between searches for a valve that has always been wrong
_LONGEST_WAIT = QUIET_SPACING + 20 * HOUR  # s with no diagnosis, while a change is waited for to ripen or go
_SHORTEST_LEAK = DAY  # s; one that ends sooner was a draw, and is remembered as one
_UNSEEN_GROWTH = 4 * DAY  # s for which a growing leak is taken to have run before it showed
_SIZE_WHEN_SEEN = 0.25  # of its last size, as a first guess
_MOST_MISMATCH = 1.0
_LONG_STOP = 14 * DAY  # s
_CURRENT = 3 * HOUR  # s from the start of the last whole hour, within which the fit is not paused
_FAILURES_TO_DROP_SUSPECTS = 3
_FAILURES_TO_RELEARN = 24

_log = logging.getLogger(__name__)


class Detector:
    def __init__(self, sensors: Sensors, district_of_node: Indexes, measured_links: Sequence[int]) -> None:
        network = sensors.network
        self._file_model = ReferenceModel(sensors)
        self.model = ReferenceModel(sensors)  # with the pipes as learned
        self.candidates = Candidates.of(self.model, measured_links)
        self._areas = Areas(network, district_of_node, self.model.mean_demand)
        self._means = HourlyMeans(self._file_model)

        # What outlives a restart
        self.hours: list[Hour] = []
        self.faults: list[Fault] = []
        self.last_id = 0
        self.prior: Prior | None = None
        self.resistance = np.zeros(len(network.link_ids))  # for the next fit
        self.profile = np.zeros((SLOTS, self.model.value_count))

        # Set by the caller
        self.reported: Collection[int] = ()  # ids that people have been told of, which are not silently dropped
        self.settled: Collection[int] = ()  # ids whose place is no longer waited for
        self.upheld: dict[int, Mask] = {}  # by the id of a leak that a district's meters show: the district's links

        self.is_blind: Mask = np.zeros(self.model.value_count, bool)  # the values that feel a silent boundary
        self._blind_for = Silent(), -math.inf  # the boundaries, and the hour in which their reach was last tried
        self._unrest = 1.0
        self._failures = 0  # of updates in a row
        self.watch: Watch | None = None
        self.draws: list[Fault] = []  # those that the last diagnosis saw end within a day, and has taken out
        self._diagnosed = self._learned = self._noise_learned = self._valves_checked = -math.inf
        self._dismissed: Onset | None = None  # the last that a diagnosis made nothing of
        self._undecided: Onset | None = None  # a dismissed one that was plainly something

    def close(self) -> None:
        self._file_model.close()
        self.model.close()

    def add(self, time: float, boundaries: Boundaries, readings: Floats, silent: Silent) -> bool:
        """Returns whether an hour was completed, after which `update` is due. The `silent` boundaries are guessed."""
        hour = self._means.finish(time)
        if hour is not None:
            kept = [it for it in self.hours if hour.start - RECORD_LENGTH < it.start < hour.start]
            self.hours = [*kept, hour]
            if self.watch is not None:
                hour.residual = self.watch.residual(hour)
        self._find_blind_values(time, boundaries, silent)
        if not self.is_blind[:USE].all() or not self.is_blind.any():
            self._means.add(time, boundaries, readings, self.is_blind)
        else:
            self._means.solution = None
        return hour is not None

    @property
    def file_solution(self) -> Solution | None:
        """The file's model at the last moment that was added, if it could be solved."""
        return self._means.solution

    def add_late(self, hour: Hour, means: Mapping[int, float]) -> None:
        """Put in the hourly means of loggers that have reported since, by their place in the readings."""
        sensors = list(means)
        hour.difference[sensors] = np.array(list(means.values())) - hour.modelled[sensors]
        if self.watch is not None:
            hour.residual = self.watch.residual(hour)
            self.watch.forget(hour)

    def revise(self, fault: Fault) -> None:
        """Put in what a person knows of a fault. The next hour's diagnosis takes it up."""
        self.faults = [fault if it.id == fault.id else it for it in self.faults]
        if self.watch is not None:
            self.watch.faults = self.faults
        self._learned = -math.inf

    def has_stopped(self, fault: Fault) -> bool:
        """Whether a leak seems to have gone in the last hours, too lately for a diagnosis to have ended it."""
        if fault.kind is not Kind.LEAK or fault.id in self.upheld or self.watch is None:
            return False
        return self.watch.has_stopped(fault, self.hours)

    def is_current(self, now: float) -> bool:
        """Tells whether the fit is working, and has the last hour."""
        return self.watch is not None and not self._failures and now - self.hours[-1].start < _CURRENT

    def new_id(self) -> int:
        self.last_id += 1
        return self.last_id

    def add_metered(self, leak: Fault, links: Mask, meters: Sequence[int], now: float) -> bool:
        """Put in a leak that a district's balance shows, and place it among `links` if the fit can.

        Returns false if the fit blames the inflow's meter, or the meter on one of the links `meters`, instead.
        """
        self.faults = [*(it for it in self.faults if it.id != leak.id), leak]
        if not self.is_current(now):
            return True
        try:
            with self._undone_on_failure():
                record = Record(self.hours)
                upheld = {**self.upheld, leak.id: links}
                diagnosis = Diagnosis(self._setup(record, None), self.faults, self.candidates, self.new_id, upheld)
                diagnosis.review(diagnosis.fit.fault(leak.id), is_reported=True)
                is_meter = diagnosis.blame_meter(diagnosis.fit.fault(leak.id), self.model.meter_errors(meters))
                self._dismissed = self._undecided = None
                self._adopt(diagnosis.fit, record, leak.start)
        except Exception:
            _log.exception("Leak %d could not be located. The search will be repeated at its next review.", leak.id)
            return True
        return not is_meter

    def update(self) -> bool:
        """Diagnose, if that is due, and return whether it was. If it raises, the fit is as it was.

        An update that fails again and again is tried without the faults that nobody has been told of, and after a day
        with everything learned afresh. Either is kept only if it works.
        """
        try:
            with self._undone_on_failure():
                if self._failures >= _FAILURES_TO_DROP_SUSPECTS:
                    self.faults = [it for it in self.faults if it.id in self.reported or it.id in self.upheld]
                if self._failures >= _FAILURES_TO_RELEARN:
                    self._forget_fit()
                is_diagnosed = self._update()
        except Exception:
            self._failures += 1
            raise
        self._failures = 0
        return is_diagnosed

    @contextmanager
    def _undone_on_failure(self) -> Iterator[None]:
        attributes, residuals = dict(vars(self)), [hour.residual for hour in self.hours]
        try:
            yield
        except Exception:
            vars(self).update(attributes)
            for hour, residual in zip(self.hours, residuals, strict=True):
                hour.residual = residual
            raise

    def _forget_fit(self) -> None:
        self.watch = self.prior = None
        self.resistance, self.profile = np.zeros_like(self.resistance), np.zeros_like(self.profile)
        for hour in self.hours:
            hour.residual = np.full(len(hour.residual), np.nan)

    def _find_blind_values(self, time: float, boundaries: Boundaries, silent: Silent) -> None:
        """How far a boundary is felt changes with the demand, so it is tried again each hour, and only ever grows."""
        if silent != self._blind_for[0]:
            self.is_blind = np.zeros(self.model.value_count, bool)
        if any(silent) and (silent, time // HOUR) != self._blind_for:
            self.is_blind = self.is_blind | values_that_feel(self._file_model, boundaries, silent)
        self._blind_for = silent, time // HOUR

    def _update(self) -> bool:
        if len(self.hours) - self._first_comparable() < FIRST_HOURS:
            self.watch = None
            return False
        now = self.hours[-1].start + HOUR
        if self.watch is None or now < self._diagnosed:  # the latter after the clock has been set back
            self._start(now)
            return True
        onset = self._onset(self.watch, now)
        if onset and not onset.is_ripe:
            if now - self._diagnosed < _LONGEST_WAIT:
                return False
            onset = None
        if onset is None and self._undecided and now >= self._undecided.next_look:
            onset = replace(self._undecided, hours=round((now - self._undecided.time) / HOUR))
        is_routine = now - self._learned >= (DAY if self._is_busy(now) else QUIET_SPACING)
        due = [
            fault
            for fault in self.faults
            if is_review_due(fault, now, is_settled=fault.id in self.settled, is_routine=is_routine)
        ]
        if not (onset or is_routine or due):
            return False
        self._diagnose(onset, due, is_routine=is_routine)
        return True

    def _first_comparable(self) -> int:
        """Gives the first hour after the last long stop. Over such a stop, sensors and valves change by any amount."""
        stops = np.flatnonzero(np.diff([hour.start for hour in self.hours]) > _LONG_STOP)
        return int(stops[-1]) + 1 if stops.size else 0

    def _onset(self, watch: Watch, now: float) -> Onset | None:
        earliest = max(edges_of(self.faults), default=-math.inf) + 2 * HOUR
        if self._dismissed and now < self._dismissed.twice_as_long:
            # It is looked at again when it has lasted twice as long. Until then it must not hide a newer change.
            earliest = max(earliest, self._dismissed.time + (self._dismissed.hours - SHORTEST + 1) * HOUR)
        return watch.onset(self.hours, earliest, self._unrest)

    def _is_busy(self, now: float) -> bool:
        """Whether there is something to learn or to follow from day to day."""
        if len(self.hours) < FULL_KNOWLEDGE or self._undecided:
            return True
        return any(needs_daily_look(it, now, is_settled=it.id in self.settled) for it in self.faults)

    def _start(self, now: float) -> None:
        """The first fit, or the first after a restart."""
        record, passes = Record(self.hours), 1
        self._dismissed = self._undecided = None
        self._valves_checked = -math.inf
        since = min([now - DAY, *(hour.start for hour in self.hours if np.isnan(hour.residual).all())])
        if self.prior is None:
            units = self.model.error_units(np.mean([hour.in_file for hour in self.hours], axis=0))
            self.prior = Prior(
                Noise.first_guess(units, self.model.floor_factors, self.model.tank_areas()), np.ones(len(units))
            )
            self.profile[:, USE] = use_profile(record.differences[:, USE], record.slots)
            passes = _FIRST_PASSES
        for _ in range(passes):
            fit = Fit(self._setup(record, None), self.faults)
            self._adopt(fit, record, since)
            self._noise_learned = -math.inf
            self._learn(fit, record)
            del fit  # on a large network, two at once would be the worker's peak of memory
        self._learned = record.end

    def _diagnose(self, onset: Onset | None, due: Sequence[Fault], *, is_routine: bool) -> None:
        record, last_known = Record(self.hours), self.last_id
        diagnosis = Diagnosis(self._setup(record, onset), self.faults, self.candidates, self.new_id, self.upheld)
        # A fit that is poor from the start may have a valve wrong, and no other explanation counts until that is known.
        if self._valves_checked == -math.inf and learning.is_underrated(diagnosis.fit):
            self._valves_checked = record.end
            diagnosis.check_valves()
        if onset:
            diagnosis.explain([it.time for it in (onset, self._undecided) if it])
        for number in (fault.id for fault in due):
            if fault := next((it for it in diagnosis.fit.faults if it.id == number and it.is_running), None):
                diagnosis.review(fault, is_reported=number in self.reported)
        if is_routine:
            diagnosis.split_leaks()
        if is_routine and record.end - self._valves_checked >= _VALVE_SPACING:
            self._valves_checked = record.end
            diagnosis.check_valves()
        dropped = [it for it in due if it.id not in {other.id for other in diagnosis.fit.faults}]
        if not onset and (is_routine or dropped):
            diagnosis.explain([it.start for it in dropped if it.is_sudden])
            diagnosis.end_shrunk_leaks()

        fit = diagnosis.fit
        changed = edges_of(self.faults) ^ edges_of(fit.faults)
        if changed:
            self._dismissed = self._undecided = None
        elif onset:
            self._dismissed = onset
            first = min(onset.time, self._undecided.time if self._undecided else math.inf)
            hours = round((record.end - first) / HOUR)
            is_pending = diagnosis.is_undecided and hours < LOOK_BACK
            self._undecided = replace(onset, time=first, hours=hours) if is_pending else None
        self.draws = [it for it in fit.faults if _is_draw(it)]
        moving = [it for it in due if it.id not in self.settled and it.is_sudden]
        since = min([record.end, *changed, *(it.start for it in (*self.draws, *moving))])
        self._adopt(fit, record, max(since, record.end - LOOK_BACK * HOUR))
        if is_routine or learning.is_underrated(fit):
            self._learn(fit, record)
        if is_routine:
            self._learned = record.end
        self.faults = [_backdated(it, record) if it.id > last_known else it for it in self.faults]

    def _setup(self, record: Record, onset: Onset | None) -> Setup:
        assert self.prior is not None
        cuts = edges_of(self.faults)
        sudden = cuts - {it.start for it in self.faults if not it.is_sudden}
        changes = [it for it in (self._undecided, onset) if it]
        sudden.update(it.time for it in changes)
        cuts.update(it.time for it in changes)
        latest = max(changes, key=lambda it: it.time, default=None)
        if latest and latest.hours >= 2 * SHORTEST:  # so that a change which has gone does not pass for a smaller leak
            cuts.add(record.end - latest.hours // 2 * HOUR)
        edges = period_edges(record, cuts)
        is_used = selection.clear_of(record, sudden)
        is_used &= selection.with_steady_leaks(record, edges, self.faults, self.model.mean_use)
        is_used[: self._first_comparable()] = False
        if self.watch is not None:
            is_used &= ~selection.outliers(record, edges, self.profile, self.watch)
        self.model.set_resistance(self.resistance)
        return Setup(
            model=self.model,
            areas=self._areas,
            bins=make_bins(record, edges, is_used, self.profile, self._means, self._file_model),
            edges=edges,
            prior=replace(self.prior, caution=max(1.0, FULL_KNOWLEDGE / len(self.hours))),
            unrest=self._unrest,
        )

    def _adopt(self, fit: Fit, record: Record, since: float) -> None:
        """Take a fit's faults, and work out the residuals of the hours from `since` again."""
        # A draw stays in the residuals, so that the next like it is waited out.
        kept = (it for it in fit.faults if it.end > record.start and not _is_draw(it))
        self.faults = [_with_mismatch(fit, it) for it in kept]
        self.watch = Watch(fit, self.faults, record, self._means, self.profile)
        for hour in self.hours:
            if hour.start >= since:
                hour.residual = self.watch.residual(hour)
        self._diagnosed, self._unrest = record.end, self.watch.unrest(self.hours)

    def _learn(self, fit: Fit, record: Record) -> None:
        assert self.prior is not None
        self.resistance = learning.learned_resistance(fit, self.resistance)
        noise = self.prior.noise
        may_fall, may_leap = len(self.hours) >= FULL_KNOWLEDGE // 2, self._valves_checked > -math.inf
        scales = learning.learned_scales(fit, may_fall=may_fall, may_leap=may_leap)
        if record.end - self._noise_learned >= min(_NOISE_SPACING, _NOISE_GROWTH * (record.end - record.start) - DAY):
            until = self._undecided.time if self._undecided else record.end
            self.profile = learning.learned_profile(fit, record, until)
            noise, self._noise_learned = learning.learned_noise(fit, record, self.profile), record.end
        self.prior = Prior(noise=noise, offset_variance=learning.learned_offset_variance(fit), scales=scales)


def _is_draw(fault: Fault) -> bool:
    return fault.end - fault.start < _SHORTEST_LEAK


def _with_mismatch(fit: Fit, fault: Fault) -> Fault:
    if fault.kind is Kind.SHIFT or fault.id not in fit.terms:
        return fault
    return replace(fault, mismatch=min(max(fit.learned_mismatch(fault), USUAL_MISMATCH), _MOST_MISMATCH))


def _backdated(fault: Fault, record: Record) -> Fault:
    """A leak that grows was there before it could be seen, and those days must not count as free of it."""
    start = max(fault.start - _UNSEEN_GROWTH, record.start + DAY)
    if fault.kind is not Kind.LEAK or not fault.has_risen or start >= fault.start:
        return fault
    sizes, flows = ((0.0, max(it[0], _SIZE_WHEN_SEEN * it[-1]), *it[1:]) for it in (fault.sizes, fault.flows))
    return replace(fault, start=start, times=(start, *fault.times), sizes=sizes, flows=flows)
