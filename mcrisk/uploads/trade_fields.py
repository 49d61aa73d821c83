"""What each column of a book may hold, learnt from the JSON schemas of the trade types.

So a new type of trade, or a new field, can be read from a file with no change here.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from mcrisk.books.trades import TRADE_TYPES
from mcrisk.files.names import name_key, plain_text
from mcrisk.files.table import Cell, cell_text
from mcrisk.marketdata.quotes.indices import STANDARD_INDICES

Schema = Mapping[str, Any]
Path = tuple[str, ...]

_DEEPEST_PATH = 3
"""Keys in a dotted title. Anything deeper is written as JSON in a cell."""
_OTHER_TITLES = {
    "id": ("trade id", "deal id", "trade"),
    "type": ("trade type", "product", "product type", "instrument", "instrument type"),
    "start": ("start date", "effective", "effective date"),
    "maturity": ("maturity date", "end date", "termination date", "expiry", "expiry date"),
    "option": ("put/call", "call/put", "option type"),
    "strike": ("strike price",),
    "currency": ("ccy",),
    "quantity": ("qty",),
    "name": ("reference entity",),
    "side": ("pay/receive", "pay/rec"),
}
"""What desks call the fields. A column with a field's own name comes before these."""
_SYNONYMS: dict[str | bool, tuple[str, ...]] = {
    True: ("true", "yes", "y", "1"),
    False: ("false", "no", "n", "0"),
    "payer": ("pay", "pays", "pay fixed", "p"),
    "receiver": ("receive", "receives", "receive fixed", "rec", "rcv", "r"),
    "buyer": ("buy", "buy protection"),
    "seller": ("sell", "sell protection"),
    "call": ("c",),
    "put": ("p",),
    "swap": ("irs", "ois", "interest rate swap"),
    "cross_currency_swap": ("xccy", "ccs", "xccy swap"),
    "cds": ("credit default swap",),
    "fx_forward": ("fx fwd",),
    "equity": ("stock", "share", "shares"),
    "Act/360": ("actual/360", "a/360"),
    "Act/365F": ("act/365", "act/365 fixed", "actual/365", "actual/365 fixed", "a/365", "a/365f"),
    "Act/Act-ICMA": ("actual/actual icma", "act/act isma"),
    "Act/Act-ISDA": ("actual/actual isda",),
}
"""Other words for a keyword. Each counts only in a field that has that keyword."""
_FREQUENCIES = {
    **dict.fromkeys(("annual", "annually", "yearly"), "1Y"),
    **dict.fromkeys(("semiannual", "semiannually", "semi"), "6M"),
    "quarterly": "3M",
    "monthly": "1M",
}
_TENOR_IN_WORDS = re.compile(r"(\d+)\s*(days?|weeks?|wks?|months?|mos?|mths?|years?|yrs?)", re.I)


@dataclass(frozen=True)
class FieldType:
    """The values that a field takes. It may take several sorts, such as a date or a tenor."""

    is_number: bool
    is_whole: bool
    is_date: bool
    is_text: bool
    """Whether it takes any text, such as a name."""
    keywords: Mapping[str, str | bool]
    """Each keyword that it takes, by the `name_key` of each of its spellings."""
    patterns: tuple[re.Pattern[str], ...]
    """Of the texts that it takes, such as tenors."""
    items: "FieldType | None"
    """Of its items, if it takes a list."""
    is_object: bool

    @property
    def takes_one_value(self) -> bool:
        return bool(
            self.is_number or self.is_date or self.is_text or self.keywords or self.patterns
        )

    def word(self, cell: Cell) -> str | bool | None:
        """The keyword, tenor or name that a cell spells, if the field takes it; else None."""
        text = plain_text(cell)
        if self.keywords and (keyword := self.keywords.get(name_key(text))) is not None:
            return keyword
        if self.patterns:
            for spelling in _spellings(text):
                if any(pattern.search(spelling) for pattern in self.patterns):
                    return spelling
        return text if self.is_text else None


def _spellings(text: str) -> Iterator[str]:
    """Of a tenor, a currency or a pair: "5 years" is 5Y, and "eur/usd" is EURUSD."""
    yield re.sub(r"[\s/]", "", text).upper()
    yield text
    if tenor := _TENOR_IN_WORDS.fullmatch(text):
        yield tenor[1] + tenor[2][0].upper()
    if frequency := _FREQUENCIES.get(name_key(text)):
        yield frequency


def keywords(choices: list[Any]) -> dict[str, Any]:
    """Each of these keywords, by the `name_key` of each of its spellings."""
    synonyms = {name_key(word): choice for choice in choices for word in _SYNONYMS.get(choice, ())}
    return synonyms | {name_key(str(choice)): choice for choice in choices}


def find_field(trade_type: str, title: str) -> tuple[Path, FieldType] | None:
    """The field of this type of trade that a column's title names, if it has one."""
    fields = _fields(trade_type)
    parent, _, key = title.rpartition(".")
    if (own := fields.get(name_key(title))) or not key:
        return own
    if open_ended := fields.get(f"{name_key(parent)}.*"):  # such as a script's `variables.total`
        return (*open_ended[0], key.strip()), open_ended[1]
    return None


def standard_titles(titles: list[Cell]) -> list[str]:
    """The titles of a header, with a desk's name for a field replaced by the field's own."""
    keys = [name_key(title) for title in titles]
    standard = list(map(cell_text, titles))
    for name, others in _OTHER_TITLES.items():
        found = [key for key in (name, *map(name_key, others)) if key in keys]
        if found:
            standard[keys.index(found[0])] = name
    return standard


@cache
def field_names() -> dict[str, str]:
    """The dotted name of every field of any type of trade, by its `name_key`."""
    return {
        key: ".".join(path)
        for trade_type in TRADE_TYPES
        for key, (path, _) in _fields(trade_type).items()
    }


@cache
def _fields(trade_type: str) -> dict[str, tuple[Path, FieldType]]:
    """By the `name_key` of the field's dotted name."""
    schema = TRADE_TYPES[trade_type].model_json_schema()
    definitions, fields = schema.get("$defs", {}), {}

    def add_fields_of(parent: Schema, path: Path) -> None:
        for variant in _variants(parent, definitions):
            if isinstance(values := variant.get("additionalProperties"), dict):
                key = f"{name_key('.'.join(path))}.*"
                fields[key] = path, _field_type([values], definitions, "")
            for name, child in variant.get("properties", {}).items():
                key = name_key(".".join((*path, name)))
                fields[key] = (*path, name), _field_type([child], definitions, name)
                if len(path) + 1 < _DEEPEST_PATH:
                    add_fields_of(child, (*path, name))

    add_fields_of(schema, ())
    return fields


def _variants(schema: Schema, definitions: Schema) -> Iterator[Schema]:
    """The alternatives of a schema, through its references and unions."""
    if "$ref" in schema:
        yield from _variants(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    elif union := schema.get("anyOf") or schema.get("oneOf"):
        for member in union:
            yield from _variants(member, definitions)
    else:
        yield schema


def _field_type(schemas: list[Schema], definitions: Schema, name: str) -> FieldType:
    """What a field takes, from its JSON schemas. `definitions` resolve their references."""
    variants = [variant for schema in schemas for variant in _variants(schema, definitions)]
    types = {variant.get("type") for variant in variants}
    texts = [variant for variant in variants if variant.get("type") == "string"]
    choices = [choice for text in texts for choice in text.get("enum", [])]
    choices += [text["const"] for text in texts if "const" in text]
    choices += [True, False] if "boolean" in types else []
    choices += STANDARD_INDICES if name == "index" else []  # a market may define others
    items = [variant.get("items", {}) for variant in variants if variant.get("type") == "array"]
    return FieldType(
        is_number=bool(types & {"number", "integer"}),
        is_whole="integer" in types,
        is_date=any(text.get("format") == "date" for text in texts),
        is_text=any(not text.keys() & {"enum", "const", "format", "pattern"} for text in texts),
        keywords=keywords(choices),
        patterns=tuple(re.compile(text["pattern"]) for text in texts if "pattern" in text),
        items=_field_type(items, definitions, name) if items else None,
        is_object="object" in types,
    )
