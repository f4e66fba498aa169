"""What the bodies of requests and answers are built from."""

from datetime import UTC, datetime
from typing import Annotated, Generic, TypeVar

from fastapi import Path, Query
from pydantic import AfterValidator, BaseModel, ConfigDict, PlainSerializer, Strict, WithJsonSchema

from service.api import limits

_LARGEST_ID = 2**53  # what JavaScript and SQLite both hold exactly
_YEARS = range(1970, 3000)

Item = TypeVar("Item")


class Reply(BaseModel):
    """An answer, or a part of one. A field's docstring describes it in the OpenAPI document. NaN leaves as null."""

    model_config = ConfigDict(
        use_attribute_docstrings=True, json_schema_serialization_defaults_required=True, ser_json_inf_nan="null"
    )


class Body(BaseModel):
    """What a client sends. A misspelt member is refused rather than ignored."""

    model_config = ConfigDict(use_attribute_docstrings=True, extra="forbid", allow_inf_nan=False)


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _plausible(moment: datetime) -> datetime:
    if moment.year not in _YEARS:
        raise ValueError(f"the year must be from {_YEARS[0]} to {_YEARS[-1]}")
    return moment


# Seconds since 1970 inside, and RFC 3339 in UTC outside.
Timestamp = Annotated[
    float,
    PlainSerializer(iso_time, return_type=str),
    WithJsonSchema({"type": "string", "format": "date-time", "examples": ["2026-06-01T03:00:00.000Z"]}),
]
# A time from a client. `Backend.seconds` reads one with no offset in the station's time zone.
Moment = Annotated[datetime, AfterValidator(_plausible)]
# A JSON number, and neither a text nor true.
Number = Annotated[float, Strict()]

RecordId = Annotated[int, Path(ge=0, le=_LARGEST_ID)]
Limit = Annotated[int, Query(ge=1, le=limits.PAGE_ITEMS, description="The most items to return.")]
Before = Annotated[
    int | None, Query(ge=0, le=_LARGEST_ID, description="To get the next page, pass the last page's `next_before`.")
]


class Page(Reply, Generic[Item]):
    """One page of a list, newest first."""

    items: list[Item]
    next_before: int | None
    """Pass this as `before` to get the next page. Null on the last page."""


class Freshness(Reply):
    """Whether a result of the model is current."""

    computed_at: Timestamp | None
    """When the result was computed. Null until the model's first run."""
    age_s: float | None
    stale: bool
    """True if the model's last run failed or is overdue, so that this result is old or missing."""
    error: str | None
    """Why the last run failed."""
