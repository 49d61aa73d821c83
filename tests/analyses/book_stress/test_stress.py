"""`book-stress` against QuantLib, closed forms, and `book-price` on a shifted market."""

import math
from functools import partial

import pytest

from mcrisk import runner
from mcrisk.analyses.book_stress import revaluation
from mcrisk.kinds import KINDS
from mcrisk.tables.results import result_tables
from tests.analyses.book_stress.jobs import scenarios, shifted, succeeded
from tests.books import samples
from tests.books.credit_samples import cds, credit_market, tranche
from tests.books.options.samples import FLAT, FX, barrier, exchange, script, smile, trade
from tests.books.quantlib_book import quantlib_market
from tests.books.samples import RandomTrades, book_price, small_market, swap, warning_codes
from tests.support.option_markets import RATE, day, market
from validation import references

stress = partial(succeeded, "book-stress")
CRASH = scenarios(crash=[("equity/*", "multiply", 0.88), ("vol/*", "multiply", 1.3)])
SHARES = {"id": "shares", "type": "equity", "underlying": "X", "quantity": 10}


def test_every_linear_trade_against_quantlib():
    quotes = samples.market(tenors=["3M", "2Y", "7Y", "30Y"], outrights=True)
    trades = RandomTrades(1).book(45)
    asked = scenarios(
        up=[("rate/*", "add", 0.03), ("*/EUR-ESTR/7Y", "add", -0.004)],
        dollar=[("fx*/EURUSD*", "multiply", 0.85), ("equity/*", "multiply", 1.2)],
        in_order=[("fx/GBPUSD", "add", -0.3), ("fx/GBPUSD", "multiply", 1.1)],
    )
    job = stress(quotes, trades, currency="USD", scenarios=asked)

    def values(fields):
        with quantlib_market(fields) as reference:
            return {one["id"]: reference.figures(one)["value"] for one in trades}

    today = values(quotes)
    assert job.result["value"].value == pytest.approx(sum(today.values()), abs=0.01)
    for scenario in asked:
        found, after = job.result["scenarios"][scenario["name"]], values(shifted(quotes, scenario))
        expected = {id: after[id] - today[id] for id in today}
        assert {id: e.value for id, e in found["trades"].items()} == pytest.approx(
            expected, abs=0.01
        )
        assert found["pnl"].value == pytest.approx(sum(expected.values()), abs=0.05)
    assert "outrights_not_moved" not in warning_codes(job)


def _rate_options():
    quotes = {f"vol/USD-SOFR/{expiry}/5Y": 0.009 for expiry in ("1Y", "5Y")}
    terms = {"index": "USD-SOFR", "notional": 1e6, "maturity": "3Y"}
    return quotes, [
        terms | {"id": "cap", "type": "cap", "option": "call", "strike": 0.04, "start": day(90)},
        swap("swaption", type="swaption", fixed_rate=0.04, exercise=day(365), **terms),
    ]


def test_closed_forms_agree_with_book_price_on_the_shifted_market():
    volatilities, rate_options = _rate_options()
    quotes = credit_market(changes=volatilities | {"equity/USD/X": 100} | smile(days=(182, 365)))
    options = [
        trade("vanilla"),
        trade("digital"),
        trade("vanilla", "put", option="put", exercise="american"),
    ]
    trades = [*rate_options, *options, cds("cds"), tranche("tranche")]
    asked = scenarios(
        crash=[
            ("equity/*", "multiply", 0.85),
            ("vol/*", "multiply", 1.1),
            ("cds/*", "multiply", 2),
        ],
        rates=[("rate/*", "add", 0.015), ("base_correlation/*", "add", 0.1)],
    )
    found, today = stress(quotes, trades, scenarios=asked), book_price(quotes, trades)
    for scenario in asked:
        after = book_price(shifted(quotes, scenario), trades).result["trades"]
        for id, pnl in found.result["scenarios"][scenario["name"]]["trades"].items():
            before = today.result["trades"][id]["value"].value
            # A scenario keeps today's grids for a lattice and a smile; book-price lays new ones.
            grid = 6e-4 if id == "put" else 1e-4  # the first is the lattice's stated error
            expected = pytest.approx(
                after[id]["value"].value - before, rel=1e-6, abs=grid * abs(before)
            )
            assert (pnl.value, pnl.std_error) == (expected, 0), id


def test_simulated_trades_against_closed_forms_in_another_currency():
    trades = [barrier(quantity=3), exchange(quantity=-2), SHARES]
    quotes = market(FLAT | FX | {"dividend_yield/X": 0})
    asked = CRASH + scenarios(
        euro=[("fx/EURUSD", "multiply", 1.25)], out=[("equity/USD/X", "add", -20)], nothing=[]
    )
    simulation = {"paths": 2**14, "seed": 1}
    job = stress(quotes, trades, currency="EUR", scenarios=asked, simulation=simulation)

    def values(fields):
        spots = [fields["quotes"][f"equity/USD/{name}"] for name in "XY"]
        sigmas = [fields["quotes"][id] for id in ("vol/X", "vol/Y/1Y")]
        alive = spots[0] > 85
        euro = fields["quotes"]["fx/EURUSD"] * math.exp((0.02 - RATE) * 2 / 365)
        return {
            "barrier": 3
            * alive
            * references.down_and_out_call(spots[0], 105, 85, sigmas[0], RATE, 1)
            / euro,
            "basket": -2 * references.exchange_option(spots, sigmas, 0.4, 1) / euro,
            "shares": 10 * spots[0] / euro,
        }

    today, value = values(quotes), job.result["value"]
    assert abs(value.value - sum(today.values())) < 4 * value.std_error < 0.2
    for scenario in asked:
        found, after = job.result["scenarios"][scenario["name"]], values(shifted(quotes, scenario))
        expected = {id: after[id] - today[id] for id in today}
        for pnl, truth in zip(
            [found["pnl"], *found["trades"].values()],
            [sum(expected.values()), *expected.values()],
            strict=True,
        ):
            assert abs(pnl.value - truth) <= 4 * pnl.std_error + 1e-9 < 0.2
    assert job.result["scenarios"]["nothing"]["pnl"] == {"value": 0, "std_error": 0, "ci": [0, 0]}
    assert job["diagnostics"]["valuations"] == ["monte_carlo", "monte_carlo", "closed_form"]


def test_scripts_and_exercise_rules_agree_with_book_price_on_the_shifted_market():
    volatilities, (_, swaption) = _rate_options()
    trades = [
        script(events=[(4, "if spot() > 105:\n    pay(5)\n    stop()")]),
        trade("vanilla", option="put", exercise=3),
        swaption | {"exercise": [day(365), day(730)]},
    ]
    quotes = market(FLAT | volatilities)
    [scenario] = scenarios(both=[("equity/*", "multiply", 0.8), ("zero/*", "add", 0.01)])
    size = {"simulation": {"paths": 2**14, "seed": 1}}
    found = stress(quotes, trades, scenarios=[scenario], **size).result["scenarios"]["both"]
    before, after = (
        book_price(fields, trades, **size).result["trades"]
        for fields in (quotes, shifted(quotes, scenario))
    )
    for id, pnl in found["trades"].items():
        ends = before[id]["value"], after[id]["value"]
        error = math.hypot(pnl.std_error, *(end.std_error for end in ends))
        assert abs(pnl.value - (ends[1].value - ends[0].value)) < 4 * error < 0.04 * abs(pnl.value)


def test_common_random_numbers_make_a_small_move_far_more_precise_than_the_value():
    plain = {"paths": 4096, "seed": 1, "variance_reduction": "none"}
    tick = scenarios(tick=[("equity/USD/X", "add", 0.1)])
    result = stress(market(FLAT), [exchange()], scenarios=tick, simulation=plain).result
    assert 0 < result["scenarios"]["tick"]["pnl"].std_error < result["value"].std_error / 100


def test_a_target_sets_the_paths_or_is_warned_of():
    def run(**target):
        simulation = {"target": target, "seed": 1, "variance_reduction": "none"}
        return stress(market(FLAT), [exchange()], scenarios=CRASH, simulation=simulation)

    met, capped = run(std_error=0.02), run(std_error=0.02, max_paths=2048)
    assert 0.005 < met.result["value"].std_error < 0.02 and not met.warnings
    assert capped["diagnostics"]["paths"] == 2048
    assert warning_codes(capped) == ["target_not_reached"]


def test_ladders_of_one_and_two_axes():
    spots, changes = [0.8, 1, 1.1], [-0.05, 0.1]
    ladder = [{"quotes": "equity/USD/X", "multiply": spots}, {"quotes": "vol/X", "add": changes}]
    trades = [trade("vanilla"), SHARES]

    def call(factor, change):
        return references.vanilla(1, 100 * factor, 105, 0.25 + change, RATE, 1, 0.01)

    job = stress(market(FLAT), trades, ladder=ladder, by_trade=True)
    assert "scenarios" not in job.result
    for i, factor in enumerate(spots):
        options = [call(factor, change) - call(1, 0) for change in changes]
        assert [e.value for e in job.result["trades"]["vanilla"][i]] == pytest.approx(options)
        totals = [option + 1000 * (factor - 1) for option in options]
        assert [e.value for e in job.result["pnl"][i]] == pytest.approx(totals)
    tables = result_tables(job)
    assert tables["pnl"].columns == [
        "first_shift",
        "first",
        "second_shift",
        "second",
        "pnl",
        "currency",
    ]
    assert tables["trades"].rows[5] == {
        "trade": "vanilla",
        "first_shift": 1.1,
        "first": "+10%",
        "second_shift": 0.1,
        "second": "+10 vol points",
        "currency": "USD",
        "pnl": job.result["trades"]["vanilla"][2][1],
    }
    one = stress(market(FLAT), trades, ladder=ladder[1:]).result
    assert one.keys() == {"value", "currency", "pnl"}
    assert [e.value for e in one["pnl"]] == pytest.approx(
        [call(1, c) - call(1, 0) for c in changes]
    )


def test_what_a_scenario_does_not_touch_has_exactly_no_pnl():
    quotes = small_market(equity__USD__X=100, vol__UNUSED=0.2)
    asked = scenarios(fall=[("equity/*", "multiply", 0.5)], up=[("rate/*", "add", 0.001)])
    job = stress(quotes, [swap(), SHARES], scenarios=asked)
    assert job.result["scenarios"]["fall"]["trades"]["a"].value == 0
    assert job.result["scenarios"]["up"]["trades"]["shares"].value == 0
    assert result_tables(job)["scenarios_trades"].columns[:3] == ["scenario", "trade", "value"]
    # The book depends on no quote that moves, so a value that no volatility may have is harmless.
    idle = scenarios(idle=[("vol/*", "add", -1)])
    found = stress(quotes, [swap()], scenarios=idle, by_trade=False).result["scenarios"]
    assert found == {"idle": {"pnl": {"value": 0, "std_error": 0, "ci": [0, 0]}}}


def test_a_spot_that_leaves_its_outrights_behind_is_warned_of():
    forward = {"id": "a", "type": "fx_forward", "pair": "EURUSD", "notional": 1, "strike": 1.2}
    quotes = market(FX | {"fx_forward/EURUSD/1Y": 1.22})
    spot = scenarios(spot=[("fx/EURUSD", "multiply", 1.01)])
    job = stress(quotes, [forward | {"maturity": "1Y"}], currency="USD", scenarios=spot)
    assert warning_codes(job) == ["outrights_not_moved"]


@pytest.mark.parametrize(
    "book", [trade("vanilla", underlying="Y"), exchange()], ids=["closed", "paths"]
)
def test_a_fit_that_misses_quotes_in_a_scenario_is_warned_of_by_name(book):
    asked = scenarios(inverted=[("vol/Y/2Y", "multiply", 0.5)])
    job = stress(market(FLAT), [book], scenarios=asked, simulation={"seed": 1})
    assert warning_codes(job) == ["quotes_missed"] and "'inverted'" in job.warnings[0]


def test_chunks_blocks_and_workers_do_not_change_the_result(monkeypatch, bits):
    trades = [swap(), barrier(), SHARES, swap("b", maturity="2Y")]
    steps = [
        {"quotes": "equity/USD/X", "multiply": [0.9, 1.1]},
        {"quotes": "zero/*", "add": [0, 0.01, 0.02]},
    ]
    fields = {"ladder": steps, "by_trade": True, "simulation": {"paths": 1024, "seed": 1}}
    whole = stress(market(FLAT), trades, **fields)
    monkeypatch.setattr("mcrisk.books.resolution.TRADES_IN_BLOCK", 3)
    monkeypatch.setattr(revaluation, "MAX_PNL_NUMBERS", 8)
    monkeypatch.setattr(runner, "_SERIAL_SECONDS", 0.0)
    split = stress(market(FLAT), trades, **fields)
    assert bits(stress(market(FLAT), trades, workers=2, **fields)) == bits(split)
    assert dict(split.figures()).keys() == dict(whole.figures()).keys()
    for (_, one), (_, other) in zip(split.figures(), whole.figures(), strict=True):
        assert (one.value, one.std_error) == pytest.approx((other.value, other.std_error))


def test_the_cost_follows_the_paths_and_the_scenarios():
    def seconds(paths, steps):
        ladder = [{"quotes": "equity/USD/X", "add": list(range(steps))}]
        fields = {"market": market(FLAT), "trades": [barrier()], "ladder": ladder}
        request = KINDS["book-stress"].request_type.parse(fields | {"simulation": {"paths": paths}})
        return request.cost().seconds

    assert seconds(10**10, 10) == pytest.approx(100 * seconds(10**9, 1), rel=0.01)


@pytest.mark.parametrize(
    ("code", "shift", "warnings"),
    [
        ("pay(spot() > 100)", 1e-8, ["few_paths"]),
        ("pay(spot() > 100)", 0.05, []),
        ("pay(max(spot() - 100, 0))", 1e-8, []),
    ],
)
def test_a_move_that_takes_no_path_across_a_jump_is_warned_of(code, shift, warnings):
    moves = scenarios(up=[("equity/USD/X", "multiply", 1 + shift)], none=[("vol/Y*", "add", 0.1)])
    trades, simulation = [script(events=[(3, code)])], {"paths": 4096, "seed": 1}
    job = stress(market(FLAT), trades, scenarios=moves, simulation=simulation)
    assert warning_codes(job) == warnings
