"""Start-up, latency, scaling over workers, sharing them, recovery, and memory."""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import psutil

from benchmarks import workloads
from benchmarks.harness import (
    Json,
    best_seconds,
    heading,
    peak_megabytes,
    plain,
    ratio_heading,
    row,
    service,
    shown,
    succeed,
    timed,
    times,
)
from benchmarks.release import released_service
from mcrisk import example
from tests.support.service import Service, eventually, processes_of, serving

_TURNS, _CALLS_PER_TURN = 9, 50
"""The first turn warms up, and is not counted."""
_COMPILING_SECONDS = 900
"""The longest wait for a new worker to have compiled every example's kernels."""
_FIRST_TRIAL_PATHS, _TRIAL_GROWTH = 4096, 4


def _median_seconds(*actions: Callable[[], object]) -> list[float]:
    """Each action's median time. They take turns, so that a slow spell hits all alike."""
    samples: list[list[float]] = [[] for _ in actions]
    for _ in range(_TURNS):
        for action, record in zip(actions, samples, strict=True):
            for _ in range(_CALLS_PER_TURN):
                began = time.perf_counter()
                action()
                record.append(time.perf_counter() - began)
    return [statistics.median(record[_CALLS_PER_TURN:]) for record in samples]


def start() -> None:
    heading("From `mcrisk serve`", "Kernels", "Until it is ready", "Until the first price")
    with tempfile.TemporaryDirectory() as folder:
        for name in ("to be compiled", "in the cache"):
            began = time.perf_counter()
            with serving(Path(folder), 2, MCRISK_CACHE_DIR=folder) as server:
                server.client.get("/readyz").raise_for_status()
                ready = time.perf_counter() - began
                succeed(server, "price", workloads.asian(12))
                row(name, f"{ready:.1f} s", f"{time.perf_counter() - began:.1f} s")
                eventually(lambda: any(Path(folder).rglob("*.compiled")), _COMPILING_SECONDS)


def latency() -> None:
    ratio_heading("A small job")
    request = workloads.call() | {"simulation": {"paths": 10_000}}
    with service() as server, released_service() as release:
        actions = [partial(succeed, each, "price", request) for each in (server, release)]
        ours, theirs = _median_seconds(*actions)
        price, its_price = (shown(action()["result"]["price"]) for action in actions)
    row(
        "10,000-path vanilla, median",
        f"{1e3 * ours:.1f} ms: {price}",
        f"the release, {1e3 * theirs:.1f} ms: {its_price}",
        times(theirs / ours),
    )


def _lasting(server: Service, job: tuple[str, Json], seconds: float) -> tuple[str, Json]:
    """The job, with as many plain paths as take about this long on the server."""
    (kind, request), paths = job, _FIRST_TRIAL_PATHS
    succeed(server, kind, plain(request, paths))  # loads its kernels
    while (spent := succeed(server, kind, plain(request, paths))["diagnostics"]["seconds"]) < (
        seconds / _TRIAL_GROWTH
    ):
        paths *= _TRIAL_GROWTH
    return kind, plain(request, int(float(f"{paths * seconds / spent:.2g}")))


def scaling() -> None:
    ratio_heading("Two workers against one")
    with service(1) as one, service(2) as two:
        kind, request = _lasting(one, ("price", workloads.asian()), 10)
        (alone, job), (shared, same_job) = timed(
            partial(succeed, one, kind, request), partial(succeed, two, kind, request)
        )
    row(
        f"{request['simulation']['paths']:,} Asian paths",
        f"{shared:.2f} s: {shown(same_job['result']['price'])}",
        f"one worker, {alone:.2f} s: {shown(job['result']['price'])}",
        times(alone / shared),
    )


def _submit(server: Service, kind: str, request: Json, key: str = "") -> Json:
    reply = server.client.post(f"/v1/{kind}", json=request, headers={"X-API-Key": key})
    return reply.raise_for_status().json()


def _long_jobs() -> dict[str, tuple[str, Json]]:
    """The second and third are slow to load."""
    return {
        "Asian": ("price", workloads.asian()),
        "LMM adjoint": ("greeks", workloads.swaption(5, 10) | {"method": "adjoint"}),
        "CVA of 2,000 swaps": ("cva", workloads.different_swaps()),
    }


def sharing() -> None:
    heading("Three long jobs on one worker", "Each job", "In turn", "At once", "Throughput")
    for name, unsized in _long_jobs().items():
        with service(1) as server:
            job = _lasting(server, unsized, 3)

            def together(job: tuple[str, Json] = job) -> None:
                for submitted in [_submit(server, *job) for _ in range(3)]:
                    assert server.ended(submitted)["status"] == "succeeded"

            def alone(job: tuple[str, Json] = job) -> None:
                succeed(server, *job)

            one, three = best_seconds(alone, together, rounds=2)
        row(name, f"{3 * one:.1f} s", f"{three:.1f} s", f"{3 * one / three:.2f}")


def fairness() -> None:
    heading("A job beside another key's backlog", "Job", "Alone", "Beside 200 jobs")
    jobs = {
        "10,000-path vanilla": workloads.call() | {"simulation": {"paths": 10_000}},
        "10 million Asian paths": plain(workloads.asian(), 10**7),
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        serving(Path(folder), 2, "--api-keys", "desk,batch") as server,
    ):
        server.client.headers["X-API-Key"] = "desk"

        def seconds(request: Json) -> str:
            (best,) = best_seconds(lambda: succeed(server, "price", request), rounds=3)
            return f"{best:.3f} s"

        alone = {name: seconds(request) for name, request in jobs.items()}
        for _ in range(200):
            _submit(server, "price", plain(workloads.asian(), 10**8), "batch")
        for name, request in jobs.items():
            row(name, alone[name], seconds(request))


def recovery() -> None:
    heading("A frozen worker process", "Figure", "Measured")
    with service(1) as server:
        _, request = _lasting(server, ("price", workloads.asian()), 3)
        (undisturbed,) = best_seconds(lambda: succeed(server, "price", request), rounds=2)
        began, job = time.perf_counter(), _submit(server, "price", request)
        eventually(lambda: server.client.get(f"/v1/jobs/{job['id']}").json()["progress"] > 0.2)
        children = psutil.Process(server.process.pid).children()
        for process in processes_of(next(each for each in children if "worker" in each.cmdline())):
            process.suspend()
        assert server.ended(job)["status"] == "succeeded"
        row("Delay to its job", f"{time.perf_counter() - began - undisturbed:.0f} s")


def _memory_workloads() -> dict[str, tuple[str, Json]]:
    return {
        "Asian, plain": ("price", plain(workloads.asian(), 10**6)),
        "Asian, auto": ("price", workloads.asian() | {"simulation": {"paths": 10**6}}),
        "Heston": ("price", plain(workloads.HESTON, 300_000)),
        "Bermudan put": ("price", plain(workloads.BERMUDAN, 500_000)),
        "LMM adjoint": ("greeks", plain(workloads.swaption(5, 10), 30_000) | {"method": "adjoint"}),
        "VaR, 100 assets": ("var", plain(workloads.short_calls(), 200_000)),
        "CDO": ("cdo", plain(workloads.index_tranches(), 300_000)),
        "Hedged Asian": ("hedge", plain(workloads.asian(12), 200_000) | {"rebalances": 52}),
        "Credit loss, 1,000 names": ("credit-loss", plain(workloads.loan_book(1000), 20_000)),
        "Basket default": ("basket-default", plain(example("basket-default"), 300_000)),
        "Ruin": ("tail", example("tail") | {"simulation": {"paths": 50_000}}),
        "CVA": ("cva", plain(workloads.swaps(), 50_000)),
    }


def _finish_queued(server: Service, kind: str, request: Json) -> None:
    assert server.ended(_submit(server, kind, request))["status"] == "succeeded"


def memory() -> None:
    heading("A worker's peak memory", "Workload", "Usual paths", "Ten times", "Ratio")
    for name, (kind, request) in _memory_workloads().items():
        simulation = request["simulation"]
        larger = request | {"simulation": simulation | {"paths": 10 * simulation["paths"]}}
        with service() as server:
            # Queued, since a small job that is waited for would never reach the worker.
            _finish_queued(server, kind, request)
            usual = peak_megabytes(server)
            _finish_queued(server, kind, larger)
            most = peak_megabytes(server)
        row(name, f"{usual:.0f} MB", f"{most:.0f} MB", times(most / usual))
