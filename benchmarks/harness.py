"""Timing and reporting."""

import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil

from tests.support.service import Service, processes_of, serving

Json = dict[str, Any]
_ROUNDS = 6


@contextmanager
def service(workers: int = 1) -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder, serving(Path(folder), workers) as running:
        yield running


def best_seconds(*actions: Callable[[], object], rounds: int = _ROUNDS) -> list[float]:
    """Each action's shortest time. They take turns, so that a slow spell hits all alike."""
    times: list[list[float]] = [[] for _ in actions]
    for _ in range(rounds):
        for action, record in zip(actions, times, strict=True):
            start = time.perf_counter()
            action()
            record.append(time.perf_counter() - start)
    return [min(record) for record in times]


def timed(*actions: Callable[[], Any], rounds: int = _ROUNDS) -> list[tuple[float, Any]]:
    """Each action's shortest time, as in `best_seconds`, with its last answer."""
    answers: dict[int, Any] = {}
    keeping = [lambda i=i, act=act: answers.update({i: act()}) for i, act in enumerate(actions)]
    seconds = best_seconds(*keeping, rounds=rounds)
    return [(best, answers[place]) for place, best in enumerate(seconds)]


def succeed(server: Service, kind: str, request: Json) -> Json:
    job = server.finish(kind, request)
    if job["status"] != "succeeded":
        raise RuntimeError(job["error"])
    return job


def result_of(server: Service, kind: str, body: str) -> Json:
    """The result, decoded. The body is encoded beforehand, as QuantLib is given its inputs."""
    headers = {"Content-Type": "application/json"}
    reply = server.client.post(f"/v1/{kind}", params={"wait": 60}, content=body, headers=headers)
    job = server.ended(reply.raise_for_status().json())
    if job["status"] != "succeeded":
        raise RuntimeError(job["error"])
    return job["result"]


def plain(request: Json, paths: int, **simulation: Any) -> Json:
    simulation |= {"paths": paths, "seed": 1, "variance_reduction": "none"}
    return request | {"simulation": simulation}


def peak_megabytes(server: Service) -> float:
    """The highest resident size that a worker process has reached (Linux). Their supervisor is
    left out: its peak, while it loads the kernels, would hide their growth."""
    peaks = [
        int(line.split()[1]) / 1024
        for supervisor in psutil.Process(server.process.pid).children()
        if "worker" in supervisor.cmdline()
        for process in processes_of(supervisor)
        for line in Path(f"/proc/{process.pid}/status").read_text().splitlines()
        if line.startswith("VmHWM")
    ]
    return max(peaks)


def heading(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def ratio_heading(title: str) -> None:
    heading(title, "Workload", "mcrisk", "Peer", "Ratio")


def times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 20 else f"{ratio:.2f}×"


def micro(seconds: float) -> str:
    return f"{1e6 * seconds:.3g} µs"


def with_error(value: float, std_error: float) -> str:
    """A figure and its standard error, down to the error's second digit."""
    digits = max(1 - math.floor(math.log10(std_error)), 0) if std_error else 6
    return f"{value:,.{digits}f} ± {std_error:,.{digits}f}"


def shown(estimate: Json) -> str:
    return with_error(estimate["value"], estimate["std_error"])
