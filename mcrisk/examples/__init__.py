"""Requests that run, one per file, named `<kind>-<subject>.json`."""

import json
from importlib.resources import files
from typing import Any


def examples(kind: str) -> dict[str, dict[str, Any]]:
    """A kind's example requests, by subject."""
    return {
        file.name.removeprefix(f"{kind}-").removesuffix(".json"): json.loads(file.read_text())
        for file in sorted(files(__name__).iterdir(), key=lambda file: file.name)
        if file.name.startswith(f"{kind}-")
    }
