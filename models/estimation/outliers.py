"""What the usual errors cannot explain at one moment: a faulty sensor, a wrong head, or water drawn at one place."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from models.arrays import Floats, Mask
from models.uncertainty.gaussian import MEDIAN_SIZE, inverse_of_known, log_bayes_factor

_SIGNIFICANT = 4.5  # deviations; among thousands of places, chance alone gives 4 now and then
_STILL_THERE = 1.5  # deviations, for an outflow that is in the engine: its own head loss then adds to the doubt
_MOST_OUTFLOWS = 3
_MOST_LEFT_OUT = 0.25  # of the sensors: beyond that it is the model that is wrong
_FEWEST_FOR_SCALE = 8  # sensors, for their median to say how large the errors are just now
_GROSS_FAULT = 1000.0  # times a usual one, and as likely: a dead transmitter, or a code for "no value"
_OUTFLOW_ODDS = 3.0  # against a sensor's fault: mains burst and hydrants open more often than loggers jump
_SUDDEN = 0.9  # the share of outflows that show at the meters as a step; the others have grown unnoticed
_NEARLY_ALL = 0.8  # of the misfit
_PLAIN_RISE = 3.0  # deviations of a district's demand
_SIZE_DOUBT = 0.2  # of an outflow that has been found
_PLACE_DOUBT = 0.25  # of the variance that independent chances would give, since it is at only one of its places


@dataclass(frozen=True)
class Candidates:
    by_demand: Floats  # by junction and sensor
    outflow_deviation: float  # m³/s, of a hydrant or burst
    greatest_outflow: Floats  # m³/s by junction; 0 where there can be none
    greatest_unnoticed: Floats  # m³/s by junction that an outflow can have without a step at the meters
    excess_flow: Floats  # by junction: m³/s that its district's meters show above the usual
    excess_precision: Floats  # of that figure, and 0 where the district has no meters
    fault_deviations: Floats  # by sensor
    by_device: Floats  # by device and sensor: the effect of a usual change of its head, or 0 if it can have none
    expects_outflow: bool  # one has been put into the engine, to be tried


@dataclass
class Outliers:
    left_out: list[int] = field(default_factory=list)  # sensors
    moved_devices: list[int] = field(default_factory=list)  # reservoirs and pressure valves, among the devices
    outflows: list[Floats] = field(default_factory=list)  # each in m³/s by junction, spread over where it may be
    place_variances: list[Floats] = field(default_factory=list)  # for each, the doubt about those places
    shows_at_meters: bool = False  # the first outflow's district draws that much more than usual

    def total_outflow(self, junctions: int) -> Floats:
        return sum(self.outflows, np.zeros(junctions))

    def size_root(self) -> Floats:
        """By junction and outflow: a deviation of its size."""
        return _SIZE_DOUBT * np.transpose(self.outflows)

    def place_deviations(self) -> Floats:
        return np.asarray(np.sqrt(np.sum(self.place_variances, axis=0)), float)

    def covariance(self, by_demand: Floats) -> Floats:
        """That the doubt about the outflows adds at the sensors."""
        if not self.outflows:
            return np.zeros((by_demand.shape[1],) * 2)
        effects = np.vstack([self.size_root().T @ by_demand, self.place_deviations()[:, None] * by_demand])
        return np.asarray(effects.T @ effects, float)


class _Outflows(NamedTuple):
    """One at each junction."""

    log_odds: Floats
    sizes: Floats


def find_outliers(
    covariance: Floats, residuals: Floats, is_known: Mask, candidates: Candidates, left_out: list[int]
) -> Outliers:
    """One at a time, whichever kind makes the readings likelier. Those `left_out` are faulty."""
    found, is_used, by_demand = Outliers(left_out=list(left_out)), is_known.copy(), candidates.by_demand
    is_used[left_out] = False
    most_left_out = max(int(_MOST_LEFT_OUT * is_known.sum()), 1)
    while is_used.any():
        left = residuals - found.total_outflow(len(by_demand)) @ by_demand
        inverse = inverse_of_known(covariance + found.covariance(by_demand), is_used)
        if is_used.sum() >= _FEWEST_FOR_SCALE and not _one_valve_explains_all(left, inverse, candidates):
            scores = np.abs(inverse @ left)[is_used] / np.sqrt(inverse.diagonal()[is_used])
            inverse /= max(np.median(scores) / MEDIAN_SIZE, 1.0) ** 2
        weighted = inverse @ left
        fault_odds = _fault_log_odds(weighted, inverse.diagonal(), candidates, len(found.left_out) < most_left_out)
        valve_odds = _valve_log_odds(weighted, inverse, candidates, found)
        outflows = _outflows(weighted, inverse, candidates, found)
        of_fault, of_valve = _total(fault_odds), _total(valve_odds)
        of_outflow = -np.inf if outflows is None else _total(outflows.log_odds)
        if max(of_fault, of_valve, of_outflow) == -np.inf:
            break
        if of_valve > max(of_fault, of_outflow):
            found.moved_devices.append(valve := int(valve_odds.argmax()))
            covariance = covariance + np.outer(candidates.by_device[valve], candidates.by_device[valve])
        elif outflows is None or of_fault > of_outflow:
            found.left_out.append(sensor := int(fault_odds.argmax()))
            is_used[sensor] = False
        else:
            chances = np.exp(outflows.log_odds - _total(outflows.log_odds))
            shares = chances * outflows.sizes
            if not found.outflows:
                found.shows_at_meters = _shows_at_meters(shares, candidates)
            found.outflows.append(shares)
            found.place_variances.append(_PLACE_DOUBT * chances * (1 - chances) * outflows.sizes**2)
    return found


def _total(log_odds: Floats) -> float:
    return float(np.logaddexp.reduce(log_odds[log_odds > -np.inf], initial=-np.inf))


def _one_valve_explains_all(residuals: Floats, inverse: Floats, candidates: Candidates) -> bool:
    """Half the loggers may be behind one valve, and their median then says nothing of the usual errors."""
    weighted = inverse @ residuals
    misfit = residuals @ weighted
    if misfit < _SIGNIFICANT**2 / (1 - _NEARLY_ALL):
        return False
    precision = np.einsum("ds,ds->d", candidates.by_device @ inverse, candidates.by_device)
    score = candidates.by_device @ weighted
    return bool((score**2 > _NEARLY_ALL * misfit * precision + 1e-30).any())


def _valve_log_odds(weighted: Floats, inverse: Floats, candidates: Candidates, found: Outliers) -> Floats:
    """Each is as likely to have been reset as a sensor is to be faulty."""
    score = candidates.by_device @ weighted
    precision = np.maximum(np.einsum("ds,ds->d", candidates.by_device @ inverse, candidates.by_device), 0.0)
    is_significant = score**2 > _SIGNIFICANT**2 * precision
    is_significant[found.moved_devices] = False
    return np.where(is_significant, log_bayes_factor(score, precision, 1.0) - np.log(len(weighted)), -np.inf)


def _shows_at_meters(shares: Floats, candidates: Candidates) -> bool:
    place = shares.argmax()
    excess = candidates.excess_flow[place]
    is_significant = excess * np.sqrt(candidates.excess_precision[place]) > _PLAIN_RISE
    return bool(is_significant and excess > shares.sum() / 2)


def _fault_log_odds(weighted: Floats, precision: Floats, candidates: Candidates, is_allowed: bool) -> Floats:
    is_significant = is_allowed & (weighted**2 > _SIGNIFICANT**2 * precision)
    usual = log_bayes_factor(weighted, precision, candidates.fault_deviations**2)
    gross = log_bayes_factor(weighted, precision, (_GROSS_FAULT * candidates.fault_deviations) ** 2)
    log_odds = np.logaddexp(usual, gross) - np.log(len(weighted))
    return np.where(is_significant, log_odds, -np.inf)


def _outflows(weighted: Floats, inverse: Floats, candidates: Candidates, found: Outliers) -> _Outflows | None:
    """None unless the loggers show one somewhere. A rise at the district's meters is one more reading of it."""
    by_demand, variance = candidates.by_demand, candidates.outflow_deviation**2
    felt = by_demand @ weighted
    felt_precision = np.maximum(np.einsum("js,js->j", by_demand @ inverse, by_demand), 0.0)
    scores = np.where(candidates.greatest_outflow > 0, felt / np.sqrt(felt_precision + 1e-30), 0.0)
    least_score = _STILL_THERE if candidates.expects_outflow and not found.outflows else _SIGNIFICANT
    if len(found.outflows) >= _MOST_OUTFLOWS or scores.max(initial=0.0) < least_score:
        return None

    def case(share: float, score: Floats, precision: Floats, greatest: Floats) -> _Outflows:
        sizes = score / (precision + 1 / variance)
        is_possible = (felt > 0) & (sizes > 0) & (sizes < greatest)
        log_odds = np.log(share) + log_bayes_factor(score, precision, variance)
        return _Outflows(np.where(is_possible, log_odds, -np.inf), sizes)

    excess = candidates.excess_flow - sum(outflow.sum() for outflow in found.outflows)
    greatest, metered = candidates.greatest_outflow, candidates.excess_precision
    sudden = case(_SUDDEN, felt + metered * excess, felt_precision + metered, greatest)
    gradual = case(1 - _SUDDEN, felt, felt_precision, np.minimum(greatest, candidates.greatest_unnoticed))
    for_each_place = np.log(_OUTFLOW_ODDS / np.count_nonzero(candidates.greatest_outflow))
    log_odds = np.logaddexp(sudden.log_odds, gradual.log_odds) + for_each_place
    sizes = np.where(sudden.log_odds > gradual.log_odds, sudden.sizes, gradual.sizes)
    return _Outflows(log_odds, sizes) if np.isfinite(log_odds).any() else None
