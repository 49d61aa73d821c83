"""The API's side of one checker process: starting it, talking to it, measuring it, ending it."""

import asyncio
import contextlib
import pickle
import socket
from types import SimpleNamespace
from typing import NamedTuple

import psutil

from app.checkers.fork_server import COLD_FORK_SERVER, FORK_SERVER
from app.checkers.protocol import HEADER, Reply

_STATUS_SECONDS = 5.0
"""The fork server says at once how a checker ended, unless it is frozen."""


class Usage(NamedTuple):
    """What a process has taken of the machine."""

    cpu_seconds: float
    """Since it started."""
    megabytes: float
    """Resident now."""


class Checker:
    """A checker process. Making one asks for it, and it can be used once it is `ready`."""

    def __init__(self, may_be_cold: bool) -> None:
        """One that `may_be_cold` does not wait for the fork server to warm up."""
        self.is_cold = may_be_cold and COLD_FORK_SERVER.is_started
        self._socket, theirs = socket.socketpair()
        self._status, their_status = socket.socketpair()
        self._process: psutil.Process | None = None
        for ours in (self._socket, self._status):
            ours.setblocking(False)
        with theirs, their_status:
            (COLD_FORK_SERVER if self.is_cold else FORK_SERVER).start_checker(theirs, their_status)

    async def ready(self) -> None:
        """It takes milliseconds, or seconds while the fork server starts."""
        if (greeting := await self.receive()) is None:
            raise OSError("a checker process ended as it started")
        self._process = psutil.Process(greeting.value)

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
        assert self._process is not None
        try:
            times = self._process.cpu_times()
            return Usage(times.user + times.system, self._process.memory_info().rss / 2**20)
        except psutil.Error:
            return None

    def kill(self) -> None:
        if self._process:
            with contextlib.suppress(psutil.Error):
                self._process.kill()

    async def has_crashed(self) -> bool:
        """Of a dead checker: whether it ended by itself, rather than being stopped from outside."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_STATUS_SECONDS):
                return bool(await asyncio.get_running_loop().sock_recv(self._status, 1))
        return False

    def close(self) -> None:
        self.kill()
        self._socket.close()
        self._status.close()
