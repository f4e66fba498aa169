"""What decides the water's quality besides the flows: sources, reactions and the conditions of the moment."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from models.arrays import Floats
from models.clock import DAY, HOUR
from models.epanet.codes import LinkValue, NodeKind, NodeValue, Option, TimeValue
from models.epanet.file_units import FOOT
from models.epanet.project import Project
from models.epanet.transport import Analysis, SourceKind, quality_option, source_nodes
from models.network import Network
from models.quality.decay import Decay
from models.quality.definitions import DEFAULT_TEMPERATURE_FACTOR
from models.quality.flows import FlowStep
from models.quality.tthm import REFERENCE_PH, REFERENCE_TEMPERATURE, TthmLaw

_DIFFUSIVITY = 1.3e-8 * FOOT**2  # m²/s, the engine's for chlorine
_VISCOSITY = 1.1e-5 * FOOT**2  # m²/s, the engine's for water
_MICROGRAM_UNITS = ("ug", "μg", "ppb", "mcg")  # how they begin, case-folded
_MOST_CHLORINE = 10.0  # mg/L; initial values above this, in a file set up for age or a trace, are not chlorine
_USUAL_TOLERANCE = 0.01  # mg/L and h, the engine's


class WaterQuality(NamedTuple):
    """By node, and NaN where unknown."""

    age: Floats  # s
    chlorine: Floats  # mg/L
    tthm: Floats  # ug/L


@dataclass(frozen=True, slots=True)
class Conditions:
    doses: Mapping[int, float] = field(default_factory=dict)  # mg/L by dosing point, in place of the file's
    temperature: float = REFERENCE_TEMPERATURE
    ph: float = REFERENCE_PH


class TransportStep(NamedTuple):
    step: FlowStep
    conditions: Conditions

    def followed_by(self, later: "TransportStep") -> "TransportStep":
        """One step under the means of the two."""
        share = later.step.duration / (self.step.duration + later.step.duration)
        was, now = self.conditions, later.conditions

        def mean(first: float, second: float) -> float:
            return first + share * (second - first)

        conditions = Conditions(
            doses={node: mean(was.doses.get(node, dose), dose) for node, dose in now.doses.items()},
            temperature=mean(was.temperature, now.temperature),
            ph=mean(was.ph, now.ph),
        )
        return TransportStep(self.step.followed_by(later.step), conditions)


@dataclass(frozen=True)
class ChlorineSource:
    kind: SourceKind
    strength: float  # mg/L, or mg/min for a mass source
    pattern: tuple[float, ...] = (1.0,)
    is_dosing_point: bool = True  # else a booster that only the file knows of

    def strength_in(self, pattern_period: int) -> float:
        return self.strength * max(self.pattern[pattern_period % len(self.pattern)], 0.0)


class ReservoirFeed(NamedTuple):
    """A reservoir that is really a mixed vessel, filled from a node upstream."""

    reservoir: int
    upstream: int
    residence: float  # s


@dataclass(frozen=True, eq=False)
class Chemistry:
    network: Network
    decay: Decay  # at the reference temperature
    sources: Mapping[int, ChlorineSource]
    initial_chlorine: Floats
    initial_age: Floats
    substance: str  # the file's name for what stands as chlorine
    pattern_start: int
    pattern_step: int
    quality_step: int
    tolerance: float  # mg/L; parcels of water that differ by less are merged
    age_tolerance: float  # s
    tthm: TthmLaw = field(default_factory=TthmLaw)
    temperature_factor: float = DEFAULT_TEMPERATURE_FACTOR
    feeds: tuple[ReservoirFeed, ...] = ()

    @classmethod
    def of_file(cls, network: Network) -> "Chemistry":
        with network.open() as project:
            return _read(network, project)

    @property
    def has_chlorine(self) -> bool:
        return bool(self.sources) or bool(self.initial_chlorine.any())

    @property
    def dosing_points(self) -> list[int]:
        return [node for node, source in self.sources.items() if source.is_dosing_point]

    def dosed_at(self, nodes: Iterable[int], dose: float = 0.0) -> "Chemistry":
        """With these nodes among the dosing points. `dose` holds at new ones, unless the conditions give another."""
        sources = dict(self.sources)
        for node in set(nodes).difference(self.dosing_points):
            is_reservoir = self.network.node_kinds[node] == NodeKind.RESERVOIR
            sources[node] = ChlorineSource(SourceKind.CONCENTRATION if is_reservoir else SourceKind.SETPOINT, dose)
        return replace(self, sources=sources)

    def strengths(self, time: float, conditions: Conditions) -> dict[int, float]:
        """Of every source, at the model's `time`."""
        period = int(time + self.pattern_start) // self.pattern_step
        return {node: conditions.doses.get(node, source.strength_in(period)) for node, source in self.sources.items()}

    def decay_at(self, temperature: float) -> Decay:
        return self.decay.scaled(self.temperature_factor ** (temperature - REFERENCE_TEMPERATURE))


def _read(network: Network, project: Project) -> Chemistry:
    declared = quality_option(project, network.source.text)
    is_chemical, is_age = declared.analysis is Analysis.CHEMICAL, declared.analysis is Analysis.AGE
    in_micrograms = is_chemical and declared.unit.casefold().lstrip("([").startswith(_MICROGRAM_UNITS)
    milligrams = 0.001 if in_micrograms else 1.0
    decay = _read_decay(network, project, milligrams)
    initial = project.nodes(NodeValue.INITIAL_QUALITY)
    sources = {node: _read_source(network, project, node, milligrams) for node in source_nodes(project)}
    # [QUALITY] serves whichever analysis is chosen. Under another, it may still be left from one of chlorine.
    is_set_up_for_chlorine = not is_age or decay.reacts or bool(sources)
    is_chlorine = is_chemical or (initial.max() <= _MOST_CHLORINE and is_set_up_for_chlorine)
    chlorine = initial * milligrams * is_chlorine
    for node in np.flatnonzero((network.node_kinds == NodeKind.RESERVOIR) & (chlorine > 0)).tolist():
        sources.setdefault(node, ChlorineSource(SourceKind.CONCENTRATION, float(chlorine[node])))
    tolerance = project.option(Option.QUALITY_TOLERANCE)
    return Chemistry(
        network=network,
        decay=decay,
        sources=sources,
        initial_chlorine=chlorine,
        initial_age=initial * HOUR * is_age,
        substance=declared.name if is_chemical else "chlorine",
        pattern_start=project.time(TimeValue.PATTERN_START),
        pattern_step=project.time(TimeValue.PATTERN_STEP),
        quality_step=max(project.time(TimeValue.QUALITY_STEP), 1),
        tolerance=tolerance * milligrams if is_chemical else min(tolerance, _USUAL_TOLERANCE),
        age_tolerance=HOUR * (tolerance if is_age else _USUAL_TOLERANCE),
    )


def _read_source(network: Network, project: Project, node: int, milligrams: float) -> ChlorineSource:
    kind = SourceKind(round(project.node(node, NodeValue.SOURCE_TYPE)))
    number = round(project.node(node, NodeValue.SOURCE_PATTERN))
    is_reservoir = network.node_kinds[node] == NodeKind.RESERVOIR
    enters = kind is not SourceKind.MASS if is_reservoir else kind is SourceKind.CONCENTRATION
    return ChlorineSource(
        kind=kind,
        strength=project.node(node, NodeValue.SOURCE_QUALITY) * milligrams,
        pattern=tuple(project.pattern(number).tolist()) if number else (1.0,),
        is_dosing_point=bool(enters and network.node_kinds[node] != NodeKind.TANK),
    )


def _read_decay(network: Network, project: Project, milligrams: float) -> Decay:
    """`milligrams` is the mass of the file's unit, on which every coefficient but a first-order one depends."""
    bulk_order, tank_order, wall_order = map(project.option, (Option.BULK_ORDER, Option.TANK_ORDER, Option.WALL_ORDER))

    def converted(per_day: Floats, order: float) -> Floats:
        return np.asarray(0.0 - per_day / DAY * milligrams ** (1 - max(order, 0.0)))

    bulk = converted(project.links(LinkValue.BULK_RATE) * network.is_pipe, bulk_order)
    tank = converted(project.nodes(NodeValue.TANK_BULK_RATE) * (network.node_kinds == NodeKind.TANK), tank_order)
    if network.is_pipe.any():  # for a reservoir that is fed from upstream; the file has no rate for one
        tank[network.node_kinds == NodeKind.RESERVOIR] = np.median(bulk[network.is_pipe])
    return Decay(
        bulk=bulk,
        wall=converted(project.links(LinkValue.WALL_RATE) * network.is_pipe, wall_order),
        tank=tank,
        bulk_order=bulk_order,
        tank_order=tank_order,
        wall_order=wall_order,
        limit=project.option(Option.LIMITING_CONCENTRATION) * milligrams,
        diffusivity=project.option(Option.DIFFUSIVITY) * _DIFFUSIVITY,
        viscosity=project.option(Option.VISCOSITY) * _VISCOSITY,
    )
