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
from mcrisk.schema.record import Record
from mcrisk.schema.validation_errors import in_plain_words
from worker.api_store import StoreError

MEDIA_TYPE = "application/problem+json"

logger = logging.getLogger(__name__)


class Problem(Record):
    """The body of every error."""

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
    """An error response, whose body is a `Problem`."""
    body = {"type": "about:blank", "title": HTTPStatus(status).phrase, "status": status}
    body |= {"detail": detail} | ({"errors": [vars(e) for e in errors]} if errors else {})
    return Response(json.dumps(body), status, headers, MEDIA_TYPE)


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's `responses`, which tell the OpenAPI schema that it may answer with these errors."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {s: {"description": HTTPStatus(s).phrase, "content": content} for s in statuses}


def _store_fault(error: Exception) -> str:
    """What a client is told when Redis fails."""
    if isinstance(error, StoreError):
        return str(error)
    if isinstance(error, OutOfMemoryError):
        return (
            f"the job store is full (maxmemory, or {named('max_store_megabytes')}). Nothing stored "
            "is lost: delete jobs or uploads, or wait for ended jobs to expire"
        )
    if isinstance(error, ResponseError):
        logger.warning("the store refused", extra={"cause": error})
        return "the job store refused the command; the server's log has the cause"
    return "the job store cannot be reached; try again shortly"


def answer_with_problems(api: FastAPI) -> None:
    """Make the application answer every exception with a problem."""

    @api.exception_handler(RequestError)
    async def invalid_body(_: Request, error: RequestError) -> Response:
        return problem(422, str(error), error.errors)

    @api.exception_handler(RequestValidationError)
    async def invalid_parameter(request: Request, error: RequestValidationError) -> Response:
        # FastAPI starts each location with `query` or `header`, which a field's name leaves out.
        details = [detail | {"loc": detail["loc"][1:]} for detail in error.errors()]
        errors = [found for detail in details for found in in_plain_words(detail, None)]
        return await invalid_body(request, RequestError(errors))

    @api.exception_handler(HTTPException)
    async def refused(_: Request, error: HTTPException) -> Response:
        return problem(error.status_code, error.detail, headers=error.headers)

    @api.exception_handler(ClientDisconnect)
    async def abandoned(_: Request, error: ClientDisconnect) -> Response:
        return problem(400, "the connection closed before the body ended")

    @api.exception_handler(RedisError)
    async def store_down(_: Request, error: Exception) -> Response:
        return problem(503, _store_fault(error), headers={"Retry-After": "2"})

    @api.exception_handler(Exception)
    async def broken(_: Request, error: Exception) -> Response:
        return problem(500, "an internal error; the server's log has the cause")
