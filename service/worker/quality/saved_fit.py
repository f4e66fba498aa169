"""The station's fitted rates and TTHM law, and the form in which they outlast a restart."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from models.quality.chemistry import Chemistry
from models.quality.definitions import RateMethod
from models.quality.fitting.chlorine import ChlorineFit
from models.quality.fitting.tthm import TthmFit
from models.quality.tthm import TthmLaw
from service.documents import quality_reports as reports
from service.results.quality import ChlorineModel, TthmModel
from service.worker.quality.site_conditions import SiteConditions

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


@dataclass(frozen=True)
class FittedRates:
    """In the units of `Decay`."""

    bulk: list[float]
    wall: list[float]
    tank: list[float]
    is_first_order: bool
    doses: dict[int, float]  # where nothing else gave the sources' chlorine
    hours: float  # that its readings covered


@dataclass(frozen=True)
class SavedFit:
    chlorine: ChlorineModel
    tthm: TthmModel
    law: TthmLaw
    rates: FittedRates | None = None

    @classmethod
    def initial(cls, site: SiteConditions, chemistry: Chemistry) -> Self:
        """The configured file's rates, or else none."""
        nothing = cls(
            chlorine=reports.chlorine_model(ChlorineFit.unfitted(chemistry)),
            tthm=reports.tthm_model(TthmFit(chemistry.tthm)),
            law=chemistry.tthm,
        )
        if site.starting_fit is None:
            return nothing
        fit = site.starting_fit.chlorine_fit(chemistry, gives_doses=not site.sources)
        return replace(nothing, chlorine=reports.chlorine_model(fit), rates=_rates_of(fit, ENOUGH_HOURS))

    def with_chlorine(self, fit: ChlorineFit, hours: float) -> Self:
        report = reports.chlorine_model(fit)
        if fit.method is not RateMethod.FILE:
            return replace(self, chlorine=report, rates=_rates_of(fit, hours))
        if self.rates is None:
            return replace(self, chlorine=report)
        # No monitor is of use just now. Rates that were fitted earlier are better than the defaults.
        kept = self.chlorine.model_copy(update={"monitors_not_fitted": report.monitors_not_fitted})
        return replace(self, chlorine=kept)

    def with_tthm(self, fit: TthmFit) -> Self:
        return replace(self, tthm=reports.tthm_model(fit), law=fit.law)

    def applied_to(self, unfitted: Chemistry) -> Chemistry:
        chemistry = replace(unfitted, tthm=self.law)
        if (rates := self.rates) is None:
            return chemistry
        for node, dose in rates.doses.items():
            chemistry = chemistry.dosed_at([node], dose)
        laws = unfitted.decay.first_order(0.0, 0.0) if rates.is_first_order else unfitted.decay
        decay = replace(laws, bulk=np.array(rates.bulk), wall=np.array(rates.wall), tank=np.array(rates.tank))
        return replace(chemistry, decay=decay)

    def to_stored(self) -> dict[str, Any]:
        """The keys are fixed. `chlorine` and `tthm` have the API's fields, which are kept too."""
        law, rates = self.law, self.rates
        stored_rates = None
        if rates is not None:
            stored_rates = {
                "bulk": rates.bulk,
                "wall": rates.wall,
                "tank": rates.tank,
                "is_first_order": rates.is_first_order,
                "doses": {str(node): dose for node, dose in rates.doses.items()},
                "hours": rates.hours,
            }
        return {
            "chlorine": self.chlorine.model_dump(mode="json"),
            "tthm": self.tthm.model_dump(mode="json"),
            "law": {
                "potential": law.potential,
                "at_source": law.at_source,
                "rate": law.rate,
                "order": law.order,
                "temperature_factor": law.temperature_factor,
                "ph_factor": law.ph_factor,
            },
            "rates": stored_rates,
        }

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Self:
        law, stored_rates, rates = stored["law"], stored["rates"], None
        if stored_rates is not None:
            rates = FittedRates(
                bulk=stored_rates["bulk"],
                wall=stored_rates["wall"],
                tank=stored_rates["tank"],
                is_first_order=stored_rates["is_first_order"],
                doses={int(node): dose for node, dose in stored_rates["doses"].items()},
                hours=stored_rates["hours"],
            )
        return cls(
            chlorine=ChlorineModel.model_validate(stored["chlorine"]),
            tthm=TthmModel.model_validate(stored["tthm"]),
            law=TthmLaw(
                potential=law["potential"],
                at_source=law["at_source"],
                rate=law["rate"],
                order=law["order"],
                temperature_factor=law["temperature_factor"],
                ph_factor=law["ph_factor"],
            ),
            rates=rates,
        )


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
