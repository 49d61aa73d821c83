"""Errors as `application/problem+json` (RFC 9457)."""

import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from kombu.exceptions import OperationalError
from pydantic import BaseModel
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from mcrisk import FieldError, RequestError
from mcrisk.schema.errors import Refusal

MEDIA_TYPE = "application/problem+json"


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] | None = None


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
    @api.exception_handler(OperationalError)
    async def store_down(_: Request, error: Exception) -> Response:
        return problem(503, "the job store cannot be reached", headers={"Retry-After": "2"})

    @api.exception_handler(Exception)
    async def broken(_: Request, error: Exception) -> Response:
        return problem(500, "an internal error; the server's log has the cause")
