"""The HTTP server: uvicorn, on a socket that is opened first."""

import ipaddress
import signal
import socket
from collections.abc import Callable

import click

from app.settings import Settings
from worker.allocation import loading

_GRACE_SECONDS = 5
"""How long open requests may take to finish once the server is told to stop."""
_IDLE_SECONDS = 75
"""An idle connection is kept longer than a client or a proxy keeps it, so that they close first."""
_BACKLOG = 2048
"""Connections that may wait to be accepted, as they do while the server starts."""


def listen(host: str, port: int, settings: Settings) -> socket.socket:
    """Open the API's socket. It is done before anything else, so a port in use fails at once."""
    try:
        addresses = socket.getaddrinfo(host or "0.0.0.0", port, type=socket.SOCK_STREAM)
        family, *_, address = addresses[0]
        is_guarded = settings.api_keys or settings.allow_unauthenticated
        if not (is_guarded or ipaddress.ip_address(address[0]).is_loopback):
            raise click.ClickException(
                f"anyone who reaches {host} could use the service. Set MCRISK_API_KEYS, or give "
                "--allow-unauthenticated."
            )
        listener = socket.create_server(address, family=family, backlog=_BACKLOG)
    except OSError as error:
        cause = str(error.strerror).split(" (while")[0]
        raise click.ClickException(
            f"cannot listen on {host}:{port}: {cause}. Choose another --port or --host."
        ) from None
    # asyncio turns off Nagle's delay only on sockets that name their protocol.
    return socket.socket(listener.family, listener.type, socket.IPPROTO_TCP, listener.detach())


def url_of(listener: socket.socket) -> str:
    """The URL at which a client on this machine reaches the socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def serve_api(
    listener: socket.socket, redis_url: str, settings: Settings, on_tick: Callable[[], None]
) -> None:
    """Serve until Ctrl-C or SIGTERM. While it serves, `on_tick` is called ten times a second."""
    with loading():  # it takes seconds, so the port is checked, and the worker started, first
        import uvicorn

        from app.api import make_api
        from app.checkers.fork_server import start_fork_servers

    start_fork_servers()

    class Server(uvicorn.Server):
        async def on_tick(self, counter: int) -> bool:
            on_tick()
            return await super().on_tick(counter)

        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            api.state.jobs.changes.close()
            await super().shutdown(sockets)

    api = make_api(redis_url, settings)
    config = uvicorn.Config(
        api,
        log_config=None,
        access_log=False,
        timeout_keep_alive=_IDLE_SECONDS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
    )
    # uvicorn raises the signal again once it has drained, which must not end in a failure status.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    Server(config).run([listener])
