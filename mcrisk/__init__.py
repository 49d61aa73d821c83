"""Monte Carlo pricing and risk, with an error bar on every number.

The names in `__all__` are the public Python surface. Everything else may change.
"""

from collections.abc import Mapping
from typing import Any

from mcrisk.schema.errors import FieldError, RequestError
from mcrisk.version import __version__

__all__ = ["FieldError", "RequestError", "__version__", "run"]


def run(
    kind: str, request: dict[str, Any], *, histories: Mapping[str, bytes] | None = None
) -> dict[str, Any]:
    """Compute a request in this process and return the ended job, as the HTTP API would.

    An invalid request raises `RequestError`. One that overflows gives a job that has failed.
    `histories` holds the contents of price files, under the ids that the request uses.
    """
    from mcrisk import runner  # loads numba, which takes a second

    return runner.run(kind, request, histories)
