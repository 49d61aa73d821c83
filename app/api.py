"""The FastAPI application and its schema."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache, partial
from typing import Any

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app import job_routes, status_routes, table_routes, upload_routes
from app.access import SECURITY_SCHEMES, Access
from app.checkers.budgets import SMALL
from app.jobs import Jobs
from app.metrics import Metrics, Timed
from app.pages import add_pages
from app.problems import Problem, answer_with_problems
from app.settings import Settings
from mcrisk import __version__
from mcrisk.kinds import KINDS

_ROUTERS = (job_routes.router, table_routes.router, upload_routes.router, status_routes.router)


@cache
def openapi_schema() -> dict[str, Any]:
    """The OpenAPI document. Running this module prints it, for `openapi/openapi.json`."""
    summary = "Monte Carlo pricing and risk, with an error bar on every number."
    routes = [route for router in _ROUTERS for route in router.routes]
    schema = get_openapi(title="mcrisk", version=__version__, summary=summary, routes=routes)
    # The routes read their own bodies, so that errors can name fields; FastAPI does not see them.
    models: list[type[BaseModel]] = [Problem, *(kind.request_type for kind in KINDS.values())]
    _, bodies = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/components/schemas/{model}",
    )
    shared = bodies["$defs"].keys() & schema["components"]["schemas"]
    assert shared <= {"FieldError"}, f"a request's type and a result's share a name: {shared}"
    schema["components"]["schemas"] |= bodies["$defs"]
    upload_routes.describe_bodies(schema["paths"])
    schema["components"]["securitySchemes"] = SECURITY_SCHEMES
    for operation in (each for path in schema["paths"].values() for each in path.values()):
        if "401" in operation["responses"]:  # the empty choice is a service with no keys
            operation["security"] = [*({name: []} for name in SECURITY_SCHEMES), {}]
    return schema


def _openapi_text() -> str:
    return json.dumps(openapi_schema())


def make_api(redis_url: str, settings: Settings) -> FastAPI:
    """The application. It starts its checker processes when it is served."""
    jobs, metrics = Jobs(redis_url, settings), Metrics()

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        listener = asyncio.create_task(jobs.changes.listen())
        await jobs.checkers.start()
        yield
        listener.cancel()
        await jobs.close()

    api = FastAPI(title="mcrisk", lifespan=lifespan, openapi_url=None)
    api.state.jobs, api.state.metrics, api.state.access = jobs, metrics, Access(settings)
    for router in _ROUTERS:
        api.include_router(router)
    add_pages(api, partial(jobs.checkers.run, _openapi_text, SMALL))
    api.openapi = openapi_schema  # type: ignore[method-assign]
    answer_with_problems(api)
    api.add_middleware(Timed, metrics=metrics)
    if settings.cors_origins:
        api.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=("GET", "POST", "DELETE"),
            allow_headers=("Authorization", "X-API-Key", "Idempotency-Key"),
            expose_headers=("Location", "Retry-After"),
        )
    return api


if __name__ == "__main__":
    print(json.dumps(openapi_schema(), indent=2))
