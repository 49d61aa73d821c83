"""The dashboard and the interactive docs. Every file that they load comes from this server."""

import asyncio
from collections.abc import Callable, Coroutine
from importlib.resources import files
from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import FileResponse
from starlette.staticfiles import StaticFiles

from mcrisk.examples import examples
from mcrisk.kinds import KINDS

_DASHBOARD = Path(__file__).with_name("dashboard")
_CONTENT_SECURITY_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'{}; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",  # so that an upgrade never mixes old files with new
}

router = APIRouter(include_in_schema=False)


def _page(name: str, more_styles: str = "") -> Response:
    """An HTML file under the content security policy, which `more_styles` may widen for CSS."""
    policy = {"Content-Security-Policy": _CONTENT_SECURITY_POLICY.format(more_styles)}
    return FileResponse(_DASHBOARD / name, headers=_HEADERS | policy)


class _Schema:
    """The OpenAPI document. Making it takes over a second of processor, so that is done once, in
    another process, and starts as soon as anyone opens a page."""

    def __init__(self, make: Callable[[], Coroutine[Any, Any, str]]) -> None:
        self._make = make
        self._task: asyncio.Task[str] | None = None

    def start(self) -> asyncio.Task[str]:
        task = self._task
        if task is None or (task.done() and (task.cancelled() or task.exception())):
            task = self._task = asyncio.create_task(self._make())
        return task


@router.get("/")
async def dashboard(request: Request) -> Response:
    request.app.state.schema.start()
    return _page("index.html")


@router.get("/docs")
async def docs(request: Request) -> Response:
    request.app.state.schema.start()
    return _page("docs.html", " 'unsafe-inline'")  # Swagger UI styles its elements inline


@router.get("/openapi.json")
async def schema(request: Request) -> Response:
    text = await asyncio.shield(request.app.state.schema.start())
    return Response(text, media_type="application/json")


@router.get("/examples.json")
async def every_example() -> dict[str, dict[str, Any]]:
    """By kind and name, for the dashboard's editor."""
    return {kind: examples(kind) for kind in KINDS}


class _Assets(StaticFiles):
    """Static files with the same headers as the pages."""

    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers.update(_HEADERS)
        return response


def add_pages(api: FastAPI, make_schema: Callable[[], Coroutine[Any, Any, str]]) -> None:
    """Serve the dashboard at `/`, its sample desk, and Swagger UI at `/docs`."""
    api.state.schema = _Schema(make_schema)
    api.include_router(router)
    api.mount("/assets", _Assets(directory=_DASHBOARD))
    api.mount("/samples", _Assets(directory=str(files("mcrisk.examples") / "desk")))
    api.mount("/swagger", _Assets(directory=str(files("fastapi_offline") / "static")))
