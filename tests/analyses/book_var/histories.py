"""Made-up histories of a market's quotes."""

from datetime import date

import numpy as np

_DIFFERENCES = ("rate/", "zero/", "cds/", "hazard/", "vol/USD-", "vol/EUR-", "dividend_yield/")


def moves_by_differences(id):
    return id.startswith(_DIFFERENCES)


def weekdays(as_of, count):
    """The last of them is on or before `as_of`."""
    days = np.busday_offset(str(as_of), np.arange(1 - count, 1), roll="backward")
    return [date.fromisoformat(str(day)) for day in days]


def random_levels(market, changes, seed=0, ids=None):
    """By quote id, a random walk that ends at today's quote. Quotes of one curve or surface move
    nearly together: by about 5 basis points a day, or 1%."""
    random, common, levels = np.random.default_rng(seed), {}, {}
    for id in ids or (id for id in market["quotes"] if not id.startswith("fixing/")):
        today, family = market["quotes"][id], "/".join(id.split("/")[: 2 + id.startswith("equity")])
        shared = common.setdefault(family, random.standard_t(5, changes))
        walk = np.append(0.0, np.cumsum(shared + 0.1 * random.standard_normal(changes)))
        walk -= walk[-1]
        step = 4e-4 if id.startswith(("rate/", "zero/")) else 0.01 * today
        is_added = moves_by_differences(id)
        levels[id] = today + step * walk if is_added else today * np.exp(0.01 * walk)
    return levels


def inline(as_of, levels):
    """The history as a request holds it. NaN is a gap."""
    values = {
        name: [None if np.isnan(x) else float(x) for x in row] for name, row in levels.items()
    }
    days = weekdays(as_of, len(next(iter(values.values()))))
    return {"dates": [str(day) for day in days], "values": values}


def as_csv(as_of, levels):
    days = weekdays(as_of, len(next(iter(levels.values()))))
    rows = zip(map(str, days), *(map(repr, row.tolist()) for row in levels.values()), strict=True)
    return "\n".join(map(",".join, [("date", *levels), *rows])).encode()


def scenario_quotes(market, levels, start, end):
    """Today's quotes after the change from one row to another."""
    today = market["quotes"]
    return today | {
        id: today[id] + (row[end] - row[start])
        if moves_by_differences(id)
        else today[id] * row[end] / row[start]
        for id, row in levels.items()
    }
