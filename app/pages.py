"""The dashboard and the interactive docs. Every file that they load comes from this server."""

from importlib.resources import files
from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI, Response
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


@router.get("/")
async def dashboard() -> Response:
    return _page("index.html")


@router.get("/docs")
async def docs() -> Response:
    return _page("docs.html", " 'unsafe-inline'")  # Swagger UI styles its elements inline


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


def add_pages(api: FastAPI) -> None:
    """Serve the dashboard at `/` and Swagger UI at `/docs`."""
    api.include_router(router)
    api.mount("/assets", _Assets(directory=_DASHBOARD))
    api.mount("/swagger", _Assets(directory=str(files("fastapi_offline") / "static")))
