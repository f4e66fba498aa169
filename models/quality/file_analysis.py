"""A network file's water quality over its own duration, driven by and fitted to readings where there are any."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Floats
from models.clock import DAY
from models.driven.boundary_readings import BoundaryReadings
from models.epanet.codes import NodeKind, TimeValue
from models.errors import InputError, name_some
from models.hydraulics import report_times
from models.limits import check_held
from models.network import Network
from models.quality.chemistry import Chemistry, Conditions, TransportStep, WaterQuality
from models.quality.definitions import RateMethod
from models.quality.file_hydraulics import FileHydraulics
from models.quality.fitting.accuracy import FitAccuracy, MonitorReadings
from models.quality.fitting.blocks import BlockLabels
from models.quality.fitting.chlorine import ChlorineFit, fit_chlorine, score_chlorine, uniform_error
from models.quality.fitting.tthm import FEWEST_SAMPLES, TthmFit, TthmSamples, fit_tthm
from models.quality.flows import FlowStep
from models.quality.pausable import Pausable
from models.quality.stored_run import SteadyRun, StoredRun, advance_through
from models.quality.survey_inputs import BELIEVABLE, SurveyInputs, sort_readings
from models.quality.transport import Species, Transport
from models.quality.tthm import TthmLaw
from models.readings import Quantity, Reading

_MOST_OVERRUN = 31 * DAY  # s by which readings may lengthen the run
_CLEARLY_BETTER = 0.7  # of the mean error, for a settled start to be preferred to the file's
_MOST_VALUES_KEPT = 10_000_000  # 40 MB of flows; beyond it they are solved a second time rather than kept
_STEP_OVERHEAD = 200  # values' worth of memory that a step takes besides its flows


@dataclass(frozen=True)
class EarlierFit:
    """To be used as it is, and scored on any readings."""

    chlorine: ChlorineFit
    tthm: TthmFit | None
    starts_settled: bool


@dataclass(frozen=True)
class FileAnalysis:
    run: StoredRun
    times: Floats  # of the results
    chlorine: ChlorineFit
    tthm: TthmFit
    warnings: list[str]
    solve_again: Callable[[], Iterator[TransportStep]] | None = None  # where `run` holds only means of the flows

    @property
    def chemistry(self) -> Chemistry:
        return replace(self.chlorine.chemistry, tthm=self.tthm.law)

    def rows(self) -> Iterator[tuple[float, WaterQuality]]:
        """Each report time, with every node's values."""
        run, chemistry = self.run, self.chemistry
        if isinstance(run, SteadyRun):
            yield 0.0, run.settled(chemistry)
            return
        initial = run.settled(chemistry)._replace(age=chemistry.initial_age) if run.starts_settled else None
        periods: Iterable[TransportStep] = self.solve_again() if self.solve_again else run.periods
        with Transport(chemistry, run.periods[0].step, initial) as transport:
            for row in advance_through(transport, periods, self.times):
                if row is not None:
                    yield float(self.times[row]), transport.quality()

    def results(self) -> WaterQuality:
        """All of `rows` at once: a row per report time."""
        return WaterQuality(*np.stack([quality for _, quality in self.rows()], axis=1))


def analyse_file(
    network: Network,
    readings: Sequence[Reading] = (),
    method: RateMethod = RateMethod.AUTO,
    *,
    steady: bool = False,
    dose: float | None = None,
    temperature: float | None = None,
    earlier: EarlierFit | None = None,
    keep_flows: bool = True,
) -> Pausable[FileAnalysis]:
    """`dose` and `temperature` stand in for the file's sources and for readings of temperature.

    Without `keep_flows`, a long run with nothing to fit keeps only the means of its flows.
    """
    chemistry = earlier.chlorine.chemistry if earlier else Chemistry.of_file(network)
    boundaries = BoundaryReadings(network, readings, holds_to_next=True)
    _check_any_usable(readings, boundaries)
    warnings = list(boundaries.unused)
    with network.open() as project:
        duration, hydraulic_step = project.time(TimeValue.DURATION), project.time(TimeValue.HYDRAULIC_STEP)
        steady = steady or not duration
        project.check_run(with_quality=not steady)
        times = np.zeros(1) if steady else report_times(project)
    series = sort_readings(network, boundaries.others, np.inf if steady else duration + _MOST_OVERRUN, warnings)
    sampled_times = np.r_[series[Quantity.CHLORINE].times, series[Quantity.TTHM].times]
    if not steady:
        duration = max(duration, round(sampled_times.max(initial=0)))

    hydraulics = FileHydraulics(network, boundaries, duration)
    step_size = len(network.node_ids) + len(network.link_ids) + _STEP_OVERHEAD
    value_count = step_size * max(duration // hydraulic_step, len(boundaries.times))
    keeps_all = keep_flows or steady or sampled_times.size > 0 or value_count <= _MOST_VALUES_KEPT
    if keeps_all:
        check_held(value_count, "the flows of the run")
    mean_span = 0.0 if keeps_all else duration * step_size / _MOST_VALUES_KEPT
    steps = yield from _collected(hydraulics.steps(), mean_span)

    bare = StoredRun.of(chemistry, [TransportStep(step, Conditions()) for step in steps], starts_settled=False)
    inputs = SurveyInputs.of(chemistry, bare, series, dose, temperature)
    chemistry, run = chemistry.dosed_at(inputs.doses), inputs.run(bare, series, steady)
    monitored = series[Quantity.CHLORINE]
    monitored = monitored.where(~np.isin(monitored.nodes, inputs.at_sources))
    run, chlorine = yield from _chlorine(run, chemistry, monitored, method, earlier)
    if run.starts_settled and not steady:
        warnings.append("The readings show chlorine from the start, so the run starts from a steady state.")
    if monitored.sites and not chlorine.chemistry.has_chlorine:
        warnings.append(_not_used("chlorine", network, monitored.sites, "the chlorine at the sources is not known"))
    if dose is not None and inputs.at_sources:
        warnings.append(_not_used("chlorine", network, inputs.at_sources, "the dose that you gave is used instead"))
    if temperature is not None and series[Quantity.TEMPERATURE].sites:
        warnings.append("Readings of temperature are not used: the temperature that you gave is used instead.")
    samples = series[Quantity.TTHM]
    tthm = yield from _tthm(run, chlorine.chemistry, samples, inputs, earlier.tthm if earlier else None)
    if samples.sites and not tthm.is_fitted:
        warnings.append(
            f"TTHM was not fitted. A fit needs {FEWEST_SAMPLES} samples taken away from the sources, in water with "
            "chlorine."
        )

    def solve_again() -> Iterator[TransportStep]:
        return (inputs.periods([step])[0] for step in hydraulics.steps())

    return FileAnalysis(
        run=run,
        times=times,
        chlorine=chlorine,
        tthm=tthm,
        warnings=hydraulics.warnings + warnings,
        solve_again=None if keeps_all else solve_again,
    )


def _check_any_usable(readings: Sequence[Reading], boundaries: BoundaryReadings) -> None:
    if readings and not boundaries.times and not any(reading.quantity in BELIEVABLE for reading in readings):
        cure = (
            f"Give readings of any of these: {name_some(BELIEVABLE)}; or reservoir heads, tank levels, settings, "
            "statuses or demands."
        )
        raise InputError("the readings hold no water quality, and nothing that sets the network's flows", cure=cure)


def _not_used(quantity: str, network: Network, nodes: list[int], why: str) -> str:
    return f"Readings of {quantity} at {name_some(network.node_ids[node] for node in nodes)} are not used: {why}."


def _collected(steps: Iterable[FlowStep], mean_span: float) -> Pausable[list[FlowStep]]:
    """Steps are joined until each lasts `mean_span` seconds."""
    kept: list[FlowStep] = []
    for step in steps:
        if kept and step.duration and kept[-1].duration < mean_span:
            kept[-1] = kept[-1].followed_by(step)
        else:
            kept.append(step)
        yield
    return kept


def _chlorine(
    run: StoredRun, chemistry: Chemistry, monitored: MonitorReadings, method: RateMethod, earlier: EarlierFit | None
) -> Pausable[tuple[StoredRun, ChlorineFit]]:
    """The fit, and the run with the start that suits the readings."""
    fit = replace(earlier.chlorine, chemistry=chemistry) if earlier else ChlorineFit.unfitted(chemistry)
    if not monitored.sites:
        was_settled = earlier is not None and earlier.starts_settled
        return replace(run, starts_settled=run.starts_settled or was_settled), fit
    may_settle = earlier is not None or method is not RateMethod.FILE
    if may_settle and (yield from _starts_settled(run, chemistry, monitored, refits=earlier is None)):
        run = replace(run, starts_settled=True)
    if earlier:
        return run, (yield from score_chlorine(run, fit, monitored))
    return run, (yield from fit_chlorine(run, chemistry, monitored, method, BlockLabels.tagged(chemistry.network)))


def _starts_settled(
    run: StoredRun, chemistry: Chemistry, monitored: MonitorReadings, *, refits: bool
) -> Pausable[bool]:
    """Most files start with no chlorine in the pipes. A real network does not, and its readings say so."""
    if run.starts_settled or chemistry.initial_chlorine[chemistry.network.node_kinds != NodeKind.RESERVOIR].any():
        return False

    def mean_error(trial: StoredRun) -> Pausable[float]:
        if refits:
            return (yield from uniform_error(trial, chemistry, monitored))
        modelled = yield from trial.sample(chemistry, Species.CHLORINE, monitored.times, monitored.nodes)
        return FitAccuracy.of(monitored.values, modelled).mean_error

    from_file = yield from mean_error(run)
    from_settled = yield from mean_error(replace(run, starts_settled=True))
    return from_settled < _CLEARLY_BETTER * from_file


def _tthm(
    run: StoredRun, chemistry: Chemistry, measured: MonitorReadings, inputs: SurveyInputs, earlier: TthmFit | None
) -> Pausable[TthmFit]:
    def model(law: TthmLaw) -> Pausable[Floats]:
        return run.sample(replace(chemistry, tthm=law), Species.TTHM, measured.times, measured.nodes)

    if not measured.sites or not chemistry.has_chlorine:
        return earlier or TthmFit(chemistry.tthm)
    if earlier:
        modelled = yield from model(earlier.law)
        if not (known := np.isfinite(modelled)).any():
            return earlier
        return replace(earlier, accuracy=FitAccuracy.of(measured.values[known], modelled[known]), left_out=None)
    samples = TthmSamples(
        nodes=measured.nodes,
        values=measured.values,
        sigmas=measured.sigmas,
        temperature=inputs.temperature.at(measured.times),
        ph=inputs.ph.at(measured.times),
    )
    return (yield from fit_tthm(chemistry.tthm, samples, model))
