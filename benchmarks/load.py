"""The service under a crowd and under oversized requests, and what each job costs its store."""

import contextlib
import http.client
import itertools
import json
import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import redis

import mcrisk
from app.embedded_store import embedded_store
from benchmarks import workloads
from benchmarks.harness import Json, heading, plain, row, service, succeed
from mcrisk.kinds import KINDS
from tests.app.oversized import OVER_A_MEBIBYTE, UNDER_A_MEBIBYTE, compact
from tests.support.memory import peak_growth
from tests.support.service import Service, eventually, serving
from worker import keys

_MAX_SECONDS = 900
"""A crowd that has not been served by then fails the benchmark."""
_POLL_SECONDS = 0.5
"""Between the polls of a client that does not use `wait`."""
_PATHS = 4096
"""Few enough that the service's own work shows beside the simulation's."""
_HEAD_START_SECONDS = 0.1
"""An oversized request is being checked by the time that a small job is sent beside it."""
_SHOWN_ROWS = 8
"""Of the oversized requests of each size: the slowest. The last row covers them all."""


@dataclass
class _Tally:
    """What all the clients of a crowd have seen."""

    statuses: list[str] = field(default_factory=list)
    job_seconds: list[float] = field(default_factory=list)
    reply_seconds: list[float] = field(default_factory=list)


def _small_jobs() -> list[tuple[str, Json]]:
    """The first example of every kind."""
    simulation = {"simulation": {"paths": _PATHS}}
    examples = {kind: mcrisk.example(kind) for kind in KINDS}
    return [(kind, r | simulation if "simulation" in r else r) for kind, r in examples.items()]


def _be_a_client(
    port: int, jobs: list[tuple[str, Json]], waits: bool, deadline: float, tally: _Tally
) -> None:
    """One job after another. httpx would take several times the processor from the service."""
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=90)

    def call(method: str, path: str, body: str | None = None) -> Json:
        started = time.perf_counter()
        connection.request(method, f"{path}?wait={30 * waits}", body)
        reply = connection.getresponse()
        text = reply.read()
        if reply.status not in (200, 202):
            raise RuntimeError(text.decode())
        if not waits:
            tally.reply_seconds.append(time.perf_counter() - started)
        return json.loads(text)

    for kind, request in jobs:
        started = time.perf_counter()
        job = call("POST", f"/v1/{kind}", json.dumps(request))
        while job["status"] in ("queued", "running"):
            if time.perf_counter() > deadline:
                return
            time.sleep(0 if waits else _POLL_SECONDS)
            job = call("GET", f"/v1/jobs/{job['id']}")
        tally.statuses.append(job["status"])
        tally.job_seconds.append(time.perf_counter() - started)


def _megabytes(server: Service) -> float:
    """Of all its processes, with each shared page counted once (Linux)."""
    launcher = psutil.Process(server.process.pid)
    total = 0
    for process in [launcher, *launcher.children(True)]:
        with contextlib.suppress(psutil.NoSuchProcess):  # such as the one that compiled the kernels
            total += process.memory_full_info().pss
    return total / 2**20


def _metric(server: Service, name: str) -> float:
    lines = server.client.get("/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(name))


def _percentiles(seconds: list[float]) -> str:
    cuts = statistics.quantiles(seconds, n=100, method="inclusive")
    return f"{1e3 * cuts[49]:,.0f} ms, {1e3 * cuts[98]:,.0f} ms"


def load(jobs: int = 2000, clients: int = 200) -> None:
    """Many clients send small jobs of every kind; half of them poll, and half use `wait`."""
    heading(f"{jobs:,} small jobs of every kind from {clients} clients", "Figure", "Measured")
    mixed, tally = list(itertools.islice(itertools.cycle(_small_jobs()), jobs)), _Tally()
    with service(2) as server, ThreadPoolExecutor(clients) as crowd:
        for kind, request in _small_jobs():
            succeed(server, kind, request)
        before, stored = _megabytes(server), _metric(server, "mcrisk_store_bytes")
        port, started = server.client.base_url.port, time.perf_counter()
        shares = [mixed[i * jobs // clients : (i + 1) * jobs // clients] for i in range(clients)]
        for client in [
            # Each begins at another kind.
            crowd.submit(
                _be_a_client,
                port,
                share[i // 2 % len(share) :] + share[: i // 2 % len(share)],
                i % 2 == 0,
                started + _MAX_SECONDS,
                tally,
            )
            for i, share in enumerate(shares)
        ]:
            client.result()
        seconds = time.perf_counter() - started
        if (statuses := Counter(tally.statuses)) != {"succeeded": jobs}:
            raise RuntimeError(f"of {jobs} jobs, only these ended: {dict(statuses)}")
        row("Succeeded", f"all, at {jobs / seconds:.1f} a second")
        row("From submission to the result: p50, p99", _percentiles(tally.job_seconds))
        row("A reply to a client that polls: p50, p99", _percentiles(tally.reply_seconds))
        row("Tasks sent again", f"{_metric(server, 'mcrisk_tasks_resent_total'):.0f}")
        row(
            "Memory of all processes: before, after",
            f"{before:.0f} MB, {_megabytes(server):.0f} MB",
        )
        growth = _metric(server, "mcrisk_store_bytes") - stored
        row("The store's memory for each job", f"{growth / jobs / 1024:.1f} KB")


class _Admission(NamedTuple):
    """How the API took one oversized request."""

    seconds: float
    megabytes: float
    small_job_seconds: float
    status: int
    name: str


def _admit(server: Service, name: str, kind: str, body: bytes, copies: int = 1) -> _Admission:
    """Send some copies of a request at once, and a small job just after them."""
    small = workloads.call() | {"simulation": {"paths": 10_000}}

    def post() -> tuple[float, Any]:
        started = time.perf_counter()
        reply = server.client.post(f"/v1/{kind}?request=false", content=body)
        return time.perf_counter() - started, reply

    def small_job() -> float:
        started = time.perf_counter()
        succeed(server, "price", small)
        return time.perf_counter() - started

    with ThreadPoolExecutor(copies) as senders, peak_growth(server.process.pid) as growth:
        posts = [senders.submit(post) for _ in range(copies)]
        time.sleep(_HEAD_START_SECONDS)
        during = small_job()
        seconds, replies = zip(*(each.result() for each in posts), strict=True)
    after = small_job()  # while a worker plans what was accepted
    for reply in replies:
        with contextlib.suppress(KeyError):
            server.client.delete(reply.headers["Location"])
    eventually(lambda: not server.client.get("/v1/overview").json()["running_tasks"])
    status = max(reply.status_code for reply in replies)
    return _Admission(max(seconds), growth.megabytes, max(during, after), status, name)


def admission() -> None:
    """The time and memory that oversized requests take of the API, and their effect on others."""

    def show(found: _Admission) -> None:
        seconds, megabytes, small, status, name = found
        row(name, status, f"{seconds:.2f} s", f"{megabytes:.0f} MB", f"{small:.2f} s")

    columns = "Request", "Status", "Answered in", "The API grew by", "A small job beside it"
    with service(2) as server:
        for size, requests in (("under", UNDER_A_MEBIBYTE), ("over", OVER_A_MEBIBYTE)):
            heading(f"Oversized requests {size} 1 MiB", *columns)
            found = [
                _admit(server, name, kind, compact(make()))
                for name, (kind, make) in requests.items()
            ]
            for each in sorted(found, reverse=True)[:_SHOWN_ROWS]:
                show(each)
            seconds, megabytes, small, status, _ = map(max, zip(*found, strict=True))
            show(_Admission(seconds, megabytes, small, status, f"The worst of all {len(found)}"))
        heading("Oversized requests at once", *columns)
        kind, make = UNDER_A_MEBIBYTE[name := "gamma of 1,000 assets"]
        show(_admit(server, f"8 × {name}", kind, compact(make()), copies=8))


def _spent(client: redis.Redis, action: Callable[[], object]) -> list[float]:
    """Wall seconds, round trips, commands and the store's processor seconds."""

    def read() -> list[float]:
        state = client.info()
        counts = state["total_reads_processed"], state["total_commands_processed"]
        return [time.perf_counter(), *counts, state["used_cpu_sys"] + state["used_cpu_user"]]

    before = read()
    action()
    return [now - then for now, then in zip(read(), before, strict=True)]


def store(jobs: int = 500, paths: int = 200_000_000) -> None:
    """What a small job and a chunk of a long one each cost Redis, which bounds a cluster's rate."""
    columns = "Round trips", "Commands, in scripts too", "Processor time", "Fill one core at"
    heading("The store's work, less that of an idle service", "For each", *columns)
    small = workloads.call() | {"simulation": {"paths": 10_000}}
    with (
        tempfile.TemporaryDirectory() as folder,
        embedded_store(Path(folder)) as (url, _),
        redis.Redis.from_url(url) as client,
    ):
        eventually(Path(url.removeprefix("unix://")).exists)
        with serving(Path(folder), 1, "--redis-url", url) as server:
            succeed(server, "price", small)
            rested, *idle = _spent(client, lambda: time.sleep(10))

            def report(name: str, spent: list[float], count: int) -> None:
                seconds, *totals = spent
                trips, commands, cost = (
                    (total - rest * seconds / rested) / count
                    for total, rest in zip(totals, idle, strict=True)
                )
                row(
                    name,
                    f"{trips:.0f}",
                    f"{commands:.0f}",
                    f"{1e3 * cost:.2f} ms",
                    f"{1 / cost:,.0f} a second",
                )

            def queued() -> None:
                server.ended(server.client.post("/v1/price", json=small).json())

            spent = _spent(client, lambda: [succeed(server, "price", small) for _ in range(jobs)])
            report("Small job, waited for", spent, jobs)
            spent = _spent(client, lambda: [queued() for _ in range(jobs)])
            report("Small job, queued and then read", spent, jobs)
            spent = _spent(
                client, lambda: succeed(server, "price", plain(workloads.asian(), paths))
            )
            report("Chunk of a long job", spent, int(client.hget(keys.COUNTS, "chunks")))
