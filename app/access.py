"""Who may call the API: holders of an API key or, if there are no keys, anyone but a web page of
another site."""

import hashlib
import hmac
import ipaddress
from typing import Annotated
from urllib.parse import urlsplit

from fastapi import Depends, Request
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException

from app.settings import Settings, named

SECURITY_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
}
"""For the OpenAPI schema: the two ways to send a key."""
_OWNER_CHARACTERS = 32
"""Of the key's hash. Stored jobs and uploads are filed under it, so it must never change."""


class Access:
    """Identifies the caller of each request, or refuses it."""

    def __init__(self, settings: Settings) -> None:
        self._digests = [_digest(key.encode()) for key in settings.api_keys]
        self._origins = settings.cors_origins
        self._hosts = {host.lower() for host in settings.allowed_hosts}

    def owner(self, headers: Headers) -> str:
        """The owner of the caller's jobs: a hash of its key, or empty if there are no keys."""
        if not self._digests:
            self._refuse_foreign_pages(headers)
            return ""
        scheme, _, token = headers.get("authorization", "").partition(" ")
        key = token.strip() if scheme.lower() == "bearer" else headers.get("x-api-key", "")
        offered = _digest(key.encode("latin-1"))
        if not sum(hmac.compare_digest(offered, digest) for digest in self._digests):
            message = "the API key is missing or wrong; send `Authorization: Bearer KEY`"
            raise HTTPException(401, message, {"WWW-Authenticate": "Bearer"})
        return offered[:_OWNER_CHARACTERS]

    def _refuse_foreign_pages(self, headers: Headers) -> None:
        """Keep a web page that the user visits from reaching a service that has no keys.

        Such a page could post to it across origins, or point its own DNS name at the service.
        """
        host, origin = headers.get("host", ""), headers.get("origin")
        if not self._is_trusted_host(host):
            raise HTTPException(
                403, f"without an API key, this host name must be listed ({named('allowed_hosts')})"
            )
        is_listed = "*" in self._origins or origin in self._origins
        if origin is not None and origin.partition("://")[2] != host and not is_listed:
            raise HTTPException(
                403, f"this web page's origin is not listed ({named('cors_origins')})"
            )

    def _is_trusted_host(self, host: str) -> bool:
        """Whether a `Host` header is listed, or is one that no outsider can own: an IP address, a
        name with no dot, or one under `.localhost`."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if "." in name and not (name in self._hosts or name.endswith(".localhost")):
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True


def _digest(key: bytes) -> str:
    return hashlib.sha256(b"mcrisk api key " + key).hexdigest()


async def owner_of(request: Request) -> str:
    """The owner of the caller's jobs; or a 401 or a 403."""
    return request.app.state.access.owner(request.headers)


Owner = Annotated[str, Depends(owner_of)]
"""A route's parameter of this type is given the caller's owner, and so makes the route guarded."""
