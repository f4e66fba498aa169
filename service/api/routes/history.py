"""Trends of the zones and the tags."""

import math
from collections.abc import Callable, Sequence
from itertools import groupby
from statistics import fmean
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response
from pydantic import Field

from service.api import limits
from service.api.backend import Api, Backend
from service.api.errors import invalid
from service.api.names import TagName, ZoneName
from service.api.schema import Moment, Reply, Timestamp, iso_time
from service.api.streaming import encode, list_response
from service.store.database import Store
from service.store.series import MEAN_SPAN, Series

router = APIRouter(tags=["History"])

_HOUR = 3600  # s
_DAY = 86400  # s
_STEPS = (0.1, 0.25, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, MEAN_SPAN, 1800, _HOUR, 2 * _HOUR, 6 * _HOUR, _DAY)  # s
_MOST_RAW_ROWS = 200_000  # a range with more is answered from the stored means

Row = tuple[Any, ...]


class ZonePoint(Reply):
    """A zone's means over one time step."""

    # The members follow the order of the store's `DecisionRow`.
    time: Timestamp
    mode: str = Field(examples=["auto"])
    """The zone's last mode in the step."""
    setpoint_m: float | None = Field(examples=[41.3])
    target_m: float | None = Field(examples=[25.5])
    margin_m: float | None = Field(examples=[0.6])
    flow_m3_s: float | None = Field(examples=[0.052])
    outlet_pressure_m: float | None = Field(examples=[41.2])
    end_pressure_m: float | None = Field(examples=[26.0])
    predicted_end_pressure_m: float | None = Field(examples=[26.1])
    resistance: float | None = Field(examples=[1480.0])
    pressure_shed_m: float | None = Field(examples=[6.4])
    leakage_saved_m3_s: float | None = Field(examples=[0.0011])


class TagPoint(Reply):
    time: Timestamp
    value: float


class Trend(Reply):
    """The means over each time step, oldest first. Each has the time of its step's start, and a step with no data is
    left out."""

    start: Timestamp
    end: Timestamp
    step_s: float = Field(examples=[300.0])


class ZoneTrend(Trend):
    items: list[ZonePoint]


class TagTrend(Trend):
    unit: str = Field(examples=["MPa"])
    items: list[TagPoint]


async def _trend(
    api: Api,
    start: Annotated[
        Moment | None, Query(description="The start of the range. By default, `span_s` before the end.")
    ] = None,
    end: Annotated[
        Moment | None,
        Query(
            description=(
                "The end of the range. By default, now. A time with no UTC offset is in the station's time zone."
            )
        ),
    ] = None,
    span_s: Annotated[
        float, Query(ge=1, le=limits.HISTORY_DAYS * _DAY, description="The length of the range, in place of `start`.")
    ] = _DAY,
    points: Annotated[int, Query(ge=2, le=limits.HISTORY_POINTS, description="The most points to return.")] = 1500,
) -> Trend:
    last = api.seconds(end) if end else api.clock.now()
    first = api.seconds(start) if start else last - span_s
    if first > last:
        raise invalid("start", "The start is after the end.")
    if last - first > limits.HISTORY_DAYS * _DAY:
        raise invalid("start", f"A range may cover at most {limits.HISTORY_DAYS} days.", "Ask for it in parts.")
    shortest = max((last - first) / (points - 1), MEAN_SPAN * ((last - first) / api.config.cycle > _MOST_RAW_ROWS))
    step = next((step for step in _STEPS if step >= shortest), math.ceil(shortest / _DAY) * _DAY)
    return Trend(start=first, end=last, step_s=step)


AskedTrend = Annotated[Trend, Depends(_trend)]


async def _means(
    api: Backend, series: Callable[[Store], Series], name: str, trend: Trend, unwritten: Sequence[Row]
) -> list[Row]:
    """The stored means, and then those of the steps that have not reached the disk."""
    step = trend.step_s
    rows = await api.read(lambda store: series(store).means(name, trend.start, trend.end, step))
    first = max(rows[-1][0] + step, trend.start) if rows else trend.start
    recent = sorted((row for row in unwritten if first <= row[0] <= trend.end), key=lambda row: row[0])
    for number, group in groupby(recent, lambda row: row[0] // step):
        rows.append((number * step, *map(_mean, list(zip(*group, strict=True))[1:])))
    return rows


def _mean(column: Sequence[Any]) -> object:
    known = [value for value in column if value is not None]
    if not known:
        return None
    return known[-1] if isinstance(known[-1], str) else fmean(known)


@router.get("/zones/{zone:path}/history", response_model=ZoneTrend)
async def get_zone_history(api: Api, zone: ZoneName, trend: AskedTrend) -> Response:
    """The history of a zone's readings and setpoints."""
    rows = await _means(api, lambda store: store.decisions, zone, trend, api.recorder.unwritten_decisions(zone))
    names = list(ZonePoint.model_fields)
    items = (dict(zip(names, row, strict=True), time=iso_time(row[0])) for row in rows)
    return list_response(trend, "items", await encode(items), "application/json")


@router.get("/tags/{tag:path}/history", response_model=TagTrend)
async def get_tag_history(api: Api, tag: TagName, trend: AskedTrend) -> Response:
    """The history of a tag's good samples, in the tag's own unit."""
    settings = api.config.tags[tag]
    rows = await _means(api, lambda store: store.samples, tag, trend, api.recorder.unwritten_samples(tag))
    items = ({"time": iso_time(time), "value": settings.parsed_unit.from_si(value)} for time, value in rows)
    head = TagTrend(**dict(trend), unit=settings.unit, items=[])
    return list_response(head, "items", await encode(items), "application/json")
