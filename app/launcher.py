"""`mcrisk serve`: the store, the workers and the API on one machine."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import click
from redis import RedisError

from app.embedded_store import LOG_NAME, embedded_store
from app.http_server import listen, serve_api, url_of
from app.processes import child
from mcrisk.examples import examples
from worker.store import JobStore, worker_name

Processes = dict[str, subprocess.Popen[bytes]]


def serve(
    host: str,
    port: int,
    workers: int,
    data_dir: Path,
    redis_url: str | None,
    retention_hours: float,
) -> None:
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    processes: Processes = {}
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        listener = stack.enter_context(listen(host, port))
        if redis_url is None:
            click.echo(f"Starting the job store in {data_dir}")
            name = f"the job store (see {data_dir / LOG_NAME})"
            redis_url, processes[name] = stack.enter_context(embedded_store(data_dir))
            store = JobStore(redis_url)
            _await(store.ping, processes)
        else:
            store = reachable_store(redis_url)
        # -P keeps an `app.py` in the user's folder from shadowing ours. The URL may hold a
        # password, so it stays off the command line.
        command = [sys.executable, "-P", "-m", "app", "worker", "--workers", str(workers)]
        worker = stack.enter_context(
            child(command, env=os.environ | {"MCRISK_REDIS_URL": redis_url})
        )
        processes["the worker"] = worker

        def announce() -> None:
            _await(lambda: worker_name(worker.pid) in store.live_workers(), processes)
            _greet(url_of(listener))

        serve_api(listener, redis_url, retention_hours, announce, lambda: bool(_ended(processes)))
        _require_running(processes)


def reachable_store(redis_url: str) -> JobStore:
    try:
        store = JobStore(redis_url)
        store.ping()
    except (RedisError, ValueError) as error:
        raise click.ClickException(f"cannot use the server at --redis-url: {error}") from None
    return store


def _ended(processes: Processes) -> list[str]:
    return [name for name, process in processes.items() if process.poll() is not None]


def _require_running(processes: Processes) -> None:
    for name in _ended(processes):
        raise click.ClickException(f"{name} stopped with status {processes[name].returncode}")


def _await(condition: Callable[[], bool], processes: Processes) -> None:
    while True:
        _require_running(processes)
        with contextlib.suppress(RedisError):
            if condition():
                return
        time.sleep(0.05)


def _greet(url: str) -> None:
    request = json.dumps(examples("price")["asian"])
    click.echo(f"\nmcrisk is serving at {url} (API docs at {url}/docs). Ctrl-C stops it. Try:\n")
    click.echo(
        f"curl -s '{url}/v1/price?wait=30' -H 'Content-Type: application/json' -d '{request}'\n"
    )
