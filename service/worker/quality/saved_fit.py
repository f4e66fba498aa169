"""The station's fitted rates and TTHM law, and the form in which they outlast a restart."""

import hashlib
from dataclasses import replace
from typing import Self

import numpy as np

from models.quality.chemistry import Chemistry
from models.quality.definitions import RateMethod
from models.quality.fitting.chlorine import ChlorineFit
from models.quality.fitting.tthm import TthmFit
from models.quality.tthm import TthmLaw
from service.documents import quality_reports as reports
from service.results.quality import ChlorineModel, TthmModel
from service.worker.quality.site_conditions import SiteConditions
from service.worker.stored import Stored

STATE_KEY = "quality"
ENOUGH_HOURS = 24.0  # of readings, for a fit to replace one that had more
# The keys of [model.quality] that a fit depends on. To add one here would discard every station's fit.
_FITTED_UNDER = {
    "sources",
    "analysers",
    "temperature",
    "ph",
    "rates",
    "default_rate",
    "temperature_factor",
    "blocks",
    "reservoirs",
    "tthm",
}


def state_identity(site: SiteConditions) -> str:
    """What a stored fit was learned from. It is loaded only while this stays the same."""
    settings = repr(site.settings.model_dump(include=_FITTED_UNDER, warnings=False))
    starting_fit = site.starting_fit.model_dump_json() if site.starting_fit else ""
    return site.network.fingerprint + hashlib.sha256((settings + starting_fit).encode()).hexdigest()


class StoredLaw(Stored):
    """It has the fields of `TthmLaw`."""

    potential: float
    at_source: float
    rate: float
    order: float
    temperature_factor: float
    ph_factor: float


class FittedRates(Stored):
    """In the units of `Decay`."""

    bulk: list[float]
    wall: list[float]
    tank: list[float]
    is_first_order: bool
    doses: dict[int, float]  # where nothing else gave the sources' chlorine
    hours: float  # that its readings covered


class SavedFit(Stored):
    chlorine: ChlorineModel
    tthm: TthmModel
    law: StoredLaw
    rates: FittedRates | None = None

    @classmethod
    def initial(cls, site: SiteConditions, chemistry: Chemistry) -> Self:
        """The configured file's rates, or else none."""
        nothing = cls(
            chlorine=reports.chlorine_model(ChlorineFit.unfitted(chemistry)),
            tthm=reports.tthm_model(TthmFit(chemistry.tthm)),
            law=StoredLaw.model_validate(chemistry.tthm),
        )
        if site.starting_fit is None:
            return nothing
        fit = site.starting_fit.chlorine_fit(chemistry, gives_doses=not site.sources)
        return nothing._with(chlorine=reports.chlorine_model(fit), rates=_rates_of(fit, ENOUGH_HOURS))

    def with_chlorine(self, fit: ChlorineFit, hours: float) -> Self:
        report = reports.chlorine_model(fit)
        if fit.method is not RateMethod.FILE:
            return self._with(chlorine=report, rates=_rates_of(fit, hours))
        if self.rates is None:
            return self._with(chlorine=report)
        # No monitor is of use just now. Rates that were fitted earlier are better than the defaults.
        kept = self.chlorine.model_copy(update={"monitors_not_fitted": report.monitors_not_fitted})
        return self._with(chlorine=kept)

    def with_tthm(self, fit: TthmFit) -> Self:
        return self._with(tthm=reports.tthm_model(fit), law=StoredLaw.model_validate(fit.law))

    def applied_to(self, unfitted: Chemistry) -> Chemistry:
        chemistry = replace(unfitted, tthm=TthmLaw(**dict(self.law)))
        if (rates := self.rates) is None:
            return chemistry
        for node, dose in rates.doses.items():
            chemistry = chemistry.dosed_at([node], dose)
        laws = unfitted.decay.first_order(0.0, 0.0) if rates.is_first_order else unfitted.decay
        decay = replace(laws, bulk=np.array(rates.bulk), wall=np.array(rates.wall), tank=np.array(rates.tank))
        return replace(chemistry, decay=decay)

    def _with(self, **changes: object) -> Self:
        return self.model_copy(update=changes)


def _rates_of(fit: ChlorineFit, hours: float) -> FittedRates:
    decay = fit.chemistry.decay
    return FittedRates(
        bulk=decay.bulk.tolist(),
        wall=decay.wall.tolist(),
        tank=decay.tank.tolist(),
        is_first_order=(decay.bulk_order, decay.tank_order, decay.limit) == (1, 1, 0),
        doses={} if fit.dose is None else dict.fromkeys(fit.chemistry.sources, fit.dose),
        hours=hours,
    )
