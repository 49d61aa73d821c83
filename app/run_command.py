"""`mcrisk run`: one request, here or on a service."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterable
from typing import Any

import click

import mcrisk
from mcrisk.client import Client, ServiceError
from mcrisk.schema.decoding import decode_json

_STATUSES = {"succeeded": 0, "failed": 1, "cancelled": 130}
_BAD_INPUT, _NO_SERVICE = 2, 3
_STEPS = 1000


def run_request(
    kind: str,
    body: bytes,
    history: bytes | None,
    history_option: Iterable[str],
    url: str | None,
    api_key: str | None,
    retries: int,
    table: bool,
    workers: int,
) -> None:
    latest: mcrisk.Job | None = None
    bar: Any = click.progressbar(
        length=_STEPS,
        file=sys.stderr,
        hidden=not sys.stderr.isatty(),
        show_eta=False,
        width=30,
        item_show_func=lambda job: str(job.headline) if job and job.headline else "",
    )

    def show(job: mcrisk.Job) -> None:
        nonlocal latest
        latest = job
        bar.pos, bar.current_item = round(_STEPS * job["progress"]), job
        bar.render_progress()

    reading = {name: value for name, _, value in (text.partition("=") for text in history_option)}
    try:
        request = decode_json(body)
        files = {} if history is None else {_history_name(request): history}
        with bar:
            if url:
                with Client(url, api_key, retries=retries) as client:
                    show(_remotely(client, kind, request, history, reading, show))
            else:
                local: dict[str, Any] = {"histories": files, "history_options": reading}
                show(mcrisk.run(kind, request, workers=workers, on_progress=show, **local))
    except mcrisk.RequestError as refusal:
        for error in refusal.errors:
            click.echo(f"{error.field}: {error.message}", err=True)
        sys.exit(_BAD_INPUT)
    except ServiceError as error:
        click.echo(str(error), err=True)
        if latest is not None and not latest.has_ended:
            click.echo(f"Job {latest.id} may still be running.", err=True)
        sys.exit(_BAD_INPUT if error.status == 413 else _NO_SERVICE)
    except KeyboardInterrupt:
        if latest is None or not latest.has_ended:
            raise
    assert latest is not None
    text = str(latest) if table else json.dumps(latest, indent=2)
    click.echo(text.encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))
    sys.exit(_STATUSES[latest.status])


def _history_name(request: Any) -> str:
    """The file stands for whichever history the request names, and it need name none."""
    market = request.get("market") if isinstance(request, dict) else None
    if not (isinstance(market, dict) and market.get("type") == "history"):
        raise click.BadParameter('market.type is not "history"', param_hint="--history")
    return str(market.setdefault("history", "file"))


def _remotely(
    client: Client,
    kind: str,
    request: Any,
    history: bytes | None,
    reading: dict[str, str],
    show: Callable[[mcrisk.Job], None],
) -> mcrisk.Job:
    if history is None:
        return client.run(kind, request, on_progress=show)
    request["market"]["history"] = uploaded = client.upload_history(history, **reading)["id"]
    try:
        return client.run(kind, request, on_progress=show)
    finally:
        with contextlib.suppress(ServiceError):  # tidying must not cost the user a result
            client.delete_history(uploaded)
