"""Monte Carlo pricing and risk, with an error bar on every number.

The names in `__all__`, here and in `mcrisk.client`, are the public Python surface. Everything else
may change.
"""

from collections.abc import Callable, Mapping
from typing import Any

from mcrisk.examples import example
from mcrisk.schema.errors import FieldError, RequestError
from mcrisk.uploads.file import File
from mcrisk.version import __version__
from mcrisk.views import Estimate, Job

__all__ = ["Estimate", "FieldError", "File", "Job", "RequestError", "__version__", "example", "run"]


def run(
    kind: str,
    request: dict[str, Any],
    *,
    histories: Mapping[str, bytes] | None = None,
    history_options: Mapping[str, str] | None = None,
    workers: int | None = None,
    on_progress: Callable[[Job], object] | None = None,
) -> Job:
    """Compute a request in this process and return the ended job, as the HTTP API would.

    An invalid request raises `RequestError`. One that overflows gives a job that has failed.
    A path, a DataFrame or a `File` may stand for the id of a market, a book or a history.
    `histories` holds the contents of price files, under the ids that the request uses, and
    `history_options` settle an ambiguous one, as the query of `POST /v1/histories` does.
    `workers` is the number of threads, by default one per core; it never changes the result.
    `on_progress` is given the job a few times a second, and the cancelled one after Ctrl-C.
    """
    from mcrisk import runner  # loads numba, which takes a second

    if workers is not None and workers < 1:
        raise RequestError([FieldError("workers", "must be 1 or more")])
    notify = None if on_progress is None else lambda job: on_progress(Job(job))
    return Job(runner.run(kind, request, histories, workers, notify, history_options))
