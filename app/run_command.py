"""`mcrisk run`: computes one request, here or on a service."""

import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, BinaryIO

import click
from click.core import ParameterSource

import mcrisk
from app import options
from mcrisk.examples import example_kinds
from mcrisk.schema.decoding import decode_json

_EXIT_STATUSES = {"succeeded": 0, "failed": 1, "cancelled": 130}
_BAD_INPUT, _NO_SERVICE = 2, 3
_PROGRESS_STEPS = 1000
"""Finer than the bar can show."""
_FILE_OPTIONS = ("history", "market", "trades")
_BOOK_OPTIONS = ("market", "as_of", "trades", "currency", "risk", "risk_by_trade", "cash_flows")
"""They write a request of one of the `book-` kinds, or a part of it."""

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)


def _reading_option(name: str, example: str) -> Any:
    """The option `--<name>-option`, for the file that `--<name>` gives."""
    return options.option(
        f"{name}-option",
        multiple=True,
        metavar="NAME=VALUE",
        help=f"Settles an ambiguous --{name} file, such as {example}. May be repeated.",
    )


@click.command(epilog=f"KIND is one of: {', '.join(example_kinds())}.")
@click.argument("kind", type=click.Choice(example_kinds()), metavar="KIND")
@click.argument("file", type=click.File("rb"), required=False)
@options.option("market", type=_FILE, help="A book's market: a CSV, XLSX or JSON file of quotes.")
@options.option("as-of", metavar="YYYY-MM-DD", help="The date of the quotes in --market.")
@options.option("trades", type=_FILE, help="A book: a CSV, XLSX or JSON file of trades.")
@options.option("currency", help="Of a book's figures. Needed if it has several currencies.")
@options.option("risk", is_flag=True, help="Add a book's risk to each quote.")
@options.option("risk-by-trade", is_flag=True, help="Add that, and each trade's own.")
@options.option("cash-flows", is_flag=True, help="Add the cash flows of a book's trades.")
@options.option("history", type=_FILE, help="The price file of a var or book-var request.")
@_reading_option("history", "date_order=day_first")
@_reading_option("market", "decimal=comma")
@_reading_option("trades", "date_order=day_first")
@options.option("table", is_flag=True, help="Print tables of the figures in place of JSON.")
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

    With --market and --trades, book-price needs no FILE, nor does book-var with --history too. If
    there is one, the options replace its fields.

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
    text = str(job) if choices["table"] else json.dumps(job, indent=2)
    click.echo(text.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))
    sys.exit(_EXIT_STATUSES[job.status])


def _refuse_options_without_effect(kind: str, choices: dict[str, Any]) -> None:
    if choices["url"]:
        _refuse_if_given(["workers"], "with --url, where the service's workers compute")
    else:
        _refuse_if_given(["api_key", "retries"], "without --url")
    if not kind.startswith("book-"):
        _refuse_if_given(_BOOK_OPTIONS, f"on a {kind} request, which has no book")
    elif kind != "book-price":
        _refuse_if_given(["risk_by_trade", "cash_flows"], f"on a {kind} request")
    if kind in ("book-stress", "book-var"):
        _refuse_if_given(["risk"], f"on a {kind} request")
    if kind not in ("var", "book-var"):
        _refuse_if_given(["history"], f"on a {kind} request")
    for name in _FILE_OPTIONS:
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

    def given_file(name: str, **more: str) -> mcrisk.File | None:
        pairs = (text.partition("=") for text in choices[f"{name}_option"])
        reading = {option: value for option, _, value in pairs} | more
        return choices[name] and mcrisk.File(choices[name], **reading)

    fields: dict[str, Any] = {}
    if kind.startswith("book-"):
        fields = {
            "market": given_file(
                "market", **{"as_of": choices["as_of"]} if choices["as_of"] else {}
            ),
            "trades": given_file("trades"),
            "currency": choices["currency"] and choices["currency"].upper(),
            "risk": "by_trade" if choices["risk_by_trade"] else choices["risk"],
            "cash_flows": choices["cash_flows"],
        }
        fields = {name: value for name, value in fields.items() if value}
    files, stdin = fields.keys() & {"market", "trades"}, click.open_file("-", "rb")
    # With one file and no request, the user should hear that the other is missing, and not wait.
    needs_no_more = kind == "book-price" or (kind == "book-var" and choices["history"])
    has_all = len(files) == 2 and needs_no_more
    is_complete = file is None and (has_all or (files and stdin.isatty()))
    text = b"" if is_complete else (file or stdin).read()
    request = {} if files and not text else decode_json(text)
    if (history := given_file("history")) and kind == "book-var":
        fields["history"] = history
    elif history:
        market = request.get("market") if isinstance(request, dict) else None
        if not (isinstance(market, dict) and market.get("type") == "history"):
            raise click.BadParameter('market.type is not "history"', param_hint="--history")
        market["history"] = history
    return request | fields if isinstance(request, dict) else request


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
