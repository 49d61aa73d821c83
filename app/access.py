"""Who may call: API keys or, without them, anything but a foreign web page."""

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


class Access:
    def __init__(self, settings: Settings) -> None:
        self._digests = [_digest(key.encode()) for key in settings.api_keys]
        self._origins = settings.cors_origins
        self._hosts = {host.lower() for host in settings.allowed_hosts}

    def owner(self, headers: Headers) -> str:
        """Names the caller's key without revealing it; empty if there are no keys."""
        if not self._digests:
            self._refuse_foreign_pages(headers)
            return ""
        scheme, _, token = headers.get("authorization", "").partition(" ")
        key = token.strip() if scheme.lower() == "bearer" else headers.get("x-api-key", "")
        offered = _digest(key.encode("latin-1"))
        if not sum(hmac.compare_digest(offered, digest) for digest in self._digests):
            message = "the API key is missing or wrong; send `Authorization: Bearer KEY`"
            raise HTTPException(401, message, {"WWW-Authenticate": "Bearer"})
        return offered[:32]

    def _refuse_foreign_pages(self, headers: Headers) -> None:
        """A page may post to loopback from its own origin, or rebind its DNS name to loopback."""
        host, origin = headers.get("host", ""), headers.get("origin")
        if not self._is_ours(host):
            raise HTTPException(
                403, f"without an API key, this host name must be listed ({named('allowed_hosts')})"
            )
        is_listed = "*" in self._origins or origin in self._origins
        if origin is not None and origin.partition("://")[2] != host and not is_listed:
            raise HTTPException(
                403, f"this web page's origin is not listed ({named('cors_origins')})"
            )

    def _is_ours(self, host: str) -> bool:
        """A stranger's name has a dot in it, and is no address."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if "." in name and not (name in self._hosts or name.endswith(".localhost")):
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True


def _digest(key: bytes) -> str:
    return hashlib.sha256(b"mcrisk api key " + key).hexdigest()


async def _owner(request: Request) -> str:
    return request.app.state.access.owner(request.headers)


Owner = Annotated[str, Depends(_owner)]
