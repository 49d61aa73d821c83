"""The options of `mcrisk run` that write a request, so that a desk's job needs no JSON."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

import mcrisk
from app import options

BOOK_KINDS = ("book-price", "book-stress", "book-var", "book-cva")
MARKET_KINDS = (*BOOK_KINDS, "calibrate")
FILE_KINDS = {"market": MARKET_KINDS, "trades": BOOK_KINDS, "history": ("var", "book-var")}
"""The options that name a file, and the kinds that read it."""

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_CHANGE_HELP = "+0.01 or -0.01 adds, and x0.8 multiplies"


def _change(text: str) -> tuple[str, float]:
    """A shift's field and its number. A bare 0.8 could be meant either way, and is refused."""
    text = text.strip().lower()
    try:
        if text.startswith(("x", "*")):
            return "multiply", float(text[1:])
        if text.startswith(("+", "-")) or float(text) == 0:
            return "add", float(text)
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not a change: {_CHANGE_HELP}")


def _scenarios(shifts: Iterable[tuple[str, str, str]]) -> list[dict[str, Any]]:
    by_name: dict[str, list[dict[str, Any]]] = {}
    for name, quotes, change in shifts:
        by_name.setdefault(name, []).append(dict([("quotes", quotes), _change(change)]))
    return [{"name": name, "shifts": shifts} for name, shifts in by_name.items()]


def _ladder(axes: Iterable[tuple[str, str]]) -> list[dict[str, Any]]:
    found = []
    for quotes, text in axes:
        ways, numbers = zip(*map(_change, text.split(",")), strict=True)
        if len(set(ways)) > 1:
            raise ValueError(f"{text!r} both adds and multiplies; an axis does one of them")
        found.append({"quotes": quotes, ways[0]: list(numbers)})
    return found


def _pairs(texts: Iterable[str], form: str) -> dict[str, str]:
    pairs = [text.rpartition("=") for text in texts]
    if not all(name and value for name, _, value in pairs):
        raise ValueError(f"must have the form {form}")
    return {name: value for name, _, value in pairs}


def _columns(texts: Iterable[str]) -> dict[str, Any]:
    found = {}
    for column, text in _pairs(texts, "COLUMN=QUOTE or COLUMN=QUOTE*SCALE").items():
        quote, _, scale = text.partition("*")
        found[column] = {"quote": quote} | ({"scale": float(scale)} if scale else {})
    return found


def _netting_sets(texts: Iterable[str]) -> dict[str, Any]:
    named = (text if "=" in text else f"{text}={text}" for text in texts)
    return {id: {"counterparty": name} for id, name in _pairs(named, "ID=COUNTERPARTY").items()}


def _one_or_list(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text


@dataclass(frozen=True)
class FieldOption:
    """An option that sets one field of a request."""

    name: str
    place: str
    """The field's dotted path."""
    kinds: Sequence[str]
    """Empty for an option of every kind."""
    help: str
    settings: dict[str, Any] = field(default_factory=dict)
    """click's."""
    convert: Callable[[Any], Any] = lambda value: value

    @property
    def key(self) -> str:
        """Under which click gives its value."""
        return self.name.replace("-", "_")

    def suits(self, kind: str) -> bool:
        return not self.kinds or kind in self.kinds


def _many(metavar: str, **settings: Any) -> dict[str, Any]:
    return {"multiple": True, "metavar": metavar, "nargs": len(metavar.split())} | settings


_PRICE, _STRESS, _VAR, _CVA = ((kind,) for kind in BOOK_KINDS)
_FIT, _FLAG, _WHOLE, _NUMBER = ("calibrate",), {"is_flag": True}, {"type": int}, {"type": float}

# fmt: off
FIELD_OPTIONS = (
    FieldOption("currency", "currency", BOOK_KINDS,
                "Of a book's figures. Needed if it has several currencies.", {}, str.upper),
    FieldOption("risk", "risk", (*_PRICE, *_CVA), "Add the risk to each quote.", _FLAG),
    FieldOption("risk-by-trade", "risk", _PRICE,
                "Add that, and each trade's own.", _FLAG, lambda _: "by_trade"),
    FieldOption("cash-flows", "cash_flows", _PRICE, "Add the trades' cash flows.", _FLAG),
    FieldOption("shift", "scenarios", _STRESS,
                f"Shift the quotes that match in a scenario: {_CHANGE_HELP}.",
                _many("SCENARIO QUOTES CHANGE"), _scenarios),
    FieldOption("ladder", "ladder", _STRESS,
                "An axis of a ladder, with commas between its changes.",
                _many("QUOTES CHANGES"), _ladder),
    FieldOption("method", "method", _VAR, "historical, filtered or monte_carlo."),
    FieldOption("window", "window", _VAR, "How many past changes are scenarios.", _WHOLE),
    FieldOption("horizon-days", "horizon_days", ("var", *_VAR), "Of the VaR.", _WHOLE),
    FieldOption("level", "levels", ("var", *_VAR),
                "Of the VaR, such as 0.99.", _many("LEVEL", type=float), list),
    FieldOption("backtest-days", "backtest_days", _VAR, "Backtest so many last days.", _WHOLE),
    FieldOption("column", "columns", _VAR,
                "The quote that a column of --history moves; QUOTE*0.01 for percentages.",
                _many("COLUMN=QUOTE"), _columns),
    FieldOption("netting-set", "netting_sets", _CVA,
                "A netting set, and its counterparty's name in the cds/ quotes.",
                _many("ID=COUNTERPARTY"), _netting_sets),
    FieldOption("own", "own", _CVA, "Our own name in the cds/ quotes, for DVA."),
    FieldOption("funding-spread", "funding_spread", _CVA, "A decimal, for FVA.", _NUMBER),
    FieldOption("grid", "grid", _CVA,
                "The step between exposure dates, such as 3M, or a list.", {}, _one_or_list),
    FieldOption("underlying", "underlying", _FIT, "The equity, pair or index to fit."),
    FieldOption("model", "model", _FIT, "The model to fit, such as heston."),
    FieldOption("paths", "simulation.paths", (), "How many paths to simulate.", _WHOLE),
    FieldOption("seed", "simulation.seed", (), "The same seed gives the same result.", _WHOLE),
    FieldOption("label", "label", (), "Free text, by which a service lists the job."),
)
# fmt: on


def _reading_option(name: str, example: str) -> Any:
    """The option `--<name>-option`, for the file that `--<name>` gives."""
    return options.option(
        f"{name}-option",
        multiple=True,
        metavar="NAME=VALUE",
        help=f"Settles an ambiguous --{name} file, such as {example}. May be repeated.",
    )


request_options = options.together(
    options.option("market", type=_FILE, help="The market: a CSV, XLSX or JSON file of quotes."),
    options.option("as-of", metavar="YYYY-MM-DD", help="The date of the quotes in --market."),
    options.option("trades", type=_FILE, help="A book: a CSV, XLSX or JSON file of trades."),
    options.option("history", type=_FILE, help="The price file of a var or book-var request."),
    _reading_option("history", "date_order=day_first"),
    _reading_option("market", "decimal=comma"),
    _reading_option("trades", "date_order=day_first"),
    *(options.option(each.name, help=each.help, **each.settings) for each in FIELD_OPTIONS),
    options.option(
        "set",
        multiple=True,
        metavar="FIELD=VALUE",
        help="Set any field by its dotted path, to JSON or to plain text. May be repeated.",
    ),
)


def given_fields(kind: str, choices: dict[str, Any]) -> dict[str, Any]:
    """The values that the options give, by the dotted path of each one's field."""
    fields: dict[str, Any] = {}
    for name, kinds in FILE_KINDS.items():
        if choices[name] and kind in kinds:
            pairs = (text.partition("=") for text in choices[f"{name}_option"])
            reading = {option: value for option, _, value in pairs}
            reading |= {"as_of": choices["as_of"]} if name == "market" and choices["as_of"] else {}
            place = "market.history" if kind == "var" else name
            fields[place] = mcrisk.File(choices[name], **reading)
    for each in FIELD_OPTIONS:
        value = choices[each.key]
        if each.suits(kind) and not (value is None or value is False or value == ()):
            try:
                fields[each.place] = each.convert(value)
            except ValueError as error:
                raise click.BadParameter(str(error), param_hint=f"--{each.name}") from None
    for text in choices["set"]:
        place, equals, value = text.partition("=")
        if not (place and equals):
            raise click.BadParameter("must have the form FIELD=VALUE", param_hint="--set")
        try:
            fields[place] = json.loads(value)
        except ValueError:
            fields[place] = value
    return fields


def with_fields(request: Any, fields: dict[str, Any]) -> Any:
    """The request with these fields set. A number of paths takes the place of a target."""
    if not isinstance(request, dict):
        return request  # which its reader refuses
    for place, value in fields.items():
        *parents, last = place.split(".")
        holder: Any = request
        try:
            for key in parents:
                holder = (
                    holder[int(key)] if isinstance(holder, list) else holder.setdefault(key, {})
                )
            holder[int(last) if isinstance(holder, list) else last] = value
        except (AttributeError, IndexError, TypeError, ValueError):
            raise click.UsageError(f"the request has no place for {place}") from None
        if place == "simulation.paths":
            holder.pop("target", None)
    return request
