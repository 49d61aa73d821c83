"""`mcrisk run`: one request, here or on a service."""

import json
import sys
from collections import defaultdict
from collections.abc import Callable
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
    url: str | None,
    api_key: str | None,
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

    try:
        request = decode_json(body)
        market = request.get("market") if isinstance(request, dict) else None
        if history is not None and not (
            isinstance(market, dict) and market.get("type") == "history"
        ):
            raise click.BadParameter("the request's market is no history", param_hint="--history")
        with bar:
            if url:
                show(_remotely(Client(url, api_key), kind, request, history, show))
            else:
                files = None if history is None else defaultdict[str, bytes](lambda: history)
                show(mcrisk.run(kind, request, histories=files, workers=workers, on_progress=show))
    except mcrisk.RequestError as refusal:
        for error in refusal.errors:
            click.echo(f"{error.field}: {error.message}", err=True)
        sys.exit(_BAD_INPUT)
    except ServiceError as error:
        click.echo(str(error), err=True)
        sys.exit(_BAD_INPUT if error.status == 413 else _NO_SERVICE)
    except KeyboardInterrupt:
        if latest is None or latest["status"] not in _STATUSES:
            sys.exit(_STATUSES["cancelled"])
    assert latest is not None
    click.echo(str(latest) if table else json.dumps(latest, indent=2))
    sys.exit(_STATUSES[latest["status"]])


def _remotely(
    client: Client,
    kind: str,
    request: Any,
    history: bytes | None,
    show: Callable[[mcrisk.Job], None],
) -> mcrisk.Job:
    with client:
        if history is None:
            return client.run(kind, request, on_progress=show)
        request["market"]["history"] = uploaded = client.upload_history(history)["id"]
        try:
            return client.run(kind, request, on_progress=show)
        finally:
            client.delete_history(uploaded)
