"""`mcrisk run`: computes one request, here or on a service."""

import json
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import click
from click.core import ParameterSource

import mcrisk
from app import options
from app.request_options import (
    BOOK_KINDS,
    FIELD_OPTIONS,
    FILE_KINDS,
    given_fields,
    request_options,
    with_fields,
)
from app.run_output import check_output, write_output
from mcrisk.examples import example_kinds
from mcrisk.schema.decoding import decode_json

_EXIT_STATUSES = {"succeeded": 0, "failed": 1, "cancelled": 130}
_BAD_INPUT, _NO_SERVICE = 2, 3
_PROGRESS_STEPS = 1000
"""Finer than the bar can show."""
_ALSO_NEEDED = {
    "book-stress": {"scenarios", "ladder"},
    "book-var": {"history"},
    "book-cva": {"netting_sets"},
    "calibrate": {"model"},
}
"""Beside its files. Without one of these, the rest of the request is read from standard input."""


@click.command(epilog=f"KIND is one of: {', '.join(example_kinds())}.")
@click.argument("kind", type=click.Choice(example_kinds()), metavar="KIND")
@click.argument("file", type=click.File("rb"), required=False)
@request_options
@options.option("table", is_flag=True, help="Print tables of the figures in place of JSON.")
@options.option(
    "output",
    multiple=True,
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    callback=check_output,
    help="Write a .xlsx, .csv or .json file in place of printing JSON. May be repeated.",
)
@options.workers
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
def run(kind: str, file: BinaryIO | None, **choices: Any) -> None:
    """Compute the request in FILE, or on standard input, and print the ended job as JSON.

    The book kinds and calibrate need no FILE: the options write the request. If there is one, the
    options replace its fields.

    The exit status is 1 for a job that failed, 2 for bad input, 3 for a service that cannot be
    used, and 130 after Ctrl-C, which cancels the job and prints its estimate so far.
    """
    _refuse_options_without_effect(kind, choices)
    try:
        job = _compute(kind, _request(kind, file, choices), choices)
    except mcrisk.RequestError as refusal:
        for error in refusal.errors:
            click.echo(f"{error.field}: {error.message}", err=True)
        sys.exit(_BAD_INPUT)
    except KeyboardInterrupt:  # click would exit with 1, which means a failed job
        sys.exit(_EXIT_STATUSES["cancelled"])
    _show(job, choices["table"], choices["output"])
    sys.exit(_EXIT_STATUSES[job.status])


def _refuse_options_without_effect(kind: str, choices: dict[str, Any]) -> None:
    if choices["url"]:
        _refuse_if_given(["workers"], "with --url, where the service's workers compute")
    else:
        _refuse_if_given(["api_key", "retries"], "without --url")
    unsuited = [each.key for each in FIELD_OPTIONS if not each.suits(kind)]
    unsuited += [name for name, kinds in FILE_KINDS.items() if kind not in kinds]
    _refuse_if_given(unsuited, f"on a {kind} request")
    for name in FILE_KINDS:
        if choices[name] is None:
            dependants = [f"{name}_option", *(["as_of"] if name == "market" else [])]
            _refuse_if_given(dependants, f"without --{name}")


def _refuse_if_given(names: Iterable[str], when: str) -> None:
    """A variable may be set for other commands' sake, so only the command line counts."""
    for name in names:
        if click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE:
            raise click.UsageError(f"--{name.replace('_', '-')} has no effect {when}")


def _request(kind: str, file: BinaryIO | None, choices: dict[str, Any]) -> Any:
    """The request in the file, with the fields that the options give."""
    fields, stdin = given_fields(kind, choices), click.open_file("-", "rb")
    needed = {"market", "trades"} if kind in BOOK_KINDS else {"market"}
    files = fields.keys() & needed
    has_all = files == needed and not fields.keys().isdisjoint(_ALSO_NEEDED.get(kind, needed))
    # With a part of the options, the user should hear what is missing, and not wait.
    is_complete = file is None and (has_all or (files and stdin.isatty()))
    text = b"" if is_complete else (file or stdin).read()
    request = {} if files and not text else decode_json(text)
    if "market.history" in fields:
        market = request.get("market") if isinstance(request, dict) else None
        if not (isinstance(market, dict) and market.get("type") == "history"):
            raise click.BadParameter('market.type is not "history"', param_hint="--history")
    return with_fields(request, fields)


def _show(job: mcrisk.Job, as_table: bool, outputs: Sequence[Path]) -> None:
    """Write the files, and print the job unless they hold it."""
    notes, is_saved = [], bool(outputs)
    for path in outputs:
        try:
            notes.append(write_output(job, path))
        except OSError as error:
            notes.append(f"{path} was not written: {error.strerror}.")
            is_saved = False
    if as_table or not is_saved:
        text = str(job) if as_table else json.dumps(job, indent=2)
        click.echo(text.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))
    else:
        notes += [f"Warning: {warning}" for warning in job.warnings]
        notes += [f"Error: {job['error']['message']}"] if job["error"] else []
    for note in notes:
        click.echo(note, err=True)
    if outputs and not is_saved:
        sys.exit(_BAD_INPUT)


def _compute(kind: str, request: Any, choices: dict[str, Any]) -> mcrisk.Job:
    """The ended job, with a progress bar meanwhile. After Ctrl-C it is the cancelled one."""
    from mcrisk.client import Client, ServiceError  # httpx is slow to import

    latest: mcrisk.Job | None = None
    bar: Any = click.progressbar(
        length=_PROGRESS_STEPS,
        file=sys.stderr,
        hidden=not sys.stderr.isatty(),
        show_eta=False,
        width=30,
        item_show_func=lambda job: str(job.headline) if job and job.headline else "",
    )

    def show(job: mcrisk.Job) -> mcrisk.Job:
        nonlocal latest
        latest = job
        bar.pos, bar.current_item = round(_PROGRESS_STEPS * job["progress"]), job
        bar.render_progress()
        return job

    try:
        with bar:
            if not choices["url"]:
                workers = choices["workers"]
                return show(mcrisk.run(kind, request, workers=workers, on_progress=show))
            with Client(choices["url"], choices["api_key"], retries=choices["retries"]) as client:
                return show(client.run(kind, request, on_progress=show))
    except ServiceError as error:
        click.echo(str(error), err=True)
        if latest is not None and not latest.has_ended:
            click.echo(f"Job {latest.id} may still be running.", err=True)
        sys.exit(_BAD_INPUT if error.status == 413 else _NO_SERVICE)
    except KeyboardInterrupt:
        if latest is None or not latest.has_ended:
            raise
        return latest
