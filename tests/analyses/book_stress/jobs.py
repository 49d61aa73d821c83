"""Ways to run a stress test, and to make its scenarios by hand."""

from fnmatch import fnmatchcase

import pytest

import mcrisk


def scenarios(**shifts):
    """Each keyword is a name, and its value a list of (pattern, "add" or "multiply", size)."""
    return [
        {"name": name, "shifts": [{"quotes": quotes, how: size} for quotes, how, size in moves]}
        for name, moves in shifts.items()
    ]


def shifted(market, scenario):
    quotes = dict(market["quotes"])
    for shift in scenario["shifts"]:
        for id in quotes:
            if fnmatchcase(id, shift["quotes"]) and not id.startswith("fixing/"):
                quotes[id] = quotes[id] * shift.get("multiply", 1) + shift.get("add", 0)
    return market | {"quotes": quotes}


def succeeded(kind, market, trades, workers=1, **fields):
    job = mcrisk.run(kind, {"market": market, "trades": trades} | fields, workers=workers)
    assert job["status"] == "succeeded", job["error"]
    return job


def refused(kind, market, trades, **fields):
    """The errors of a refused request, as pairs of a field and a message."""
    with pytest.raises(mcrisk.RequestError) as caught:
        mcrisk.run(kind, {"market": market, "trades": trades} | fields, workers=1)
    return [(error.field, error.message) for error in caught.value.errors]
