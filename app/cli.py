"""The `mcrisk` program. Heavy modules are imported by the command that needs them."""

import contextlib
import json
import os
import sys
import textwrap
from pathlib import Path
from typing import Any, BinaryIO

import click
from click.core import ParameterSource

import mcrisk
from app import options
from app.settings import Settings
from mcrisk.examples import example_kinds, examples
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
    from app.launcher import reachable_store

    configure_logs(log_level)
    settings = Settings(**chosen)
    with contextlib.suppress(KeyboardInterrupt), listen(host, port, settings) as listener:
        reachable_store(redis_url)
        greeting = f"The API is serving at {url_of(listener)}"
        serve_api(listener, redis_url, settings, lambda: click.echo(greeting))


@main.command()
@options.redis_url
@options.workers
@options.log_level
def worker(redis_url: str, workers: int, log_level: str) -> None:
    """Run the workers alone."""
    from app.launcher import reachable_store

    configure_logs(log_level)
    reachable_store(redis_url)
    from worker.service import run_worker

    run_worker(redis_url, workers, log_level, click.echo)


_KINDS = f"KIND is one of: {', '.join(example_kinds())}."
_NAMES = "\b\nEach KIND, and its NAMEs:\n" + "\n".join(
    textwrap.fill(f"  {kind}: {', '.join(examples(kind))}", subsequent_indent="    ")
    for kind in example_kinds()
)


@main.command(epilog=_KINDS)
@click.argument("kind", type=click.Choice(example_kinds()), metavar="KIND")
@click.argument("file", type=click.File("rb"), default="-")
@options.option(
    "url", help="Send it to the service at this address, in place of computing it here."
)
@options.option("api-key", help="For the service at --url.")
@options.option(
    "retries",
    default=6,
    type=click.IntRange(0, 1000),
    metavar="N",
    help="How often a call that the service does not answer is tried again.",
)
@options.option(
    "history", type=click.File("rb"), help="The price file that a var request's market uses."
)
@options.option(
    "history-option",
    multiple=True,
    metavar="NAME=VALUE",
    help="Settles an ambiguous price file, such as date_order=day_first. May be repeated.",
)
@options.option("table", is_flag=True, help="Print a table of the figures in place of JSON.")
@options.workers
def run(kind: str, file: BinaryIO, history: BinaryIO | None, **choices: Any) -> None:
    """Compute the request in FILE, or on standard input, and print the ended job as JSON.

    The exit status is 1 for a job that failed, 2 for bad input, 3 for a service that cannot be
    used, and 130 after Ctrl-C, which cancels the job and prints its estimate so far.
    """
    if choices["url"]:
        _refuse_if_given("workers", "with --url, where the service's workers compute")
    else:
        _refuse_if_given("api_key", "without --url")
        _refuse_if_given("retries", "without --url")
    if history is None:
        _refuse_if_given("history_option", "without --history")
    try:
        from app.run_command import run_request

        run_request(kind, file.read(), history.read() if history else None, **choices)
    except KeyboardInterrupt:  # click would exit with 1, which means a failed job
        sys.exit(130)


def _refuse_if_given(name: str, when: str) -> None:
    """A variable may be set for other commands' sake, so only the command line counts."""
    if click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE:
        raise click.UsageError(f"--{name.replace('_', '-')} has no effect {when}")


@main.command(epilog=_NAMES)
@click.argument("kind", type=click.Choice(example_kinds()), metavar="KIND")
@click.argument("name", required=False)
def example(kind: str, name: str | None) -> None:
    """Print a request of this KIND that runs: the first, or the one with this NAME."""
    try:
        click.echo(json.dumps(mcrisk.example(kind, name), indent=2))
    except mcrisk.RequestError as refusal:
        raise click.BadParameter(refusal.errors[0].message, param_hint="NAME") from None
