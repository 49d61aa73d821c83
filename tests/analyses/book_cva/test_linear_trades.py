"""Linear trades under the cross-asset model: no arbitrage, and exposures against exact ones."""

from datetime import date
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from scipy.stats import norm, qmc

import mcrisk
from mcrisk.dates.days import day_numbers, to_date
from mcrisk.marketdata.quotes.indices import STANDARD_INDICES
from mcrisk.valuation.future_values import mapping
from tests.analyses.book_cva.support import (
    FORWARD,
    assert_near,
    euribor_swap,
    main_set,
    net_values,
    priced,
    run,
    swap,
    years,
)
from validation.book_cva_cells import book_cva_cells

GRID = ["2027-02-01", "2027-09-01", "2029-03-01", "2030-06-03", "2033-01-03"]
ZERO = {"type": "bond", "notional": 1e6, "coupon": 0, "start": "2026-01-05", "maturity": "12Y"}
CROSS = {
    "type": "cross_currency_swap",
    "start": "2027-03-16",
    "maturity": "7Y",
    "receive": {"index": "GBP-SONIA", "notional": 1e6, "spread": 0.001},
    "pay": {"index": "EUR-EURIBOR-6M", "notional": 1.1e6},
}
MIXED = [
    swap(start="2026-11-17"),
    euribor_swap(start="2026-10-15", side="receiver"),
    FORWARD,
    CROSS,
]
SHARE = {"type": "equity", "underlying": "SX5E", "quantity": 100}


def flows_of(trades, **fields):
    result = priced(trades, cash_flows=True, **fields)["trades"].values()
    return [flow | {"trade": n} for n, trade in enumerate(result) for flow in trade["cash_flows"]]


@pytest.mark.parametrize(
    "trades",
    [[ZERO | {"currency": currency}] for currency in ("USD", "EUR", "GBP")] + [MIXED],
    ids=["bond", "euro bond", "sterling bond", "coupons"],
)
def test_deflated_values_are_martingales(trades):
    flows = flows_of(trades)
    truths = [sum(f["present_value"] for f in flows if f["payment"] > day) for day in GRID]
    notionals = 1e6 / np.abs(truths).max()
    assert_near(net_values(main_set(trades, GRID, 2**16)), truths, 4e-4 * notionals)


def test_a_deflated_foreign_share_is_a_martingale_but_for_its_dividends():
    found = main_set([SHARE], GRID, 2**15)
    truths = [found["value"]["value"] * np.exp(-0.02 * years(day)) for day in GRID]
    assert_near(net_values(found), truths, 5e-4)


def test_a_bond_keeps_its_spread():
    bond = ZERO | {"currency": "USD", "spread": 0.03}
    found = main_set([bond], GRID)
    truths = [found["value"]["value"] * np.exp(0.03 * years(day)) for day in GRID]
    assert_near(net_values(found), truths, 5e-4)


@pytest.mark.parametrize("currency", ["EUR", "GBP"])
def test_the_reporting_currency_changes_only_the_unit(currency):
    trades = [*MIXED, SHARE | {"quantity": 10}]
    dollars, other = (main_set(trades, GRID, 2**15, currency=name) for name in ("USD", currency))
    rate = dollars["value"]["value"] / other["value"]["value"]
    for figures in (lambda s: [s["cva"]], lambda s: s["profile"]["discounted_ene"]):
        converted = [
            {
                "value": rate * e["value"],
                "std_error": np.hypot(rate * e["std_error"], d["std_error"]),
            }
            for e, d in zip(figures(other), figures(dollars), strict=True)
        ]
        assert_near(converted, [d["value"] for d in figures(dollars)], 5e-3)


def exact_exposure(trades, day, speed, sigma, currency):
    """One currency's discounted EE, and its PFE at 97.5%. Each flow's log is a sum of half-daily
    shocks, whose loadings are those of the bonds that it consists of at the time."""
    time, index = years(day), STANDARD_INDICES[trades[0]["index"]]
    moments = (np.arange(round(730 * time)) + 0.5) / 730

    def duration(end):
        return -np.expm1(-speed * np.maximum(end - moments, 0)) / speed

    values, loadings = [], []
    for flow in flows_of(trades, currency=currency):
        if flow["payment"] <= day:
            continue
        paid = duration(years(flow["payment"]))
        floats = flow["leg"] == "floating"
        grown = (flow["present_value"] + flow["notional"] * flow["discount_factor"]) * floats
        values, loadings = [*values, flow["present_value"] - grown], [*loadings, paid]
        if floats:
            start = day_numbers([date.fromisoformat(flow["start"])])
            fixing = years(str(to_date(index.business_days.advance(start, -2)[0])))
            growth = duration(years(flow["start"])) - duration(years(flow["end"]))
            values.append(grown)
            loadings.append(paid + growth * (moments < fixing if index.tenor else 1))
    loadings = -sigma * np.array([*loadings, duration(time)]) / np.sqrt(730)
    vectors, sizes, _ = np.linalg.svd(loadings, full_matrices=False)
    factors = (vectors * sizes)[:, :12]
    normals = norm.ppf(qmc.Sobol(factors.shape[1], seed=1).random(2**17))
    prices = np.exp(normals @ factors.T - 0.5 * (factors**2).sum(axis=1))
    deflated = prices[:, :-1] @ values
    zero = ZERO | {"currency": currency, "maturity": day, "notional": 1}
    discount = priced([zero], currency=currency)["value"]["value"]
    return deflated.clip(0).mean(), np.quantile(deflated / prices[:, -1] / discount, 0.975)


@pytest.mark.parametrize(
    ("trades", "currency"),
    [
        ([euribor_swap(start="2027-09-15", maturity="6M")], "EUR"),
        (
            [
                euribor_swap(start="2027-09-15", maturity="6M"),
                euribor_swap(start="2027-09-22", maturity="6M", side="receiver"),
            ],
            "EUR",
        ),
        ([swap(start="2027-03-15", maturity="1Y")], "USD"),
        ([swap(start="2027-01-15", maturity="6Y", fixed_frequency="6Y")], "USD"),
        ([euribor_swap(start=f"2027-0{m}-15", maturity=f"{3 * m}Y") for m in range(1, 9)], "EUR"),
    ],
    ids=["fixed", "fixed a week apart", "part compounded", "zero coupon", "many"],
)
def test_a_coupon_carries_its_past_between_the_steps(trades, currency):
    day = "2032-06-01" if "fixed_frequency" in trades[0] else "2028-02-01"
    models = {currency: {"mean_reversion": 0.1, "sigma": 0.015}}
    job = run(trades, [day], 2**17, currency=currency, models=models)
    profile = job["result"]["netting_sets"]["main"]["profile"]
    mean, quantile = exact_exposure(trades, day, 0.1, 0.015, currency)
    assert job["diagnostics"]["steps"] == 1
    assert_near(profile["discounted_ee"], [mean], 1e-3, bias=1e-3)
    assert_near(profile["pfe"][0], [quantile], 3e-3, bias=3e-3)  # mostly the reference's noise


def test_a_linear_past_against_each_coupons_own_exponential(monkeypatch):
    """At a volatility just under that at which the coupon would get one."""
    fields = {"models": {"USD": {"sigma": 0.02}}, "paths": 2**19}
    trades, grid = [swap(start="2026-12-23")], ["2027-12-20", "2031-06-20", "2031-12-19"]
    linear = main_set(trades, grid, **fields)["profile"]
    monkeypatch.setattr(mapping, "_MAX_LINEAR_DEVIATION", 0.0)
    exact = main_set(trades, grid, **fields)["profile"]
    for ours, truths in (linear["ee"], exact["ee"]), (linear["pfe"][1], exact["pfe"][1]):
        ratios = np.array([a["value"] / b["value"] for a, b in zip(ours, truths, strict=True)])
        assert 0 < np.abs(ratios - 1).max() < 1e-3


@pytest.mark.parametrize("name", ["FX forward", "share"])
def test_cva_pfe_and_risks_against_closed_forms(name):
    cells = [cell for cell in book_cva_cells() if name in cell.name]
    request = cells[0].request | {"simulation": {"paths": 2**16, "seed": 1}}
    result = mcrisk.run("book-cva", request, workers=1)["result"]
    for cell in cells:
        assert_near([reduce(getitem, cell.figure, result)], [cell.truth], 0.02)
