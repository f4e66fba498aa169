"""Questions about the live network that change nothing: shutting pipes, drawing water, and fire flow."""

from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from controllers.modes import Mode
from service.api.backend import Api, Backend
from service.api.schema import Body, Number
from service.results.what_if import FindFireFlow, FireFlow, Outcome, SupposeChange, ZoneOrder

router = APIRouter(prefix="/network", tags=["What if"])

_MOST_LINKS = 200
_MOST_DRAWS = 50
_MOST_NODES = 20  # whose pressure over time is returned
_LARGEST_DRAW = 10.0  # m³/s
_HIGHEST_PRESSURE = 200.0  # m
_FIRE_RESIDUAL = 14.0  # m: the usual 20 psi

Id = Annotated[str, Field(max_length=200)]
Pressure = Annotated[Number, Field(ge=0, le=_HIGHEST_PRESSURE)]


class Draw(Body):
    node: Id = Field(examples=["n105"])
    flow_m3_s: Number = Field(gt=0, le=_LARGEST_DRAW, examples=[0.01])
    """The flow that is drawn all day, on top of the node's own demand."""


class Change(Body):
    shut: list[Id] = Field([], max_length=_MOST_LINKS, examples=[["p523"]])
    """The ids of the pipes, valves or pumps to shut."""
    draws: list[Draw] = Field([], max_length=_MOST_DRAWS)
    required_pressure_m: Pressure | None = Field(None, examples=[25.0])
    """The pressure that customers need. By default it is the lowest target of each customer's zone. Outside the
    zones it is the lowest target of all, or else 15 m."""
    nodes: list[Id] = Field([], max_length=_MOST_NODES, examples=[["n212"]])
    """The nodes whose pressure through the day is to be returned."""


class Fire(Body):
    node: Id = Field(examples=["n105"])
    residual_pressure_m: Pressure = _FIRE_RESIDUAL
    """The pressure that must be left at the node, and at every customer who has that much without the fire."""
    shut: list[Id] = Field([], max_length=_MOST_LINKS, examples=[[]])


@router.post("/what-if")
async def suppose_change(api: Api, body: Change) -> Outcome:
    """If links were shut or water were drawn: who would be short of pressure or cut off in the next 24 hours, and
    the setpoint that would be needed."""
    question = SupposeChange(
        shut=tuple(body.shut),
        draws=tuple((draw.node, draw.flow_m3_s) for draw in body.draws),
        required_pressure=body.required_pressure_m,
        nodes=tuple(body.nodes),
        zones=_zone_orders(api),
    )
    return await api.ask(question)


@router.post("/fire-flow")
async def find_fire_flow(api: Api, body: Fire) -> FireFlow:
    """The most that can be drawn at a node, now and at the next peak, before any outlet pressure is raised for the
    fire."""
    question = FindFireFlow(
        node=body.node, residual_pressure=body.residual_pressure_m, shut=tuple(body.shut), zones=_zone_orders(api)
    )
    return await api.ask(question)


def _zone_orders(api: Backend) -> dict[str, ZoneOrder]:
    return {
        name: ZoneOrder(
            is_controlled=zone.mode is Mode.AUTO,
            targets={end.name: end.target + end.margin for end in zone.decision.end_points} if zone.decision else {},
        )
        for name, zone in api.station.snapshot.zones.items()
    }
