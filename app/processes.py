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

_SET_PARENT_DEATH_SIGNAL = 1
_PATIENCE_SECONDS = 15
_SHORTEST_LIFE_SECONDS = 1.0


class Child:
    """In a session of its own, so that Ctrl-C reaches the parent alone, which stops it in turn."""

    def __init__(self, name: str, command: Sequence[str], **options: Any) -> None:
        self.name, self._command, self._options = name, command, options
        if sys.platform == "linux":
            prctl = ctypes.CDLL(None).prctl
            options["preexec_fn"] = lambda: prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        self._start()

    def _start(self) -> None:
        self._started = time.monotonic()
        self.process = subprocess.Popen(
            self._command, stdin=subprocess.DEVNULL, start_new_session=True, **self._options
        )

    def revive(self) -> int | None:
        """If it has died, start it again and return the status that it ended with."""
        status = self.process.poll()
        if status is None or time.monotonic() < self._started + _SHORTEST_LIFE_SECONDS:
            return None
        self._kill_group()
        self._start()
        return status

    def _kill_group(self) -> None:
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
                self.process.wait(_PATIENCE_SECONDS)
        finally:
            self._kill_group()
