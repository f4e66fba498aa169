"""The models' results as parts of documents, for the worker and the command alike."""

from typing import Literal

import numpy as np

from models.arrays import Floats, Indexes
from models.clock import DAY, HOUR
from models.epanet.transport import SourceKind
from models.errors import name_some
from models.network import Network
from models.quality.advice import DoseEvidence, DoseRange
from models.quality.chemistry import Chemistry
from models.quality.definitions import QualityLimits
from models.quality.extremes import Extremes
from models.quality.fitting.accuracy import FitAccuracy
from models.quality.fitting.chlorine import ChlorineFit
from models.quality.fitting.tthm import TthmFit
from models.quality.graph import FlowGraph
from models.quality.origins import main_paths, source_shares
from models.quality.stored_run import StoredRun
from service.results import quality as parts

MOST_LISTED = 100  # nodes in one list
_SAME_DOSE = 0.02  # mg/L, an analyser's noise
_CHLORINE_NAMES = ("chl", "cl", "chem", "残留", "塩素")  # how they begin, case-folded
_DoseName = Literal["lowest", "highest", "target", "advised"]
_TTHM_NOT_FITTED = "TTHM comes from default parameters that no laboratory sample has checked."


def chemistry_warnings(chemistry: Chemistry, run: StoredRun, tthm_fitted: bool) -> list[str]:
    """What may make chlorine and TTHM other than they seem."""
    network = chemistry.network
    found = [] if tthm_fitted else [_TTHM_NOT_FITTED]
    if not chemistry.substance.casefold().startswith(_CHLORINE_NAMES):
        found.append(f'The network file\'s substance, "{chemistry.substance}", is treated as chlorine.')
    has_boosters = any(source.kind is not SourceKind.CONCENTRATION for source in chemistry.sources.values())
    undosed = [network.node_ids[node] for node in run.inlets(chemistry) if node not in chemistry.sources]
    if undosed and not has_boosters:
        found.append(
            f"The chlorine in the water that enters at {name_some(undosed)} is not given, so it is taken as zero."
        )
    return found


def limits_of(limits: QualityLimits) -> parts.QualityLimits:
    return parts.QualityLimits(
        minimum_chlorine_mg_l=limits.minimum_chlorine,
        maximum_chlorine_mg_l=limits.maximum_chlorine,
        maximum_tthm_ug_l=round(limits.maximum_tthm, 6),
        minimum_dose_mg_l=limits.minimum_dose,
    )


def compliance(
    network: Network, customers: Indexes, extremes: Extremes, limits: QualityLimits, tthm_fitted: bool
) -> parts.Compliance:
    def worst_first(excess: Floats) -> tuple[list[int], int]:
        known = customers[np.isfinite(excess[customers])]
        count = int(np.sum(excess[known] > 0))
        listed = min(max(count, 1), MOST_LISTED)  # the worst is reported even where it is within the limit
        return known[np.argsort(-excess[known], kind="stable")[:listed]].tolist(), count

    def chlorine(nodes: list[int], values: Floats) -> list[parts.NodeChlorine]:
        return [parts.NodeChlorine(node=network.node_ids[i], chlorine_mg_l=round(values[i], 4)) for i in nodes]

    low, low_count = worst_first(limits.minimum_chlorine - extremes.lowest_chlorine)
    high, high_count = worst_first(extremes.highest_chlorine - limits.maximum_chlorine)
    formed, tthm_count = worst_first(extremes.highest_tthm - limits.maximum_tthm)
    lowest = chlorine(low, extremes.lowest_chlorine)
    tthm = [parts.NodeTthm(node=network.node_ids[i], tthm_ug_l=round(extremes.highest_tthm[i], 2)) for i in formed]
    return parts.Compliance(
        lowest_chlorine=next(iter(lowest), None),
        highest_tthm=next(iter(tthm), None),
        tthm_fitted=tthm_fitted,
        low_chlorine_count=low_count,
        high_chlorine_count=high_count,
        high_tthm_count=tthm_count,
        low_chlorine=lowest[:low_count],
        high_chlorine=chlorine(high[:high_count], extremes.highest_chlorine),
        high_tthm=tthm[:tthm_count],
    )


def chlorine_model(fit: ChlorineFit) -> parts.ChlorineModel:
    decay, is_pipe = fit.chemistry.decay, fit.chemistry.network.is_pipe
    lowest_dose, highest_dose = fit.checked_doses or (None, None)
    return parts.ChlorineModel(
        method=fit.method,
        rates=[
            parts.DecayRate(
                name=rate.name,
                rate_per_day=round(rate.value * DAY, 4),
                origin=rate.origin,
                borrowed_from=rate.borrowed_from,
            )
            for rate in fit.rates
        ],
        order=decay.bulk_order,
        wall_rate_per_day=round(decay.wall[is_pipe].mean() * DAY, 4) if decay.wall.any() else None,
        wall_order=decay.wall_order,
        fitted_dose_mg_l=_rounded(fit.dose, 3),
        accuracy=_errors(fit.accuracy),
        leave_one_site_out=_errors(fit.left_out),
        monitors_not_fitted=[
            parts.MonitorNotFitted(
                node=fit.chemistry.network.node_ids[node],
                reason=str(fault),
                code=fault.trouble,
                amount_mg_l=_rounded(fault.amount, 3),
            )
            for node, fault in sorted(fit.not_fitted.items())
        ],
        lowest_checked_dose_mg_l=_rounded(lowest_dose, 3),
        highest_checked_dose_mg_l=_rounded(highest_dose, 3),
    )


def tthm_model(fit: TthmFit) -> parts.TthmModel:
    law, accuracy = fit.law, fit.accuracy
    return parts.TthmModel(
        fitted=fit.is_fitted,
        fitted_parameters=fit.parameters,
        potential_ug_l=round(law.potential, 3),
        at_source_ug_l=round(law.at_source, 3),
        rate_per_h=float(f"{law.rate * HOUR:.6g}"),
        order=round(law.order, 5),
        k20_per_h=float(f"{law.coefficient * HOUR:.6g}"),
        temperature_factor=round(law.temperature_factor, 5),
        ph_factor=round(law.ph_factor, 5),
        samples=accuracy.count if accuracy else 0,
        mean_error_ug_l=round(accuracy.mean_error, 2) if accuracy else None,
        correlation=_rounded(accuracy.correlation, 4) if accuracy else None,
        leave_one_site_out_error_ug_l=round(fit.left_out.mean_error, 2) if fit.left_out else None,
    )


def dose_evidence(present_dose: float | None, chlorine: parts.ChlorineModel) -> DoseEvidence:
    """Most customers have no monitor, so the error at sites left out counts, where it is the greater."""
    errors = [each.mean_error_mg_l for each in (chlorine.accuracy, chlorine.leave_one_site_out) if each]
    return DoseEvidence(present_dose=present_dose, error=max(errors, default=None))


def dose_advice(
    network: Network, doses: DoseRange, chlorine: parts.ChlorineModel, tthm_fitted: bool
) -> parts.DoseAdvice:
    checked = chlorine.checked_doses
    figures: dict[_DoseName, float | None] = {
        "lowest": doses.lowest,
        "highest": doses.highest,
        "target": doses.target,
        "advised": doses.advised,
    }
    extrapolated = [name for name, dose in figures.items() if dose is not None and not _is_within(dose, checked)]
    return parts.DoseAdvice(
        lowest_mg_l=_rounded(doses.lowest, 3),
        highest_mg_l=_rounded(doses.highest, 3),
        advised_mg_l=_rounded(doses.advised, 3),
        short_of_chlorine=[network.node_ids[node] for node in doses.short_of_chlorine[:MOST_LISTED]],
        over_limit=[network.node_ids[node] for node in doses.over_limit[:MOST_LISTED]],
        tthm_fitted=tthm_fitted,
        present_mg_l=_rounded(doses.present, 3),
        target_mg_l=_rounded(doses.target, 3),
        bound=doses.bound,
        fit_error_mg_l=dose_evidence(doses.present, chlorine).error,
        extrapolated=extrapolated,
        caution=_caution(extrapolated, checked),
    )


def _is_within(dose: float, checked: tuple[float, float] | None) -> bool:
    return checked is not None and checked[0] - _SAME_DOSE <= dose <= checked[1] + _SAME_DOSE


def _caution(extrapolated: list[_DoseName], checked: tuple[float, float] | None) -> str | None:
    if not extrapolated:
        return None
    if checked is None:
        return "All of this is extrapolated: no readings have checked the model at a known dose."
    lowest, highest = (f"{dose:.2f}" for dose in checked)
    span = lowest if lowest == highest else f"{lowest} to {highest}"
    return f"The model has been checked only at {span} mg/L. These doses are extrapolated: {name_some(extrapolated)}."


def origins(network: Network, now: FlowGraph, on_average: FlowGraph, node: int, most_paths: int) -> parts.Origins:
    def shares(graph: FlowGraph) -> list[parts.SourceShare]:
        found = source_shares(graph, node).items()
        return [parts.SourceShare(node=network.node_ids[origin], share=round(share, 6)) for origin, share in found]

    paths = [
        parts.WaterPath(
            share=float(f"{path.share:.6g}"),
            time_h=round(path.time / HOUR, 4),
            nodes=[network.node_ids[i] for i in path.nodes],
            links=[network.link_ids[i] for i in path.links],
        )
        for path in main_paths(now, node, most_paths)
    ]
    return parts.Origins(node=network.node_ids[node], paths=paths, sources=shares(now), mean_sources=shares(on_average))


def _errors(accuracy: FitAccuracy | None) -> parts.ChlorineErrors | None:
    if accuracy is None:
        return None
    return parts.ChlorineErrors(
        count=accuracy.count,
        mean_error_mg_l=round(accuracy.mean_error, 4),
        share_within_0_05_mg_l=round(accuracy.share_close, 4),
        correlation=_rounded(accuracy.correlation, 4),
    )


def _rounded(value: float | None, decimals: int) -> float | None:
    return None if value is None else round(value, decimals)
