"""`mcrisk serve`: the store, the workers and the API on one machine."""

import contextlib
import json
import logging
import os
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path

import click
from redis import RedisError

from app.embedded_store import embedded_store
from app.http_server import listen, serve_api, url_of
from app.processes import Child
from app.settings import Settings
from mcrisk.examples import examples
from worker.store import JobStore, worker_name
from worker.watchdog import FROZEN_CHECKS

logger = logging.getLogger(__name__)

_STARTUP_POLL_SECONDS = 0.01


def serve(
    address: tuple[str, int],
    settings: Settings,
    workers: int,
    data_dir: Path,
    max_store_megabytes: int,
    redis_url: str | None,
    log_level: str,
) -> None:
    """Start the store, the worker and the API in turn, and keep them up until Ctrl-C or SIGTERM."""
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, lambda *_: signal.raise_signal(signal.SIGTERM))
    children: list[Child] = []
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as stack:
        listener = stack.enter_context(listen(*address, settings))
        if redis_url is None:
            redis_url, server = stack.enter_context(embedded_store(data_dir, max_store_megabytes))
            click.echo(f"Starting {server.name}")
            children.append(server)
            store = JobStore(redis_url)
            while not _has_started(store.ping, children):
                time.sleep(_STARTUP_POLL_SECONDS)
        else:
            store = reachable_store(redis_url)
        apply_retention(store, settings)
        # -P keeps an `app.py` in the user's folder from shadowing ours. The URL may hold a
        # password, so it stays off the command line.
        command = [sys.executable, "-P", "-m", "app", "worker", "--workers", str(workers)]
        variables = {"MCRISK_REDIS_URL": redis_url, "MCRISK_LOG_LEVEL": log_level}
        worker = stack.enter_context(Child("the worker", command, env=os.environ | variables))
        children.append(worker)

        has_greeted = False

        def has_workers() -> bool:
            ours = worker_name(worker.process.pid)
            return sum(process.worker == ours for process in store.live_processes()) > workers

        def look_after_children() -> None:
            nonlocal has_greeted
            if has_greeted:
                worker.kill_if_stopped_for(seconds=FROZEN_CHECKS)
                _revive(children)
            elif _has_started(lambda: has_workers() or store.is_full(), children):
                _greet(url_of(listener), bool(settings.api_keys))
                has_greeted = True

        serve_api(listener, redis_url, settings, look_after_children)


def reachable_store(redis_url: str) -> JobStore:
    """Connect to the server at `--redis-url`, and log any setting of it that could lose jobs."""
    try:
        store = JobStore(redis_url)
        warnings = store.unsafe_settings()
    except (RedisError, ValueError) as error:
        raise click.ClickException(f"cannot use the server at --redis-url: {error}") from None
    for warning in warnings:
        logger.warning(warning)
    return store


def apply_retention(store: JobStore, settings: Settings) -> None:
    """Apply `--retention-hours` to the jobs that are already stored."""
    try:
        store.apply_retention(settings.retention_seconds)
    except RedisError as error:
        logger.warning("retention not applied to stored jobs; restart", extra={"cause": error})


def _revive(children: list[Child]) -> None:
    for child in children:
        if (status := child.revive()) is not None:
            logger.warning("process started again", extra={"which": child.name, "status": status})


def _has_started(condition: Callable[[], bool], children: list[Child]) -> bool:
    """Whether the store shows a step of the start-up to be done.

    A child that dies now would only do so again, so that is an error.
    """
    for child in children:
        if (status := child.process.poll()) is not None:
            raise click.ClickException(f"{child.name} stopped with status {status}")
    with contextlib.suppress(RedisError):
        return condition()
    return False


def _greet(url: str, has_keys: bool) -> None:
    """Print the address, and a `curl` command that prices an option."""
    request = json.dumps(examples("price")["asian"])
    key = ' -H "Authorization: Bearer $MCRISK_API_KEY"' if has_keys else ""
    click.echo(f"\nmcrisk is serving at {url} (a dashboard; API docs at /docs). Ctrl-C stops it.\n")
    headers = f"{key} -H 'Content-Type: application/json'"
    click.echo(f"curl -s '{url}/v1/price?wait=30'{headers} -d '{request}'\n")
