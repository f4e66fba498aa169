"""The leak detector: takes each moment's readings, and keeps the list of faults up to date. It has no clock."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from models.arrays import Floats, Indexes
from models.clock import DAY, HOUR
from models.driven.boundaries import Boundaries
from models.hydraulics import Solution
from models.leaks import learning, selection
from models.leaks.areas import Areas
from models.leaks.bins import Record, make_bins, period_edges
from models.leaks.candidates import Candidates
from models.leaks.covariance import Prior
from models.leaks.diagnosis import Diagnosis
from models.leaks.faults import USUAL_MISMATCH, Fault, Kind
from models.leaks.fit import Fit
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

        self.watch: Watch | None = None
        self.draws: list[Fault] = []  # those that the last diagnosis saw end within a day, and has taken out
        self._diagnosed = self._learned = self._noise_learned = self._valves_checked = -math.inf
        self._dismissed: Onset | None = None  # the last that a diagnosis made nothing of
        self._undecided: Onset | None = None  # a dismissed one that was plainly something

    def close(self) -> None:
        self._file_model.close()
        self.model.close()

    def add(self, time: float, boundaries: Boundaries, readings: Floats) -> bool:
        """Returns whether an hour was completed, after which `update` is due."""
        hour = self._means.finish(time)
        if hour is not None:
            kept = [it for it in self.hours if hour.start - RECORD_LENGTH < it.start < hour.start]
            self.hours = [*kept, hour]
            if self.watch is not None:
                hour.residual = self.watch.residual(hour)
        self._means.add(time, boundaries, readings)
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
        return fault.kind is Kind.LEAK and self.watch is not None and self.watch.has_stopped(fault, self.hours)

    def forget_fit(self) -> None:
        """Learn afresh from the record at the next update, keeping only the faults that have been reported."""
        self.faults = [it for it in self.faults if it.id in self.reported]
        self.watch = self.prior = None
        self.resistance, self.profile = np.zeros_like(self.resistance), np.zeros_like(self.profile)
        for hour in self.hours:
            hour.residual = np.full(len(hour.residual), np.nan)

    def update(self) -> bool:
        """Diagnose, if that is due, and return whether it was."""
        if len(self.hours) < FIRST_HOURS:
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

    def _onset(self, watch: Watch, now: float) -> Onset | None:
        earliest = max(_edges(self.faults), default=-math.inf) + 2 * HOUR
        if self._dismissed and now < self._dismissed.twice_as_long:
            # It is looked at again when it has lasted twice as long. Until then it must not hide a newer change.
            earliest = max(earliest, self._dismissed.time + (self._dismissed.hours - SHORTEST + 1) * HOUR)
        return watch.onset(self.hours, earliest)

    def _is_busy(self, now: float) -> bool:
        """Whether there is something to learn or to follow from day to day."""
        if len(self.hours) < FULL_KNOWLEDGE or self._undecided:
            return True
        return any(needs_daily_look(it, now, is_settled=it.id in self.settled) for it in self.faults)

    def _new_id(self) -> int:
        self.last_id += 1
        return self.last_id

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

    def _diagnose(self, onset: Onset | None, due: Sequence[Fault], *, is_routine: bool) -> None:
        record, last_known = Record(self.hours), self.last_id
        diagnosis = Diagnosis(self._setup(record, onset), self.faults, self.candidates, self._new_id)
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
        changed = _edges(self.faults) ^ _edges(fit.faults)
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
        if is_routine:
            self._learn(fit, record)
        self.faults = [_backdated(it, record) if it.id > last_known else it for it in self.faults]

    def _setup(self, record: Record, onset: Onset | None) -> Setup:
        assert self.prior is not None
        cuts = _edges(self.faults)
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
        if self.watch is not None:
            is_used &= ~selection.outliers(record, edges, self.profile, self.watch)
        self.model.set_resistance(self.resistance)
        return Setup(
            model=self.model,
            areas=self._areas,
            bins=make_bins(record, edges, is_used, self.profile, self._means, self._file_model),
            edges=edges,
            prior=replace(self.prior, caution=max(1.0, FULL_KNOWLEDGE / len(self.hours))),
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
        self._diagnosed = record.end

    def _learn(self, fit: Fit, record: Record) -> None:
        assert self.prior is not None
        self.resistance = learning.learned_resistance(fit, self.resistance)
        noise, scales = self.prior.noise, self.prior.scales
        if len(self.hours) >= FULL_KNOWLEDGE // 2:
            scales = fit.covariance.learned_scales(fit.weights, fit.precision)
        if record.end - self._noise_learned >= min(_NOISE_SPACING, _NOISE_GROWTH * (record.end - record.start) - DAY):
            until = self._undecided.time if self._undecided else record.end
            self.profile = learning.learned_profile(fit, record, until)
            noise, self._noise_learned = learning.learned_noise(fit, record, self.profile), record.end
        self.prior = Prior(noise=noise, offset_variance=learning.learned_offset_variance(fit), scales=scales)
        self._learned = record.end


def _edges(faults: Iterable[Fault]) -> set[float]:
    return {edge for fault in faults for edge in fault.edges()}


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
