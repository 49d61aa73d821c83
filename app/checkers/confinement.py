"""The limits that a checker process sets on itself, and its measure of its own growth."""

import contextlib
import signal
import sys

import psutil

from app.checkers.budgets import CPU_SECONDS
from worker.allocation import return_free_memory

if sys.platform != "win32":
    import resource

_KEPT_BYTES = 64 * 2**20
"""Python seldom hands memory back, so a checker that has grown by this much is replaced."""
_ORPHAN_CPU_SECONDS = 2 * CPU_SECONDS
"""The API stops an action long before this. If the API has died, the system does."""


class Confinement:
    """Limits this process's address space and processor time.

    Only Linux enforces the first, and Windows has neither. So the API also watches each checker.
    """

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._bytes_at_birth = self._bytes_when_idle = self._process.memory_info().vms
        self._page_faults = 0
        if sys.platform != "win32":
            resource.setrlimit(
                resource.RLIMIT_CORE, (0, 0)
            )  # native code aborts for lack of memory
            _, self._ceiling = resource.getrlimit(resource.RLIMIT_AS)

    def allow(self, megabytes: int) -> None:
        """Make any allocation fail that would grow the idle process by more than this."""
        if sys.platform == "win32":
            return
        signal.setitimer(signal.ITIMER_PROF, _ORPHAN_CPU_SECONDS)
        allowed = self._bytes_when_idle + megabytes * 2**20
        if self._ceiling != resource.RLIM_INFINITY:
            allowed = min(allowed, self._ceiling)
        with contextlib.suppress(ValueError):  # macOS may refuse it
            resource.setrlimit(resource.RLIMIT_AS, (allowed, self._ceiling))

    def has_grown(self) -> bool:
        """Whether the process, idle again, has kept so much memory that it should be replaced."""
        if sys.platform != "win32":
            # It cannot have grown without a page fault, and those are much quicker to count.
            before = self._page_faults
            self._page_faults = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
            if self._page_faults == before:
                return False
        if not self._measures_too_much():
            return False
        return_free_memory()
        return self._measures_too_much()

    def _measures_too_much(self) -> bool:
        self._bytes_when_idle = self._process.memory_info().vms
        return self._bytes_when_idle > self._bytes_at_birth + _KEPT_BYTES
