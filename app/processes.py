"""Child processes that are started again if they die, and never outlive their parent."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from typing import Any, Self

import psutil

HAS_PARENT_DEATH_SIGNAL = sys.platform == "linux"
"""Linux can kill a process when its parent ends. Elsewhere a small shell process does that."""
_PR_SET_PDEATHSIG = 1
_STOP_SECONDS = 15
"""The time between SIGTERM and SIGKILL. A worker takes up to 10 s to drain."""
_SHORTEST_LIFE_SECONDS = 1.0
"""A child that keeps dying is started no more often than this."""


class Child:
    """A child process and its descendants, as a context manager that stops them.

    It runs in a session of its own, so that Ctrl-C reaches the parent alone, which stops its
    children in the right order.
    """

    def __init__(self, name: str, command: Sequence[str], **options: Any) -> None:
        self.name, self._command, self._options = name, command, options
        self._guard: subprocess.Popen[bytes] | None = None
        if HAS_PARENT_DEATH_SIGNAL:
            prctl = ctypes.CDLL(None).prctl
            options["preexec_fn"] = lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        self._start()

    def _start(self) -> None:
        self._started = self._last_seen_running = time.monotonic()
        self.process = subprocess.Popen(
            self._command, stdin=subprocess.DEVNULL, start_new_session=True, **self._options
        )
        self._watched = psutil.Process(self.process.pid)
        if not HAS_PARENT_DEATH_SIGNAL and sys.platform != "win32":
            # The pipe closes when this process ends, however it ends, and `read` then returns.
            script = f"read line; kill -s KILL -- -{self.process.pid}"
            self._guard = subprocess.Popen(
                ["/bin/sh", "-c", script], stdin=subprocess.PIPE, start_new_session=True
            )

    def revive(self) -> int | None:
        """If it has died, start it again and return the status that it ended with."""
        status = self.process.poll()
        if status is None or time.monotonic() < self._started + _SHORTEST_LIFE_SECONDS:
            return None
        self._kill_group()
        self._start()
        return status

    def kill_if_stopped_for(self, seconds: float) -> None:
        """Kill it if every call for this long has found it suspended, as by SIGSTOP."""
        with contextlib.suppress(psutil.Error):
            if self._watched.status() != psutil.STATUS_STOPPED:
                self._last_seen_running = time.monotonic()
            elif time.monotonic() > self._last_seen_running + seconds:
                self.process.kill()

    def _kill_group(self) -> None:
        if self._guard:  # first, since the group's id may later be another's
            self._guard.kill()
            self._guard.communicate()
        if sys.platform == "win32":
            self.process.kill()
        else:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.process.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.process.wait(_STOP_SECONDS)
        finally:
            self._kill_group()
