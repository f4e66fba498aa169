"""The demo's own routes, which set off mishaps in its simulated station. A real station has none of them."""

from multiprocessing.connection import Connection

from fastapi import APIRouter
from pydantic import Field

from service.api.schema import Body, Reply
from service.simulator.messages import Mishap


class Mishaps(Reply):
    active: list[Mishap]


class Switch(Body):
    on: bool = Field(strict=True)


def demo_router(simulator: Connection) -> APIRouter:
    router, active = APIRouter(prefix="/demo", tags=["Demo"]), set[Mishap]()

    @router.get("")
    async def list_mishaps() -> Mishaps:
        """The simulated faults that are active."""
        return Mishaps(active=sorted(active))

    @router.put("/{mishap}")
    async def set_mishap(mishap: Mishap, body: Switch) -> Mishaps:
        """Start or end a simulated fault. This needs no token, since nothing in the demo is real."""
        if body.on != (mishap in active):
            active.symmetric_difference_update({mishap})
            simulator.send((mishap, body.on))
        return await list_mishaps()

    return router
