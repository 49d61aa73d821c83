"""Reads request bodies, within a limit on each and a limit on all that are in memory at once."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from fastapi import Request
from starlette.exceptions import HTTPException

from app.checkers.budgets import SMALL_BYTES
from app.settings import Settings, named

LARGEST_BODIES_AT_ONCE = 3
"""The bodies in memory may add up to this many times the largest allowed."""
SILENCE_SECONDS = 60.0
"""A sender that stops for this long is cut off, or its part of a body would be kept for ever."""


class Bodies:
    """Keeps count of the bytes of the bodies that are being received or checked."""

    def __init__(self, settings: Settings) -> None:
        self._largest = settings.max_body_megabytes << 20
        self._in_memory = 0

    @contextlib.asynccontextmanager
    async def reading(
        self, request: Request, most_bytes: int | None = None
    ) -> AsyncIterator[bytes]:
        """The request's body, which counts as in memory until the block ends.

        `most_bytes` is a route's own limit, which no setting raises.
        """
        declared, size = request.headers.get("content-length", ""), 0
        self._require_within_limit(int(declared) if declared.isdecimal() else 0, most_bytes)
        body = bytearray()
        try:
            stream = request.stream()
            while part := await _next_part(stream):
                size += len(part)
                self._in_memory += len(part)
                self._require_within_limit(size, most_bytes)
                self._require_room(size)
                body += part
            content = bytes(body)
            del body
            yield content
        finally:
            self._in_memory -= size

    def _require_within_limit(self, size: int, most_bytes: int | None) -> None:
        limit, source = self._largest, f" ({named('max_body_megabytes')})"
        if most_bytes and most_bytes < limit:
            limit, source = most_bytes, ""
        if size > limit:
            raise HTTPException(413, f"the body is over the limit of {limit >> 20} MiB{source}")

    def _require_room(self, size: int) -> None:
        """A small body is always let in, so that large ones cannot shut out everyday requests."""
        room = LARGEST_BODIES_AT_ONCE * max(self._largest, Settings.max_body_megabytes << 20)
        if size > SMALL_BYTES and self._in_memory > room:
            message = f"the service already holds its limit of {room >> 20} MiB of large bodies"
            raise HTTPException(503, f"{message}. Send this one again later", {"Retry-After": "5"})


async def _next_part(stream: AsyncIterator[bytes]) -> bytes:
    """Empty at the body's end."""
    try:
        async with asyncio.timeout(SILENCE_SECONDS):
            return await anext(stream, b"")
    except TimeoutError:
        message = f"nothing more of the body arrived for {SILENCE_SECONDS:g} s. Send it again"
        raise HTTPException(408, message) from None
