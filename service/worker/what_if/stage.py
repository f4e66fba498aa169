"""Answers what-if and fire-flow questions from the last solution. It has nothing to do in a run."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import cached_property

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.errors import InputError
from models.what_if import Change, Outlet, Step, WhatIf
from service.results.documents import column
from service.results.messages import WorkerUnavailable
from service.results.what_if import (
    Customer,
    FindFireFlow,
    FireFlow,
    FireFlowAt,
    Outcome,
    SupposeChange,
    ZoneNeed,
    ZoneOrder,
)
from service.worker.stage import Context, Stage
from service.worker.what_if.day_summary import DaySummary, Spells
from service.worker.zone_places import ZonePlace, zone_places

_USUAL_REQUIREMENT = 15.0  # m, for a station with no zones: Japan's least pressure in a main
_MOST_LISTED = 500  # customers


class WhatIfStage(Stage):
    name = "what_if"
    questions = (SupposeChange, FindFireFlow)

    def is_due(self, context: Context) -> bool:
        return False

    def answer(self, context: Context, question: SupposeChange | FindFireFlow) -> Outcome | FireFlow:
        return self._suppose(question) if isinstance(question, SupposeChange) else self._fire_flow(question)

    @cached_property
    def _places(self) -> dict[str, ZonePlace]:
        return zone_places(self.model.config, self.model.settings, self.model.original)

    def _suppose(self, question: SupposeChange) -> Outcome:
        network, draws = self.model.original, dict[int, float]()
        for name, flow in question.draws:
            node = self._junction(name)
            draws[node] = draws.get(node, 0.0) + flow
        change = Change(shut=tuple(map(network.link, question.shut)), draws=draws)
        watched = np.array([network.node(name) for name in question.nodes], np.intp)
        outlets, required = self._outlets(question.zones), self._required(question.required_pressure)
        before = after = self._day(Change(), outlets, required, watched)
        if change != Change():
            after = self._day(change, outlets, required, watched)

        short, cut_off = after.short(), after.cut_off()
        series = zip(question.nodes, np.transpose(after.watched), strict=True)
        warnings = after.warnings(network, draws)
        return Outcome(
            short_count=len(short),
            short=self._customers(short, after, before, after.short_spells),
            cut_off_count=len(cut_off),
            cut_off=self._customers(cut_off, after, before, after.dry_spells),
            cut_off_demand_m3=round(after.unsupplied, 1),
            zones=[self._need(name, outlet, after, before) for name, outlet in outlets.items()],
            times_s=after.times,
            pressures_m={name: column(row, 3) for name, row in series},
            warnings=list(warnings.values()),
            warning_codes=list(warnings),
        )

    def _day(self, change: Change, outlets: Mapping[str, Outlet], required: Floats, watched: Indexes) -> DaySummary:
        summary = DaySummary(outlets, required, watched)
        with closing(self._what_if(change, outlets)) as what_if:
            for step in what_if.day():
                summary.add(step)
            for name, outlet in outlets.items():
                nodes = np.flatnonzero(outlet.zone.nodes & summary.is_customer)
                summary.needed_heads[name] = what_if.needed_head(summary.hardest[name], outlet, nodes, required[nodes])
        return summary

    def _need(self, name: str, outlet: Outlet, after: DaySummary, before: DaySummary) -> ZoneNeed:
        zone = self.model.config.zones[name]
        heads = after.needed_heads[name], before.needed_heads[name]
        setpoint, setpoint_before = (None if head is None else round(head - zone.elevation, 2) for head in heads)
        return ZoneNeed(
            zone=name,
            is_controlled=outlet.is_controlled,
            highest_setpoint_m=round(after.highest_heads[name] - zone.elevation, 2),
            needed_setpoint_m=setpoint,
            needed_before_m=setpoint_before,
            needed_after_s=after.hardest[name].after,
            is_within_maximum=setpoint is not None and setpoint <= zone.maximum,
        )

    def _fire_flow(self, question: FindFireFlow) -> FireFlow:
        network, node, residual = self.model.original, self._junction(question.node), question.residual_pressure
        change = Change(shut=tuple(map(network.link, question.shut)))
        with closing(self._what_if(change, self._outlets(question.zones))) as what_if:
            steps = what_if.day()
            now = peak = next(steps)
            is_customer: Mask = now.demand > 0
            for step in steps:
                is_customer |= step.demand > 0
                peak = max(peak, step, key=lambda each: each.demand.clip(min=0).sum())

            def at(step: Step) -> FireFlowAt:
                flow, limiting = what_if.fire_flow(step, node, is_customer, residual)
                return FireFlowAt(
                    after_s=step.after,
                    flow_m3_s=round(flow, 5),
                    static_pressure_m=column([step.pressure[node]], 2)[0],
                    limiting_node=None if limiting is None else network.node_ids[limiting],
                )

            return FireFlow(node=question.node, residual_pressure_m=residual, now=at(now), at_peak=at(peak))

    def _what_if(self, change: Change, outlets: Mapping[str, Outlet]) -> WhatIf:
        model = self.model
        if (estimate := model.estimate) is None:
            raise WorkerUnavailable("The network has not been solved yet.")
        return WhatIf(model.network, estimate.boundaries, estimate.run_state, list(outlets.values()), change)

    def _junction(self, name: str) -> int:
        node = self.model.original.node(name)
        if not self.model.original.is_junction[node]:
            problem = f'"{name}" is a tank or a reservoir'
            raise InputError(problem, cure="Name a junction.", reason="not_a_junction", parameters={"name": name})
        return node

    def _outlets(self, orders: Mapping[str, ZoneOrder]) -> dict[str, Outlet]:
        outlets = {}
        for name, place in self._places.items():
            zone, order = self.model.config.zones[name], orders.get(name, ZoneOrder(False, {}))
            if place.outlet is not None:
                outlets[name] = Outlet(
                    zone=place.zone,
                    node=place.outlet,
                    ends=np.array(list(place.ends.values()), np.intp),
                    targets=np.array([order.targets.get(end, zone.end_points[end].target) for end in place.ends]),
                    head_range=(zone.elevation + zone.minimum, zone.elevation + zone.maximum),
                    is_controlled=order.is_controlled and bool(place.ends),
                )
        return outlets

    def _required(self, given: float | None) -> Floats:
        """By node."""
        zones = self.model.config.zones
        targets = {name: min(end.target for end in zone.end_points.values()) for name, zone in zones.items()}
        required = np.full(len(self.model.original.node_ids), min(targets.values(), default=_USUAL_REQUIREMENT))
        for name, place in self._places.items():
            required[place.zone.nodes] = targets[name]
        return required if given is None else np.full(len(required), given)

    def _customers(self, nodes: Sequence[int], after: DaySummary, before: DaySummary, spells: Spells) -> list[Customer]:
        return [
            Customer(
                node=self.model.original.node_ids[node],
                lowest_m=column([after.lowest[node]], 3)[0],
                lowest_before_m=column([before.lowest[node]], 3)[0],
                required_m=round(float(after.required[node]), 2),
                first_after_s=int(spells.first[node]),
                for_s=int(spells.total[node]),
            )
            for node in nodes[:_MOST_LISTED]
        ]
