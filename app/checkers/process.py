"""The inside of a checker process: it runs one action after another, under limits."""

import contextlib
import errno
import io
import os
import pickle
import socket
import traceback
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from redis import RedisError
from starlette.exceptions import HTTPException

from app.checkers.budgets import MEGABYTES
from app.checkers.confinement import Confinement
from app.checkers.protocol import HEADER, Provisional, Reply
from mcrisk.schema.errors import RequestError
from worker.allocation import free_the_last_job


def serve(connection: socket.socket) -> None:
    """Run the actions that arrive, until the API closes the connection."""
    with contextlib.suppress(OSError), connection.makefile("rb") as incoming:
        _Checker(connection, incoming).run()


class _Checker:
    """Reads actions from the API, runs them, and replies."""

    def __init__(self, connection: socket.socket, incoming: io.BufferedReader) -> None:
        self._connection, self._incoming = connection, incoming
        self._confinement = Confinement()

    def run(self) -> None:
        reply = Reply("ready", os.getpid())
        self._send(reply)
        while not reply.is_last and self._incoming.peek(1):
            self._confinement.allow(MEGABYTES)
            reply = self._attempt()
            is_spent = reply.kind == "out_of_memory" or self._confinement.has_grown()
            reply = replace(reply, is_last=True) if is_spent else reply
            self._send(reply)
            free_the_last_job()

    def _attempt(self) -> Reply:
        """Read and run the next action. Whatever it raises becomes the reply."""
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
        self._confinement.allow(deep_megabytes)
        return outcome.deep_checks()

    def _send(self, reply: Reply) -> None:
        message = pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)
        self._connection.sendall(HEADER.pack(len(message)) + message)


def _is_lack_of_memory(error: BaseException) -> bool:
    """Whether an allocation failed, as Python, the system, a C extension or pydantic reports it."""
    if isinstance(error, OSError):
        return error.errno == errno.ENOMEM
    return isinstance(error, MemoryError | SystemError) or type(error).__name__ == "PanicException"
