"""Reading a request's body, within its limit."""

from fastapi import Request
from starlette.exceptions import HTTPException

from app.settings import Settings, named


async def read_body(request: Request, settings: Settings, most_bytes: int | None = None) -> bytes:
    """`most_bytes` is a route's own limit, which no setting raises."""
    limit, source = settings.max_body_megabytes << 20, f" ({named('max_body_megabytes')})"
    if most_bytes and most_bytes < limit:
        limit, source = most_bytes, ""
    declared, body = request.headers.get("content-length", ""), bytearray()
    size = int(declared) if declared.isdecimal() else 0
    if size <= limit:
        async for part in request.stream():
            body += part
            if (size := len(body)) > limit:
                break
    if size > limit:
        raise HTTPException(413, f"the body is over the limit of {limit >> 20} MiB{source}")
    return bytes(body)
