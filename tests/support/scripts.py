"""Scripts for tests, and a plain evaluator that runs one on one path with Python itself."""

import math
from functools import cache

import numpy as np

_compiled = cache(compile)


def script(*events, maturity=1, **variables):
    """From `(times, code)` pairs."""
    events = [{"times": times, "code": code} for times, code in events]
    return {"type": "script", "maturity": maturity, "variables": variables, "events": events}


def schedule(product, event):
    times = event["times"]
    if isinstance(times, list):
        return times
    return [product["maturity"] * (i + 1) / times for i in range(times)]


class _Stop(Exception):
    pass


def _stop():
    raise _Stop


def payments(product, price):
    """The `(time, amount)` that one path pays, where `price(asset, time)` gives the path."""
    calls = sorted(
        (round(time, 9), position, time, _compiled(event["code"], f"events.{position}", "exec"))
        for position, event in enumerate(product["events"])
        for time in schedule(product, event)
    )
    paid, now = [], {}
    names = {"exp": math.exp, "log": math.log, "sqrt": math.sqrt, "stop": _stop}
    names["spot"] = lambda asset=0: price(asset, now["time"])
    names["pay"] = lambda amount: paid.append((now["time"], float(amount)))
    now |= product["variables"]
    try:
        for *_, time, code in calls:
            now["time"] = time
            exec(code, names, now)
    except _Stop:
        pass
    return paid


def lognormal_paths(times, paths, seed, spot=100.0, volatility=0.25, rate=0.04):
    """`[time, path]` of one Black–Scholes price."""
    steps = np.diff(times, prepend=0.0)[:, None]
    normals = np.random.default_rng(seed).standard_normal((len(times), paths))
    moves = (rate - 0.5 * volatility**2) * steps + volatility * np.sqrt(steps) * normals
    return spot * np.exp(moves.cumsum(axis=0))
