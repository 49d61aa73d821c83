"""How many processor cores this process may use."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath


def cores() -> int:
    """The cores that this process may run on, or its container's CPU quota if that is fewer."""
    if sys.platform != "linux":
        return os.cpu_count() or 1
    return math.ceil(min([len(os.sched_getaffinity(0)), *cpu_quotas()]))


@cache
def cpu_quotas(root: Path = Path("/")) -> list[float]:
    """The quotas, in cores, of this process's Linux control group and of the groups above it."""
    quotas = []
    for group in _cpu_groups(root):
        # Each gives the microseconds allowed in a period, then the period: cgroup v2, then v1.
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(OSError, ValueError):  # v2 writes no quota as "max"
                words = " ".join((group / name).read_text() for name in names).split()
                allowed, period = map(int, words)
                if allowed > 0:  # v1 writes it as -1
                    quotas.append(allowed / period)
    return quotas


def _cpu_groups(root: Path) -> Iterator[Path]:
    """The folders in which a quota may stand. Inside a container only the topmost may exist."""
    try:
        memberships = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            for each in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / each
