"""The service under a crowd, and what each job costs its store."""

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

import psutil
import redis

import mcrisk
from app.embedded_store import embedded_store
from benchmarks import workloads
from benchmarks.harness import Json, heading, plain, row, service, succeed
from mcrisk.kinds import KINDS
from tests.support.service import Service, eventually, serving
from worker import keys

_MAX_SECONDS, _POLL_SECONDS, _PATHS = 900, 0.5, 4096


@dataclass
class _Tally:
    statuses: list[str] = field(default_factory=list)
    job_seconds: list[float] = field(default_factory=list)
    reply_seconds: list[float] = field(default_factory=list)


def _small_jobs() -> list[tuple[str, Json]]:
    """The first example of every kind."""
    simulation = {"simulation": {"paths": _PATHS}}
    return [(kind, mcrisk.example(kind) | ({} if kind == "cds" else simulation)) for kind in KINDS]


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
    return sum(p.memory_full_info().pss for p in [launcher, *launcher.children(True)]) / 2**20


def _metric(server: Service, name: str) -> float:
    lines = server.client.get("/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith(name))


def _percentiles(seconds: list[float]) -> str:
    cuts = statistics.quantiles(seconds, n=100, method="inclusive")
    return f"{1e3 * cuts[49]:,.0f} ms, {1e3 * cuts[98]:,.0f} ms"


def load(jobs: int = 2000, clients: int = 200) -> None:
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


def _spent(client: redis.Redis, action: Callable[[], object]) -> list[float]:
    """Wall seconds, round trips, commands and the store's processor seconds."""

    def read() -> list[float]:
        state = client.info()
        counts = state["total_reads_processed"], state["total_commands_processed"]
        return [time.perf_counter(), *counts, state["used_cpu_sys"] + state["used_cpu_user"]]

    before = read()
    action()
    return [now - then for now, then in zip(read(), before, strict=True)]


def store(jobs: int = 500, paths: int = 60_000_000) -> None:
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

            spent = _spent(client, lambda: [succeed(server, "price", small) for _ in range(jobs)])
            report("Small job, waited for", spent, jobs)
            spent = _spent(
                client, lambda: succeed(server, "price", plain(workloads.asian(), paths))
            )
            report("Chunk of a long job", spent, int(client.hget(keys.COUNTS, "chunks")))
