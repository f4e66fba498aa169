"""The worker's water-quality stage. Each run does a bounded piece: the transport first, then the background tasks."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from models.arrays import Floats, Indexes
from models.clock import DAY, HOUR
from models.errors import InputError, name_some
from models.quality.chemistry import Chemistry, WaterQuality
from models.quality.definitions import RateOrigin
from models.quality.extremes import Extremes, settled_extremes
from models.quality.flows import FlowStep
from models.quality.graph import FlowGraph
from models.quality.live import MEMORY
from models.quality.pausable import finish
from models.quality.stored_run import StoredRun
from models.readings import Quantity
from service.documents import quality_reports as reports
from service.results.documents import column
from service.results.messages import WorkerUnavailable
from service.results.quality import Compliance, NodeQuality, Origins, QualitySummary
from service.results.quality_questions import (
    SAMPLE_RECORDS,
    AddSamples,
    ImportSamples,
    LaboratorySample,
    RemoveSample,
    TraceNode,
    WhatIf,
)
from service.worker.quality import samples
from service.worker.quality.background_tasks import BackgroundTasks
from service.worker.quality.live_boundaries import LiveBoundaries
from service.worker.quality.live_transport import LiveTransport
from service.worker.quality.saved_fit import STATE_KEY, SavedFit, state_identity
from service.worker.quality.site_conditions import SiteConditions, resolve
from service.worker.stage import Context, LiveModel, Stage
from service.worker.stored import load

# Seconds of work in one run, so that questions do not wait long. A step on a large network takes longer.
_PIECE_PER_NODE = 1.2e-4
_LEAST_PIECE = 0.09


class _Running(NamedTuple):
    transport: LiveTransport
    tasks: BackgroundTasks


class QualityStage(Stage):
    """Over recorded history it works only for the node values and the alarms, and never stops part-way."""

    name = "quality"
    questions = (TraceNode, WhatIf, AddSamples, ImportSamples, RemoveSample)

    def __init__(self, model: LiveModel) -> None:
        super().__init__(model)
        self._site = SiteConditions(model.original, model.settings.quality)
        self._identity = state_identity(self._site)
        self._boundaries = LiveBoundaries(model.measurements, model.settings.interval)
        self._saved: SavedFit | None = None
        self._running: _Running | None = None
        self._known_doses: set[int] = set()
        self._has_caught_up = False
        self._last_day: tuple[int, StoredRun] | None = None  # and the hour in which it was taken
        self._quality: WaterQuality | None = None

    def restore(self, context: Context) -> None:
        self._saved = load(context.store.state, STATE_KEY, self._identity, SavedFit.model_validate)

    def run(self, context: Context) -> None:
        now, self._quality = int(context.now), None
        piece = max(_PIECE_PER_NODE * len(self.model.original.node_ids), _LEAST_PIECE)
        deadline = math.inf if context.is_replay else time.process_time() + piece

        def has_time() -> bool:
            return time.process_time() < deadline

        if estimate := self.model.estimate_at(context.now):
            self._boundaries.note_estimate(now, estimate.boundaries, is_inflow_sound=estimate.is_inflow_sound)
        transport, tasks = self._started(context, now)
        self._advance(context, transport, has_time)
        is_current = transport.live.time == now
        has_just_caught_up = is_current and not self._has_caught_up
        self._has_caught_up |= is_current
        context.more |= not is_current or tasks.work(context.store, context.history, now, has_time)
        if not context.is_continued or not context.more or has_just_caught_up:
            self._publish(context, transport, tasks, is_current)
        fit = tasks.fit
        if fit is not self._saved and (fit.rates or fit.tthm.fitted or self._saved):
            fit.save(context.store.state, STATE_KEY, self._identity)
            self._saved = fit

    def values_at(self, nodes: Indexes) -> dict[Quantity, Floats]:
        """Gives the last run's values, in SI. Chlorine and TTHM are left out while they are unknown."""
        if self._quality is None or self._running is None:
            return {}
        age, chlorine, tthm = (values[nodes] for values in self._quality)
        if not self._running.transport.live.chemistry.has_chlorine:
            return {Quantity.AGE: age}
        return {Quantity.AGE: age, Quantity.CHLORINE: chlorine, Quantity.TTHM: tthm}

    def close(self) -> None:
        if self._running is not None:
            self._running.tasks.close()
            self._running.transport.close()
        self._running = self._last_day = None

    def _started(self, context: Context, now: int) -> _Running:
        """Afresh after a long gap, a clock set back, or the first value of a source's chlorine."""
        site = self._site
        conditions = site.conditions(site.last_known(context.history, now))
        if self._running is not None:
            behind = now - self._running.transport.live.time
            if 0 <= behind <= MEMORY + DAY and self._known_doses >= conditions.doses.keys():
                return self._running
        self.close()
        unfitted = site.chemistry(conditions)
        fit = self._saved or SavedFit.initial(site, unfitted)
        transport = LiveTransport(
            site=site,
            boundaries=self._boundaries,
            chemistry=fit.applied_to(unfitted),
            network=self.model.network,
            history=context.history,
            now=now,
        )
        self._running = _Running(transport, BackgroundTasks(transport, unfitted, fit, is_replay=context.is_replay))
        self._known_doses, self._has_caught_up = set(conditions.doses), False
        return self._running

    def _advance(self, context: Context, transport: LiveTransport, has_time: Callable[[], bool]) -> None:
        """An hour at least, so that it gains on the clock however slow the machine."""
        now, least = int(context.now), transport.live.time + HOUR
        while transport.live.time < now and (has_time() or transport.live.time < least):
            transport.step(self.model.network, context.history, now)

    def _recent_day(self, transport: LiveTransport) -> StoredRun:
        """For its mean flows, which change little within an hour."""
        if not self._has_caught_up:
            return transport.last_day
        hour = int(transport.live.time // HOUR)
        if self._last_day is None or self._last_day[0] != hour:
            self._last_day = hour, transport.live.stored_run(transport.live.time - DAY)
        return self._last_day[1]

    def _publish(self, context: Context, transport: LiveTransport, tasks: BackgroundTasks, is_current: bool) -> None:
        site, chemistry, fit = self._site, transport.live.chemistry, tasks.fit
        values = transport.values | site.last_known(context.history, context.now)
        conditions, day = site.conditions(values), self._recent_day(transport)
        quality = transport.live.quality() if is_current else day.steady(chemistry).quality(conditions)
        self._quality = quality
        warming_up = not (is_current and transport.is_warm(quality, day.customers))
        strengths = chemistry.strengths(context.history.model_time(context.now), conditions)
        doses = {site.network.node_ids[node]: round(strengths[node], 4) for node in chemistry.dosing_points}
        compliance = self._compliance(day, Extremes.at(quality), fit) if chemistry.has_chlorine else None
        if not context.is_replay:
            context.publish(_nodes(quality, warming_up, fit.tthm.fitted))
        context.publish(
            QualitySummary(
                analysis="transport" if is_current else "steady",
                warming_up=warming_up,
                source_chlorine_mg_l=doses,
                temperature_c=resolve(site.settings.temperature, values),
                ph=resolve(site.settings.ph, values),
                limits=reports.limits_of(site.settings.limits),
                now=compliance,
                next_24_h=tasks.forecast,
                dose=tasks.dose,
                chlorine=fit.chlorine,
                tthm=fit.tthm,
                warnings=self._warnings(context, chemistry, day, tasks),
            )
        )

    def _compliance(self, run: StoredRun, extremes: Extremes, fit: SavedFit) -> Compliance:
        site = self._site
        return reports.compliance(site.network, run.customers, extremes, site.settings.limits, fit.tthm.fitted)

    def _warnings(self, context: Context, chemistry: Chemistry, run: StoredRun, tasks: BackgroundTasks) -> list[str]:
        site = self._site
        warnings = [f"The last water-quality {task} failed: {reason}" for task, reason in tasks.failures.items()]
        if missing := sorted(set(site.tags) - site.measured(context.history, context.now).keys()):
            warnings.append(
                f"No recent, believable sample of {name_some(missing)} has come. The last known value is used, if "
                "there is one."
            )
        if not chemistry.has_chlorine:
            return [
                *warnings,
                "Chlorine and TTHM are unknown until the chlorine at a source is given, as sources under "
                "[model.quality].",
            ]
        if all(rate.origin is RateOrigin.DEFAULT for rate in tasks.fit.chlorine.rates):
            warnings.append("Chlorine's decay rates are defaults that no analyser has checked.")
        return warnings + site.warnings + reports.chemistry_warnings(chemistry, run, tasks.fit.tthm.fitted)

    def answer(
        self, context: Context, question: TraceNode | WhatIf | AddSamples | ImportSamples | RemoveSample
    ) -> object:
        if isinstance(question, TraceNode):
            return self._trace(question)
        if isinstance(question, WhatIf):
            return self._what_if(question)
        answer = self._change_samples(context, question)
        if self._running is not None:
            self._running.tasks.fit_soon()
        return answer

    def _change_samples(self, context: Context, question: AddSamples | ImportSamples | RemoveSample) -> object:
        if isinstance(question, RemoveSample):
            record = context.store.records.get(SAMPLE_RECORDS, question.id)
            context.store.records.remove(SAMPLE_RECORDS, question.id)
            return LaboratorySample.model_validate_json(record.body) if record else None
        zone = self.model.config.zone_info
        given = question.samples if isinstance(question, AddSamples) else samples.of_table(question.table, zone)
        return samples.add(context.store, self._site.network, given, context.now)

    def _ready(self) -> _Running:
        if self._running is None:
            raise WorkerUnavailable("The model has no water-quality result yet.")
        return self._running

    def _trace(self, question: TraceNode) -> Origins | None:
        network, transport = self._site.network, self._ready().transport
        if (node := network.node_indexes.get(question.node)) is None:
            return None
        run = transport.live.stored_run(transport.live.time - MEMORY) if self._has_caught_up else transport.last_day
        latest = run.periods[-1].step
        if (estimate := self.model.estimate) is not None:
            solution = estimate.state.solution
            latest = FlowStep(
                time=latest.time,
                duration=0,
                flow=solution.flow.astype(latest.flow.dtype),
                demand=solution.demand.astype(latest.demand.dtype),
                levels=latest.levels,
                volumes=latest.volumes,
            )
        now = FlowGraph.of(network, [latest], transport.live.chemistry.feeds)
        return reports.origins(network, now, run.graph, node, question.most_paths)

    def _what_if(self, question: WhatIf) -> Compliance:
        transport, tasks = self._ready()
        live, now = transport.live, transport.conditions
        run = live.typical() if self._has_caught_up else transport.last_day
        chemistry, doses = live.chemistry, dict(now.doses)
        if question.dose is not None:
            chemistry = chemistry.dosed_at(chemistry.dosing_points or run.inlets(chemistry))
            doses = dict.fromkeys(chemistry.dosing_points, question.dose)
        if not chemistry.has_chlorine:
            raise InputError("the chlorine at the sources is not known", cure="Give a dose.", reason="dose_unknown")
        temperature = now.temperature if question.temperature is None else question.temperature
        run = run.under(doses, temperature)
        return self._compliance(run, finish(settled_extremes(run, chemistry)), tasks.fit)


def _nodes(quality: WaterQuality, warming_up: bool, tthm_fitted: bool) -> NodeQuality:
    return NodeQuality(
        age_h=column(quality.age / HOUR, 3),
        chlorine_mg_l=column(quality.chlorine, 4),
        tthm_ug_l=column(quality.tthm, 2),
        warming_up=warming_up,
        tthm_fitted=tthm_fitted,
    )
