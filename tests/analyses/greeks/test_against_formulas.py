"""Each method and Greek against differences of a closed form."""

import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import quad
from scipy.stats import ncx2, norm

from tests.support.catalogue import assert_greeks, differences, greeks
from tests.support.pricing import (
    RATE,
    SPOT,
    VOLATILITY,
    assert_close,
    black_scholes,
    codes,
    label,
    multi_black_scholes,
    option,
    portfolio,
)
from validation.catalogue import MODELS, PRODUCTS

ALL = ("delta", "gamma", "vega", "theta", "rho", "vanna", "volga")
FIRST = ("delta", "vega", "theta", "rho")
METHODS = ("auto", "adjoint", "pathwise", "likelihood_ratio", "malliavin", "finite_difference")
YIELD = 0.01
MODEL = black_scholes(dividend_yield=YIELD)
MANY = {"paths": 2**17}
COARSE = {"paths": 2**20, "steps_per_year": 12}  # a weight's variance grows with the steps


def d2(spot, volatility, rate, years, strike):
    growth = (rate - YIELD - volatility**2 / 2) * years
    return (math.log(spot / strike) + growth) / (volatility * math.sqrt(years))


def digital(spot, volatility, rate, years, strike=125):
    return math.exp(-rate * years) * norm.cdf(d2(spot, volatility, rate, years, strike))


def call(spot, volatility, rate, years, strike=125):
    d1 = d2(spot, volatility, rate, years, strike) + volatility * math.sqrt(years)
    cash = digital(spot, volatility, rate, years, strike)
    return spot * math.exp(-YIELD * years) * norm.cdf(d1) - strike * cash


def down_and_out(spot, volatility, rate, years, barrier=90):
    power = 2 * (rate - YIELD) / volatility**2 - 1
    image = call(barrier**2 / spot, volatility, rate, years, 105)
    return call(spot, volatility, rate, years, 105) - (barrier / spot) ** power * image


def after_half_a_year(level, below, above):
    """A call whose strike depends on the price half a year before its maturity."""

    def value(spot, volatility, rate, years):
        first = years - 0.5
        forward = spot * math.exp((rate - YIELD - volatility**2 / 2) * first)
        edge = -d2(spot, volatility, rate, first, level)

        def part(z, strike):
            then = forward * math.exp(volatility * math.sqrt(first) * z)
            return math.exp(-z * z / 2) * call(then, volatility, rate, 0.5, strike)

        total = quad(part, edge, 8, above)[0] + (quad(part, -8, edge, below)[0] if below else 0)
        return math.exp(-rate * first) * total / math.sqrt(2 * math.pi)

    return value


def truths(formula, names):
    def value(spot, volatility, rate, elapsed):
        return formula(SPOT + spot, VOLATILITY + volatility, RATE + rate, 1 - elapsed)

    return differences(value, names, 0.05)


BARRIER = option("barrier", barrier=90, direction="down", knock="out")
CASES = {
    "vanilla": (option("vanilla", strike=125), call, ALL),
    "digital": (option("digital", strike=125), digital, ALL),
    "continuous_barrier": (BARRIER, down_and_out, (*FIRST, "gamma", "vanna")),
    "discrete_barrier": (
        BARRIER | {"barrier": 100, "monitoring": [0.5]},
        after_half_a_year(100, None, 105),
        (*FIRST, "gamma"),
    ),
    "strike_switch": (PRODUCTS["strike_switch"], after_half_a_year(98, 95, 110), FIRST),
}


def resolved(names, method):
    """Weights are too noisy for volga near the money, so it has a test of its own."""
    return [n for n in names if n != "volga" or method not in ("likelihood_ratio", "malliavin")]


@pytest.mark.parametrize("method", ["likelihood_ratio", "malliavin"])
def test_weights_give_the_volga_of_an_option_far_out_of_the_money(method):
    job = greeks(MODEL, option("vanilla", strike=180), ["volga"], simulation=MANY, method=method)
    assert_greeks(job, truths(lambda *x: call(*x, strike=180), ["volga"]), bias=2e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_black_scholes(case, method):
    """The bias allowed is that of the differences and of the smoothing."""
    product, formula, names = CASES[case]
    names = resolved(names, method)
    job = greeks(MODEL, product, names, simulation=MANY, method=method)
    assert_greeks(job, truths(formula, names), bias=2e-3)
    assert_close(job["result"]["price"], formula(SPOT, VOLATILITY, RATE, 1), bias=1e-6)


@pytest.mark.parametrize("method", ["adjoint", "likelihood_ratio", "finite_difference"])
@pytest.mark.parametrize(
    "techniques",
    [
        "none",
        ["antithetic"],
        ["control_variates"],
        ["weighted"],
        ["conditional"],
        ["stratified"],
        ["sobol"],
        ["importance"],
        [{"type": "importance", "fit": "least_squares", "family": "mean_and_scale"}],
    ],
    ids=label,
)
def test_techniques_keep_every_greek_right(techniques, method):
    names, size = resolved(ALL, method), {"paths": 2**19}
    job = greeks(MODEL, CASES["vanilla"][0], names, techniques, size, method=method)
    assert_greeks(job, truths(call, names), bias=2e-3)


def test_moment_matching_keeps_every_greek_right():
    job = greeks(MODEL, CASES["vanilla"][0], ALL, ["moment_matching"], MANY)
    assert_greeks(job, truths(call, ALL), bias=5e-3)


@pytest.mark.parametrize("strike", [None, SPOT])
def test_a_lookbacks_gamma_solves_the_pricing_equation_or_is_undefined_at_its_extreme(strike):
    """With the spot at its extreme, the value has a second derivative on one side only."""
    new = greeks(
        black_scholes(), option("lookback", strike=strike, running_extreme=SPOT), ["gamma"]
    )
    assert "spot_at_running_extreme" in codes(new)
    product = option("lookback", strike=strike, running_extreme=105 if strike else 95)
    job = greeks(black_scholes(), product, ("gamma", "delta", "theta"), simulation=MANY)
    found = {name: estimate["value"] for name, estimate in job["result"]["greeks"].items()}
    carry = RATE * (job["result"]["price"]["value"] - SPOT * found["delta"])
    gamma = 2 * (carry - found["theta"]) / (VOLATILITY * SPOT) ** 2
    assert_greeks(job, {"gamma": gamma}, bias=0.02)  # the noise of theta and delta
    assert "spot_at_running_extreme" not in codes(job)


def test_vega_at_no_volatility_is_said_to_be_undefined():
    job = greeks(black_scholes(volatility=0, rate=0), option("vanilla", strike=SPOT), ["vega"])
    assert "zero_volatility" in codes(job)


def heston_gamma(model, days):
    today, basis = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
    rates = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, basis)) for r in (model["rate"], 0)
    ]
    numbers = [model[name] for name in ("v0", "kappa", "theta", "xi", "rho")]

    def value(spot):
        process = ql.HestonProcess(*rates, ql.QuoteHandle(ql.SimpleQuote(spot)), *numbers)
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
        contract = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
        contract.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000))
        return contract.NPV()

    return (value(100.02) - 2 * value(100) + value(99.98)) / 0.02**2


@pytest.mark.parametrize("method", ["auto", "finite_difference"])
def test_a_one_day_option_keeps_its_gamma_beside_a_five_year_one(method):
    """The bias allowed is the scheme's and the bump's."""
    model = {"type": "heston", "spot": 100, "rate": 0.02, "v0": 0.04}
    model |= {"kappa": 1.5, "theta": 0.04, "xi": 0.3, "rho": -0.6}
    calls = [(1, option("vanilla", strike=100, maturity=days / 365)) for days in (1, 1825)]
    job = greeks(model, portfolio(*calls), ["gamma"], method=method)
    assert_greeks(job, {"gamma": heston_gamma(model, 1) + heston_gamma(model, 1825)}, bias=3e-3)


def test_a_barrier_date_tomorrow_sets_the_bump_and_the_smoothing():
    """Knocked out unless tomorrow's price is above 99, it is then a five-year call."""
    day, product = 1 / 365, BARRIER | {"barrier": 99, "maturity": 5, "monitoring": [1 / 365]}

    def value(spot, *_):
        deviation, edge = VOLATILITY * day**0.5, -d2(SPOT + spot, VOLATILITY, RATE, day, 99)

        def alive(z):
            then = 99 * math.exp(deviation * (z - edge))
            return norm.pdf(z) * call(then, VOLATILITY, RATE, 5 - day, 105)

        return math.exp(-RATE * day) * quad(alive, edge, 8)[0]

    job = greeks(MODEL, product, ("delta", "gamma"), simulation={"paths": 2**18}, method="adjoint")
    assert_greeks(job, differences(value, ("delta", "gamma"), 0.01), bias=5e-3)


def test_a_caplet_that_fixes_tomorrow_keeps_its_gamma_at_a_low_volatility():
    start, end, sigma = 1 / 365, 0.5, 0.004
    strike = math.expm1(0.04 * (end - start)) / (end - start)

    def value(shift, *_):
        curve = ql.FlatForward(0, ql.NullCalendar(), 0.04 + shift, ql.Actual365Fixed())
        formulas = ql.HullWhite(ql.YieldTermStructureHandle(curve), 0.1, sigma)
        growth = 1 + strike * (end - start)
        return growth * formulas.discountBondOption(ql.Option.Put, 1 / growth, start, end)

    model = {"type": "hull_white", "rate": 0.04, "mean_reversion": 0.1, "sigma": sigma}
    caplet = {"type": "caplet", "option": "call", "strike": strike, "start": start, "end": end}
    job = greeks(model, caplet, ["gamma"], method="finite_difference")
    assert_greeks(job, differences(value, ["gamma"], 2e-6), bias=2e-3)


def test_a_portfolio_adds_its_trades():
    held = portfolio((2, CASES["vanilla"][0]), (-30, CASES["digital"][0]))
    job = greeks(MODEL, held, ALL)
    assert_greeks(job, truths(lambda *x: 2 * call(*x) - 30 * digital(*x), ALL), bias=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_spread_has_margrabes_greeks_for_each_asset(method):
    def margrabe(spots, volatilities, years, correlation=0.4):
        variance = volatilities @ volatilities - 2 * correlation * volatilities.prod()
        return ql.blackFormula(ql.Option.Call, spots[1], spots[0], math.sqrt(variance * years))

    spots, volatilities = np.array([100.0, 96.0]), np.array([0.3, 0.2])
    names = ("delta", "gamma", "vega", "theta")
    by_asset = [
        differences(
            lambda s, v, _, t, unit=unit: margrabe(
                spots + s * unit, volatilities + v * unit, 1 - t
            ),
            names,
            0.05,
        )
        for unit in np.eye(2)
    ]
    expected = {name: [each[name] for each in by_asset] for name in names}
    product = option("basket", strike=0, weights=[1, -1])
    job = greeks(multi_black_scholes(), product, names, "auto", MANY, method=method)
    assert_greeks(job, expected | {"theta": by_asset[0]["theta"]}, bias=2e-3)
    if method == "adjoint":
        up, down = (margrabe(spots, volatilities, 1, 0.4 + shift) for shift in (1e-4, -1e-4))
        assert_close(job["result"]["sensitivities"]["correlation"], (up - down) / 2e-4, 1e-5)


@pytest.mark.parametrize("method", ["auto", "adjoint", "malliavin"])
@pytest.mark.parametrize("kind", ["vanilla", "digital"])
def test_cev(kind, method):
    """Schroder (1989). The bias allowed is the scheme's."""
    beta = 0.5

    def value(spot, sigma, rate, elapsed):
        spot, sigma, rate, years = SPOT + spot, 2.5 + sigma, RATE + rate, 1 - elapsed
        power = 2 * (1 - beta)
        k = 2 * rate / (sigma**2 * power * math.expm1(rate * power * years))
        x, y = k * (spot * math.exp(rate * years)) ** power, k * 125**power
        cash = math.exp(-rate * years) * ncx2.cdf(2 * x, 2 / power, 2 * y)
        shares = spot * ncx2.sf(2 * y, 2 + 2 / power, 2 * x)
        return cash if kind == "digital" else shares - 125 * cash

    model = {"type": "cev", "spot": SPOT, "sigma": 2.5, "beta": beta, "rate": RATE}
    names = (*FIRST, "gamma")
    job = greeks(model, option(kind, strike=125), names, simulation=COARSE, method=method)
    assert_greeks(job, differences(value, names, 0.05), bias=0.03)


@pytest.mark.parametrize("method", ["adjoint", "malliavin"])
def test_a_surface_that_samples_a_normal_model_has_its_greeks(method):
    """σ(S) = 20/S gives Bachelier's price. The bias allowed is the scheme's and the grid's."""
    levels = np.linspace(20, 200, 91)
    surface = {"times": [1], "levels": levels.tolist(), "volatilities": [(20 / levels).tolist()]}
    model = {"type": "local_volatility", "spot": SPOT, "rate": 0, "surface": surface}

    def value(spot, _volatility, _rate, elapsed):
        return norm.cdf((SPOT + spot - 120) / (20 * math.sqrt(1 - elapsed)))

    names = ("delta", "gamma", "theta")
    job = greeks(model, option("digital", strike=120), names, simulation=COARSE, method=method)
    assert_greeks(job, differences(value, names, 0.05), bias=0.03)


@pytest.mark.parametrize("kind", ["vanilla", "digital"])
def test_heston_with_fellers_condition_broken(kind):
    """The bias allowed is the scheme's."""
    model = MODELS["heston"] | {"v0": 0.04, "theta": 0.04, "kappa": 1.0, "xi": 0.8}

    def value(spot, volatility, rate, elapsed, **shifts):
        today, basis = ql.Settings.instance().evaluationDate, ql.Actual365Fixed()
        rates = [
            ql.YieldTermStructureHandle(ql.FlatForward(today, r, basis))
            for r in (RATE + rate, YIELD)
        ]
        numbers = [model[name] + shifts.get(name, 0) for name in ("kappa", "theta", "xi", "rho")]
        quote = ql.QuoteHandle(ql.SimpleQuote(SPOT + spot))
        process = ql.HestonProcess(*rates, quote, (0.2 + volatility) ** 2, *numbers)
        engine = ql.AnalyticHestonEngine(ql.HestonModel(process))

        def struck(strike):
            payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
            held = ql.VanillaOption(payoff, ql.EuropeanExercise(today + round(365 * (1 - elapsed))))
            held.setPricingEngine(engine)
            return held.NPV()

        return struck(90) if kind == "vanilla" else (struck(89.9) - struck(90.1)) / 0.2

    names = (*FIRST, "gamma") if kind == "vanilla" else ("delta", "vega")
    simulation = {"paths": 2**20 if kind == "vanilla" else 2**17, "steps_per_year": 24}
    job = greeks(model, option(kind, strike=90), names, simulation=simulation, sensitivities=True)
    assert_greeks(job, differences(value, names, 0.2, step=1 / 365), bias=0.02)
    for name in ("kappa", "theta", "xi", "rho"):
        slope = (value(0, 0, 0, 0, **{name: 1e-4}) - value(0, 0, 0, 0, **{name: -1e-4})) / 2e-4
        assert_close(job["result"]["sensitivities"][name], slope, 0.02 * abs(slope))


@pytest.mark.parametrize("method", ["auto", "finite_difference"])
@pytest.mark.parametrize("name", ["vasicek", "cir", "cir_touching_zero", "hull_white"])
def test_a_caplet_under_a_short_rate(name, method):
    """A caplet is a put on a bond, and rho adds a constant to the short rate. The bias allowed is
    the scheme's and the bump's."""
    model = {
        "cir_touching_zero": MODELS["cir"] | {"sigma": 0.3},
        "hull_white": MODELS["hull_white"] | {"rate": 0.04},
    }.get(name) or MODELS[name]

    def value(rate, sigma, shift, elapsed):
        sigma, start, end = model["sigma"] + sigma, 1 - elapsed, 1.5 - elapsed
        strike = math.exp(0.5 * shift) / 1.02
        if name == "hull_white":
            curve = ql.FlatForward(0, ql.NullCalendar(), 0.04 + rate, ql.Actual365Fixed())
            formulas = ql.HullWhite(ql.YieldTermStructureHandle(curve), 0.1, sigma)
            put = formulas.discountBondOption(ql.Option.Put, strike, start, end)
        elif name == "vasicek":
            formulas = ql.Vasicek(0.03 + rate, 0.6, 0.045, sigma)
            put = formulas.discountBondOption(ql.Option.Put, strike, start, end)
        else:
            put = cir_bond_put(0.03 + rate, 0.6, 0.045, sigma, strike, start, end)
        return 1.02 * math.exp(-shift * end) * put

    names = ("delta", "gamma", "vega", "rho", *(() if name == "hull_white" else ("theta",)))
    wide = {"bumps": {"delta": 0.003}, "simulation": {"paths": 2**19 if "zero" in name else 2**17}}
    job = greeks(model, PRODUCTS["caplet"], names, method=method, **wide)
    assert_greeks(job, differences(value, names, 1e-4, 1e-4), bias=0.02)


def cir_bond_put(rate, kappa, theta, sigma, strike, start, end):
    """Cox, Ingersoll and Ross (1985)."""
    root, degrees = math.sqrt(kappa**2 + 2 * sigma**2), 4 * kappa * theta / sigma**2

    def coefficients(years):
        below = 2 * root + (kappa + root) * math.expm1(root * years)
        a = (2 * root * math.exp((kappa + root) * years / 2) / below) ** (degrees / 2)
        return a, 2 * math.expm1(root * years) / below

    a, b = coefficients(end - start)
    phi, psi = 2 * root / (sigma**2 * math.expm1(root * start)), (kappa + root) / sigma**2

    def exercised_bond(years, load):
        level, slope = coefficients(years)
        centre = 2 * phi**2 * rate * math.exp(root * start) / load
        chance = ncx2.sf(2 * load * math.log(a / strike) / b, degrees, centre)
        return level * math.exp(-slope * rate) * chance

    return strike * exercised_bond(start, phi + psi) - exercised_bond(end, phi + psi + b)


@pytest.mark.parametrize("method", ["auto", "finite_difference"])
def test_an_lmm_caplet_has_blacks_greeks_for_each_forward(method):
    forwards = np.array([0.03, 0.035, 0.04, 0.042])

    def along(unit):
        def value(forward, volatility, rate, elapsed):
            growth = (1 + 0.5 * (forwards + forward * unit)) * math.exp(0.5 * rate)
            deviation = (0.25 + volatility * unit[2]) * math.sqrt(1 - elapsed)
            black = ql.blackFormula(ql.Option.Call, 0.04, 2 * (growth[2] - 1), deviation)
            return 0.5 * black / growth[:3].prod() * growth[0] ** (2 * elapsed)

        return differences(value, FIRST, 1e-5, step=1e-5)

    each = [along(unit) for unit in np.eye(4)]
    model = {"type": "lmm", "accrual": 0.5, "forwards": forwards.tolist(), "volatilities": 0.25}
    job = greeks(model, PRODUCTS["caplet"], FIRST, method=method)
    lists = {name: [one[name] for one in each] for name in ("delta", "vega")}
    assert_close(job["result"]["greeks"]["vega"][1], 0.0, bias=1e-6)
    del job["result"]["greeks"]["vega"][1], lists["vega"][1]
    assert_greeks(job, each[0] | lists, bias=2e-3)
