"""The solved network: its nodes and links, and both as GeoJSON."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Path, Query, Response
from fastapi.responses import JSONResponse
from pydantic import Field

from service.api import limits
from service.api.backend import Api, Backend
from service.api.errors import not_found
from service.api.network_items import NO_NETWORK, Feature, Link, NetworkItems, Node
from service.api.schema import Freshness
from service.api.streaming import Item, encode, list_response
from service.results.hydraulics import (
    District,
    HydraulicState,
    LowestPressure,
    Misfit,
    NetworkLayout,
    SensorReading,
    UnexpectedOutflow,
)
from service.results.map import MapLayout
from service.results.quality import NodeQuality

router = APIRouter(prefix="/network", tags=["Network"])

Rows = Callable[[range], Iterable[Item]]
Offset = Annotated[int, Query(ge=0, le=10**9, description="The number of items to skip.")]
OptionalLimit = Annotated[
    int | None, Query(ge=1, le=limits.PAGE_ITEMS, description="The most items to return. By default, all of them.")
]


class QualityFreshness(Freshness):
    warming_up: bool | None
    """True while age, chlorine and TTHM still depend partly on assumed starting values."""
    tthm_fitted: bool | None
    """False while TTHM comes from default parameters that no laboratory sample has checked."""


class Solved(Freshness):
    """`computed_at` and `stale` at the top level describe the hydraulic results. Those under `quality` describe age,
    chlorine and TTHM."""

    quality: QualityFreshness
    warnings: list[str]
    warning_codes: list[str] = Field(examples=[["missing_tags"]])
    """A stable code for each of `warnings`."""


class Paged(Solved):
    total: int = Field(examples=[785])
    next_offset: int | None
    """Pass this as `offset` to get the next page. Null on the last page."""


class Nodes(Paged):
    items: list[Node]


class Links(Paged):
    items: list[Link]


class OneNode(Node, Solved):
    pass


class OneLink(Link, Solved):
    pass


class FeatureCollection(Solved):
    type: Literal["FeatureCollection"] = "FeatureCollection"
    features: list[Feature]


class NetworkSummary(Solved):
    fingerprint: str | None
    """This text changes whenever the network file does. Ids and coordinates may then have changed too."""
    nodes: int
    links: int
    has_coordinates: bool
    demand_factor: float | None
    """The factor by which the network file's demands were multiplied, over the whole network."""
    lowest_pressure: LowestPressure | None
    """The customer with the lowest pressure."""
    misfit: Misfit | None
    """The pressure sensor that the model is farthest from, if the difference is over 2 m and no outflow explains it."""
    outflows: list[UnexpectedOutflow]
    shut_pipe: str | None
    """The pipe that is most likely shut, while the pressures clearly show a shut main that the network file has
    open."""


class Districts(Solved):
    items: list[District]


class Sensors(Solved):
    items: list[SensorReading]


class GeoJsonResponse(JSONResponse):
    media_type = "application/geo+json"


def _current(api: Backend) -> tuple[NetworkItems, dict[str, Any]]:
    """The latest results, and the members of `Solved` that describe them."""
    layout, hydraulics, quality = api.latest(NetworkLayout), api.latest(HydraulicState), api.latest(NodeQuality)
    if api.latest(NetworkLayout) is not layout:  # the file has just changed, so the columns may not agree
        return _current(api)
    marks = QualityFreshness(
        **dict(api.freshness(quality, "quality")),
        warming_up=quality.document.warming_up if quality else None,
        tthm_fitted=quality.document.tthm_fitted if quality else None,
    )
    items = NetworkItems(
        layout.document if layout and hydraulics else NO_NETWORK,
        hydraulics.document if hydraulics else None,
        quality.document if quality else None,
    )
    warnings = hydraulics.document.warnings if hydraulics else []
    codes = hydraulics.document.warning_codes if hydraulics else []
    return items, dict(api.freshness(hydraulics, "hydraulics"), quality=marks, warnings=warnings, warning_codes=codes)


async def _page(
    api: Backend, name: str, head: dict[str, Any], rows: Rows, total: int, offset: int, limit: int | None
) -> Response:
    indexes = range(total)[offset:][:limit]
    if len(indexes) == total:
        pieces = await api.encoded.get(name, _version(head), lambda: rows(indexes))
    else:
        pieces = await encode(rows(indexes))
    paged = Paged(**head, total=total, next_offset=indexes.stop if indexes.stop < total else None)
    return list_response(paged, "items", pieces, "application/json")


def _version(head: dict[str, Any]) -> object:
    return head["computed_at"], head["quality"].computed_at


def _index(what: str, ids: list[str], name: str) -> range:
    if name not in ids:
        raise not_found(what, name)
    return range(index := ids.index(name), index + 1)


@router.get("")
async def get_network(api: Api) -> NetworkSummary:
    """The network's size, the state of its solution, and its lowest pressure."""
    items, head = _current(api)
    layout, hydraulics = api.latest(NetworkLayout), items.hydraulics
    return NetworkSummary(
        **head,
        fingerprint=layout.network if layout else None,
        nodes=len(items.layout.node_ids),
        links=len(items.layout.link_ids),
        has_coordinates=any(x is not None for x in items.layout.x),
        demand_factor=hydraulics.demand_factor if hydraulics else None,
        lowest_pressure=hydraulics.lowest if hydraulics else None,
        misfit=hydraulics.misfit if hydraulics else None,
        shut_pipe=hydraulics.shut_pipe if hydraulics else None,
        outflows=hydraulics.outflows if hydraulics else [],
    )


@router.get("/districts")
async def list_districts(api: Api) -> Districts:
    """The parts into which the flow meters divide the network, and the demand of each."""
    items, head = _current(api)
    return Districts(**head, items=items.hydraulics.districts if items.hydraulics else [])


@router.get("/sensors")
async def list_sensors(api: Api) -> Sensors:
    """Each pressure sensor and flow meter against the model, with its offset."""
    items, head = _current(api)
    return Sensors(**head, items=items.hydraulics.sensors if items.hydraulics else [])


@router.get("/nodes", response_model=Nodes)
async def list_nodes(api: Api, offset: Offset = 0, limit: OptionalLimit = None) -> Response:
    """The pressure with its standard deviation, and the water's age, chlorine and TTHM, at every node."""
    items, head = _current(api)
    return await _page(api, "nodes", head, items.nodes, len(items.layout.node_ids), offset, limit)


@router.get("/nodes/{node:path}")
async def get_node(api: Api, node: Annotated[str, Path(examples=["J-114"])]) -> OneNode:
    """One node."""
    items, head = _current(api)
    return OneNode(**head, **next(items.nodes(_index("node", items.layout.node_ids, node))))


@router.get("/links", response_model=Links)
async def list_links(api: Api, offset: Offset = 0, limit: OptionalLimit = None) -> Response:
    """Flow, velocity and roughness in every link."""
    items, head = _current(api)
    return await _page(api, "links", head, items.links, len(items.layout.link_ids), offset, limit)


@router.get("/links/{link:path}")
async def get_link(api: Api, link: Annotated[str, Path(examples=["P-207"])]) -> OneLink:
    """One link."""
    items, head = _current(api)
    return OneLink(**head, **next(items.links(_index("link", items.layout.link_ids, link))))


@router.get("/geojson", response_model=FeatureCollection, response_class=GeoJsonResponse)
async def get_geojson(api: Api) -> Response:
    """The network as GeoJSON: nodes as points and links as lines, with their values."""
    items, head = _current(api)
    drawn = api.latest(MapLayout)
    vertices = drawn.document.vertices if drawn else {}
    pieces = await api.encoded.get("features", (_version(head), bool(vertices)), lambda: items.features(vertices))
    return list_response(FeatureCollection(**head, features=[]), "features", pieces, GeoJsonResponse.media_type)
