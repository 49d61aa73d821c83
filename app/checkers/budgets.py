"""How much time and memory the checks of one request or upload may take."""

from dataclasses import dataclass

CHECKERS = 5
"""Processes. The larger sizes below may use only four between them, so one is left for small
requests."""

CPU_SECONDS = 8.0
"""For the work that must finish: reading a body, and its form, limits and names. It is processor
time, so that a busy machine refuses nothing more than an idle one."""
MEGABYTES = 400
"""For the same work, beyond what an idle checker has."""

ASSURED_CPU_SECONDS = 0.1
"""The deep checks always get this much, however late or busy the API is. An everyday request's take
a few hundredths of a second, so it gets its 422 under any load."""


@dataclass(frozen=True)
class Budget:
    """The terms on which one size of body is checked."""

    at_once: int
    """How many checkers bodies of this size may use."""
    deep_seconds: float
    """The deep checks are left to a worker this long after the body arrived."""
    deep_megabytes: int
    """Or as soon as the checker has grown by this much."""


SMALL_BYTES = 2**17
"""Up to this size, reading a body takes a few hundredths of a second whatever it holds."""
MEDIUM_BYTES = 2**20

# These answer a body of up to 1 MiB within 2 s and 300 MB, and any other within 10 s and 500 MB.
# The difference is for the API's own copy of the body, and for storing the job.
SMALL = Budget(at_once=CHECKERS, deep_seconds=1.3, deep_megabytes=240)
MEDIUM = Budget(at_once=2, deep_seconds=1.3, deep_megabytes=240)
LARGE = UPLOAD = Budget(at_once=2, deep_seconds=6.0, deep_megabytes=360)


def budget_for(size: int) -> Budget:
    """The budget of a JSON body of this many bytes. A file of any size has `UPLOAD`."""
    return SMALL if size <= SMALL_BYTES else MEDIUM if size <= MEDIUM_BYTES else LARGE
