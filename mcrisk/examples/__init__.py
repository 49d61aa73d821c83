"""Requests that run, one per file, named `<kind>-<subject>.json`."""

import json
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any

from mcrisk.schema.errors import FieldError, RequestError


def _files() -> dict[tuple[str, str], Traversable]:
    found = {}
    for file in sorted(files(__name__).iterdir(), key=lambda file: file.name):
        if file.name.endswith(".json"):
            kind, _, subject = file.name.removesuffix(".json").rpartition("-")
            found[kind, subject] = file
    return found


def example_kinds() -> list[str]:
    """The kinds that have examples."""
    return list(dict.fromkeys(kind for kind, _ in _files()))


def examples(kind: str) -> dict[str, dict[str, Any]]:
    """A kind's example requests, by subject."""
    return {
        subject: json.loads(file.read_text("utf-8"))
        for (its_kind, subject), file in _files().items()
        if its_kind == kind
    }


def example(kind: str, name: str | None = None) -> dict[str, Any]:
    """A request of this kind that runs: the first, or the one with this name."""
    found = examples(kind)
    if not found:
        raise RequestError([FieldError("kind", f"expected one of: {', '.join(example_kinds())}")])
    if name is not None and name not in found:
        raise RequestError([FieldError("name", f"expected one of: {', '.join(found)}")])
    return found[name or next(iter(found))]
