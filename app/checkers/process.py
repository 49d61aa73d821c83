"""The inside of a checker process: it runs one action after another, under limits."""

import contextlib
import errno
import importlib
import io
import pickle
import signal
import socket
import sys
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import psutil
from redis import RedisError
from starlette.exceptions import HTTPException

from app.checkers.budgets import CPU_SECONDS, MEGABYTES
from app.checkers.protocol import HEADER, Provisional, Reply
from mcrisk.schema.errors import RequestError

PRELOAD = "app.checkers.preload"

_KEPT_BYTES = 64 * 2**20
"""Python seldom hands memory back, so a checker that has grown by this much is replaced."""
_ORPHAN_CPU_SECONDS = 2 * CPU_SECONDS
"""The API stops an action long before this. If the API has died, the system does."""


def serve(connection: socket.socket) -> None:
    """Run the actions that arrive, until the API closes the connection."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the API, which ends its checkers
    importlib.import_module(PRELOAD)  # already done where there is a fork server
    with contextlib.suppress(OSError), connection.makefile("rb") as incoming:
        _Checker(connection, incoming).run()


class _Checker:
    def __init__(self, connection: socket.socket, incoming: io.BufferedReader) -> None:
        self._connection, self._incoming = connection, incoming
        self._process = psutil.Process()
        self._bytes_at_birth = self._bytes_when_idle = self._process.memory_info().vms

    def run(self) -> None:
        reply = Reply("ready")
        self._send(reply)
        while not reply.is_last and self._incoming.peek(1):
            self._limit(MEGABYTES)
            reply = self._attempt()
            self._bytes_when_idle = self._process.memory_info().vms
            has_grown = self._bytes_when_idle > self._bytes_at_birth + _KEPT_BYTES
            reply = replace(reply, is_last=has_grown or reply.kind == "out_of_memory")
            self._send(reply)

    def _attempt(self) -> Reply:
        try:
            return Reply("answer", self._perform(*pickle.load(self._incoming)))
        except HTTPException as error:  # built afresh, as only positional arguments are pickled
            return Reply("error", HTTPException(error.status_code, error.detail, error.headers))
        except (RequestError, RedisError) as error:
            return Reply("error", error.with_traceback(None))
        except BaseException as error:
            if _is_lack_of_memory(error):
                return Reply("out_of_memory")
            return Reply("error", RuntimeError(f"a checker failed:\n{traceback.format_exc()}"))

    def _perform(self, action: Callable[[], Any], deep_megabytes: int) -> Any:
        outcome = action()
        if not isinstance(outcome, Provisional):
            return outcome
        self._send(Reply("provisional", outcome.answer))
        self._limit(deep_megabytes)
        outcome.deep_checks()
        return None

    def _send(self, reply: Reply) -> None:
        message = pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)
        self._connection.sendall(HEADER.pack(len(message)) + message)

    def _limit(self, megabytes: int) -> None:
        """Make any allocation fail that would grow the process by more than this.

        Only Linux enforces the limit. The API also watches each checker's resident memory.
        """
        if sys.platform == "win32":
            return
        import resource

        signal.setitimer(signal.ITIMER_PROF, _ORPHAN_CPU_SECONDS)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # native code aborts if it gets no memory
        wanted = self._bytes_when_idle + megabytes * 2**20
        _, ceiling = resource.getrlimit(resource.RLIMIT_AS)
        allowed = wanted if ceiling == resource.RLIM_INFINITY else min(wanted, ceiling)
        with contextlib.suppress(ValueError):  # macOS may refuse it
            resource.setrlimit(resource.RLIMIT_AS, (allowed, ceiling))


def _is_lack_of_memory(error: BaseException) -> bool:
    """Whether an allocation failed, as Python, the system, a C extension or pydantic reports it."""
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    return isinstance(error, MemoryError | SystemError) or type(error).__name__ == "PanicException"
