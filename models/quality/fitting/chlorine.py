"""Fits chlorine's decay rates to monitors, by block, by diameter or as one, and says how good the fit is."""

from dataclasses import dataclass, field, replace

import numpy as np

from models.arrays import Floats
from models.clock import DAY
from models.quality.chemistry import Chemistry
from models.quality.definitions import DEFAULT_DECAY_RATE, RateMethod, RateOrigin
from models.quality.fitting import families, monitors
from models.quality.fitting.accuracy import FitAccuracy, MonitorReadings
from models.quality.fitting.blocks import BlockLabels, Blocks
from models.quality.fitting.families import NamedRate, RateFamily, typical_rate
from models.quality.fitting.monitors import MonitorFault
from models.quality.fitting.search import RateEstimate, RateUnknowns, refine, search
from models.quality.fitting.trials import Trials
from models.quality.pausable import Pausable
from models.quality.stored_run import StoredRun
from models.quality.transport import Species

_FINE_TOLERANCE = 0.005  # mg/L; coarser merging of parcels would hide the effect of a small change of rate
_USUAL_WALL_RATE = 0.1 / DAY  # m/s, to start from
_WORTHWHILE = 0.97  # a richer family must bring the error down to this share
_FEWEST_FOR_DRAWN_BLOCKS = 3  # monitors; with fewer, none is left to test a block against
_LEAST_SITE_ERROR = 1e-3  # mg/L added before a logarithm is taken
_USUAL_DOSES = (5, 95)  # percentiles; a brief failure of the dosing shows little


@dataclass(frozen=True)
class ChlorineFit:
    chemistry: Chemistry  # with the rates
    method: RateMethod
    rates: list[NamedRate]
    dose: float | None = None  # mg/L, where it was fitted too
    accuracy: FitAccuracy | None = None
    left_out: FitAccuracy | None = None
    not_fitted: dict[int, MonitorFault] = field(default_factory=dict)  # by node
    checked_doses: tuple[float, float] | None = None  # mg/L: the range under which `accuracy` was found

    @classmethod
    def unfitted(cls, chemistry: Chemistry) -> "ChlorineFit":
        rates = [NamedRate("all", typical_rate(chemistry), RateOrigin.DEFAULT)] if chemistry.has_chlorine else []
        return cls(chemistry=chemistry, method=RateMethod.FILE, rates=rates)


def fit_chlorine(
    run: StoredRun,
    chemistry: Chemistry,
    observed: MonitorReadings,
    method: RateMethod,
    labels: BlockLabels | None = None,
) -> Pausable[ChlorineFit]:
    """Where no source has any chlorine, one dose at every inlet is fitted as well."""
    if method is RateMethod.FILE:
        return (yield from score_chlorine(run, ChlorineFit.unfitted(chemistry), observed))
    fits_dose = not chemistry.sources
    not_fitted = yield from monitors.unusable(run, chemistry, observed, knows_dose=not fits_dose)
    observed = observed.without(not_fitted)
    if not observed.sites:
        return replace(ChlorineFit.unfitted(chemistry), not_fitted=not_fitted)

    base = _with_rates_to_fit(chemistry, run, fits_dose)
    selection = _MethodSelection(run=run, base=base, method=method, labels=labels, fits_dose=fits_dose)
    best = yield from selection.best(observed)
    disagreeing = monitors.disagreeing(observed, best.modelled)
    if 0 < len(disagreeing) < len(observed.sites):
        not_fitted |= disagreeing
        observed = observed.without(disagreeing)
        best = yield from selection.best(observed)
    left_out = FitAccuracy.of(observed.values, (yield from best.left_out())) if len(observed.sites) > 1 else None
    unknowns, values = best.unknowns, best.values
    fitted = replace(unknowns.chemistry(values), tolerance=chemistry.tolerance)
    return ChlorineFit(
        chemistry=fitted,
        method=unknowns.family.method,
        rates=unknowns.family.describe(unknowns.rates(values)),
        dose=float(values[-1]) if fits_dose else None,
        accuracy=FitAccuracy.of(observed.values, best.modelled),
        left_out=left_out,
        not_fitted=not_fitted,
        checked_doses=_usual_doses(run, fitted),
    )


def score_chlorine(run: StoredRun, fit: ChlorineFit, observed: MonitorReadings) -> Pausable[ChlorineFit]:
    """The same rates, with their accuracy on these readings in place of any earlier one."""
    if not fit.chemistry.has_chlorine:
        return fit
    not_fitted = yield from monitors.unusable(run, fit.chemistry, observed, knows_dose=True)
    observed = observed.without(not_fitted)
    fit = replace(fit, accuracy=None, left_out=None, not_fitted=not_fitted, checked_doses=None)
    if not observed.sites:
        return fit
    modelled = yield from run.sample(fit.chemistry, Species.CHLORINE, observed.times, observed.nodes)
    accuracy = FitAccuracy.of(observed.values, modelled)
    return replace(fit, accuracy=accuracy, checked_doses=_usual_doses(run, fit.chemistry))


def uniform_error(run: StoredRun, chemistry: Chemistry, observed: MonitorReadings) -> Pausable[float]:
    """The mean error that one rate for the whole network leaves, at all monitors."""
    fits_dose = not chemistry.sources
    base = _with_rates_to_fit(chemistry, run, fits_dose)
    unknowns = _unknowns(base, families.uniform(base), fits_dose)
    estimate = yield from search(Trials(run, base, observed).rough, unknowns, observed, unknowns.prior)
    return float(np.abs(observed.values - estimate.modelled).mean())


def _usual_doses(run: StoredRun, chemistry: Chemistry) -> tuple[float, float] | None:
    if not (doses := run.doses(chemistry)).size:
        return None
    lowest, highest = np.percentile(doses, _USUAL_DOSES).tolist()
    return lowest, highest


def _with_rates_to_fit(chemistry: Chemistry, run: StoredRun, fits_dose: bool) -> Chemistry:
    """The file's laws are kept where it has bulk decay. Otherwise the papers' first order is taken."""
    decay = chemistry.decay
    if typical_rate(chemistry) <= 0:
        decay = replace(decay.first_order(DEFAULT_DECAY_RATE, DEFAULT_DECAY_RATE), wall=decay.wall)
    if fits_dose:
        chemistry = chemistry.dosed_at(run.inlets(chemistry), 1.0)
    return replace(chemistry, decay=decay, tolerance=min(chemistry.tolerance, _FINE_TOLERANCE))


def _unknowns(base: Chemistry, family: RateFamily, fits_dose: bool) -> RateUnknowns:
    return RateUnknowns(base=base, family=family, default_rate=typical_rate(base), fits_dose=fits_dose)


@dataclass(frozen=True)
class _MethodSelection:
    run: StoredRun
    base: Chemistry
    method: RateMethod
    labels: BlockLabels | None
    fits_dose: bool

    def best(self, observed: MonitorReadings) -> Pausable[RateEstimate]:
        """The simplest family that no other clearly beats. Rough runs choose it, and exact ones finish it."""
        trials = Trials(self.run, self.base, observed)
        estimates = yield from self._candidates(trials, observed)
        best, least_error = estimates[0], np.inf
        for estimate in estimates if len(estimates) > 1 else ():
            error = self._error(estimate, (yield from estimate.left_out()))
            if error < _WORTHWHILE * least_error:
                best, least_error = estimate, error
        if not trials.is_rough:
            return best
        exact = yield from trials.correct_at(best.unknowns.chemistry(best.values))
        return (yield from refine(replace(best, modelled=exact), trials.exact, trials.rough))

    def _candidates(self, trials: Trials, observed: MonitorReadings) -> Pausable[list[RateEstimate]]:
        """Simplest first."""
        simplest = _unknowns(self.base, families.uniform(self.base), self.fits_dose)
        first = yield from search(trials.rough, simplest, observed, simplest.prior)
        if trials.is_rough:
            exact = yield from trials.correct_at(simplest.chemistry(first.values))
            first = yield from refine(replace(first, modelled=exact), trials.rough, trials.rough)
        level, extras = first.parameters[0], first.parameters[1:]
        estimates = [first] if self.method in (RateMethod.AUTO, RateMethod.UNIFORM) else []
        if self.method is RateMethod.AUTO and len(observed.sites) > 1 and (walled := self._with_walls()):
            start = np.r_[level - 1, 0.0, extras]  # the wall takes over much of the decay
            estimates.append((yield from search(trials.rough, replace(simplest, base=walled), observed, start)))
        for family in self._richer(observed.sites):
            unknowns, start = _unknowns(self.base, family, self.fits_dose), np.r_[family.level * level, extras]
            estimates.append((yield from search(trials.rough, unknowns, observed, start)))
        return estimates

    def _with_walls(self) -> Chemistry | None:
        """For a file that leaves out decay at the wall, which in old mains is the greater part."""
        decay = self.base.decay
        if decay.wall.any() or decay.wall_order != 1:
            return None
        wall = np.where(self.base.network.is_pipe, _USUAL_WALL_RATE, 0.0)
        return replace(self.base, decay=replace(decay, wall=wall))

    def _richer(self, sites: list[int]) -> list[RateFamily]:
        network, graph, is_auto = self.base.network, self.run.graph, self.method is RateMethod.AUTO
        richer = []
        if self.method is RateMethod.DIAMETER or (is_auto and len(sites) > 1):
            richer.append(families.by_diameter(self.base))
        has_blocks = self.labels is not None or len(sites) >= _FEWEST_FOR_DRAWN_BLOCKS
        if self.method is RateMethod.BLOCK or (is_auto and has_blocks):
            labels = self.labels or BlockLabels.around(network, graph, sites)
            richer.append(families.by_block(self.base, Blocks.of(network, graph, labels), sites))
        return richer

    def _error(self, estimate: RateEstimate, left_out: Floats) -> float:
        """How far off to expect the nodes with no monitor to be.

        Blocks that the utility drew hold throughout, so that a monitor stands for its whole block, and leaving it
        out would be unfair to them. Without such blocks, half the weight goes to sites left out.
        """
        observed, trusts_blocks = estimate.observed, self.labels is not None
        errors = np.abs(observed.values - estimate.modelled)
        if not trusts_blocks:
            errors = (errors + np.abs(observed.values - left_out)) / 2
        by_site = np.array([errors[observed.nodes == site].mean() for site in observed.sites])
        # A geometric mean, so that one bad monitor does not decide.
        error = float(np.exp(np.log(by_site + _LEAST_SITE_ERROR).mean()))
        is_given = trusts_blocks and estimate.unknowns.family.method is RateMethod.BLOCK
        return error * _WORTHWHILE**2 if is_given else error
