"""The routes, put together."""

from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from fastapi import APIRouter, Depends, FastAPI
from fastapi.security import HTTPBearer

from service.api import probes
from service.api.backend import Backend
from service.api.errors import ERROR_RESPONSES, add_error_handlers
from service.api.pages import add_pages

PREFIX = "/api/v1"
# Modules of service.api.routes, each with a `router`.
ROUTES = (
    "status",
    "history",
    "samples",
    "zones",
    "pumping",
    "alarms",
    "events",
    "stream",
    "network",
    "map",
    "calibration",
    "leaks",
    "what_if",
    "quality",
    "design",
)

_DESCRIPTION = """End-pressure control and the live network model of one water station.

A name ends with its unit, times are RFC 3339 in UTC, and an unknown value is null. A change needs an operator's token.
"""
# For the document alone: the gate has identified the caller before any route is reached.
_BEARER = HTTPBearer(scheme_name="token", auto_error=False, description="Made by `farpoint token`.")


def build_app(backend: Backend | None, routers: Sequence[APIRouter] = ()) -> FastAPI:
    """With no backend it can only describe itself."""
    app = FastAPI(
        title="Farpoint",
        version=version("farpoint"),
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.backend, app.state.is_demo = backend, bool(routers)  # only the demo adds routes
    add_error_handlers(app)
    for router in (*(import_module(f"service.api.routes.{name}").router for name in ROUTES), *routers):
        app.include_router(router, prefix=PREFIX, dependencies=[Depends(_BEARER)], responses=ERROR_RESPONSES)
    app.include_router(probes.router)
    add_pages(app)
    return app
