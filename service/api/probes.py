"""What supervisors and Prometheus ask for: liveness, readiness and metrics."""

from fastapi import APIRouter, Response
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from pydantic import Field

from service.api.backend import Api
from service.api.errors import ApiError, ErrorReply
from service.api.metrics import StationCollector
from service.api.schema import Reply

router = APIRouter(tags=["Monitoring"], responses={503: {"model": ErrorReply}})
_PROCESS = ProcessCollector("farpoint", registry=None)


class Healthy(Reply):
    status: str = Field("ok", examples=["ok"])


class Exposition(Response):
    media_type = "text/plain; version=0.0.4; charset=utf-8"


@router.get("/healthz")
async def check_health(api: Api) -> Healthy:
    """Whether the control loop is running. The answer does not depend on the link to the PLC."""
    if not api.station.is_alive:
        raise ApiError(503, "loop_stopped", "The control loop is not running.", cure="Restart the service.")
    return Healthy(status="ok")


@router.get("/readyz")
async def check_readiness(api: Api) -> Healthy:
    """Whether the control loop is running, is connected to the PLC, and has made a decision."""
    snapshot = api.station.snapshot
    if not (snapshot.link.connected and snapshot.counters.cycles):
        raise ApiError(503, "not_ready", "The PLC is not connected.", cure="See /api/v1/status.")
    return await check_health(api)


@router.get("/metrics", response_class=Exposition)
async def get_metrics(api: Api) -> Exposition:
    """The metrics, in Prometheus's text format."""
    registry = CollectorRegistry()
    registry.register(StationCollector(api))
    registry.register(_PROCESS)
    return Exposition(generate_latest(registry))
