"""First-order answers to what has changed: the best new fault of each kind, and known ones ending or changing."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from models.clock import DAY
from models.leaks.candidates import USUAL_DEMAND_CHANGE, Candidates, demand_prior
from models.leaks.evidence import EFFECT_ERROR, Evidence
from models.leaks.faults import Fault, Kind
from models.leaks.fit import Fit
from models.leaks.terms import USUAL_LEAK, USUAL_SHIFT
from models.leaks.valves import valve_odds

RIVAL_SHARE = 0.6  # of the best log odds, from which another explanation is worth solving for
_END_ODDS = 1.0  # of one known leak or valve being put right, against a new leak anywhere
_SHIFT_END_ODDS = 0.05  # of a shifted reading coming back, which nobody is working on
_JUMP_ODDS = 0.02  # of a fault's size changing at once
_GROWTH_ODDS = 0.3  # of its beginning to grow, or to grow faster
_SHORTEST_RAMP = DAY / 2  # s; a quicker rise is taken as a step
LEAST_SHIFT = 0.06  # in units of error; a smaller one is left to the sensors' drift
_LEAST_VALVE_ODDS = 12.0  # log odds, for a valve to be solved for where it is not the best explanation's rival
_LEAST_ENDING_ODDS = 3.0  # likewise, for an ending
_LEAST_FALL = 0.3  # of its size, for a fault to be tried as having ended


@dataclass(frozen=True)
class Proposal:
    log_odds: float  # against there being nothing new
    fault: Fault | None  # None for a change in demand or a slight shift, which needs no place in the model


def propose(
    fit: Fit, candidates: Candidates, template: Fault, starts: Sequence[float], onsets: Sequence[float]
) -> list[Proposal]:
    """The best new fault of each kind, the likeliest first. It may have begun at any of `starts`, which are edges.

    One that begins in a step at one of `onsets` is sudden.
    """
    best: dict[Kind | None, Proposal] = {}
    for proposal in sorted(_linear_proposals(fit, candidates, template, starts, onsets), key=lambda it: -it.log_odds):
        best.setdefault(proposal.fault.kind if proposal.fault else None, proposal)
    leader = next(iter(best.values()))
    least, valve = RIVAL_SHARE * leader.log_odds, None
    if leader.fault and leader.log_odds > 0:
        start = leader.fault.start
        at_start = replace(template, start=start, is_sudden=start in onsets)
        valve = propose_valve(fit, candidates, at_start, least)
    if valve is None and onsets:
        at_onset = replace(template, start=onsets[0], is_sudden=True)
        valve = propose_valve(fit, candidates, at_onset, max(least, _LEAST_VALVE_ODDS))
    return sorted(filter(None, [*best.values(), valve]), key=lambda it: -it.log_odds)


def _linear_proposals(
    fit: Fit, candidates: Candidates, template: Fault, starts: Sequence[float], onsets: Sequence[float]
) -> Iterator[Proposal]:
    setup, bins = fit.setup, fit.setup.bins_of(min(starts))
    points, now = fit.points[bins], float(setup.edges[-1])
    evidence = Evidence(fit.precision, fit.residual, fit.shape[1], bins)
    middles = np.full(len(candidates.pipes), 0.5)
    leaks = evidence.products(np.stack([point.by_leak(candidates.pipes, middles) for point in points], axis=1))
    shifts = evidence.products(np.stack([point.slopes.by_error for point in points], axis=1))
    errors = np.arange(len(setup.model.error_names))
    kinds = (
        (Kind.LEAK, leaks, USUAL_LEAK * setup.model.mean_use, candidates.pipes, candidates.pipe_priors),
        (Kind.SHIFT, shifts, USUAL_SHIFT, errors, np.full(len(errors), -math.log(len(errors)))),
    )
    for start in starts:
        first = setup.bins_of(start).start - bins.start
        demand = USUAL_DEMAND_CHANGE * fit.covariance.demand_change(bins.start + first)
        yield Proposal(evidence.of_columns(demand) + demand_prior(setup.prior.caution), None)

        ramp = np.array([[(point.bin.time - start) / (now - start)] for point in points[first:]])
        for is_step in (True, False) if now - start >= _SHORTEST_RAMP else (True,):
            shape = np.ones_like(ramp) if is_step else ramp
            is_sudden = is_step and start in onsets
            new = replace(template, start=start, is_sudden=is_sudden, is_growing=not is_sudden, times=(start, now))
            for kind, products, usual, places, priors in kinds:
                match = products.since(first).match(usual * shape, is_positive=kind is Kind.LEAK)
                odds = match.log_factor + priors
                size = usual * float(match.coefficients[odds.argmax(), 0])
                fault = replace(new, kind=kind, place=int(places[odds.argmax()]), sizes=(size * is_step, size))
                is_slight = kind is Kind.SHIFT and abs(size) < LEAST_SHIFT
                yield Proposal(float(logsumexp(odds)), None if is_slight else fault)


def propose_valve(fit: Fit, candidates: Candidates, template: Fault, least: float) -> Proposal | None:
    """The link whose switching at the template's start best explains the bins, if its first odds exceed `least`."""
    bins = fit.setup.bins_of(template.start)
    evidence, points = Evidence(fit.precision, fit.residual, fit.shape[1], bins), fit.points[bins]
    odds = valve_odds(evidence, points, candidates, [point.leaks for point in points], least)
    if not odds:
        return None
    total = float(logsumexp(list(odds.values())))
    chances = {link: math.exp(odds[link] - total) for link in sorted(odds, key=lambda link: -odds[link])}
    return Proposal(total, replace(template, kind=Kind.VALVE, place=next(iter(chances)), chances=chances))


def propose_changes(fit: Fit, fault: Fault, starts: Sequence[float]) -> Iterator[Proposal]:
    """A running fault ending, jumping or growing, from whichever of `starts` suits a change in its size best."""
    if (step := _likeliest_step(fit, fault, starts)) is None:
        return
    log_factor, start, change = step
    # A valve's signature is the effect of putting it right.
    fall = change if fault.kind is Kind.VALVE else -change / (fault.size_at(start) or math.inf) - _LEAST_FALL
    if fall > 0:
        is_solved = fault.kind is not Kind.SHIFT and log_factor > _LEAST_ENDING_ODDS
        ending = max(_factor_of_ending(fit, fault, start), log_factor) if is_solved else log_factor
        ended = replace(fault, end=start)
        yield Proposal(ending + change_prior(fault, ended), ended)
    if fault.kind is Kind.VALVE:
        return
    yield Proposal(log_factor + math.log(_JUMP_ODDS), replace(fault, jumps=tuple(sorted((*fault.jumps, start)))))
    now = float(fit.setup.edges[-1])
    if now - start >= DAY:
        times = (*(time for time in fault.times if time <= start), now)
        sizes = (*fault.sizes[: len(times) - 1], fault.sizes[-1] + 2 * change)
        growing = replace(fault, is_growing=True, times=times, sizes=sizes, flows=sizes)
        yield Proposal(log_factor + math.log(_GROWTH_ODDS), growing)


def change_prior(before: Fault, after: Fault) -> float:
    """The log odds of one of the changes that `propose_changes` makes."""
    if not after.is_running:
        return math.log(_SHIFT_END_ODDS if after.kind is Kind.SHIFT else _END_ODDS)
    return math.log(_GROWTH_ODDS if after.jumps == before.jumps else _JUMP_ODDS)


def _likeliest_step(fit: Fit, fault: Fault, starts: Sequence[float]) -> tuple[float, float, float] | None:
    """In its size: the log Bayes factor, the time and the change."""
    term = fit.terms.get(fault.id)
    if term is None or not fault.is_running or fault.is_erratic:
        return None
    products = Evidence(fit.precision, fit.residual, fit.shape[1], term.bins).products(term.signature[None])
    scale, count = 1.0 if fault.kind is Kind.VALVE else fault.scale, len(term.signature)
    steps = []
    for start in starts:
        first = fit.setup.bins_of(start).start - term.bins.start
        if 0 < first < count and start not in fault.jumps:
            match = products.since(first).match(np.full((count - first, 1), scale))
            steps.append((float(match.log_factor[0]), start, scale * float(match.coefficients[0, 0])))
    return max(steps, default=None)


def _factor_of_ending(fit: Fit, fault: Fault, time: float) -> float:
    """The log Bayes factor of a leak or a valve being put right at `time`, solved exactly."""
    bins = fit.setup.bins_of(time)
    points, effects = fit.points[bins], []
    for point, flow in zip(points, fit.leak_flows(fault)[-len(points) :].tolist(), strict=True):
        leaks, valves = point.leaks, dict(point.valves)
        if fault.kind is Kind.LEAK:
            leaks = point.leaks_without(fault, flow)
        else:
            valves.pop(fault.place, None)
        effects.append(point.solve_near(leaks, valves).values - point.solved.values)
    return Evidence(fit.precision, fit.residual, fit.shape[1], bins).of_effect(np.array(effects), EFFECT_ERROR)
