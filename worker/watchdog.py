"""How a worker's supervisor sees that one of its processes is frozen or past its memory limit.

The watching is done from outside, since a process that is stopped, or is deep in compiled code,
cannot watch itself.
"""

import contextlib
import ctypes
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

import psutil

FROZEN_CHECKS = 20
"""A process is frozen once this many checks in a row, a second apart, find no sign of life. They
are counted, not timed, so that a machine which wakes from sleep does not kill them all."""
_PULSE_SECONDS = 0.5
_LONGEST_JOB_ID = 64


class Vitals(ctypes.Structure):
    """What a worker process tells its supervisor, through memory that they share."""

    _fields_ = (
        ("pulse", ctypes.c_uint64),  # rises while the process can run Python
        ("changes", ctypes.c_uint64),  # rises as a task starts and as it ends: odd during one
        ("job_id", ctypes.c_char * _LONGEST_JOB_ID),
        ("max_megabytes", ctypes.c_uint64),
        ("max_resident_bytes", ctypes.c_uint64),
    )

    def start_pulse(self) -> None:
        """Start the thread that shows this process to be alive."""

        def pulse() -> None:
            while True:
                self.pulse += 1
                time.sleep(_PULSE_SECONDS)

        threading.Thread(target=pulse, daemon=True).start()

    @contextlib.contextmanager
    def during_task(self, job_id: str, max_megabytes: int, max_bytes: int) -> Iterator[None]:
        """Have the process watched while it works on a job whose limit is `max_megabytes`.

        It is killed if its resident memory passes `max_bytes`.
        """
        self.job_id, self.max_megabytes = job_id.encode(), max_megabytes
        self.max_resident_bytes = max_bytes
        self.changes += 1
        try:
            yield
        finally:
            self.changes += 1


@dataclass(frozen=True)
class TaskInHand:
    """The task that a process is working on, as its supervisor sees it."""

    number: int
    """Tells it from the process's other tasks."""
    job_id: str
    max_megabytes: int
    is_over_memory_limit: bool


class Watchdog:
    """The supervisor's view of one process."""

    def __init__(self, process_id: int, vitals: Vitals) -> None:
        self._process, self._vitals = psutil.Process(process_id), vitals
        self._last_signs: object = None
        self._lifeless_checks = 0

    def task_in_hand(self) -> TaskInHand | None:
        """None between tasks, and if the process has died."""
        vitals, number = self._vitals, self._vitals.changes
        if number % 2 == 0:
            return None
        try:
            is_over = self._process.memory_info().rss > vitals.max_resident_bytes
        except psutil.Error:
            return None
        task = TaskInHand(number, vitals.job_id.decode(), vitals.max_megabytes, is_over)
        return task if vitals.changes == number else None  # else it mixes two tasks' figures

    def is_frozen(self) -> bool:
        """Make one check. Processor time counts as life, as compiled code may block the pulse."""
        try:
            signs = (self._vitals.pulse, self._process.cpu_times())
        except psutil.Error:
            return False
        self._lifeless_checks = self._lifeless_checks + 1 if signs == self._last_signs else 0
        self._last_signs = signs
        return self._lifeless_checks >= FROZEN_CHECKS
