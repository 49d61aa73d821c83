"""Listens on a port and serves the API."""

import gc
import socket
from collections.abc import Callable

import click
import uvicorn

_GRACE_SECONDS = 2


def listen(host: str, port: int) -> socket.socket:
    """Taken before anything else starts, so that a port in use fails at once."""
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = str(error.strerror).split(" (while")[0]
        raise click.ClickException(
            f"cannot listen on {host}:{port}: {cause}. Choose another --port or --host."
        ) from None
    # asyncio turns off Nagle's delay only on sockets that name their protocol.
    return socket.socket(listener.family, listener.type, socket.IPPROTO_TCP, listener.detach())


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def serve_api(
    listener: socket.socket,
    redis_url: str,
    retention_hours: float,
    on_ready: Callable[[], None],
    should_stop: Callable[[], bool] = lambda: False,
) -> None:
    from app.api import make_api  # loads numba; the port is checked first

    class Server(uvicorn.Server):
        async def on_tick(self, counter: int) -> bool:
            return await super().on_tick(counter) or should_stop()

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            api.state.jobs.changes.close()
            await super().shutdown(sockets)

    api = make_api(redis_url, max(round(3600 * retention_hours), 1))
    config = uvicorn.Config(api, log_level="warning", timeout_graceful_shutdown=_GRACE_SECONDS)
    gc.freeze()  # numba's many objects would slow each collection
    on_ready()  # the socket already queues connections
    Server(config).run([listener])
