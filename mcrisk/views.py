"""Jobs and estimates for people: still plain JSON dictionaries, but they print well."""

import html
import math
from collections.abc import Iterator, Mapping
from typing import Any

_ESTIMATE_KEYS = {"value", "std_error", "ci"}
_MAX_ROWS = 60


class Estimate(dict[str, Any]):
    """A figure with its error. It prints with the digits that the error supports."""

    @property
    def value(self) -> float:
        return float(self["value"])

    @property
    def std_error(self) -> float:
        return float(self["std_error"])

    @property
    def ci(self) -> tuple[float, float]:
        low, high = self["ci"]
        return low, high

    def __float__(self) -> float:
        return self.value

    def __format__(self, specification: str) -> str:
        return format(self.value, specification) if specification else repr(self)

    def __repr__(self) -> str:
        value = self._rounded(self.value)
        return f"{value} ± {self._rounded(self.std_error)}" if self.std_error else value

    def _rounded(self, number: float) -> str:
        """To the second digit of the error."""
        if not self.std_error:
            return f"{number:,.10g}"
        places = 1 - math.floor(math.log10(self.std_error))
        size = max(abs(self.value), self.std_error)
        if 1e-5 <= size < 1e15 and places <= 15:
            return f"{round(number, places) + 0.0:,.{max(places, 0)}f}"
        digits = places + math.floor(math.log10(abs(number))) if number else 0
        return f"{number:.{min(max(digits, 0), 15)}e}"


class Job(dict[str, Any]):
    """A job as the HTTP API gives it, with each estimate an `Estimate`."""

    def __init__(self, fields: Mapping[str, Any]) -> None:
        super().__init__(fields)
        self.update({name: _with_estimates(self[name]) for name in ("result", "diagnostics")})

    @property
    def id(self) -> str:
        return str(self["id"])

    @property
    def status(self) -> str:
        return str(self["status"])

    @property
    def has_ended(self) -> bool:
        return self.status not in ("queued", "running")

    @property
    def result(self) -> dict[str, Any]:
        """Empty until there is a first estimate, and for a job that failed."""
        return self["result"] or {}

    @property
    def warnings(self) -> list[str]:
        return self["diagnostics"]["warnings"] if self["diagnostics"] else []

    @property
    def headline(self) -> Estimate | None:
        """The result's first figure."""
        return next((estimate for _, estimate in self.figures()), None)

    def figures(self) -> Iterator[tuple[str, Estimate]]:
        """Every estimate of the result, by its dotted path."""
        return _figures(self.result, ())

    def _subject(self, path: str) -> str:
        """What an index in a figure's path stands for."""
        request = self["request"]
        match [int(part) if part.isdecimal() else part for part in path.split(".")]:
            case ["var" | "es", int(i)]:
                return f"{100 * request.get('levels', [0.99])[i]:.10g}%"
            case ["tail_probabilities", int(i)]:
                return f"loss >= {request['loss_thresholds'][i]:,.10g}"
            case ["tranches", int(i), *_]:
                tranche = request["tranches"][i]
                return f"{100 * tranche['attachment']:g}-{100 * tranche['detachment']:g}%"
            case ["profile", *_, int(i)]:
                return f"{self.result['profile']['times'][i]:.4g} y"
            case ["contributions", int(i)] if parts := (
                request.get("positions") or request.get("names")
            ):
                return str(parts[i].get("asset") or parts[i].get("name") or "")
        return ""

    def _lines(self, most: int | None) -> tuple[str, list[tuple[str, ...]], list[str]]:
        """A title, a table and the notes."""
        title = f"{self['kind']}: {self.status}"
        if facts := self["diagnostics"]:
            title += f", {facts['paths']:,} paths in {facts['seconds']:.3g} s, seed {facts['seed']}"
        rows: list[tuple[str, ...]] = [
            (
                f"{name} ({subject})" if (subject := self._subject(name)) else name,
                *map(figure._rounded, (figure.value, figure.std_error, *figure.ci)),
            )
            for name, figure in self.figures()
            if not name.startswith("histogram.")  # it is for drawing
        ]
        notes = [f"Warning: {warning}" for warning in self.warnings]
        notes += [f"Error: {self['error']['message']}"] if self["error"] else []
        if most and len(rows) > most:
            notes.insert(0, f"{len(rows) - most:,} more figures; `print` shows them all.")
        head = ("figure", "value", "std error", "interval from", "to")
        return title, [head, *rows[:most]] if rows else [], notes

    def _text(self, most: int | None) -> str:
        title, rows, notes = self._lines(most)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = [
            "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
            for name, *cells in rows
        ]
        return "\n".join([title, *table, *notes])

    def __str__(self) -> str:
        return self._text(None)

    def __repr__(self) -> str:
        return self._text(_MAX_ROWS)

    def _repr_html_(self) -> str:
        title, rows, notes = self._lines(_MAX_ROWS)
        table = "".join(
            f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"
            for tag, row in zip(["th", *["td"] * len(rows)], rows, strict=False)
        )
        paragraphs = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
        return f"<p><b>{html.escape(title)}</b></p><table>{table}</table>{paragraphs}"


def _with_estimates(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_estimates(item) for item in value]
    if not isinstance(value, dict):
        return value
    if value.keys() == _ESTIMATE_KEYS:
        return Estimate(value)
    return {name: _with_estimates(item) for name, item in value.items()}


def _figures(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, Estimate]]:
    if isinstance(value, Estimate):
        yield ".".join(path), value
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _figures(item, (*path, str(key)))
