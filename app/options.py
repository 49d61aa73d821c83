"""The command line's options. Each is also an `MCRISK_*` variable."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import platformdirs

from app.settings import Settings
from mcrisk.cores import cores

_DEFAULTS = Settings()
_LARGEST_LIMIT = 10**9
_MAX_WORKERS = 1024
_SMALLEST_STORE_MEGABYTES = 8
"""An empty server already uses a few."""


def option(name: str, **settings: Any) -> Any:
    """The click option `--name`, which may also be given as the variable `MCRISK_NAME`."""
    variable = f"MCRISK_{name.upper().replace('-', '_')}"
    settings.setdefault("show_default", True)
    return click.option(f"--{name}", envvar=variable, show_envvar=True, **settings)


def together(*options: Any) -> Callable[[Any], Any]:
    """Several options as one decorator."""

    def apply(command: Any) -> Any:
        for each in reversed(options):
            command = each(command)
        return command

    return apply


def _list(name: str, meaning: str) -> Any:
    """An option that takes a list, separated by commas or spaces."""

    def split(_: click.Context, __: click.Parameter, text: str | None) -> tuple[str, ...]:
        return tuple((text or "").replace(",", " ").split())

    return option(name, callback=split, metavar="A,B", help=meaning)


def _limit(name: str, meaning: str) -> Any:
    """An option that takes a positive number, and has its default in `Settings`."""
    default = getattr(_DEFAULTS, name.replace("-", "_"))
    above_zero = click.FloatRange(0, _LARGEST_LIMIT, min_open=True)
    numbers = click.IntRange(1, _LARGEST_LIMIT) if isinstance(default, int) else above_zero
    return option(name, default=default, type=numbers, metavar="N", help=meaning)


workers = option(
    "workers",
    default=cores,
    show_default="one per core, within a container's quota",
    type=click.IntRange(1, _MAX_WORKERS),
    help="How many chunks of paths are computed at once.",
)
redis_url = option("redis-url", required=True, help="Such as redis://127.0.0.1:6379/0.")
log_level = option(
    "log-level",
    default="info",
    type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
    help="`debug` adds a line for each chunk.",
)
store = together(
    option(
        "data-dir",
        default=lambda: platformdirs.user_data_dir("mcrisk"),
        show_default="the user's data folder",
        type=click.Path(file_okay=False, path_type=Path),
        help="Where the embedded store keeps the jobs.",
    ),
    option(
        "max-store-megabytes",
        default=4096,
        type=click.IntRange(_SMALLEST_STORE_MEGABYTES),
        help="The embedded store's memory. At nine tenths of it, new jobs are refused.",
    ),
    option("redis-url", help="Use this Redis server in place of the embedded store."),
)
api = together(
    option("host", default="127.0.0.1", help="The address to listen on."),
    option("port", default=8000, type=click.IntRange(0, 65535), help="0 picks a free port."),
    _list(
        "api-keys",
        "Callers must send one, and see only its jobs. Prefer the variable: `ps` shows options.",
    ),
    option("allow-unauthenticated", is_flag=True, help="Listen beyond loopback with no API key."),
    _list("cors-origins", "Web pages that may call, such as https://desk.example."),
    _list("allowed-hosts", "DNS names under which a service with no API key may be called."),
    _limit(
        "retention-hours", "How long an ended job is kept. Shortening it affects stored jobs too."
    ),
    _limit("max-body-megabytes", "The largest request that is accepted."),
    _limit("max-job-hours", "The most processor time that a job may be estimated to take."),
    _limit("max-job-megabytes", "The most memory that a job may use in each worker process."),
    _limit("max-queued-jobs", "The most jobs that one API key may have queued or running."),
)
