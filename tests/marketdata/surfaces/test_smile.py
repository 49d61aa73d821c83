"""The surface by expiry and strike: its fit, its freedom from arbitrage, its risk and scenarios."""

import re

import numpy as np
import pytest

from mcrisk.graph import concatenate, constant
from mcrisk.graph.adjoint import adjoints
from mcrisk.schema.errors import Refusal
from tests.support import smiles
from tests.support.option_markets import by_scenario, forward, graph_of
from tests.support.smiles import black, quotes_of, ssvi

POINT = 0.01


def volatilities(graph, time, strikes):
    return graph.underlying("X").volatility(np.full(len(strikes), time), strikes).value


def errors(graph):
    quotes = graph.table.underlying("X").volatilities
    times, strikes = np.array([(q.expiry.days / 365, q.strike) for q in quotes]).T
    found = graph.underlying("X").volatility(times, strikes).value
    return {quote.id: model - quote.value for quote, model in zip(quotes, found, strict=True)}


def random_smile(random):
    draw = random.uniform
    return random.choice(
        [
            ssvi(draw(0.08, 0.6), draw(-0.8, 0.5), draw(0.3, 1.1)),
            smiles.heston(
                draw(0.01, 0.1), draw(0.5, 4), draw(0.02, 0.1), draw(0.3, 1), draw(-0.8, 0)
            ),
            smiles.merton(draw(0.08, 0.3), draw(0.1, 2), draw(-0.3, 0.1), draw(0.05, 0.2)),
            smiles.two_outcomes(draw(0.2, 0.4), draw(0.02, 0.06)),
        ]
    )


def ragged(quotes, random):
    """A third are left out, and one expiry keeps a single quote."""
    ids = [id for id in quotes if random.random() > 1 / 3]
    lone = random.choice(ids)
    return {id: quotes[id] for id in ids if id == lone or id.split("/")[2] != lone.split("/")[2]}


@pytest.mark.parametrize("seed", range(12))
def test_quotes_with_no_arbitrage_are_met_whatever_made_them(seed):
    random = np.random.default_rng(seed)
    days = sorted(random.choice([7, 14, 30, 33, 91, 182, 365, 730, 1825], 5, replace=False))
    graph = graph_of(ragged(quotes_of(random_smile(random), days), random))
    assert max(map(abs, errors(graph).values())) < 0.1 * POINT
    assert not graph.warnings


@pytest.mark.parametrize(
    ("smile", "days"),
    [
        (smiles.flat(0.2), (7, 91)),
        (ssvi(), (1, 7, 365)),
        (smiles.merton(0.2, 0.8, 0.1, 0.2), (2, 91)),
    ],
    ids=["flat", "ssvi", "jumps"],
)
def test_strikes_far_out_at_short_expiries_are_met(smile, days):
    graph = graph_of(quotes_of(smile, days, strikes=np.arange(60, 141, 2.5)))
    assert max(map(abs, errors(graph).values())) < 0.1 * POINT


@pytest.mark.parametrize("smile", [smiles.flat(0.2), ssvi()], ids=["flat", "ssvi"])
def test_the_surface_between_the_quotes_is_close_to_the_one_that_made_them(smile):
    graph = graph_of(quotes_of(smile))
    for time in (0.15, 0.37, 0.7, 1.0, 1.5):
        strikes = smiles.strikes_of(smile, time, np.linspace(-2, 1.5, 12))
        truth = smile(time, np.log(strikes / forward(time)))
        assert volatilities(graph, time, strikes) == pytest.approx(truth, abs=0.04 * POINT)


def test_an_expiry_with_one_quote_takes_its_neighbours_smile():
    smile = ssvi()
    graph = graph_of(quotes_of(smile, (91, 365)) | quotes_of(smile, [182], [0.0]))
    strikes = smiles.strikes_of(smile, 182 / 365, [-1.5, 1.0])
    truth = smile(182 / 365, np.log(strikes / forward(182 / 365)))
    assert np.ptp(truth) > 14 * POINT
    assert volatilities(graph, 182 / 365, strikes) == pytest.approx(truth, abs=0.5 * POINT)


def noisy_quotes(seed, noise):
    random = np.random.default_rng(seed)
    quotes = ragged(quotes_of(random_smile(random), (14, 91, 100, 365)), random)
    return {id: value * np.exp(noise * random.normal()) for id, value in quotes.items()}


@pytest.mark.parametrize("seed", range(6))
def test_no_quotes_give_the_surface_an_arbitrage_and_those_missed_are_named(seed):
    graph = graph_of(noisy_quotes(seed, noise=(0.0, 0.03, 0.3)[seed % 3]))
    times, k = np.geomspace(1 / 365, 30, 60), np.sinh(np.linspace(-5, 5, 301)) / 25
    surface, everywhere = (
        graph.surface("X"),
        (times.repeat(len(k)), constant(np.tile(k, len(times)))),
    )
    variances = surface.variance_and_slope(*everywhere)[0].value.reshape(len(times), -1)
    calls = black(k, np.sqrt(variances)) + np.maximum(1 - np.exp(k), 0)
    slopes = np.diff(calls) / np.diff(np.exp(k))
    assert np.diff(variances, axis=0).min() > -1e-13
    assert np.diff(slopes).min() > -1e-11
    assert slopes.min() > -1 - 1e-11 and slopes.max() < 1e-11
    assert (np.abs(np.diff(variances) / np.diff(k))[times < 2][:, [0, -1]] < 2).all()  # Lee (2004)
    assert (surface.local_variance(*everywhere).value > 0).all()
    missed = {id for id, error in errors(graph).items() if abs(error) > 0.1 * POINT}
    assert set(re.findall(r"vol/\S+", "".join(w.message for w in graph.warnings))) == missed
    assert missed or seed % 3 < 2


def test_one_wrong_quote_is_missed_and_hardly_moves_the_rest():
    quotes = quotes_of(ssvi())
    wrong = list(quotes)[22]
    found = errors(graph_of(quotes | {wrong: 10 * quotes[wrong]}))
    assert found.pop(wrong) < -8.9 * quotes[wrong]
    assert sum(abs(error) > 0.1 * POINT for error in found.values()) <= 1
    assert max(map(abs, found.values())) < POINT


def test_strikes_in_percent_of_the_spot_are_warned_of_or_refused():
    graph = graph_of({f"vol/X/1Y/{K}": 0.2 for K in (90, 100, 110)} | {"equity/USD/X": 600})
    graph.surface("X")
    assert [warning.code for warning in graph.warnings] == ["strikes_far_from_forward"]
    graph = graph_of({f"vol/X/1M/{K}": 0.2 for K in (90, 100, 110)} | {"equity/USD/X": 6000})
    with pytest.raises(Refusal, match="A strike is a price, such as 6000"):
        graph.surface("X")


def test_a_zero_that_stands_for_a_gap_is_left_out_and_named():
    quotes = quotes_of(ssvi())
    gap = list(quotes)[22]
    graph = graph_of(quotes | {gap: 0.0})
    assert errors(graph)[gap] == pytest.approx(quotes[gap], abs=0.05 * POINT)
    [warning] = graph.warnings
    assert warning.code == "quote_not_used"
    assert gap in warning.message


@pytest.mark.parametrize("volatility", [0.07, 0.2, 0.34])
def test_two_equal_quotes_on_each_expiry_give_a_flat_surface(volatility):
    smile = smiles.flat(volatility)
    graph = graph_of(quotes_of(smile, (91, 365), [-1, 1]))
    for time in (0.25, 0.6, 1.0):
        found = volatilities(graph, time, smiles.strikes_of(smile, time, np.linspace(-2, 2, 9)))
        assert found == pytest.approx(volatility, rel=0.004)


def test_a_pair_the_other_way_round_has_the_same_volatilities_at_inverse_strikes():
    quotes = {"vol/EURUSD/1Y/1.1": 0.09, "vol/EURUSD/1Y": 0.08, "vol/EURUSD/1Y/1.35": 0.084}
    graph = graph_of(quotes | {"zero/EUR-ESTR/1Y": 0.02, "fx/EURUSD": 1.2})
    pair, year = graph.underlying("USDEUR"), np.ones(3)
    strikes = [1 / 1.1, pair.forward(year).value[0], 1 / 1.35]
    assert pair.volatility(year, strikes).value == pytest.approx([*quotes.values()], abs=2e-5)


def test_the_slope_and_the_local_variance_are_those_of_the_total_variance():
    """By Dupire's formula in total variance (Gatheral, 2006, formula 1.10)."""
    surface, k, h = graph_of(quotes_of(ssvi())).surface("X"), np.array([-0.1, 0.003, 0.04]), 1e-4
    for time, tolerance in ((0.02, 1e-4), (0.07, 1e-4), (0.6, 0.01), (3.0, 0.01)):  # half a step
        times = np.full(3, time)

        def w(later=0.0, higher=0.0, times=times):
            return surface.variance_and_slope(times + later, constant(k + higher))[0].value

        slope, bend = (w(0, h) - w(0, -h)) / (2 * h), (w(0, h) - 2 * w() + w(0, -h)) / h**2
        g = (1 - k * slope / (2 * w())) ** 2 - slope**2 / 4 * (1 / w() + 1 / 4) + bend / 2
        found = surface.variance_and_slope(times, constant(k))[1].value
        assert found == pytest.approx(slope, rel=1e-4)
        dupire = (w(h) - w(-h)) / (2 * h) / g
        found = surface.local_variance(times, constant(k)).value
        assert found == pytest.approx(dupire, rel=tolerance if time < 0.1 else 3 * tolerance)


def figures(market):
    underlying, times = market.underlying("X"), np.array([0.02, 0.26, 0.6, 2.5])
    strikes = np.array([101.0, 90.0, 107.0, 70.0])
    variances, slopes = underlying.variance_and_slope(times, strikes)
    local = underlying.surface.local_variance(times, constant(np.log(strikes / 100)))
    return concatenate([variances / times, 10 * slopes, 0.1 * local])


@pytest.mark.parametrize(("seed", "noise"), [(0, 0.0), (1, 0.0), (2, 0.03), (3, 0.03)])
def test_risk_agrees_with_a_bump_and_a_new_fit(seed, noise):
    graph, random = graph_of(noisy_quotes(seed, noise)), np.random.default_rng(seed)
    weights = random.normal(size=12)
    [risk] = adjoints({figures(graph): constant(weights)}, [graph.quotes])
    ids, values = list(graph.table.positions), graph.quotes.value
    for moves in (
        random.normal(size=len(ids)) * ["vol/" in id for id in ids],
        np.arange(len(ids)) < 3,
    ):
        step = 2e-5 * values * moves
        up, down = (graph_of(dict(zip(ids, values + s, strict=True))) for s in (step, -step))
        change = weights @ (figures(up).value - figures(down).value) / 2
        assert risk.value @ step == pytest.approx(change, rel=3e-3)


def test_an_option_at_a_quote_has_its_vega_there_and_no_delta_from_the_smile():
    graph = graph_of(quotes_of(ssvi()))
    quote = graph.table.underlying("X").volatilities[22]
    volatility = graph.underlying("X").volatility(np.array([182 / 365]), [quote.strike])
    [risk] = adjoints({volatility: constant([1.0])}, [graph.quotes])
    assert risk.value == pytest.approx(np.eye(len(risk))[graph.table.positions[quote.id]], abs=0.05)


@pytest.mark.parametrize("noise", [0.0, 0.03])
def test_scenarios_on_paths_are_the_same_as_new_fits(noise):
    graph, random = graph_of(noisy_quotes(4, noise)), np.random.default_rng(1)
    values = graph.quotes.value
    scenarios = values[:, None] * (1 + 0.003 * random.normal(size=(len(values), 40)))
    scenarios[1] *= np.linspace(0.9, 1.1, 40)  # the spot
    scenarios[:, 1], scenarios[5, 2] = values, np.nan
    found = by_scenario(graph, figures, scenarios)
    assert found[:, 1] == pytest.approx(figures(graph).value, rel=1e-10)
    assert np.isnan(found).any(axis=0).tolist() == [path == 2 for path in range(40)]
    for path in (0, 20, 39):
        alone = figures(graph.with_quotes(constant(scenarios[:, path]))).value
        assert found[:, path] == pytest.approx(alone, abs=2e-5)


@pytest.mark.parametrize(("spot", "added", "factor"), [(0.5, 0.0, 1), (1, 0.3, 1), (1.3, 0.0, 0.4)])
def test_a_large_shock_is_fitted_with_the_volatilities_at_their_strikes(spot, added, factor):
    graph = graph_of(quotes_of(ssvi()))
    quotes = graph.table.underlying("X").volatilities[-9:-3]  # the rest end over 4 deviations out
    scenario = graph.quotes.value.copy()
    scenario[1], scenario[3:] = spot * scenario[1], factor * scenario[3:] + added

    def at_quotes(market):
        return market.underlying("X").volatility(np.full(6, 2.0), [q.strike for q in quotes])

    found = by_scenario(graph, at_quotes, scenario[:, None])[:, 0]
    assert found == pytest.approx(scenario[-9:-3], abs=0.1 * POINT)
