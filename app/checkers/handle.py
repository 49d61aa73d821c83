"""The API's side of one checker process: starting it, talking to it, measuring it, ending it."""

import asyncio
import contextlib
import multiprocessing
import os
import pickle
import signal
import socket
import threading
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import psutil

from app.checkers import process
from app.checkers.protocol import HEADER, Reply

_ENVIRONMENT = {
    "PYTHONSAFEPATH": "1",  # or an `app.py` in the user's folder would shadow this package
    "OPENBLAS_NUM_THREADS": "1",  # each further thread reserves memory, and spins
    "RUST_BACKTRACE": "0",  # pydantic's core hangs if it prints one while out of memory
}
_lock = threading.Lock()
"""Held to start or join a process. A start changes the environment, and collects the exit status of
every ended process, which can be read only once."""
_CAN_FORK = "forkserver" in multiprocessing.get_all_start_methods()


def start_fork_server() -> None:
    """Start the process from which checkers are forked, if need be, and do not wait for it."""
    if _CAN_FORK:
        from multiprocessing import forkserver

        forkserver.set_forkserver_preload([process.PRELOAD])
        with _lock, _child_environment():
            forkserver.ensure_running()


class Usage(NamedTuple):
    """What a process has taken of the machine."""

    cpu_seconds: float
    """Since it started."""
    megabytes: float
    """Resident now."""


class Checker:
    """A live checker. Making one blocks until it is ready: milliseconds, or seconds for the first,
    which starts the fork server."""

    def __init__(self) -> None:
        # The fork server has no threads and no open sockets, so it is safe to fork; the API is not.
        start_fork_server()
        context: Any = multiprocessing.get_context("forkserver" if _CAN_FORK else "spawn")
        self._socket, theirs = socket.socketpair()
        self._child = context.Process(target=process.serve, args=(theirs,), daemon=True)
        with theirs, _lock, _child_environment():
            self._child.start()
        with self._socket.makefile("rb") as incoming:
            if not (header := incoming.read(HEADER.size)):
                raise OSError("a checker process ended as it started")
            incoming.read(*HEADER.unpack(header))
        self._socket.setblocking(False)
        self._process = psutil.Process(self._child.pid)

    def is_alive(self) -> bool:
        """Of an idle checker, which has nothing to say unless its end of the socket has closed."""
        try:
            self._socket.recv(1, socket.MSG_PEEK)
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    async def send(self, value: object) -> None:
        """If the checker dies meanwhile, `receive` tells."""
        # Pickling to a "file" hands over a large body as it is, where `dumps` would copy it.
        parts: list[bytes] = []
        pickle.dump(value, SimpleNamespace(write=parts.append), pickle.HIGHEST_PROTOCOL)
        with contextlib.suppress(OSError):
            for part in parts:
                await asyncio.get_running_loop().sock_sendall(self._socket, part)

    async def receive(self) -> Reply | None:
        """Its next message, or None if it has died."""
        try:
            (size,) = HEADER.unpack(await self._read(HEADER.size))
            return pickle.loads(await self._read(size))
        except (EOFError, OSError):
            return None

    async def _read(self, size: int) -> memoryview:
        loop, buffer, filled = asyncio.get_running_loop(), memoryview(bytearray(size)), 0
        while filled < size:
            try:
                count = self._socket.recv_into(buffer[filled:])
            except BlockingIOError:
                count = await loop.sock_recv_into(self._socket, buffer[filled:])
            if not count:
                raise EOFError
            filled += count
        return buffer

    def usage(self) -> Usage | None:
        """None if it has died."""
        try:
            times = self._process.cpu_times()
            return Usage(times.user + times.system, self._process.memory_info().rss / 2**20)
        except psutil.Error:
            return None

    def kill(self) -> None:
        with contextlib.suppress(psutil.Error):
            self._process.kill()

    def has_crashed(self) -> bool:
        """Of a dead checker: whether it ended by itself, as native code does if it gets no memory,
        rather than being stopped from outside. It blocks until the exit status is known."""
        with _lock:
            self._child.join()
        return self._child.exitcode not in (-getattr(signal, "SIGKILL", 9), -signal.SIGTERM)

    def close(self) -> None:
        self.kill()
        self._socket.close()


@contextlib.contextmanager
def _child_environment() -> Iterator[None]:
    """`multiprocessing` has no other way to give its processes an environment of their own."""
    before = {name: os.environ[name] for name in _ENVIRONMENT if name in os.environ}
    os.environ.update(_ENVIRONMENT)
    try:
        yield
    finally:
        for name in _ENVIRONMENT:
            del os.environ[name]
        os.environ.update(before)
