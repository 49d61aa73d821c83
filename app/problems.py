"""Errors as `application/problem+json` (RFC 9457)."""

import json
import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from redis import OutOfMemoryError, RedisError, ResponseError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.settings import named
from mcrisk import FieldError, RequestError
from mcrisk.schema.errors import Refusal
from mcrisk.schema.record import Record
from worker.front_store import StoreError

MEDIA_TYPE = "application/problem+json"

logger = logging.getLogger(__name__)


class Problem(Record):
    type: str = "about:blank"
    """Always `about:blank`: the status tells the cases apart."""
    title: str
    """The status, in words."""
    status: int
    """The HTTP status."""
    detail: str
    """The cause, for people."""
    errors: list[FieldError] | None = None
    """With a 422: each field that is wrong."""


def problem(
    status: int,
    detail: str,
    errors: list[FieldError] | None = None,
    headers: Mapping[str, str] | None = None,
) -> Response:
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    body |= {"detail": detail} | ({"errors": [vars(e) for e in errors]} if errors else {})
    return Response(json.dumps(body), status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {s: {"description": HTTPStatus(s).phrase, "content": content} for s in statuses}


def _parameter_error(detail: dict[str, Any]) -> FieldError:
    cause = detail.get("ctx", {}).get("error")
    if isinstance(cause, Refusal):
        return FieldError(str((*detail["loc"], *cause.location)[-1]), str(cause))
    return FieldError(str(detail["loc"][-1]), detail["msg"])


def answer_with_problems(api: FastAPI) -> None:
    @api.exception_handler(RequestError)
    async def invalid_body(_: Request, error: RequestError) -> Response:
        return problem(422, str(error), error.errors)

    @api.exception_handler(RequestValidationError)
    async def invalid_parameter(request: Request, error: RequestValidationError) -> Response:
        errors = [_parameter_error(detail) for detail in error.errors()]
        return await invalid_body(request, RequestError(errors))

    @api.exception_handler(HTTPException)
    async def refused(_: Request, error: HTTPException) -> Response:
        return problem(error.status_code, error.detail, headers=error.headers)

    @api.exception_handler(ClientDisconnect)
    async def abandoned(_: Request, error: ClientDisconnect) -> Response:
        return problem(400, "the connection closed before the body ended")

    @api.exception_handler(RedisError)
    async def store_down(_: Request, error: Exception) -> Response:
        detail = "the job store cannot be reached"
        if isinstance(error, StoreError):
            detail = str(error)
        elif isinstance(error, OutOfMemoryError):
            detail = f"the job store is full (maxmemory, or {named('max_store_megabytes')})"
        elif isinstance(error, ResponseError):
            detail = "the job store refuses; the server's log has the cause"
            logger.warning("the store refused", extra={"cause": error})
        return problem(503, detail, headers={"Retry-After": "2"})

    @api.exception_handler(Exception)
    async def broken(_: Request, error: Exception) -> Response:
        return problem(500, "an internal error; the server's log has the cause")
