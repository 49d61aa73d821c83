"""Gives each field's docstring to the JSON schema as its description.

pydantic can do so too, but it reads every class's source at import, which doubles the time to
start. Here the source is read only when a schema is asked for.
"""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise
from typing import Any


def describe_fields(schema: dict[str, Any], model: type) -> None:
    """Add the descriptions to a model's JSON schema. It is pydantic's `json_schema_extra`."""
    descriptions = field_descriptions(model)
    for name, field in schema.get("properties", {}).items():
        if name in descriptions:
            field.setdefault("description", descriptions[name])


DESCRIBED = {"json_schema_extra": describe_fields}
"""The `__pydantic_config__` of a dataclass that appears in the schema."""


def field_descriptions(model: type) -> dict[str, str]:
    """The docstring under each field, in the model's own class or else in the nearest base."""
    found = {"type": "Names the variant."}
    for base in reversed(model.__mro__):
        if not base.__module__.startswith("pydantic"):
            found |= _docstrings_by_class(base.__module__).get(base.__name__, {})
    return found


@cache
def _docstrings_by_class(module: str) -> dict[str, dict[str, str]]:
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except (OSError, TypeError):  # a class that was typed at a prompt
        return {}
    return {
        node.name: {
            field.target.id: inspect.cleandoc(text.value.value)
            for field, text in pairwise(node.body)
            if isinstance(field, ast.AnnAssign)
            and isinstance(field.target, ast.Name)
            and isinstance(text, ast.Expr)
            and isinstance(text.value, ast.Constant)
            and isinstance(text.value.value, str)
        }
        for node in tree.body
        if isinstance(node, ast.ClassDef)
    }
