"""The months' names in English, German, French, Spanish, Italian, Portuguese and Dutch."""

from collections import defaultdict

_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_SHORTEST_ABBREVIATION = 3


def _abbreviations() -> dict[str, int]:
    """Each start of a name that belongs to one month only: "jui" may be June or July."""
    months = defaultdict(set)
    for month, names in enumerate(_NAMES, 1):
        for name in names.split():
            for length in range(_SHORTEST_ABBREVIATION, len(name) + 1):
                months[name[:length]].add(month)
    return {start: found.pop() for start, found in months.items() if len(found) == 1}


_MONTHS = _abbreviations()


def month_number(name: str) -> int:
    """From 1 to 12 for a month's name or its abbreviation, and 0 for any other word."""
    return _MONTHS.get(name.lower(), 0)
