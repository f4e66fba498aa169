"""One diagnosis: known faults are weighed again, and new ones, repairs and changes of size are looked for."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from models.arrays import Mask
from models.clock import DAY
from models.epanet.project import EngineError
from models.leaks.candidates import LEAST_LEAK, VALVE_ODDS, Candidates
from models.leaks.faults import Fault, Kind, edges_of
from models.leaks.fit import Fit
from models.leaks.location import review_leak
from models.leaks.operating_point import UnsolvedError
from models.leaks.proposals import (
    RIVAL_SHARE,
    Proposal,
    change_prior,
    propose,
    propose_changes,
    propose_valve,
)
from models.leaks.split import propose_split
from models.leaks.terms import Setup

_UNSOLVED = (EngineError, UnsolvedError, np.linalg.LinAlgError)
_NEW = 0  # the id of a fault that is only being tried
_ACCEPT = 9.0  # log odds from which a fault enters the model
_ACCEPT_SPLIT = 3.0  # likewise for a second leak within a known one, where there is no doubt that water is lost
_REJECT = 3.0  # log odds under which an unreported one leaves it again
_WITHDRAWN_WITHIN = 4 * DAY  # s of its detection; later, the record from before a leak says less and less
_LEAST_CONFIDENCE = 0.02  # that it is a leak, for it to enter the model as one
_DOUBTFUL = 0.2  # under which an unreported one is explained afresh
_MOST_RIVALS = 4
_WHOLE = 0.95  # of the best first-order odds: an ending that does so well leaves nothing to explain
_MOST_CHANGES = 3  # in one diagnosis
_MOST_MOVES = 4  # of a leak, in one review
_SMALL_MOVE = 0.05  # the old place's chance over the new one's, from which a move changes nothing
_OLDEST_START = 12 * DAY  # s before now, for a new fault
_SAME_PLACE = 0.1  # of their chances, that two leaks must share to be one
_STILL_OPENING = DAY  # s from a burst's start, in which a second step at its place is the same hole opening further
_GONE = 0.15  # of its largest size: a leak that has shrunk to this has been repaired
_VALVE_TRIAL = 20 * DAY  # s for which a valve that seems always to have been wrong is tested again
_VALVE_DOUBT = 16.0  # log odds at which a valve that was not seen to move is as likely as some other error
_LEAST_VALVE_ODDS = 6.0  # first-order log odds from which such a valve is solved for


class _Trial(NamedTuple):
    fit: Fit
    log_odds: float  # against the fit before it


class Diagnosis:
    def __init__(
        self,
        setup: Setup,
        faults: list[Fault],
        candidates: Candidates,
        new_id: Callable[[], int],
        upheld: Mapping[int, Mask],
    ) -> None:
        """`upheld` has the leaks that meters show, with the links that each may be in. They stay in the fit."""
        self.fit = Fit(setup, faults)
        self.is_undecided = False  # something has changed, but it may be only demand
        self._setup, self._candidates, self._new_id, self._upheld = setup, candidates, new_id, upheld
        self._now = float(setup.edges[-1])

    def review(self, fault: Fault, *, is_reported: bool) -> None:
        """Weigh its place and kind again. One that is dropped is found afresh by `explain`, if it is anything."""
        before = self.fit
        try:
            self._review(fault, is_reported=is_reported)
        except _UNSOLVED:
            self.fit = before
            self._relabel(replace(fault, reviewed=self._now))

    def blame_meter(self, leak: Fault, meters: Sequence[int]) -> bool:
        """Put a shift of one of these meters in a leak's place if that fits far better, and return whether it does."""
        if leak.id not in self.fit.terms:
            return False
        without, fits = self._without(leak), []
        for row in meters:
            shift = replace(leak, id=_NEW, kind=Kind.SHIFT, place=row, sizes=(0.0,) * len(leak.times), flows=())
            fits.append(Fit(self._setup, [*without.faults, replace(shift, chances={})], without))
        best = max(fits, key=lambda it: it.evidence)
        log_odds = (best.evidence - self.fit.evidence) / max(best.misfit_since(leak.start), self._setup.unrest)
        if log_odds > _ACCEPT:
            shift = best.fault(_NEW)
            self._name(best, replace(shift, id=self._id_for(shift), confidence=float(expit(log_odds))))
        return log_odds > _ACCEPT

    def _review(self, fault: Fault, *, is_reported: bool) -> None:
        term = self.fit.terms.get(fault.id)
        if term is None or term.bins.start == 0:  # there is nothing from before it to compare with
            self._relabel(replace(fault, reviewed=self._now))
        elif fault.kind is Kind.LEAK:
            fit, log_odds = self._located(self.fit, fault.id, is_confined=is_reported)
            is_unlikely = log_odds < _REJECT or fit.fault(fault.id).confidence < _DOUBTFUL
            is_disproved = log_odds < 0 and self._now - fault.detected < _WITHDRAWN_WITHIN
            is_dropped = fault.id not in self._upheld and (is_disproved if is_reported else is_unlikely)
            self.fit = self._without(fault) if is_dropped else fit
        else:
            self.fit = self._without(fault)
            template = replace(fault, id=_NEW, times=(), sizes=(), flows=(), jumps=())
            onsets = [fault.start] if fault.is_sudden else []
            self._adopt_best(propose(self.fit, self._candidates, template, [fault.start], onsets), _REJECT, fault)

    def explain(self, onsets: Sequence[float]) -> None:
        """`onsets` are the hours in which the residuals seemed to change at once, the newest first."""
        setup = self._setup
        recent = setup.edges[setup.edges >= self._now - _OLDEST_START].tolist()
        starts = [edge for edge in recent if 0 < setup.bins_of(edge).start < len(setup.bins)]
        template = self._template(start=self._now, is_sudden=False)
        for _ in range(_MOST_CHANGES if starts else 0):
            proposals = propose(self.fit, self._candidates, template, starts, onsets)
            for fault in self.fit.faults:
                changes = propose_changes(self.fit, fault, starts)
                proposals += [
                    it for it in changes if fault.id not in self._upheld or (it.fault and it.fault.is_running)
                ]
            if not self._adopt_best(proposals, _ACCEPT):
                break

    def split_leaks(self) -> None:
        """Try each growing leak as two, until one is."""
        template = self._template(start=self._now, is_sudden=False)
        for leak in self.fit.faults:
            split = propose_split(self.fit, self._candidates, leak, template)
            if split is None or split.log_odds < _ACCEPT_SPLIT:
                continue
            others = [it for it in self.fit.faults if it is not leak]
            fit = self._located(Fit(self._setup, [*others, split.first, split.second], self.fit), _NEW).fit
            if not leak.is_pinned:
                fit = self._located(fit, leak.id, is_confined=True).fit
            new = fit.fault(_NEW)
            log_odds = fit.evidence - self.fit.evidence + math.log(self._prior_of(new))
            if log_odds > _ACCEPT_SPLIT and new.confidence > _DOUBTFUL:
                new = replace(new, id=self._new_id())
                self._name(fit, new)
                self._merge_if_known(self.fit.fault(new.id))
                return

    def check_valves(self) -> None:
        """Look for a link that has been other than the file has it for the whole record."""
        for valve in self.fit.faults:
            is_on_trial = valve.is_running and not valve.is_pinned and valve.reviewed - valve.detected < _VALVE_TRIAL
            if valve.start == -math.inf and is_on_trial:
                without = self._without(valve)
                log_odds = self.fit.evidence - without.evidence + math.log(self._prior_of(valve))
                if log_odds < _REJECT:
                    self.fit = without
                else:
                    self._relabel(self._weighed_valve(valve, log_odds))
        template = self._template(start=-math.inf, is_sudden=False)
        if proposal := propose_valve(self.fit, self._candidates, template, _LEAST_VALVE_ODDS):
            fit, log_odds = self._tried(proposal)
            if log_odds > _ACCEPT * self._setup.unrest:
                self._name(fit, replace(self._weighed_valve(fit.fault(_NEW), log_odds), id=self._new_id()))

    def end_shrunk_leaks(self) -> None:
        """A repair that came too gradually, or in a gap, to have an hour of its own."""
        last = float(self._setup.edges[-2])
        for leak in self.fit.faults:
            is_candidate = leak.kind is Kind.LEAK and leak.is_running and leak.start < last
            gone = max(_GONE * leak.scale, LEAST_LEAK * self._setup.model.mean_use)
            if is_candidate and leak.id not in self._upheld and max(leak.size_at(last), leak.sizes[-1]) < gone:
                ended = self._with(replace(leak, end=last))
                self.fit = ended if ended.evidence > self.fit.evidence else self.fit

    def _template(self, *, start: float, is_sudden: bool) -> Fault:
        return Fault(id=_NEW, kind=Kind.LEAK, place=0, start=start, detected=self._now, is_sudden=is_sudden)

    def _weighed_valve(self, valve: Fault, log_odds: float) -> Fault:
        return replace(valve, confidence=float(expit(log_odds / self._setup.unrest - _VALVE_DOUBT)), reviewed=self._now)

    def _adopt_best(self, proposals: list[Proposal], least: float, reviewed: Fault | None = None) -> bool:
        """Returns whether one had log odds of `least`. If it is of the same kind as `reviewed`, it is that one."""
        if not (trials := self._trials(proposals, least)):
            self.is_undecided |= any(it.fault and it.log_odds > _REJECT for it in proposals)
            return False
        fit, log_odds = max(trials, key=lambda it: it.log_odds)
        changed_at = min(edges_of(fit.faults) - edges_of(self.fit.faults), default=-math.inf)
        # An explanation that leaves much unexplained is only the best of a poor lot.
        misfit = max(fit.misfit_since(changed_at), self._setup.unrest)
        if log_odds / misfit < least or fit is self.fit:
            self.is_undecided = True
            return False
        self.fit = fit
        if (new := next((it for it in fit.faults if it.id == _NEW), None)) is None:
            return True
        misfit = max(fit.misfit_since(new.start), self._setup.unrest)
        confidence = math.exp(log_odds / misfit - logsumexp([0.0, *(it.log_odds / misfit for it in trials)]))
        if new.kind is Kind.LEAK:
            confidence = min(confidence, new.confidence)
        elif new.kind is Kind.VALVE and not new.is_sudden:  # A crew works a valve at once, and sensors drift slowly.
            confidence = min(confidence, float(expit(log_odds / misfit - _VALVE_DOUBT)))
        if reviewed is not None and reviewed.kind is new.kind:
            new = replace(new, id=reviewed.id)
        else:
            new = replace(new, id=self._id_for(new), detected=self._now)
        self._name(fit, replace(new, confidence=confidence, reviewed=self._now))
        self._merge_if_known(new)
        return True

    def _id_for(self, fault: Fault) -> int:
        """People know leaks and valves by their numbers, so shifts count downwards and use up none of those."""
        if fault.kind is Kind.SHIFT:
            return min(_NEW, *(it.id for it in self.fit.faults)) - 1
        return self._new_id()

    def _trials(self, proposals: list[Proposal], least: float) -> list[_Trial]:
        """The best proposal and its rivals, each fitted; none if even the best is under `least`."""
        ranked = sorted(proposals, key=lambda it: -it.log_odds)[:_MOST_RIVALS]
        best, trials = ranked[0].log_odds, list[_Trial]()
        changed_at = max(ranked[0].fault.edges(), default=-math.inf) if ranked[0].fault else -math.inf
        for proposal in ranked if self.fit.tempered(best, changed_at) >= least else ():
            if proposal.log_odds < min(RIVAL_SHARE * best, best - _ACCEPT):
                break
            trials.append(self._tried(proposal))
            # A repair needs no search for a place, so one that leaves nothing to explain is taken at once.
            is_repair = proposal.fault and proposal.fault.kind is not Kind.SHIFT and not proposal.fault.is_running
            if is_repair and trials[-1].log_odds >= _WHOLE * best:
                break
        return trials

    def _tried(self, proposal: Proposal) -> _Trial:
        """A trial that cannot be solved costs that trial alone."""
        try:
            return self._fitted(proposal)
        except _UNSOLVED:
            return _Trial(self.fit, -math.inf)

    def _fitted(self, proposal: Proposal) -> _Trial:
        fault = proposal.fault
        if fault is None:
            return _Trial(self.fit, proposal.log_odds)
        fit = self._with(fault)
        if fault.id != _NEW:
            return _Trial(fit, fit.evidence - self.fit.evidence + change_prior(self.fit.fault(fault.id), fault))
        if fault.kind is Kind.LEAK:
            fit = self._located(fit, _NEW).fit
            fault = fit.fault(_NEW)
            if fault.confidence < _LEAST_CONFIDENCE or fault.sizes[-1] < LEAST_LEAK * self._setup.model.mean_use:
                return _Trial(self.fit, -math.inf)
        return _Trial(fit, fit.evidence - self.fit.evidence + math.log(self._prior_of(fault)))

    def _prior_of(self, fault: Fault) -> float:
        """The prior odds of a new fault being in any of the places that the readings cannot tell from its own."""
        if fault.kind is Kind.SHIFT:
            return 1 / len(self._setup.model.error_names)
        candidates, share = self._candidates, max(fault.chances.values(), default=1.0)
        if fault.kind is Kind.VALVE:
            return VALVE_ODDS / len(candidates.valves) / share
        return math.exp(candidates.pipe_priors[np.searchsorted(candidates.pipes, fault.place)]) / share

    def _located(self, fit: Fit, number: int, *, is_confined: bool = False) -> _Trial:
        """A leak is moved to its likeliest place, and the places are weighed again from there, until it stays."""
        network, visited = self._setup.model.network, {fit.fault(number).place}
        for _ in range(_MOST_MOVES):
            before = fit.fault(number)
            candidates = self._candidates.near(before, network) if is_confined else self._candidates
            if number in self._upheld:
                candidates = self._candidates.within(self._upheld[number])
            review = review_leak(fit, candidates, before)
            leak = replace(review.leak, reviewed=self._now)
            fit = Fit(self._setup, [leak if it.id == number else it for it in fit.faults], fit)
            if leak.place in visited or leak.chances.get(before.place, 0.0) > _SMALL_MOVE * max(leak.chances.values()):
                break
            visited.add(leak.place)
        return _Trial(fit, review.log_odds)

    def _merge_if_known(self, new: Fault) -> None:
        """A new leak in the place of a known one may be that one, better described or grown."""
        for old in self.fit.faults:
            if old.id == new.id or not old.is_running or not self._is_same_place(old, new):
                continue
            if not old.is_pinned and (merged := self._without(old)).evidence > self.fit.evidence - _REJECT:
                self._name(merged, replace(merged.fault(new.id), id=old.id, detected=old.detected), new.id)
                return
            if not new.is_sudden or 0 < new.start - old.start < _STILL_OPENING:
                others = [it for it in self.fit.faults if it.id not in (old.id, new.id)]
                grown = Fit(self._setup, [*others, old.with_growth_of(new)], self.fit)
                grown = grown if old.is_pinned else self._located(grown, old.id, is_confined=True).fit
                if grown.evidence > self.fit.evidence - _ACCEPT or old.place == new.place:
                    self.fit = grown
                    return

    def _is_same_place(self, old: Fault, new: Fault) -> bool:
        if not old.kind is new.kind is Kind.LEAK:
            return False
        overlap = sum(min(chance, old.chances.get(pipe, 0.0)) for pipe, chance in new.chances.items())
        neighbours = self._candidates.pipes[self._candidates.joining([old.place], self._setup.model.network)]
        return overlap > _SAME_PLACE or new.place in neighbours

    def _name(self, fit: Fit, fault: Fault, was: int = _NEW) -> None:
        """Adopt a fit, with one of its faults under another id."""
        self.fit = Fit(self._setup, [*(it for it in fit.faults if it.id != was), fault], fit)

    def _with(self, fault: Fault) -> Fit:
        return Fit(self._setup, [*(it for it in self.fit.faults if it.id != fault.id), fault], self.fit)

    def _without(self, fault: Fault) -> Fit:
        return Fit(self._setup, [it for it in self.fit.faults if it.id != fault.id], self.fit)

    def _relabel(self, fault: Fault) -> None:
        """For a change that does not bear on the fit."""
        self.fit.faults = [fault if it.id == fault.id else it for it in self.fit.faults]
