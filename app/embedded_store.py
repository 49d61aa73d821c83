"""The Redis or Valkey server that `mcrisk serve` starts when it is given no `--redis-url`."""

import contextlib
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import click

from app.processes import Child
from app.store_servers import server_for

_LONGEST_TEMP_FOLDER = 70
"""A socket's path may have about 100 bytes, of which the store's own part takes 30."""
_LOG_NAME = "valkey.log"
_LOCK_SECONDS = 1.0
"""A server that was just killed may hold the folder's lock for a moment longer."""


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[int]:
    """Lock the data folder, and yield the lock's descriptor for the server to hold as well."""
    if sys.platform == "win32":
        raise click.ClickException(
            "there is no embedded store on Windows; give --redis-url, or use docker compose"
        )
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        lock = (folder / "lock").open("w")
    except OSError as error:
        raise click.ClickException(
            f"cannot use the data folder {folder}: {error.strerror}. Choose another --data-dir"
        ) from None
    with lock:
        deadline = time.monotonic() + _LOCK_SECONDS
        while True:
            with contextlib.suppress(OSError):
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            if time.monotonic() > deadline:
                message = f"another mcrisk is using {folder}; stop it, or choose another --data-dir"
                raise click.ClickException(message)
            time.sleep(0.05)
        yield lock.fileno()


@contextlib.contextmanager
def embedded_store(folder: Path, megabytes: int = 4096) -> Iterator[tuple[str, Child]]:
    """Start a server on a data folder, and stop it afterwards.

    Yields its URL, which is a socket that only this user can reach, and its process.
    """
    parent = "/tmp" if len(tempfile.gettempdir()) > _LONGEST_TEMP_FOLDER else None
    with (
        _locked(folder) as lock,
        tempfile.TemporaryDirectory(prefix="mcrisk-", dir=parent) as private,
    ):
        server = server_for(folder)
        socket_path = f"{private}/store.sock"
        settings = {
            "port": "0",
            "unixsocket": socket_path,
            "appendonly": "yes",
            "appendfsync": "always",  # else a 202 would wait up to a second for the next sync
            "save": "",
            "maxmemory": f"{megabytes}mb",
            "maxmemory-policy": "noeviction",
            "logfile": _LOG_NAME,
        }
        options = [word for name, value in settings.items() for word in (f"--{name}", value)]
        name = f"the job store ({server}; its log is {folder / _LOG_NAME})"
        with Child(name, [server.path, *options], cwd=folder, pass_fds=[lock]) as process:
            yield f"unix://{socket_path}", process
