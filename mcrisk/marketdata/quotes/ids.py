"""Reads a quote's id into a typed quote, and names the nearest form of one that is malformed."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import lru_cache
from typing import Any

from mcrisk.dates.fields import read_date, read_date_or_tenor
from mcrisk.dates.tenors import parse_tenor
from mcrisk.marketdata.quotes.conventions import unknown_index
from mcrisk.marketdata.quotes.credit import BaseCorrelation, CdsSpread, FlatHazard, RecoveryRate
from mcrisk.marketdata.quotes.equities import Dividend, DividendYield, EquityPrice
from mcrisk.marketdata.quotes.fx import PAIR_PATTERN, FxOutright, FxSpot
from mcrisk.marketdata.quotes.indices import STANDARD_INDICES, RateIndex
from mcrisk.marketdata.quotes.quote import Quote
from mcrisk.marketdata.quotes.rates import Fixing, ParRate, ZeroRate
from mcrisk.marketdata.quotes.volatilities import (
    BlackVolatility,
    DriverCorrelation,
    NormalVolatility,
)
from mcrisk.schema.base import quotable
from mcrisk.schema.errors import Refusal

QUOTE_TYPES: tuple[type[Quote], ...] = (
    ParRate,
    ZeroRate,
    Fixing,
    FxSpot,
    FxOutright,
    EquityPrice,
    DividendYield,
    Dividend,
    BlackVolatility,
    NormalVolatility,
    CdsSpread,
    FlatHazard,
    RecoveryRate,
    BaseCorrelation,
    DriverCorrelation,
)
MAX_ID_LENGTH = 200
_LONGEST_PREFIX = 20

Indices = Mapping[str, RateIndex]


class _UnknownIndex(Refusal):
    """Holds only the name. A hint takes time to find, and most forms that are tried need none."""


def _index(text: str, indices: Indices) -> str:
    if text not in indices:
        raise _UnknownIndex(text)
    return text


def _name(text: str, indices: Indices) -> str:
    if text in indices:
        raise Refusal(f"{text} is an interest rate index")
    if not text or text != text.strip():
        raise Refusal("a name may not be empty, nor start or end with a space")
    return text


def read_pair(text: str) -> str:
    """A currency pair such as `EURUSD`, checked."""
    if not re.fullmatch(PAIR_PATTERN, text) or text[:3] == text[3:]:
        raise Refusal(f"{quotable(text)!r} is not a pair of two currencies, such as 'EURUSD'")
    return text


def _currency(text: str) -> str:
    if not re.fullmatch("[A-Z]{3}", text):
        raise Refusal(f"{text!r} is not a currency: three capital letters, such as 'USD'")
    return text


def _positive_number(text: str) -> float:
    if re.fullmatch(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text) and 0 < float(text) < math.inf:
        return float(text)
    raise Refusal(f"{text!r} is not a positive number")


@dataclass(frozen=True)
class _Part:
    """What may stand between two slashes of an id."""

    example: str
    read: Callable[[str, Indices], Any]
    is_free_text: bool = False


def _plain(example: str, read: Callable[[str], Any]) -> _Part:
    return _Part(example, lambda text, _: read(text))


_PARTS = {
    "index": _Part("USD-SOFR", _index),
    "name": _Part("ACME", _name, is_free_text=True),
    "other": _Part("EURUSD", _name, is_free_text=True),
    "currency": _plain("USD", _currency),
    "pair": _plain("EURUSD", read_pair),
    "tenor": _plain("5Y", parse_tenor),
    "day": _plain("2026-12-18", read_date),
    "maturity": _plain("5Y", read_date_or_tenor),
    "expiry": _plain("1Y", read_date_or_tenor),
    "strike": _plain("100", _positive_number),
    "detachment": _plain("0.03", _positive_number),
}


@lru_cache(maxsize=1024)  # a file repeats one mistake
def _similarity(first: str, second: str) -> float:
    return SequenceMatcher(None, first, second).ratio()


class _Form:
    """One pattern of id, such as `rate/<index>/<tenor>`."""

    def __init__(self, text: str, quote_type: type[Quote]) -> None:
        self.text, self.quote_type = text, quote_type
        self.prefix, *names = text.split("/")
        self.parts = {name[1:-1]: _PARTS[name[1:-1]] for name in names}
        self.example = "/".join([self.prefix, *(part.example for part in self.parts.values())])

    def read(self, texts: list[str], indices: Indices) -> dict[str, Any]:
        """The quote's fields, from the parts of an id that follow its prefix."""
        if len(texts) != len(self.parts):
            raise Refusal(f"it has {len(texts) + 1} parts, not {len(self.parts) + 1}")
        parts = zip(self.parts.items(), texts, strict=True)
        return {name: part.read(text, indices) for (name, part), text in parts}

    def likeness(self, id: str, indices: Indices) -> float:
        """How nearly an id fits: most by its prefix, then by the parts that can be read. The id may
        also have left its prefix out."""
        prefix, *texts = id.split("/")
        prefixed = 4 * _similarity(prefix.lower()[:_LONGEST_PREFIX], self.prefix) ** 2
        return max(prefixed + self._fit(texts, indices), self._fit(re.split("[/ ]", id), indices))

    def _fit(self, texts: list[str], indices: Indices) -> float:
        likeness = 0.0
        for part, text in zip(self.parts.values(), texts, strict=False):
            try:
                part.read(text.upper(), indices)
            except Refusal:
                continue
            likeness += 0.25 if part.is_free_text else 1.0  # almost anything is a name
        return likeness - 0.5 * abs(len(texts) - len(self.parts))


_FORMS = [_Form(text, quote_type) for quote_type in QUOTE_TYPES for text in quote_type.forms]
_FORMS_BY_PREFIX = {
    form.prefix: [other for other in _FORMS if other.prefix == form.prefix] for form in _FORMS
}


def _matched(id: str, value: float, indices: Indices) -> Quote | None:
    prefix, *texts = id.split("/")
    for form in _FORMS_BY_PREFIX.get(prefix, ()):
        try:
            return form.quote_type(id, value, **form.read(texts, indices))
        except Refusal:
            continue
    return None


def read_quote(id: str, value: float, indices: Indices) -> Quote:
    """The quote that an id names. Its value is not yet checked."""
    if len(id) > MAX_ID_LENGTH:
        raise Refusal(f"is not a quote id: it has over {MAX_ID_LENGTH} characters")
    if quote := _matched(id, value, indices):
        return quote
    if _matched(mended := canonical_id(id, indices), value, indices):
        raise Refusal(f"is not a quote id; did you mean '{mended}'?")
    prefix, *texts = id.split("/")
    form = max(_FORMS, key=lambda form: form.likeness(id, indices))
    cause = f"none starts with {prefix!r}"
    if prefix in _FORMS_BY_PREFIX:
        try:
            form.read(texts, indices)
        except _UnknownIndex as name:
            cause = str(unknown_index(str(name), indices))
        except Refusal as refusal:
            cause = str(refusal)
    raise Refusal(
        f"is not a quote id: {cause}{'' if cause.endswith('?') else '.'} "
        f"The nearest form is {form.text}, as in {form.example}"
    )


def canonical_id(text: str, indices: Indices = STANDARD_INDICES) -> str:
    """An id with its letter case and spaces mended: ` Rate/usd-sofr/5y` is `rate/USD-SOFR/5Y`.

    Names of equities and credits keep their case. An id that fits no form is only trimmed.
    """
    prefix, *texts = (part.strip() for part in text.split("/"))
    spellings = {name.upper(): name for name in indices}
    for form in _FORMS_BY_PREFIX.get(prefix.lower(), ()):
        if len(texts) == len(form.parts):
            mended = [
                spellings.get(part.upper(), part if kind.is_free_text else part.upper())
                for kind, part in zip(form.parts.values(), texts, strict=True)
            ]
            if _matched(id := "/".join([form.prefix, *mended]), 0.0, indices):
                return id
    return "/".join([prefix, *texts])
