"""The `mcrisk` program. Heavy modules are imported by the command that needs them."""

import json
import os
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any, BinaryIO

import click
import platformdirs

import mcrisk

_BAD_INPUT, _FAILED = 2, 1


def _option(name: str, **settings: Any) -> Any:
    variable = f"MCRISK_{name.upper().replace('-', '_')}"
    settings.setdefault("show_default", True)
    return click.option(f"--{name}", envvar=variable, show_envvar=True, **settings)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


_host = _option("host", default="127.0.0.1", help="The address to listen on.")
_port = _option("port", default=8000, type=click.IntRange(0, 65535), help="0 picks a free port.")
_workers = _option(
    "workers",
    default=_cores,
    show_default="one per core",
    type=click.IntRange(1, 1024),
    help="Worker processes.",
)
_retention = _option(
    "retention-hours",
    default=168.0,
    type=click.FloatRange(0, 10**6, min_open=True),
    help="How long an ended job is kept.",
)
_redis_url = _option("redis-url", required=True, help="Such as redis://127.0.0.1:6379/0.")


@click.group()
@click.version_option(mcrisk.__version__, prog_name="mcrisk")
def main() -> None:
    """Monte Carlo pricing and risk."""


@main.command()
@_host
@_port
@_workers
@_option(
    "data-dir",
    default=lambda: platformdirs.user_data_dir("mcrisk"),
    show_default="the user's data folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where the embedded store keeps the jobs.",
)
@_option("redis-url", help="Use this Redis server in place of the embedded store.")
@_retention
def serve(**options: Any) -> None:
    """Run the store, the workers and the API on this machine."""
    from app import launcher

    launcher.serve(**options)


@main.command()
@_host
@_port
@_redis_url
@_retention
def api(host: str, port: int, redis_url: str, retention_hours: float) -> None:
    """Run the API alone."""
    from app.http_server import listen, serve_api, url_of
    from app.launcher import reachable_store

    with listen(host, port) as listener:
        reachable_store(redis_url)
        greeting = f"The API is serving at {url_of(listener)}"
        serve_api(listener, redis_url, retention_hours, lambda: click.echo(greeting))


@main.command()
@_redis_url
@_workers
def worker(redis_url: str, workers: int) -> None:
    """Run the workers alone."""
    from app.launcher import reachable_store

    reachable_store(redis_url)
    # Idle BLAS threads spin, and would take time from the other processes.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from worker.service import run_worker

    sys.exit(run_worker(redis_url, workers, click.echo))


@main.command()
@click.argument("kind")
@click.argument("file", type=click.File("rb"))
@_option("history", type=click.File("rb"), help="The price file that a var request's market uses.")
def run(kind: str, file: BinaryIO, history: BinaryIO | None) -> None:
    """Compute the request in FILE (- for standard input) and print the ended job as JSON.

    The exit status is 2 for an invalid request and 1 for a job that failed.
    """
    from mcrisk.schema.decoding import decode_json

    try:
        content = history.read() if history else b""
        histories: Any = (
            defaultdict(lambda: content) if history else None
        )  # whatever id is asked for
        job = mcrisk.run(kind, decode_json(file.read()), histories=histories)
    except mcrisk.RequestError as refusal:
        for error in refusal.errors:
            click.echo(f"{error.field}: {error.message}", err=True)
        sys.exit(_BAD_INPUT)
    click.echo(json.dumps(job, indent=2))
    if job["status"] != "succeeded":
        sys.exit(_FAILED)
