"""A water-quality fit as a JSON file. Rates are by id, so that it outlasts edits of the network."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from models.arrays import Floats, Mask
from models.clock import DAY, HOUR
from models.epanet.codes import NodeKind
from models.errors import InputError, name_some
from models.network import Network
from models.quality.chemistry import Chemistry
from models.quality.definitions import CHLORINE_RANGE
from models.quality.file_analysis import EarlierFit, FileAnalysis
from models.quality.fitting.accuracy import FitAccuracy
from models.quality.fitting.chlorine import ChlorineFit
from models.quality.fitting.families import NamedRate
from models.quality.fitting.tthm import TthmFit
from models.quality.tthm import TthmLaw
from service.documents import quality_reports as reports
from service.documents.fit_file import read_fit
from service.results.quality import ChlorineErrors, ChlorineModel, TthmModel

_GREATEST_RATE = 1e6  # per day; a zero-order wall rate in mg/m² can be in the thousands
_HIGHEST_ORDER = 10.0  # of a reaction

_Rate = Annotated[float, Field(ge=-_GREATEST_RATE, le=_GREATEST_RATE)]
_Order = Annotated[float, Field(ge=-_HIGHEST_ORDER, le=_HIGHEST_ORDER)]
_Chlorine = Annotated[float, Field(ge=CHLORINE_RANGE[0], le=CHLORINE_RANGE[1])]


class QualityFitFile(BaseModel):
    """Its field names are the file's format. Rates are at 20 °C, for mg/L, and positive for decay."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: Literal["farpoint quality fit"]
    version: Literal[1]
    chlorine: ChlorineModel
    tthm: TthmModel | None
    starts_settled: bool
    tank_order: _Order
    limiting_mg_l: Annotated[float, Field(ge=0)]
    source_mg_l: dict[str, _Chlorine]  # only where the dose was fitted too
    bulk_per_day: dict[str, _Rate]  # by pipe
    wall_per_day: dict[str, _Rate]  # by pipe: m at first order, mg/m² at zero order
    tank_per_day: dict[str, _Rate]

    @model_validator(mode="after")
    def _has_usable_laws(self) -> Self:
        json.dumps(self.model_dump(include={"chlorine", "tthm"}), allow_nan=False)  # raises for NaN and infinity
        if not abs(self.chlorine.order) <= _HIGHEST_ORDER or self.chlorine.wall_order not in (0, 1):
            raise ValueError("an order of reaction is impossible")
        if tthm := self.tthm:
            factors = tthm.rate_per_h, tthm.temperature_factor, tthm.ph_factor, tthm.potential_ug_l
            is_ordered = 0 <= tthm.at_source_ug_l < tthm.potential_ug_l and 0 <= tthm.order <= _HIGHEST_ORDER
            if not is_ordered or not all(0 < factor < _GREATEST_RATE for factor in factors):
                raise ValueError("the TTHM law is impossible")
        return self

    @classmethod
    def of(cls, analysis: FileAnalysis) -> Self:
        fit, decay, network = analysis.chlorine, analysis.chemistry.decay, analysis.chemistry.network
        if fit.accuracy is None and not analysis.tthm.is_fitted:
            cure = "Give --readings with chlorine or TTHM away from the sources."
            raise InputError("nothing was fitted, so there is no fit to save", cure=cure, place="--save-fit")
        doses = {} if fit.dose is None else {network.node_ids[node]: fit.dose for node in fit.chemistry.sources}
        return cls(
            format="farpoint quality fit",
            version=1,
            chlorine=reports.chlorine_model(fit),
            tthm=reports.tthm_model(analysis.tthm) if analysis.tthm.is_fitted else None,
            starts_settled=analysis.run.starts_settled,
            tank_order=decay.tank_order,
            limiting_mg_l=decay.limit,
            source_mg_l=doses,
            bulk_per_day=_by_id(network.link_ids, decay.bulk, network.is_pipe),
            wall_per_day=_by_id(network.link_ids, decay.wall, network.is_pipe),
            tank_per_day=_by_id(network.node_ids, decay.tank, ~network.is_junction),
        )

    @classmethod
    def read(cls, path: Path, network: Network) -> Self:
        saved = read_fit(cls, path, kind="water-quality", command="quality")
        known = sum(name in saved.bulk_per_day for name in _pipe_ids(network))
        if 2 * known < network.is_pipe.sum():
            problem = f"it has rates for only {known} of the network's {network.is_pipe.sum()} pipes"
            raise InputError(problem, cure="Give a fit of this network.", file=path)
        return saved

    def warnings(self, network: Network) -> list[str]:
        """Where the network has changed since the fit."""
        tanks = [network.node_ids[node] for node in np.flatnonzero(network.node_kinds == NodeKind.TANK)]
        new = [name for name in _pipe_ids(network) if name not in self.bulk_per_day]
        new += [name for name in tanks if name not in self.tank_per_day]
        gone = [name for name in self.bulk_per_day if name not in network.link_indexes]
        gone += [name for name in {**self.tank_per_day, **self.source_mg_l} if name not in network.node_indexes]
        warnings = []
        if new:
            warnings.append(
                f"The saved fit has no rate for {name_some(new)}, so the median of its pipes' rates is used there."
            )
        if gone:
            warnings.append(f"The saved fit has values for {name_some(gone)}, which the network lacks.")
        return warnings

    def earlier_fit(self, network: Network) -> EarlierFit:
        chlorine = self.chlorine_fit(Chemistry.of_file(network), gives_doses=True)
        tthm = _tthm_fit(self.tthm) if self.tthm else None
        return EarlierFit(chlorine=chlorine, tthm=tthm, starts_settled=self.starts_settled)

    def chlorine_fit(self, chemistry: Chemistry, *, gives_doses: bool) -> ChlorineFit:
        """A dose that was fitted is used only where nothing else gives one."""
        network, report = chemistry.network, self.chlorine
        usual_bulk = float(np.median(list(self.bulk_per_day.values()) or [0.0]))
        usual_wall = float(np.median(list(self.wall_per_day.values()) or [0.0]))
        decay = replace(
            chemistry.decay,
            bulk=_by_index(network.link_ids, self.bulk_per_day, usual_bulk) * network.is_pipe,
            wall=_by_index(network.link_ids, self.wall_per_day, usual_wall) * network.is_pipe,
            tank=_by_index(network.node_ids, self.tank_per_day, usual_bulk) * ~network.is_junction,
            bulk_order=report.order,
            tank_order=self.tank_order,
            wall_order=report.wall_order,
            limit=self.limiting_mg_l,
        )
        doses = self.source_mg_l if gives_doses and not chemistry.sources else {}
        chemistry = replace(chemistry, decay=decay)
        for name in doses.keys() & network.node_indexes.keys():
            chemistry = chemistry.dosed_at([network.node(name)], doses[name])
        rates = [
            NamedRate(name=it.name, value=it.rate_per_day / DAY, origin=it.origin, borrowed_from=it.borrowed_from)
            for it in report.rates
        ]
        return ChlorineFit(
            chemistry=chemistry,
            method=report.method,
            rates=rates,
            dose=max(doses.values(), default=None),
            accuracy=_accuracy(report.accuracy),
            left_out=_accuracy(report.leave_one_site_out),
            checked_doses=report.checked_doses,
        )


def _pipe_ids(network: Network) -> list[str]:
    return [network.link_ids[pipe] for pipe in np.flatnonzero(network.is_pipe)]


def _by_id(ids: tuple[str, ...], per_second: Floats, kept: Mask) -> dict[str, float]:
    return {ids[index]: float(f"{per_second[index] * DAY:.9g}") for index in np.flatnonzero(kept)}


def _by_index(ids: tuple[str, ...], per_day: dict[str, float], otherwise: float) -> Floats:
    return np.array([per_day.get(name, otherwise) for name in ids]) / DAY


def _accuracy(errors: ChlorineErrors | None) -> FitAccuracy | None:
    if errors is None:
        return None
    return FitAccuracy(
        count=errors.count,
        mean_error=errors.mean_error_mg_l,
        share_close=errors.share_within_0_05_mg_l,
        correlation=errors.correlation,
    )


def _tthm_fit(model: TthmModel) -> TthmFit:
    law = TthmLaw(
        potential=model.potential_ug_l,
        at_source=model.at_source_ug_l,
        rate=model.rate_per_h / HOUR,
        order=model.order,
        temperature_factor=model.temperature_factor,
        ph_factor=model.ph_factor,
    )
    accuracy = FitAccuracy(
        count=model.samples,
        mean_error=model.mean_error_ug_l or 0.0,
        share_close=0.0,  # which is not reported for TTHM
        correlation=model.correlation,
    )
    return TthmFit(law=law, parameters=model.fitted_parameters, accuracy=accuracy)
