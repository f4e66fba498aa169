"""The model's calibration: its state and history, rolling it back, and the symmetry method."""

import math

from fastapi import APIRouter, Response
from pydantic import Field

from service.api.access import Operator
from service.api.backend import Api
from service.api.errors import not_found
from service.api.schema import Before, Body, Freshness, Limit, Number, Page, Reply, Timestamp
from service.results import calibration
from service.results.calibration import Adoption, CalibrationSummary, SymmetryReport, Trial
from service.results.hydraulics import CalibratedNetwork

router = APIRouter(prefix="/calibration", tags=["Calibration"])
_STAGE = "calibration"


class CalibrationReply(CalibrationSummary, Freshness):
    pass


class AdoptionReply(Reply):
    id: int = Field(examples=[12])
    time: Timestamp
    trial: Trial
    values: dict[str, float] = Field(examples=[{"roughness of 150 mm": 108.2}])


class RollBackRequest(Body):
    id: int | None = Field(strict=True, ge=0, le=2**53, examples=[12])
    """The id of a calibration in the history. Null goes back to the network file's own values."""


class IdentifyRequest(Body):
    hour: Number = Field(ge=0, lt=24, examples=[8.0])
    """The hour of the day whose heads are used, on the station's clock."""
    days: int = Field(27, strict=True, ge=1, le=400)
    fit_exponents: bool = Field(False, strict=True)


@router.get("")
async def get_calibration(api: Api) -> CalibrationReply:
    """The calibrated parameters with their intervals, each sensor's error against the model, and where a logger
    would help."""
    published = api.result(CalibrationSummary, _STAGE)
    interval = api.config.model.calibration.interval if api.config.model else 0.0
    return CalibrationReply(**dict(api.freshness(published, _STAGE, interval)), **dict(published.document))


@router.get("/history")
async def list_calibrations(api: Api, limit: Limit = 100, before: Before = None) -> Page[AdoptionReply]:
    """Every calibration that has been adopted."""
    start = math.inf if before is None else before
    found = await api.read(lambda store: store.records.newest(calibration.HISTORY_RECORDS, limit + 1, start))
    adoptions = ((record, Adoption.model_validate_json(record.body)) for record in found[:limit])
    items = [
        AdoptionReply(id=record.id, time=record.time, trial=it.trial, values=it.values) for record, it in adoptions
    ]
    return Page(items=items, next_before=found[-2].id if len(found) > limit else None)


@router.get(
    "/network", response_class=Response, responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}}
)
async def get_calibrated_network(api: Api) -> Response:
    """Download the network file, with the calibration that is in use."""
    headers = {"Content-Disposition": 'attachment; filename="calibrated.inp"'}
    return Response(await api.ask(CalibratedNetwork()), media_type="text/plain", headers=headers)


@router.post("/rollback")
async def roll_back(api: Api, operator: Operator, body: RollBackRequest) -> CalibrationReply:
    """Go back to an earlier calibration. No new one is adopted until the calibration is released."""
    before = api.result(CalibrationSummary, _STAGE).document.in_use
    if not await api.ask(calibration.RollBack(body.id)):
        raise not_found("calibration", body.id)
    names = ["the file's values" if each is None else f"calibration {each}" for each in (before, body.id)]
    message = f"The model was rolled back to {names[1]}."
    await api.audit(operator, "calibration_rolled_back", message, _STAGE, *names, id=body.id)
    api.worker.run_soon()
    return await get_calibration(api)


@router.post("/release")
async def release(api: Api, operator: Operator) -> CalibrationReply:
    """Let better calibrations be adopted again."""
    before = "held" if api.result(CalibrationSummary, _STAGE).document.held else "released"
    await api.ask(calibration.Release())
    await api.audit(
        operator, "calibration_released", "New calibrations may be adopted again.", _STAGE, before, "released"
    )
    return await get_calibration(api)


@router.post("/identify")
async def identify(api: Api, _: Operator, body: IdentifyRequest) -> SymmetryReport:
    """Estimate pipe coefficients and outflows from the heads stored at one hour of each day. The live model does not
    change."""
    return await api.ask(calibration.Identify(body.hour, body.days, body.fit_exponents))
