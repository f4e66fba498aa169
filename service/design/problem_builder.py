"""From a request's names to a problem in the network's indexes."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fnmatch import fnmatchcase
from unicodedata import normalize

import numpy as np

from models.arrays import Floats, Indexes, Mask
from models.design.demand_summary import DemandSummary, summarise_demand
from models.design.prices import Catalog, CostLaw, Prices
from models.design.problem import LoadCase, SizingProblem
from models.epanet.codes import LinkKind, Option
from models.epanet.controls import Controls
from models.errors import InputError, name_some, suggest
from models.export import with_parallels
from models.network import Network
from service.design.request import BASE_CASE, CaseSettings, DesignLimits, DesignRequest
from service.units import Dimension, parse_quantity

_FORCE_UNIT = re.compile("pa|bar|psi|kg", re.IGNORECASE)
# EPANET takes a foot of water for 0.4333 psi. Without this, its report would show 40 psi as 39.98.
_LIGHT_WATER = 1.00053


@dataclass(frozen=True, eq=False)
class BuiltProblem:
    problem: SizingProblem
    demand: DemandSummary
    parallels: dict[str, str]  # the id of the pipe that each new one lies beside
    owner: Indexes | None  # each node's utility, by its place in the request


def build_problem(network: Network, request: DesignRequest) -> BuiltProblem:
    """Errors have the key at fault as their place."""
    prices = _prices(request)
    if request.min_pressure is None:
        raise InputError("no minimum pressure is given", cure='Give one, such as "30 m".', place="min_pressure")
    fixed, doubled = _pipes(network, request.fixed, "fixed"), _pipes(network, request.parallel, "parallel")
    named_optional = _pipes(network, request.optional, "optional")
    if both := [network.link_ids[i] for i in np.flatnonzero(named_optional & (fixed | doubled))]:
        raise InputError(f"{name_some(both)} cannot be both fixed and optional", cure="Choose one.", place="optional")
    kept = {network.link_ids[i] for i in np.flatnonzero(fixed | doubled)}
    network, parallels = with_parallels(network, np.flatnonzero(doubled), request.parallel_roughness)
    sized = network.is_pipe & ~_named(network, kept)
    if not sized.any():
        raise InputError("there is no pipe to size", cure="Leave some pipes unfixed, or offer parallel ones.")
    owner, demand = _owners(network, request), summarise_demand(network)
    optional = _optional(network, request, parallels, owner)
    with network.open() as project:
        head_per_force = _LIGHT_WATER / min(project.option(Option.SPECIFIC_GRAVITY), 1)
    cases = tuple(_cases(network, request, demand, head_per_force))
    with _at("node_pressures"):
        named = _nodes(network, [key for limits in (request, *request.cases.values()) for key in limits.node_pressures])
    waivable = network.is_junction & ~demand.customers & ~named
    for case in cases:
        waivable[list(case.extra_demand)] = False
    sizing = SizingProblem(
        network=network,
        prices=prices,
        cases=cases,
        pipes=np.flatnonzero(sized),
        optional=optional[sized],
        waivable=waivable,
    )
    return BuiltProblem(problem=sizing, demand=demand, parallels=parallels, owner=owner)


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise error.located(place=place) from None


def _prices(request: DesignRequest) -> Prices:
    if bool(request.sizes) == (request.cost_law is not None):
        problem = "both a catalogue and a cost law are given" if request.sizes else "no prices are given"
        raise InputError(problem, cure="Give either a catalogue of sizes or a cost_law.")
    if law := request.cost_law:
        return CostLaw(
            alpha=law.alpha,
            exponent=law.exponent,
            beta=law.beta,
            least_diameter=law.min_diameter,
            greatest_diameter=law.max_diameter,
        )
    if request.method:
        raise InputError(
            "a method can be chosen only for a cost law, and not for a catalogue",
            cure="Leave it out, or give a cost_law.",
            place="method",
        )
    diameters, prices = np.array([(size.diameter, size.price_per_m) for size in request.sizes]).T
    if not diameters.any() or len(np.unique(diameters)) < len(diameters):
        cure = "List each diameter once, and at least one above 0."
        raise InputError("the catalogue's sizes cannot be used", cure=cure, place="sizes")
    return Catalog.of(diameters, prices)


def _select(kind: str, indexes: Mapping[str, int], count: int, patterns: Iterable[str]) -> Mask:
    chosen = np.zeros(count, bool)
    for pattern in patterns:
        found = [indexes[pattern]] if pattern in indexes else [i for n, i in indexes.items() if fnmatchcase(n, pattern)]
        if not found:
            cure = suggest(pattern, indexes, f"Use a {kind} id from the network file.")
            raise InputError(f'the network has no {kind} "{pattern}"', cure=cure)
        chosen[found] = True
    return chosen


def _nodes(network: Network, patterns: Iterable[str]) -> Mask:
    return _select("node", network.node_indexes, len(network.node_ids), patterns)


def _junctions(network: Network, pattern: str) -> Mask:
    indexes = {name: i for name, i in network.node_indexes.items() if network.is_junction[i]}
    return _select("junction", indexes, len(network.node_ids), [pattern])


def _pipes(network: Network, patterns: Iterable[str], key: str) -> Mask:
    indexes = {name: i for name, i in network.link_indexes.items() if network.is_pipe[i]}
    with _at(key):
        return _select("pipe", indexes, len(network.link_ids), patterns)


def _named(network: Network, ids: Iterable[str]) -> Mask:
    return np.isin(network.link_ids, list(ids))


def _optional(network: Network, request: DesignRequest, parallels: Mapping[str, str], owner: Indexes | None) -> Mask:
    """A pipe is left out by closing it, which a check valve or a control would undo."""
    with network.open() as project:
        controls = Controls(project)
    closable = np.equal(network.link_kinds, LinkKind.PIPE)
    closable[list(controls.switched_links)] = False
    optional = _pipes(network, request.optional, "optional")
    if stuck := [network.link_ids[i] for i in np.flatnonzero(optional & ~closable)]:
        problem = f"a pipe with a check valve or a control cannot be left out: {name_some(stuck)}"
        raise InputError(problem, cure="Take it off the list.", place="optional")
    optional |= _named(network, parallels) | any(size.diameter == 0 for size in request.sizes)
    if owner is not None:
        optional |= owner[network.start] != owner[network.end]
    return optional & closable


def _cases(
    network: Network, request: DesignRequest, demand: DemandSummary, head_per_force: float
) -> Iterator[LoadCase]:
    def head(pressure: str) -> float:
        is_force = _FORCE_UNIT.search(normalize("NFKC", pressure))
        return parse_quantity(pressure, Dimension.HEAD) * (head_per_force if is_force else 1)

    def least_pressure(limits: DesignLimits, inherited: Floats, table: str) -> Floats:
        least = inherited.copy()
        if limits.min_pressure is not None:
            least[network.is_junction] = head(limits.min_pressure)
        with _at(f"{table}node_pressures"):
            for pattern, pressure in limits.node_pressures.items():
                least[_junctions(network, pattern)] = head(pressure)
        return least

    usual = least_pressure(request, np.full(len(network.node_ids), -np.inf), "")
    drawdown = np.inf if request.max_tank_drawdown is None else request.max_tank_drawdown
    yield LoadCase(
        name=BASE_CASE, least_pressure=usual, max_velocity=request.max_velocity or np.inf, max_drawdown=drawdown
    )
    for name, case in request.cases.items():
        yield LoadCase(
            name=name,
            least_pressure=least_pressure(case, usual, f"cases.{name}."),
            max_velocity=case.max_velocity or request.max_velocity or np.inf,
            demand_factor=case.demand_factor,
            extra_demand=_extra_demand(network, name, case),
            time=demand.peak_time if case.time is None else case.time,
        )


def _extra_demand(network: Network, name: str, case: CaseSettings) -> dict[int, float]:
    with _at(f"cases.{name}.extra_demand"):
        flows = case.extra_demand.items()
        return {node: flow for key, flow in flows for node in np.flatnonzero(_junctions(network, key)).tolist()}


def _owners(network: Network, request: DesignRequest) -> Indexes | None:
    if not request.utilities:
        return None
    members = []
    for name, utility in request.utilities.items():
        with _at(f"utilities.{name}.nodes"):
            members.append(_nodes(network, utility.nodes) if utility.nodes else np.isin(network.node_tags, [name]))
            if not members[-1].any():
                raise InputError(f'no node is tagged "{name}"', cure="List the utility's nodes.")
    claims = np.sum(members, axis=0)
    for wrong, problem in ((claims == 0, "no utility has"), (claims > 1, "more than one utility has")):
        if wrong.any():
            nodes = name_some(network.node_ids[i] for i in np.flatnonzero(wrong))
            raise InputError(
                f"{problem} {nodes}", cure="Assign every node and source to exactly one utility.", place="utilities"
            )
    owner: Indexes = np.argmax(members, axis=0)
    return owner
