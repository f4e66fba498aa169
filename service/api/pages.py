"""The files that a browser loads: the console, and the API's documentation page. None comes from the internet."""

from collections.abc import Awaitable, Callable
from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

CONSOLE = Path(__file__).parents[1] / "console" / "static"
_DOCS = Path(__file__).parent / "docs"


def add_pages(app: FastAPI) -> None:
    app.add_route("/docs", _page(_DOCS / "index.html"), include_in_schema=False)
    app.mount("/docs/swagger", StaticFiles(directory=str(files("fastapi_swagger.resources"))))
    app.mount("/docs", StaticFiles(directory=_DOCS))
    app.add_route("/", _page(CONSOLE / "index.html"), include_in_schema=False)
    app.mount("/static", StaticFiles(directory=CONSOLE))


def _page(path: Path) -> Callable[[Request], Awaitable[Response]]:
    async def page(_: Request) -> Response:
        return FileResponse(path)

    return page
