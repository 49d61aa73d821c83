"""Calls that are retried, and problems that become exceptions."""

import random
import time
from typing import Any

import httpx

from mcrisk.schema.errors import FieldError, RequestError

_TRANSIENT = (429, 502, 503, 504)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 10.0


class ServiceError(Exception):
    """The service cannot be reached, or refused for a cause other than an invalid request."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status, or None if there was no answer."""


def send(
    http: httpx.Client, request: httpx.Request, retries: int, stream: bool = False
) -> httpx.Response:
    """A successful reply. The request must be safe to repeat."""
    attempt = 0
    while True:
        pause = _FIRST_PAUSE * 2.0 ** min(attempt, 10) * random.uniform(0.75, 1.25)
        try:
            reply = http.send(request, stream=stream)
            if reply.is_success:
                return reply
            reply.read()
        except (httpx.UnsupportedProtocol, httpx.LocalProtocolError) as error:
            # The text of the second may quote a header, and so the key.
            raise ServiceError(
                f"the address or the API key is malformed ({type(error).__name__})"
            ) from None
        except httpx.TransportError as error:
            if attempt >= retries:
                raise ServiceError(
                    f"cannot reach {request.url.netloc.decode()}: {error}"
                ) from error
        else:
            if attempt >= retries or reply.status_code not in _TRANSIENT:
                raise _exception(reply)
            asked = reply.headers.get("Retry-After", "")
            pause = max(pause, float(asked)) if asked.isdecimal() else pause
        time.sleep(min(pause, _LONGEST_PAUSE))
        attempt += 1


def _exception(reply: httpx.Response) -> Exception:
    is_ours = reply.headers.get("Content-Type") == "application/problem+json"
    problem: dict[str, Any] = reply.json() if is_ours else {}
    if problem.get("errors"):
        return RequestError([FieldError(e["field"], e["message"]) for e in problem["errors"]])
    detail = problem.get("detail", reply.reason_phrase)
    return ServiceError(f"HTTP {reply.status_code}: {detail}", reply.status_code)
