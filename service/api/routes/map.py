"""The network as columns, for drawing: its layout, its values now, and snapshots of the last day."""

import json
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from service.api.backend import Api, Backend
from service.api.errors import not_found
from service.api.schema import Freshness, Moment, Reply, Timestamp, iso_time
from service.api.zone_replies import DisplayUnit
from service.results.hydraulics import HydraulicState, NetworkLayout
from service.results.map import (
    SNAPSHOT_INDEX_KEY,
    SNAPSHOT_KEY,
    AnalyserReadings,
    MapLayout,
    MapReading,
    MapValues,
    SnapshotEntry,
    SnapshotIndex,
    map_values,
)
from service.results.quality import NodeQuality
from service.store.database import Store

router = APIRouter(prefix="/network/map", tags=["Network"])

_DAY = 86400  # s


class MapReply(MapLayout, NetworkLayout):
    """The network's layout. All lists by node share one order, and so do all lists by link. `start` and `end` are
    indexes of nodes."""

    districts: list[str]
    """The districts' names. The values of `district` are indexes into this list."""
    fingerprint: str
    """This text changes whenever the network file does."""
    version: str
    """This text changes whenever anything in the layout does."""


class MapUnits(Reply):
    """The units of the model's sensors, for a station that has no zone to take its units from."""

    pressure_unit: DisplayUnit
    flow_unit: DisplayUnit


class MapValuesReply(MapValues, Freshness):
    """The values at every node and link. `computed_at` and `stale` at the top level describe the hydraulic results."""

    version: str
    """The `version` of the layout that these values belong to."""
    quality: Freshness


class SnapshotReply(MapValues):
    time: Timestamp
    version: str


class SnapshotItem(Reply):
    time: Timestamp
    readings: list[MapReading]


class SnapshotList(Reply):
    """The snapshots, oldest first: one every 15 minutes, or every hour on a network of 10,000 nodes and links."""

    items: list[SnapshotItem] = Field(examples=[[]])


def _version(api: Backend) -> str:
    layout, drawn = api.result(NetworkLayout, "hydraulics"), api.latest(MapLayout)
    return f"{layout.network}-{layout.computed_at:.0f}-{drawn.computed_at if drawn else 0:.0f}"


def _json(reply: BaseModel) -> Response:
    """FastAPI would validate each of a large network's 100,000 values again."""
    return Response(reply.model_dump_json(), media_type="application/json")


@router.get("", response_model=MapReply)
async def get_map(api: Api) -> Response:
    """Every node and link with its place, the zones with their end points, and the districts."""
    layout, drawn = api.result(NetworkLayout, "hydraulics"), api.latest(MapLayout)
    members = dict(layout.document) | dict(drawn.document if drawn else MapLayout())
    hydraulics = api.latest(HydraulicState)
    members["districts"] = [district.name for district in hydraulics.document.districts] if hydraulics else []
    return _json(MapReply.model_construct(**members, fingerprint=layout.network, version=_version(api)))


@router.get("/units")
async def get_map_units(api: Api) -> MapUnits:
    """The units to show the model's pressures and flows in."""
    model = api.config.model
    pressure_tags = [*model.pressures.values()] if model else []
    flow_tags = [*model.inflow, *model.flows.values()] if model else []

    def unit_of(tags: list[str], default: DisplayUnit) -> DisplayUnit:
        if not tags:
            return default
        return DisplayUnit.model_validate(api.config.tags[tags[0]].parsed_unit, from_attributes=True)

    return MapUnits(
        pressure_unit=unit_of(list(pressure_tags), DisplayUnit(name="m", factor=1.0)),
        flow_unit=unit_of(list(flow_tags), DisplayUnit(name="L/s", factor=0.001)),
    )


@router.get("/values", response_model=MapValuesReply)
async def get_map_values(api: Api) -> Response:
    """The latest values at every node and link, and each sensor's reading."""
    hydraulics = api.result(HydraulicState, "hydraulics")
    quality, analysers = api.latest(NodeQuality), api.latest(AnalyserReadings)
    values = map_values(
        hydraulics.document,
        quality.document if quality else None,
        analysers.document.readings if analysers else [],
    )
    reply = MapValuesReply.model_construct(
        **dict(values),
        **dict(api.freshness(hydraulics, "hydraulics")),
        quality=api.freshness(quality, "quality"),
        version=_version(api),
    )
    return _json(reply)


def _entries(store: Store, fingerprint: str, now: float) -> list[SnapshotEntry]:
    index = SnapshotIndex.model_validate(store.state.load(SNAPSHOT_INDEX_KEY, fingerprint) or {})
    return [entry for entry in index.entries if now - _DAY <= entry.time <= now]


@router.get("/snapshots")
async def list_map_snapshots(api: Api) -> SnapshotList:
    """The times of the last day that have a snapshot, with each sensor's reading then."""
    fingerprint, now = api.result(NetworkLayout, "hydraulics").network, api.clock.now()
    entries = await api.read(lambda store: _entries(store, fingerprint, now))
    return SnapshotList(items=[SnapshotItem(time=entry.time, readings=entry.readings) for entry in entries])


@router.get("/snapshot", response_model=SnapshotReply)
async def get_map_snapshot(
    api: Api, time: Annotated[Moment, Query(description="The time that is wanted. The nearest snapshot is returned.")]
) -> Response:
    """The values at every node and link, at a time in the last day."""
    fingerprint, version = api.result(NetworkLayout, "hydraulics").network, _version(api)
    wanted, now = api.seconds(time), api.clock.now()

    def load(store: Store) -> str | None:
        entry = min(_entries(store, fingerprint, now), key=lambda entry: abs(entry.time - wanted), default=None)
        if entry is None or (text := store.state.load(SNAPSHOT_KEY.format(slot=entry.slot), fingerprint)) is None:
            return None
        # The stored text goes out unparsed, with two members put before its first.
        head = json.dumps({"time": iso_time(entry.time), "version": version})
        return f"{head[:-1]},{text[1:]}"

    if (body := await api.read(load)) is None:
        raise not_found("snapshot", iso_time(wanted))
    return Response(body, media_type="application/json")
