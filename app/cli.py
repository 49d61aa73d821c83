"""The `mcrisk` program. Heavy modules are imported by the command that needs them."""

import contextlib
import json
import os
import textwrap
from functools import cache
from pathlib import Path
from typing import Any

import click

import mcrisk
from app import options, run_command
from app.settings import Settings
from mcrisk.examples import example_kinds, examples
from worker.allocation import loading
from worker.logs import configure_logs


@click.group()
@click.version_option(mcrisk.__version__, prog_name="mcrisk")
def main() -> None:
    """Monte Carlo pricing and risk."""
    # Idle BLAS threads spin, and would take time from the other processes.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"


@main.command()
@options.workers
@options.store
@options.api
@options.log_level
def serve(
    host: str,
    port: int,
    workers: int,
    data_dir: Path,
    max_store_megabytes: int,
    redis_url: str | None,
    log_level: str,
    **settings: Any,
) -> None:
    """Run the store, the workers and the API on this machine."""
    from app import launcher

    configure_logs(log_level)
    launcher.serve(
        (host, port),
        Settings(**settings),
        workers,
        data_dir,
        max_store_megabytes,
        redis_url,
        log_level,
    )


@main.command()
@options.redis_url
@options.api
@options.log_level
def api(host: str, port: int, redis_url: str, log_level: str, **chosen: Any) -> None:
    """Run the API alone."""
    from app.http_server import listen, serve_api, url_of
    from app.launcher import apply_retention, reachable_store

    configure_logs(log_level)
    settings = Settings(**chosen)
    with contextlib.suppress(KeyboardInterrupt), listen(host, port, settings) as listener:
        apply_retention(reachable_store(redis_url), settings)
        greet_once = cache(lambda: click.echo(f"The API is serving at {url_of(listener)}"))
        serve_api(listener, redis_url, settings, greet_once)


@main.command()
@options.redis_url
@options.workers
@options.log_level
def worker(redis_url: str, workers: int, log_level: str) -> None:
    """Run the workers alone."""
    from app.launcher import reachable_store

    configure_logs(log_level)
    reachable_store(redis_url)
    with loading():
        from worker.service import run_worker

    run_worker(redis_url, workers, log_level, click.echo)


main.add_command(run_command.run)

_NAMES = "\b\nEach KIND, and its NAMEs:\n" + "\n".join(
    textwrap.fill(f"  {kind}: {', '.join(examples(kind))}", subsequent_indent="    ")
    for kind in example_kinds()
)


@main.command(epilog=_NAMES)
@click.argument("kind", type=click.Choice(example_kinds()), metavar="KIND")
@click.argument("name", required=False)
def example(kind: str, name: str | None) -> None:
    """Print a request of this KIND that runs: the first, or the one with this NAME."""
    try:
        click.echo(json.dumps(mcrisk.example(kind, name), indent=2))
    except mcrisk.RequestError as refusal:
        raise click.BadParameter(refusal.errors[0].message, param_hint="NAME") from None
