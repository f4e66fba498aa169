"""Age, chlorine and TTHM carried through time by EPANET's transport.

The engine carries one substance, so each has a project of its own. Age grows at zero order. TTHM is carried as
its deficit from the formation potential, which mixes linearly and decays at a rate set from each pipe's chlorine.
"""

from collections.abc import Collection
from enum import StrEnum
from typing import Self

import numpy as np

from models.arrays import Floats
from models.clock import DAY, HOUR
from models.driven.tanks import Tanks
from models.epanet.codes import LinkValue, NodeKind, NodeValue, Option
from models.epanet.project import Project
from models.epanet.transport import EngineTransport, SourceKind, set_bulk_rates, set_source
from models.quality.chemistry import Chemistry, Conditions, WaterQuality
from models.quality.flows import FlowStep, tank_nodes

_LONGEST_COUPLING = 900  # s for which TTHM forms at one reading of the chlorine
_TTHM_TOLERANCE = 0.1  # ug/L; parcels that differ by less are merged
_TRACE = 1e-12  # the engine takes a source of 0 for none, and would keep a reservoir as it was


class Species(StrEnum):
    AGE = "age"
    CHLORINE = "chlorine"
    TTHM = "tthm"  # needs chlorine


class Transport:
    """Starts with the tank levels of `first`, and with `initial` or else the file's initial quality."""

    def __init__(
        self,
        chemistry: Chemistry,
        first: FlowStep,
        initial: WaterQuality | None = None,
        species: Collection[Species] = tuple(Species),
    ) -> None:
        self.chemistry = chemistry
        carried = [each for each in species if chemistry.has_chlorine or each is Species.AGE]
        self._engine = EngineTransport(chemistry.network.source.text, len(carried))
        self._projects = dict(zip(carried, self._engine.projects, strict=True))
        self._tanks: list[int] = tank_nodes(chemistry.network).tolist()
        self._temperature: float | None = None
        self._coupled_for = _LONGEST_COUPLING
        self._strengths: dict[int, float] = {}
        self._without_tthm_source = chemistry.network.is_junction.copy()
        start = _starting_values(chemistry, initial)
        self._in_reservoirs = {feed: [float(values[feed.reservoir]) for values in start] for feed in chemistry.feeds}
        try:
            for each, project in self._projects.items():
                self._prepare(each, project, start, first.levels)
            self._engine.start(chemistry.quality_step)
        except BaseException:
            self.close()
            raise

    def advance(self, step: FlowStep, conditions: Conditions) -> None:
        if Species.CHLORINE in self._projects:
            self._set_chlorine(step, conditions)
        left, quality_step = step.duration, self.chemistry.quality_step
        is_coupled = Species.TTHM in self._projects or self.chemistry.feeds
        longest = max(_LONGEST_COUPLING // quality_step, 1) * quality_step if is_coupled else left
        while left > 0:
            seconds = min(left, longest)
            if Species.TTHM in self._projects:
                self._set_tthm(step, conditions, seconds)
            if self.chemistry.feeds:
                self._feed_reservoirs(seconds, conditions)
            self._engine.advance(step.flow, step.demand, seconds)
            left -= seconds

    def quality(self) -> WaterQuality:
        return WaterQuality(*map(self.values, Species))

    def values(self, species: Species) -> Floats:
        if species not in self._projects:
            return np.full(len(self.chemistry.network.node_ids), np.nan)
        carried = self._projects[species].nodes(NodeValue.QUALITY)
        if species is Species.TTHM:
            return self.chemistry.tthm.potential - carried
        return carried * HOUR if species is Species.AGE else carried

    def close(self) -> None:
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _prepare(self, species: Species, project: Project, start: WaterQuality, levels: Floats) -> None:
        chemistry, decay, law = self.chemistry, self.chemistry.decay, self.chemistry.tthm
        values, tolerance, bulk_order, tank_order = {
            Species.AGE: (start.age / HOUR, chemistry.age_tolerance / HOUR, 0.0, 0.0),
            Species.CHLORINE: (start.chlorine, chemistry.tolerance, decay.bulk_order, decay.tank_order),
            Species.TTHM: (law.potential - start.tthm, _TTHM_TOLERANCE, law.order, law.order),
        }[species]
        project.set_nodes(NodeValue.INITIAL_QUALITY, np.maximum(values, 0.0))
        project.set_option(Option.QUALITY_TOLERANCE, tolerance)
        project.set_option(Option.BULK_ORDER, bulk_order)
        project.set_option(Option.TANK_ORDER, tank_order)
        if species is Species.CHLORINE:
            project.set_option(Option.LIMITING_CONCENTRATION, decay.limit)
        project.set_links(LinkValue.WALL_RATE, np.zeros(1))
        growth = DAY / HOUR if species is Species.AGE else 0.0
        set_bulk_rates(project, np.full(1, growth), dict.fromkeys(self._tanks, growth))
        Tanks(chemistry.network, project).restore(dict(zip(self._tanks, levels.tolist(), strict=True)))

    def _set_chlorine(self, step: FlowStep, conditions: Conditions) -> None:
        project, chemistry = self._projects[Species.CHLORINE], self.chemistry
        if conditions.temperature != self._temperature:
            self._temperature, decay = conditions.temperature, chemistry.decay_at(conditions.temperature)
            if decay.reacts:  # once started, setting even a rate of 0 changes what a node with no flow shows
                set_bulk_rates(project, -DAY * decay.bulk, {tank: -DAY * decay.tank[tank] for tank in self._tanks})
                project.set_links(LinkValue.WALL_RATE, -DAY * decay.wall)
        for node, strength in chemistry.strengths(step.time, conditions).items():
            if strength == self._strengths.get(node):
                continue
            self._strengths[node] = strength
            kind = chemistry.sources[node].kind
            if node in conditions.doses:
                strength = max(strength, _TRACE)
                if chemistry.network.node_kinds[node] == NodeKind.RESERVOIR:
                    kind = SourceKind.CONCENTRATION
            set_source(project, node, kind, strength)

    def _set_tthm(self, step: FlowStep, conditions: Conditions, seconds: int) -> None:
        project, chlorine, law = self._projects[Species.TTHM], self._projects[Species.CHLORINE], self.chemistry.tthm
        for node in np.flatnonzero((step.demand < 0) & self._without_tthm_source).tolist():
            set_source(project, node, SourceKind.CONCENTRATION, law.potential - law.at_source)
            self._without_tthm_source[node] = False
        self._coupled_for += seconds
        if self._coupled_for <= _LONGEST_COUPLING:
            return
        self._coupled_for = seconds
        rate = -DAY * law.coefficient * float(law.speed(conditions.temperature, conditions.ph))
        in_tanks = {tank: rate * chlorine.node(tank, NodeValue.QUALITY) for tank in self._tanks}
        set_bulk_rates(project, rate * chlorine.links(LinkValue.QUALITY), in_tanks)

    def _feed_reservoirs(self, seconds: int, conditions: Conditions) -> None:
        """The engine holds a reservoir's quality fixed, so a fed one is mixed here and given to it as a source."""
        law, decay, now = self.chemistry.tthm, self.chemistry.decay_at(conditions.temperature), self.quality()
        for feed, (age, chlorine, tthm) in self._in_reservoirs.items():
            loss = decay.bulk_loss(np.full(1, chlorine), decay.tank[[feed.reservoir]], decay.tank_order)[0]
            formed = law.after(tthm, chlorine * seconds * law.speed(conditions.temperature, conditions.ph))
            reacted = age + seconds, max(chlorine - loss * seconds, 0.0), float(formed)
            fresh = seconds / (seconds + feed.residence)
            mixed = [old + fresh * (new[feed.upstream] - old) for old, new in zip(reacted, now, strict=True)]
            self._in_reservoirs[feed] = mixed
            for species, value in zip(Species, (mixed[0] / HOUR, mixed[1], law.potential - mixed[2]), strict=True):
                if species in self._projects:
                    set_source(self._projects[species], feed.reservoir, SourceKind.CONCENTRATION, max(value, _TRACE))


def _starting_values(chemistry: Chemistry, initial: WaterQuality | None) -> WaterQuality:
    """Water that a steady analysis found stagnant starts as the oldest that it found anywhere, with no chlorine."""
    at_source = np.full_like(chemistry.initial_age, chemistry.tthm.at_source)
    if initial is None:
        return WaterQuality(chemistry.initial_age, chemistry.initial_chlorine, at_source)
    age, tthm = (np.nan_to_num(v, nan=np.nanmax(v, initial=0.0)) for v in (initial.age, initial.tthm))
    is_origin = chemistry.network.node_kinds == NodeKind.RESERVOIR
    is_origin[[feed.reservoir for feed in chemistry.feeds]] = False
    return WaterQuality(age, np.nan_to_num(initial.chlorine), np.where(is_origin, at_source, tthm))
