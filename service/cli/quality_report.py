"""What `farpoint quality` says of a file's analysis."""

import numpy as np

from models.arrays import Indexes
from models.clock import DAY, HOUR
from models.errors import name_some
from models.network import Network
from models.quality.advice import dose_range
from models.quality.chemistry import WaterQuality
from models.quality.definitions import QualityLimits
from models.quality.extremes import Extremes
from models.quality.file_analysis import FileAnalysis
from models.quality.flows import tank_nodes
from models.quality.graph import FlowGraph
from models.quality.pausable import finish
from models.quality.stored_run import SteadyRun
from service.documents import quality_reports as reports
from service.results import quality as parts
from service.results.documents import Part

_MOST_PATHS = 5  # the rest seldom carry much
_SAME_AGE = 60.0  # s


class NodeAge(Part):
    node: str
    age_h: float


class QualityReport(Part):
    analysis: str
    nodes: int
    report_times: int
    oldest_water: NodeAge | None
    limits: parts.QualityLimits
    customers: parts.Compliance | None
    """Each one's worst over the last day of the run, when the starting values matter least."""
    chlorine: parts.ChlorineModel | None
    tthm: parts.TthmModel | None
    dose: parts.DoseAdvice | None
    origins: parts.Origins | None
    warnings: list[str]


class LastDay:
    """Each node's worst over the last 24 h of the results, gathered as they pass."""

    def __init__(self, analysis: FileAnalysis) -> None:
        node_count = len(analysis.chemistry.network.node_ids)
        self._start = analysis.times[-1] - DAY
        self.extremes = Extremes.unknown(node_count)
        self.greatest_age = np.full(node_count, np.nan)
        self.has_first_water = np.zeros(node_count, bool)  # at some time, all its water was in the pipes at the start

    def add(self, time: float, quality: WaterQuality) -> None:
        if time >= self._start:
            self.extremes = self.extremes.including(quality)
            self.greatest_age = np.fmax(self.greatest_age, quality.age)
            self.has_first_water |= quality.age >= time - _SAME_AGE


def report(
    analysis: FileAnalysis, last_day: LastDay, limits: QualityLimits, *, advise: bool, traced: int | None
) -> QualityReport:
    chemistry, run = analysis.chemistry, analysis.run
    network, has_chlorine = chemistry.network, chemistry.has_chlorine
    customers = origins = None
    if has_chlorine:
        customers = reports.compliance(network, run.customers, last_day.extremes, limits, analysis.tthm.is_fitted)
    if traced is not None:
        at_the_end = FlowGraph.of(network, [run.periods[-1].step])
        origins = reports.origins(network, at_the_end, run.graph, traced, _MOST_PATHS)
    chlorine = reports.chlorine_model(analysis.chlorine)
    return QualityReport(
        analysis="steady" if isinstance(run, SteadyRun) else "transport",
        nodes=len(network.node_ids),
        report_times=len(analysis.times),
        oldest_water=_oldest_water(network, run.customers, last_day),
        limits=reports.limits_of(limits),
        customers=customers,
        chlorine=chlorine if has_chlorine or chlorine.monitors_not_fitted else None,
        tthm=reports.tthm_model(analysis.tthm) if has_chlorine else None,
        dose=_dose_advice(analysis, chlorine, limits) if advise else None,
        origins=origins,
        warnings=analysis.warnings + _warnings(analysis, last_day),
    )


def _oldest_water(network: Network, customers: Indexes, last_day: LastDay) -> NodeAge | None:
    ages = last_day.greatest_age
    if (oldest := max(customers.tolist(), key=ages.__getitem__, default=None)) is None:
        return None
    return NodeAge(node=network.node_ids[oldest], age_h=round(ages[oldest] / HOUR, 2))


def _dose_advice(analysis: FileAnalysis, chlorine: parts.ChlorineModel, limits: QualityLimits) -> parts.DoseAdvice:
    chemistry, run = analysis.chemistry, analysis.run
    evidence = reports.dose_evidence(run.last_dose(chemistry), chlorine)
    dosed = chemistry.dosed_at(chemistry.dosing_points or run.inlets(chemistry))
    doses = finish(dose_range(run, dosed, limits, evidence))
    return reports.dose_advice(chemistry.network, doses, chlorine, analysis.tthm.is_fitted)


def _warnings(analysis: FileAnalysis, last_day: LastDay) -> list[str]:
    chemistry, run, warnings = analysis.chemistry, analysis.run, []
    network = chemistry.network
    if isinstance(run, SteadyRun):
        if (stagnant := np.flatnonzero(np.isnan(last_day.greatest_age))).size:
            warnings.append(f"No water flows to these nodes, so they have no values: {_names(network, stagnant)}.")
        tanks = tank_nodes(network)
        if (draining := tanks[run.graph.own_share[tanks] * run.graph.outflow[tanks] > 0]).size:
            warnings.append(
                "Tanks that only drain are treated as sources, with their initial quality: "
                f"{_names(network, draining)}."
            )
    if not chemistry.has_chlorine:
        return [
            *warnings,
            'The network file has no chlorine, so only water age is given. Add --dose "1 mg/L", or --readings.',
        ]
    starts_empty = not isinstance(run, SteadyRun) and not run.starts_settled
    is_unreached = last_day.has_first_water & (chemistry.initial_chlorine == 0)
    if starts_empty and (unreached := run.customers[is_unreached[run.customers]]).size:
        warnings.append(
            f"The run starts with no chlorine in the pipes, and in its last day that water is still at "
            f"{_names(network, unreached)}. Lengthen Duration under [TIMES], or use --steady."
        )
    if not chemistry.decay.reacts:
        warnings.append("The network file has no reaction rates, so chlorine does not decay.")
    return warnings + reports.chemistry_warnings(chemistry, run, analysis.tthm.is_fitted)


def _names(network: Network, nodes: Indexes) -> str:
    return name_some(network.node_ids[node] for node in nodes)
