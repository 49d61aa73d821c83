"""Prints docs/fields.md, the reference of every field, from openapi/openapi.json.

A field's meaning and unit are its docstring, so mend the wording there and run `make openapi`.
"""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

Schema = dict[str, Any]

OPENAPI = Path(__file__).parents[1] / "openapi" / "openapi.json"

INTRODUCTION = """\
# Field reference

Every field of every request and result, with its form, its default and its meaning. `make openapi`
writes this page from [the schema](../openapi/openapi.json).

Unless a field says otherwise, rates, spreads, volatilities and probabilities are decimals (5% is
`0.05`), a time is in years from today, and an amount is in the currency of the prices. A tenor is a
count and a unit, such as `6M`. A dash for a default means that the field may be left out.
[Conventions](conventions.md) has the rest, and [Operations](operations.md#limits) the limits.

[Requests](#requests) · [Trades of a book](#trades-of-a-book) · [Models](#models) ·
[Products](#products) · [Parts of requests](#parts-of-requests) · [Results](#results)"""

FAMILIES = (
    ("Trades of a book", "trade", "BookPriceRequest", "trades"),
    ("Models", "model", "PriceRequest", "model"),
    ("Products", "product", "PriceRequest", "product"),
)
"""The large unions: a section's title, the word for a member, and a field that takes them all."""

_WORDS = {
    "number": "number",
    "integer": "whole number",
    "string": "text",
    "boolean": "true or false",
}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
_SMALLEST_BOUND_HIDDEN = 1e7  # such a bound is a limit on size, and those have their own page
_MOST_MEMBERS_LISTED = 6


def referred_to(schema: Any) -> Iterator[str]:
    """The names of the types that a schema refers to directly, in order."""
    if isinstance(schema, dict) and "$ref" in schema:
        yield schema["$ref"].rpartition("/")[2]
    elif isinstance(schema, dict | list):
        for part in schema.values() if isinstance(schema, dict) else schema:
            yield from referred_to(part)


def _link(text: str, heading: str) -> str:
    return f"[{text}](#{heading.lower().replace(' ', '-')})"


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


def _either(forms: Iterable[str]) -> str:
    *others, last = dict.fromkeys(forms)
    return f"{', '.join(others)} or {last}" if others else last


def _code(value: Any) -> str:
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


def _scalar(schema: Schema) -> str:
    if schema.get("format") == "date":
        return "date"
    if "DWMY" in schema.get("pattern", ""):
        return "tenor"
    bounds = [
        f"{sign} {schema[key]:,.7g}"
        for key, sign in _BOUNDS.items()
        if key in schema and abs(schema[key]) < _SMALLEST_BOUND_HIDDEN
    ]
    word = _WORDS.get(schema.get("type", ""), "anything")
    return f"{word} ({', '.join(bounds)})" if bounds else word


def _default(field: Schema, is_required: bool) -> str:
    if is_required:
        return "required"
    default = field.get("default")
    if default is None or isinstance(default, dict):  # an object's own table has its defaults
        return "–"
    return _code(default)


class Reference:
    """The page. Each type has one table, and every field of that type links to it."""

    def __init__(self, openapi: Schema) -> None:
        self.types: dict[str, Schema] = openapi["components"]["schemas"]
        posts = {path: each["post"] for path, each in openapi["paths"].items() if "post" in each}
        bodies = {
            path: next(referred_to(post.get("requestBody")), "") for path, post in posts.items()
        }
        self.kinds = {
            name: path.removeprefix("/v1/")
            for path, name in bodies.items()
            if name.endswith("Request")
        }
        self.families = {
            (title, word): list(referred_to(self.types[request]["properties"][field]))
            for title, word, request, field in FAMILIES
        }

    def page(self) -> str:
        sections = [INTRODUCTION, *self._family("Requests", "request", list(self.kinds))]
        shown = set(self.kinds)
        for (title, word), members in self.families.items():
            sections += self._family(title, word, members)
            shown.update(members)
        sections.append("## Parts of requests")
        for name in sorted(self._reached(shown) - shown):
            sections += self._type(name)
        results = [name.removesuffix("Request") + "Result" for name in self.kinds]
        sections += [
            "## Results",
            "A job's `result`, by kind; then their parts, and `diagnostics`.",
        ]
        parts = self._reached([*results, "Diagnostics"]) - set(results)
        for name in [*results, *sorted(parts)]:
            sections += self._type(name, is_result=True)
        return "\n\n".join(sections) + "\n"

    def _reached(self, names: Iterable[str]) -> set[str]:
        """These types, and all that their fields lead to."""
        found, waiting = set(), list(names)
        while waiting:
            if (name := waiting.pop()) not in found:
                found.add(name)
                waiting += referred_to(self.types[name])
        return found

    def _family(self, title: str, word: str, members: list[str]) -> Iterator[str]:
        """A section of types. The rows that all of them share are given once, at its top."""
        first, *others = (self._rows(name) for name in members)
        shared = [row for row in first if all(row in rows for rows in others)]
        yield f"## {title}"
        yield " · ".join(_link(f"`{self._tag(name)}`", self._heading(name)) for name in members)
        if shared:
            yield from (f"Every {word} takes these too:", self._table(shared))
        for name in members:
            yield from self._type(name, without=shared)

    def _heading(self, name: str) -> str:
        return f"The {self.kinds[name]} request" if name in self.kinds else name

    def _tag(self, name: str) -> str | None:
        """What a user writes to choose this type: its kind, or its `type`."""
        return self.kinds.get(name) or self.types[name]["properties"].get("type", {}).get("const")

    def _type(
        self, name: str, without: Iterable[str] = (), is_result: bool = False
    ) -> Iterator[str]:
        yield f"### {self._heading(name)}"
        tag, description = self._tag(name), _one_line(self.types[name].get("description", ""))
        chosen_by = f"`POST /v1/{tag}`. " if name in self.kinds else f'`"type": "{tag}"`. '
        if opening := ((chosen_by if tag else "") + description).strip():
            yield opening
        if rows := [row for row in self._rows(name, is_result) if row not in without]:
            yield self._table(rows, is_result)

    def _rows(self, name: str, is_result: bool = False) -> list[str]:
        """A row for each field, the required ones first. A result's fields have no defaults."""
        fields, required = self.types[name]["properties"], self.types[name].get("required", [])
        rows = []
        for key in sorted(fields, key=lambda key: not is_result and key not in required):
            field = fields[key]
            if key == "type" and "const" in field:
                continue
            default = [] if is_result else [_default(field, key in required)]
            cells = [
                f"`{key}`",
                self._form(field),
                *default,
                _one_line(field.get("description", "")),
            ]
            rows.append(f"| {' | '.join(cells)} |")
        return rows

    @staticmethod
    def _table(rows: list[str], is_result: bool = False) -> str:
        titles = ["Field", "Form", *([] if is_result else ["Default"]), "Meaning"]
        return "\n".join([f"| {' | '.join(titles)} |", "| --- " * len(titles) + "|", *rows])

    def _form(self, schema: Any) -> str:
        """What a value may be, in words."""
        return _either(self._choices(schema))

    def _choices(self, schema: Any) -> list[str]:
        if not isinstance(schema, dict):
            return ["anything"]
        if "$ref" in schema:
            return [_link(name, name) for name in referred_to(schema)]
        if members := schema.get("anyOf") or schema.get("oneOf"):
            return self._union([each for each in members if each.get("type") != "null"])
        if "enum" in schema or "const" in schema:
            return [_code(value) for value in schema.get("enum") or [schema["const"]]]
        if schema.get("type") == "array":
            return [f"list of {self._entry(schema.get('items') or schema['prefixItems'][0])}"]
        if schema.get("type") == "object":
            patterns = schema.get("patternProperties", {}).values()
            entry = next(iter(patterns), schema.get("additionalProperties"))
            return [f"object of {self._entry(entry)}" if isinstance(entry, dict) else "object"]
        return [_scalar(schema)]

    def _entry(self, schema: Any) -> str:
        choices = self._choices(schema)
        return f"({_either(choices)})" if len(choices) > 1 else choices[0]

    def _union(self, members: list[Schema]) -> list[str]:
        """Each member's choices; or, for most of a large family, one link to its section."""
        names = set(referred_to([each for each in members if "$ref" in each]))
        for (title, word), family in self.families.items():
            if len(names) > _MOST_MEMBERS_LISTED and names <= set(family):
                left_out = [_code(self._tag(name)) for name in family if name not in names]
                but = f" other than {_either(left_out)}" if left_out else ""
                return [_link(word, title) + but]
        return [choice for member in members for choice in self._choices(member)]


def page() -> str:
    return Reference(json.loads(OPENAPI.read_text(encoding="utf-8"))).page()


if __name__ == "__main__":
    print(page(), end="")
