"""Water quality: the summary, where a node's water comes from, laboratory samples and what-if."""

import math
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import Field

from models.quality.definitions import CHLORINE_RANGE, MOST_TTHM, PH_RANGE, TEMPERATURE_RANGE
from service.api.access import Caller, Operator
from service.api.backend import Api, Backend
from service.api.errors import not_found
from service.api.schema import (
    Before,
    Body,
    Freshness,
    Limit,
    Moment,
    Number,
    Page,
    RecordId,
    Reply,
    Timestamp,
    iso_time,
)
from service.results import quality_questions
from service.results.quality import Compliance, Origins, QualitySummary

router = APIRouter(tags=["Water quality"])

_STAGE = "quality"
_MOST_POSTED = 500  # samples in one request; a table takes more
_MOST_PATHS = 100  # the rest carry next to nothing
_LONGEST_ID = 200  # characters, far above the engine's 31 bytes
Dose = Annotated[Number, Field(ge=CHLORINE_RANGE[0], le=CHLORINE_RANGE[1], examples=[0.8])]
Temperature = Annotated[Number, Field(ge=TEMPERATURE_RANGE[0], le=TEMPERATURE_RANGE[1], examples=[24.0])]


class QualityReply(QualitySummary, Freshness):
    """The network's water quality in summary. Each node's own values are under /network/nodes."""


class NewSample(Body):
    time: Moment
    node: str = Field(max_length=_LONGEST_ID, examples=["n12"])
    tthm_ug_l: Number = Field(ge=0, le=MOST_TTHM, examples=[42.0])
    temperature_c: Temperature | None = None
    """The water's temperature. By default, the station's at the time of the sample."""
    ph: Annotated[Number, Field(ge=PH_RANGE[0], le=PH_RANGE[1])] | None = None


class NewSamples(Body):
    samples: list[NewSample] = Field(min_length=1, max_length=_MOST_POSTED)


class SampleReply(Reply):
    id: int
    time: Timestamp
    node: str = Field(examples=["n12"])
    tthm_ug_l: float = Field(examples=[42.0])
    temperature_c: float | None
    ph: float | None


class SamplesAdded(Reply):
    ids: list[int]
    """The new samples' ids. A sample replaces an earlier one of the same time and node."""


class WhatIfRequest(Body):
    """A value that is left out stays as it is now."""

    dose_mg_l: Dose | None = None
    """The chlorine at every source."""
    temperature_c: Temperature | None = None


@router.get("/quality")
async def get_quality(api: Api) -> QualityReply:
    """Chlorine and TTHM against the limits, the fitted rates with their accuracy, and the advised dose."""
    published = api.result(QualitySummary, _STAGE)
    return QualityReply(**dict(api.freshness(published, _STAGE)), **dict(published.document))


@router.post("/quality/what-if")
async def suppose_quality(api: Api, body: WhatIfRequest) -> Compliance:
    """The worst chlorine and TTHM that customers would get, once the network had settled to another dose or
    temperature. Nothing is changed."""
    return await api.ask(quality_questions.WhatIf(body.dose_mg_l, body.temperature_c))


@router.get("/quality/samples")
async def list_samples(api: Api, limit: Limit = 100, before: Before = None) -> Page[SampleReply]:
    """Laboratory samples of TTHM, the last added first."""
    start = math.inf if before is None else before
    found = await api.read(lambda store: store.records.newest(quality_questions.SAMPLE_RECORDS, limit + 1, start))
    items = [
        SampleReply(id=each.id, **dict(quality_questions.LaboratorySample.model_validate_json(each.body)))
        for each in found
    ]
    return Page(items=items[:limit], next_before=found[-2].id if len(found) > limit else None)


@router.post("/quality/samples", status_code=201)
async def add_samples(api: Api, operator: Operator, body: NewSamples) -> SamplesAdded:
    """Add laboratory samples of TTHM, and fit the TTHM model again."""
    samples = (
        quality_questions.LaboratorySample(**dict(new) | {"time": api.seconds(new.time)}) for new in body.samples
    )
    return await _added(api, operator, await api.ask(quality_questions.AddSamples(tuple(samples))))


@router.post(
    "/quality/samples/import",
    status_code=201,
    openapi_extra={"requestBody": {"required": True, "content": {"text/csv": {"schema": {"type": "string"}}}}},
)
async def import_samples(api: Api, operator: Operator, request: Request) -> SamplesAdded:
    """Add laboratory samples from a CSV file or a workbook, with the columns `time,id,quantity,value,unit`."""
    return await _added(api, operator, await api.ask(quality_questions.ImportSamples(await request.body())))


@router.delete("/quality/samples/{sample}", status_code=204)
async def remove_sample(api: Api, operator: Operator, sample: RecordId) -> None:
    """Remove a laboratory sample, and fit the TTHM model again."""
    if (removed := await api.ask(quality_questions.RemoveSample(sample))) is None:
        raise not_found("sample", sample)
    before = f"{removed.tthm_ug_l:g} ug/L at {removed.node}, {iso_time(removed.time)}"
    await api.audit(
        operator, "sample_removed", f"Laboratory sample {sample} was removed.", _STAGE, before, sample=sample
    )
    api.worker.run_soon()


@router.get("/quality/origins/{node:path}")
async def get_origins(api: Api, node: str, paths: Annotated[int, Query(ge=1, le=_MOST_PATHS)] = 5) -> Origins:
    """Where a node's water comes from: its main paths with their shares and times, and each source's share."""
    if (origins := await api.ask(quality_questions.TraceNode(node, paths))) is None:
        raise not_found("node", node)
    return origins


async def _added(api: Backend, operator: Caller, ids: list[int]) -> SamplesAdded:
    await api.audit(operator, "samples_added", f"Laboratory samples were added: {len(ids)}.", _STAGE, count=len(ids))
    api.worker.run_soon()
    return SamplesAdded(ids=ids)
