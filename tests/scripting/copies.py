"""Built-in products, each beside a script that pays the same on every path."""

from tests.support.pricing import option
from tests.support.scripts import script
from validation.catalogue import PRODUCTS

_CALL = "pay(max(spot() - 105, 0))"
_NOTE = PRODUCTS["autocallable"]
_OBSERVATION = """
worst = {}
owed += 2
if worst >= 0.9:
    pay(owed)
    owed = 0
if time == 1:
    pay(100 * worst if worst < 0.75 else 100)
elif worst >= 1.05:
    pay(100)
    stop()
"""
_BARRIER = option("barrier", barrier=90, direction="down", monitoring=4)
_SWITCH = {"switch_time": 0.5, "level": 98, "strike_below": 95, "strike_above": 110}

ONE_ASSET = {
    "vanilla": (option("vanilla"), script(([1], _CALL))),
    "digital": (option("digital", cash=10), script(([1], "pay(10 * (spot() > 105))"))),
    "asian": (
        option("asian", fixings=12),
        script((12, "mean += spot() / 12"), ([1], "pay(max(mean - 105, 0))"), mean=0),
    ),
    "lookback": (
        option("lookback", strike=None, monitoring=12, running_extreme=95),
        script((12, "low = min(low, spot())"), ([1], "pay(spot() - low)"), low=95),
    ),
    "knock_out": (
        _BARRIER | {"knock": "out"},
        script((4, "if spot() <= 90:\n    stop()"), ([1], _CALL)),
    ),
    "knock_in": (
        _BARRIER | {"knock": "in", "option": "put"},
        script(
            (4, "hit = hit or spot() <= 90"), ([1], "if hit:\n    pay(max(105 - spot(), 0))"), hit=0
        ),
    ),
    "strike_switch": (
        option("strike_switch", strike=None, **_SWITCH),
        script(([0.5], "k = 95 if spot() < 98 else 110"), ([1], "pay(max(spot() - k, 0))"), k=0),
    ),
    "autocallable": (_NOTE, script((4, _OBSERVATION.format("spot() / 98")), owed=0)),
}
TWO_ASSETS = {
    "basket": (
        option("basket", weights=[0.6, 0.5]),
        script(([1], "pay(max(0.6 * spot(0) + 0.5 * spot(1) - 105, 0))")),
    ),
    "rainbow": (
        option("rainbow", of="best"),
        script(([1], "pay(max(max(spot(0), spot(1)) - 105, 0))")),
    ),
    "worst_of": (
        _NOTE | {"initial_levels": [98, 95]},
        script((4, _OBSERVATION.format("min(spot(0) / 98, spot(1) / 95)")), owed=0),
    ),
}
