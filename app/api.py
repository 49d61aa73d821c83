"""The FastAPI application and its schema."""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app import history_routes, routes
from app.jobs import Jobs
from app.problems import Problem, answer_with_problems
from mcrisk import __version__
from mcrisk.kinds import KINDS


def openapi_schema() -> dict[str, Any]:
    summary = "Monte Carlo pricing and risk, with an error bar on every number."
    schema = get_openapi(
        title="mcrisk",
        version=__version__,
        summary=summary,
        routes=[*routes.router.routes, *history_routes.router.routes],
    )
    # The routes read their own bodies, so that errors can name fields; FastAPI does not see them.
    models: list[type[BaseModel]] = [Problem, *(kind.request_type for kind in KINDS.values())]
    _, bodies = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/components/schemas/{model}",
    )
    schema["components"]["schemas"] |= bodies["$defs"]
    return schema


def make_api(redis_url: str, retention_seconds: int) -> FastAPI:
    jobs = Jobs(redis_url, retention_seconds)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        listener = asyncio.create_task(jobs.changes.listen())
        yield
        listener.cancel()

    api = FastAPI(title="mcrisk", lifespan=lifespan, redoc_url=None)
    api.state.jobs = jobs
    api.include_router(routes.router)
    api.include_router(history_routes.router)
    api.openapi = openapi_schema  # type: ignore[method-assign]
    answer_with_problems(api)
    return api


if __name__ == "__main__":
    print(json.dumps(openapi_schema(), indent=2))
