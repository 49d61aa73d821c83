"""Sends an HTTP call, with retries, and turns an error's reply into an exception."""

import json
import logging
import random
import time
from typing import Any

import httpx

from mcrisk.schema.errors import FieldError, RequestError

logger = logging.getLogger("mcrisk.client")

_TRANSIENT = (429, 502, 503, 504)
"""The statuses of a full queue, or of a service that is restarting."""
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0
"""Seconds before a retry. Each pause is twice the last, up to the longest."""
_JITTER = 0.25
"""A pause varies by this share, so that clients that failed together do not retry together."""


class ServiceError(Exception):
    """The service cannot be reached, or refused for a cause other than an invalid request."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status, or None if there was no answer."""


def send(
    http: httpx.Client, request: httpx.Request, retries: int, stream: bool = False
) -> httpx.Response:
    """The successful reply to a request, which must be safe to repeat; else an exception."""
    attempt, usual_pause = 0, _FIRST_PAUSE
    while True:
        pause = usual_pause * random.uniform(1 - _JITTER, 1 + _JITTER)
        try:
            reply = http.send(request, stream=stream)
            if reply.is_success:
                return reply
            reply.read()
        except httpx.LocalProtocolError:  # its text may quote a header, and so the key
            raise ServiceError("the API key or the idempotency key is malformed") from None
        except httpx.RequestError as error:
            failure: Exception = ServiceError(
                f"cannot reach {request.url.netloc.decode()}: {str(error) or type(error).__name__}"
            )
            if attempt >= retries:
                raise failure from error
        else:
            failure = _exception(reply)
            if attempt >= retries or reply.status_code not in _TRANSIENT:
                raise failure
            asked = reply.headers.get("Retry-After", "")
            pause = max(pause, float(asked)) if asked.isdecimal() else pause
        if not attempt:  # the pauses add up to many seconds, which would look like a hang
            logger.warning("%s; trying again", failure)
        time.sleep(min(pause, _LONGEST_PAUSE))
        attempt, usual_pause = attempt + 1, min(2 * usual_pause, 2 * _LONGEST_PAUSE)


def decoded(text: str | bytes, *needed: str) -> dict[str, Any]:
    """The JSON object in a reply. A wrong address may answer with anything, and succeed."""
    try:
        value = json.loads(text)
    except ValueError:
        value = None
    if not (isinstance(value, dict) and value.keys() >= set(needed)):
        raise ServiceError("what answers at this address is not mcrisk")
    return value


def _exception(reply: httpx.Response) -> Exception:
    """A `RequestError` for a reply that lists faulty fields, and else a `ServiceError`."""
    is_ours = reply.headers.get("Content-Type") == "application/problem+json"
    problem = decoded(reply.content) if is_ours else {}
    if problem.get("errors"):
        return RequestError([FieldError(e["field"], e["message"]) for e in problem["errors"]])
    detail = problem.get("detail", reply.reason_phrase)
    message = f"HTTP {reply.status_code} from {reply.request.url.path}: {detail}"
    return ServiceError(message, reply.status_code)
