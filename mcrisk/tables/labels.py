"""What people call the fields of a result, and the items of its lists."""

from collections.abc import Mapping
from typing import Any

Json = Mapping[str, Any]

_WORDS = {
    **{name: name.upper() for name in ("cva", "dva", "fva", "epe", "ee", "ene", "pfe", "es")},
    **{name: name.upper() for name in ("cds", "rms")},
    "var": "VaR",
    "pnl": "P&L",
    "kupiec": "Kupiec",
}
_NAMES = {
    "error_std": "Deviation of the hedged result",
    "mean_error": "Mean result",
    "times": "Years",
    "hazards": "Hazard rate",
    "zero_rates": "Zero rate",
    "volatilities": "Volatility",
    "probabilities": "Probability",
    "sigmas": "Sigma",
    "spots": "Spot",
    "forwards": "Forward",
    "dividend_yields": "Dividend yield",
}


def words(name: str) -> str:
    """A field's name as a heading: `bilateral_cva` is `Bilateral CVA`."""
    text = _NAMES.get(name) or " ".join(_WORDS.get(word, word) for word in name.split("_"))
    return text[:1].upper() + text[1:]


def percent(share: float) -> str:
    """A share as a percentage, with no trailing zeros: 0.975 is `97.5%`."""
    return f"{100 * share:.10g}%"


def years(time: float | str) -> str:
    """A time of a request, which may be a date."""
    return time if isinstance(time, str) else f"{time:.4g} y"


def tranche_name(request: Json, index: int) -> str:
    """A tranche's label from the request, or its index if the request is not at hand."""
    if not request:
        return str(index)
    tranche = request["tranches"][index]
    return f"{100 * tranche['attachment']:g}-{percent(tranche['detachment'])}"


def figure_label(request: Json, path: tuple[str, ...]) -> str:
    """What the figure at a path is called. Without the request, an index stays a number."""
    match path if request else None:
        case ("var" | "es" as name, index):
            return f"{words(name)} {percent(request.get('levels', [0.99])[int(index)])}"
        case ("tail_probabilities", index):
            return f"P(loss >= {request['loss_thresholds'][int(index)]:,.10g})"
    return words(" ".join(path).replace(" ", "_"))


def part_names(request: Json) -> list[str]:
    """The name of each trade, position, credit name or asset that a request lists by number."""

    def product(item: Json) -> str:
        fields = item.get("product") or {}
        parts = (item.get("asset"), *(fields.get(name) for name in ("side", "type", "option")))
        return " ".join(filter(None, parts))

    if items := request.get("trades") or request.get("product", {}).get("trades"):
        return [product(item).replace("_", " ") for item in items]
    if "names" in request:
        return [item.get("name") or "unnamed" for item in request["names"]]
    if request.get("positions"):
        return list(map(product, request["positions"]))
    return list(request.get("market", {}).get("names", []))
