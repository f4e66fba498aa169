"""Kanoh's steady analysis: flow-weighted travel time, chlorine and TTHM, as they would settle under fixed flows."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from models.arrays import Floats, Indexes
from models.clock import MINUTE
from models.epanet.codes import NodeKind
from models.epanet.transport import SourceKind
from models.quality.chemistry import Chemistry, Conditions, WaterQuality
from models.quality.decay import LITRES, NUDGE, react
from models.quality.flows import STAGNANT_FLOW, FlowStep
from models.quality.graph import FlowGraph
from models.quality.pausable import Pausable
from models.quality.transport import Species

_MOST_ITERATIONS = 60  # of Newton's method; under ten are usual
_SETTLED = 1e-7  # relative change at which it stops


def analyse(chemistry: Chemistry, steps: Sequence[FlowStep], conditions: Conditions) -> WaterQuality:
    """Under the mean of the steps' flows. Stagnant nodes have no steady state, and are NaN."""
    return SteadyAnalysis(chemistry, FlowGraph.of(chemistry.network, steps, chemistry.feeds), steps).quality(conditions)


@dataclass(frozen=True)
class _Additions:
    """By node."""

    entering: Floats  # added to the mix
    floor: Floats  # the least that the mix is raised to
    after_tank: Floats  # a tank's booster acts on what leaves it
    floor_after_tank: Floats

    def leaving(self, values: Floats) -> Floats:
        return np.maximum(values + self.after_tank, self.floor_after_tank)


@dataclass(frozen=True)
class SteadyAnalysis:
    chemistry: Chemistry
    graph: FlowGraph
    steps: Sequence[FlowStep]  # whose times pick the sources' patterns

    def quality(self, conditions: Conditions) -> WaterQuality:
        if not self.chemistry.has_chlorine:
            return WaterQuality(self.age(), *np.full((2, len(self.graph.reached)), np.nan))
        chlorine, exposure = self._chlorine(conditions)
        return WaterQuality(self.age(), self._known(chlorine), self._known(self._tthm(conditions, chlorine, exposure)))

    def age(self) -> Floats:
        graph = self.graph
        at_start = graph.own_share * self.chemistry.initial_age * ~self.chemistry.network.is_junction
        return self._known(graph.solve(np.ones_like(graph.time), graph.mix(graph.time) + graph.residence + at_start))

    def sample(self, species: Species, conditions: Sequence[Conditions], nodes: Indexes) -> Pausable[Floats]:
        """Chlorine or TTHM at nodes, each under its own conditions."""
        alike: dict[tuple[float, ...], list[int]] = defaultdict(list)
        for position, each in enumerate(conditions):
            alike[round(each.temperature, 1), round(each.ph, 2), *np.round([*each.doses.values()], 2)].append(position)
        values = np.empty(len(nodes))
        for positions in alike.values():
            shared = conditions[positions[0]]
            everywhere = (
                self.quality(shared).tthm if species is Species.TTHM else self._known(self._chlorine(shared)[0])
            )
            values[positions] = everywhere[nodes[positions]]
            yield
        return values

    def _known(self, values: Floats) -> Floats:
        return np.where(self.graph.reached, values, np.nan)

    def _chlorine(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """By node, and its integral over time along each edge."""
        graph, network = self.graph, self.chemistry.network
        decay, additions = self.chemistry.decay_at(conditions.temperature), self._additions(conditions)
        bulk, holds_water = decay.bulk[graph.link], graph.time > 0
        diameter, length = (np.where(holds_water, size[graph.link], 1.0) for size in (network.diameter, network.length))
        at_wall = decay.wall_loss(decay.wall[graph.link], graph.flow, diameter, length)

        def loss(chlorine: Floats) -> Floats:
            return decay.bulk_loss(chlorine, bulk, decay.bulk_order) + at_wall(chlorine)

        def along(chlorine: Floats) -> tuple[Floats, Floats]:
            return react(chlorine, graph.time, loss, linear=decay.is_linear)

        # From above, because where a guess has run out of chlorine it shows Newton's method no slope.
        guess = max(additions.entering.max(), additions.floor.max(), 1.0)
        chlorine = self._settle(lambda values: along(values)[0], decay.loss_in_tanks, additions, guess)
        return chlorine, along(additions.leaving(chlorine)[graph.upstream])[1]

    def _tthm(self, conditions: Conditions, chlorine: Floats, exposure: Floats) -> Floats:
        law, none = self.chemistry.tthm, np.zeros_like(chlorine)
        speed, at_source = law.speed(conditions.temperature, conditions.ph), law.potential - law.at_source
        deficit = self._settle(
            lambda left: law.potential - law.after(law.potential - left, speed * exposure),
            lambda left: law.coefficient * speed * chlorine * np.maximum(left, NUDGE**2) ** law.order,
            _Additions(self.graph.own_share * at_source, none, none, none),
            at_source,
        )
        return law.potential - deficit

    def _settle(
        self, along: Callable[[Floats], Floats], tank_loss: Callable[[Floats], Floats], added: _Additions, guess: float
    ) -> Floats:
        """Newton's method on every node's balance. First-order laws need one step."""
        graph = self.graph
        values = np.full(len(graph.reached), guess)
        for _ in range(_MOST_ITERATIONS):
            arriving, lost = along(added.leaving(values)[graph.upstream]), graph.residence * tank_loss(values)
            mixed = graph.mix(arriving) + added.entering - lost
            slope = (along(added.leaving(values + NUDGE)[graph.upstream]) - arriving) / NUDGE
            damping = 1 + np.maximum(graph.residence * tank_loss(values + NUDGE) - lost, 0.0) / NUDGE
            is_free = values + (mixed - values) / damping >= added.floor
            excess, damping = np.where(is_free, mixed, added.floor) - values, np.where(is_free, damping, 1.0)
            if np.abs(excess / damping).max() < _SETTLED * max(guess, values.max()):
                break
            change = graph.solve(slope * is_free[graph.downstream], excess, damping)
            # A tank's loss is steepest at nothing, so that a step which reached it would stay there.
            values = np.maximum(values + change, np.where(graph.residence > 0, values / 100, 0.0))
        return values

    def _additions(self, conditions: Conditions) -> _Additions:
        chemistry, graph, kinds = self.chemistry, self.graph, self.chemistry.network.node_kinds
        entering = graph.own_share * chemistry.initial_chlorine * (kinds != NodeKind.JUNCTION)
        added = _Additions(entering, *np.zeros((3, len(kinds))))
        strengths = [chemistry.strengths(step.time, conditions) for step in self.steps]
        for node, source in chemistry.sources.items():
            strength = self._mean_strength(node, [each[node] for each in strengths])
            if source.kind is SourceKind.MASS:
                outflow = graph.outflow[node]
                strength = strength / (MINUTE * LITRES * outflow) if outflow >= STAGNANT_FLOW else 0.0
            if kinds[node] == NodeKind.RESERVOIR:
                entering[node] = strength if strength or node in conditions.doses else entering[node]
            elif kinds[node] == NodeKind.TANK:
                (added.floor_after_tank if source.kind is SourceKind.SETPOINT else added.after_tank)[node] = strength
            elif source.kind is SourceKind.SETPOINT:
                added.floor[node] = strength
            else:
                entering[node] += strength * (graph.own_share[node] if source.kind is SourceKind.CONCENTRATION else 1)
        return added

    def _mean_strength(self, node: int, strengths: list[float]) -> float:
        """Weighted by the water that enters there, or else by time."""
        weights = [step.duration * max(-float(step.demand[node]), 0.0) for step in self.steps]
        if not any(weights):
            weights = [step.duration or 1 for step in self.steps]
        return float(np.average(strengths, weights=weights))
