"""Random scripts against Python's own evaluation of them, path by path."""

import random
import re
import traceback

import numpy as np
import pytest
from scipy import stats

from mcrisk.analyses.price.request import PriceRequest
from mcrisk.graph import path_input, total
from mcrisk.graph.adjoint import adjoints
from mcrisk.graph.program import Program, Tile
from mcrisk.scripting.faults import CodeError
from mcrisk.simulation.scheme import Setup
from tests.support.pricing import multi_black_scholes, request
from tests.support.scripts import payments, script

MODEL = multi_black_scholes(spots=[1, 1], rate=0)
TIMES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
VARIABLES = {"a": 0.5, "b": -1.25, "n": 0, "fixed": 2}


class Writer:
    """Writes random code. `risky` lets a log, a root or a division go unguarded."""

    def __init__(self, seed, risky=False):
        self.random, self.risky = random.Random(seed), risky

    def value(self, names, depth=3):
        pick = self.random.choice
        if depth == 0 or self.random.random() < 0.15:
            return pick([*names, "spot(0)", "spot(1)", "time", "0", "1", "2", "0.75", "(-1.5)"])
        forms = ["({x} + {y})", "({x} - {y})", "({x} * {y})", "(-{x})", "abs({x})", "({c})"]
        forms += ["min({x}, {y})", "max({x}, {y}, 1)", "({x} if {c} else {y})", "({x} / 4)"]
        forms += ["exp(min({x}, 1))", "(1 + abs({x})) ** min({y}, 2)", "min(abs({x}), 3) ** 3"]
        forms += ["(log({x}) if {x} > 0.25 else {y})", "({x} < 0 or sqrt({x}))", "({c} and {x})"]
        forms += ["({y} / {x} if abs({x}) > 0.25 else 1)", "(2 + abs({x})) ** -2"]
        forms += ["log({x})", "sqrt({x})", "(1 / (n - 1))"] * self.risky
        form = pick(forms)
        x, y = self.value(names, depth - 1), self.value(names, depth - 1)
        return "(" + form.format(x=x, y=y, c="{c}" in form and self.test(names, depth - 1)) + ")"

    def test(self, names, depth=2):
        x, y, z = (self.value(names, min(depth, 1)) for _ in range(3))
        order = self.random.choice(["<", "<=", ">", ">="])
        forms = [f"({x} {order} {y})", f"(spot(0) {order} {x})", f"({x} < {y} <= {z})"]
        forms += ["(n == 1)", "(n != 2)", "(not n)", "(n >= 2)", f"(max(spot(1), 1) {order} 1)"]
        if depth:
            first, second = self.test(names, depth - 1), self.test(names, depth - 1)
            forms += [f"({first} and {second})", f"({first} or {second})", f"(not {first})"]
        return self.random.choice(forms)

    def block(self, names, depth=2):
        names, lines = list(names), []
        for _ in range(self.random.randint(1, 4)):
            kind, target = self.random.randrange(7 if depth else 5), self.random.choice("ab")
            if kind == 0:
                lines.append(f"{target} = max(min({self.value(names)}, 9), -9)")
            elif kind == 1:
                operator = self.random.choice("+-*")
                lines.append(f"{target} {operator}= max(min({self.value(names, 1)}, 1.5), -1)")
            elif kind == 2:
                lines += [f"local = {target}", f"{target} = {self.value(names, 0)}", "b = local"]
                names.append("local")
            elif kind == 3:
                lines.append("n += 1")
            elif kind == 4:
                lines.append(f"pay({self.value(names)})")
            else:
                for head in ("if {}:", "elif {}:", "else:")[: self.random.randint(1, 3)]:
                    body = self.block(names, depth - 1)
                    body += ["stop()"] * (head == "if {}:" and self.random.random() < 0.3)
                    lines += [head.format(self.test(names)), *(f"    {line}" for line in body)]
        return lines

    def script(self):
        schedules = [4, 2, [0], [0.25, 0.75], [1, 0.5]]
        events = [
            (self.random.choice(schedules), "\n".join(self.block(VARIABLES)))
            for _ in range(self.random.randint(1, 3))
        ]
        return script(*events, ([1], "pay(a * spot(0) + b + n)"), **VARIABLES)


def graph_of(product, smoothing=0.0):
    """The node of the prices `[asset, time]`, and what the script pays on each date."""
    parsed, prices = PriceRequest.read(request(MODEL, product)), path_input(2, len(TIMES))
    paths = parsed.pricer.paths(Setup(parsed.setup.scheme, smoothing=smoothing))
    paths.risk_factors |= {
        f"price/{asset}": lambda times, asset=asset: prices[asset, np.searchsorted(TIMES, times)]
        for asset in range(2)
    }
    (flows,) = parsed.product.cash_flows(paths)
    return prices, (flows.times == TIMES[:, None]).astype(float) @ flows.amounts


def evaluate(outputs, prices, values):
    tile = Tile(Program(outputs), values.shape[-1], {prices: values})
    tile.run()
    return [tile[node].copy() for node in outputs]


def random_prices(seed, paths):
    return np.exp(0.3 * np.random.default_rng(seed).standard_normal((2, len(TIMES), paths)))


def by_python(product, values):
    paid = np.zeros(len(TIMES))
    for time, amount in payments(product, lambda a, t: float(values[a, round(4 * t)])):
        paid[round(4 * time)] += amount
    return paid


@pytest.mark.parametrize("seed", range(4))
def test_payments_agree_on_every_path_and_date(seed):
    for number in range(20):
        product, values = Writer(100 * seed + number).script(), random_prices(number, 131)
        prices, paid = graph_of(product)
        (found,) = evaluate([paid], prices, values)
        for path in (*range(12), 127, 128, 130):  # the last three straddle two strips
            expected = by_python(product, values[..., path])
            np.testing.assert_allclose(found[:, path], expected, 1e-9, 1e-9, err_msg=str(product))


def test_a_path_fails_where_python_does_and_on_the_same_line():
    failures = 0
    for seed in range(100):
        product, values = Writer(seed, risky=True).script(), random_prices(seed, 1)
        prices, paid = graph_of(product)
        try:
            expected = by_python(product, values[..., 0])
        except (ValueError, ZeroDivisionError) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = re.escape(f"{frame.filename}.code: line {frame.lineno},")
            with pytest.raises(CodeError, match=place):
                evaluate([paid], prices, values)
            failures += 1
        else:
            np.testing.assert_allclose(
                evaluate([paid], prices, values)[0][:, 0], expected, 1e-9, 1e-9
            )
    assert 20 < failures < 80


def test_the_adjoint_of_a_smoothed_script_is_its_derivative():
    for seed in range(25):
        product, values = Writer(seed).script(), random_prices(seed, 64)
        prices, paid = graph_of(product, smoothing=0.03)
        value = total(paid)
        (slopes,) = adjoints({value: prices[0, 0] * 0.0 + 1.0}, [prices])
        direction = np.random.default_rng(seed).standard_normal(values.shape)
        up, down = (evaluate([value], prices, values + h * direction)[0] for h in (1e-8, -1e-8))
        found = (evaluate([slopes], prices, values)[0] * direction).sum(axis=(0, 1))
        np.testing.assert_allclose(found, (up - down) / 2e-8, 1e-4, 1e-4, err_msg=str(product))


def test_the_last_date_in_closed_form_is_the_mean_of_what_python_pays():
    normals = stats.norm.ppf((np.arange(1500) + 0.5) / 1500)
    solved = 0
    for seed in range(70):
        code = "\n".join(Writer(seed).block(VARIABLES, 1)).replace("spot(1)", "spot(0)")
        start = ([0.5], "a = spot(1)\nb = spot(0) - 1")
        product = script(start, ([1], code), ([1], "pay(a * b + n + spot(0))"), **VARIABLES)
        parsed = PriceRequest.read(request(MODEL, product))
        if not parsed.pricer.timeline.final_intervals:
            continue
        paths = parsed.pricer.paths(Setup(parsed.setup.scheme, conditional=True))
        (flows,) = parsed.product.cash_flows(paths)
        draws, halfway = paths.process.normals, paths.price_table(0.5)
        mean, prices = evaluate(
            [total(flows.amounts), halfway], draws, np.full((*draws.shape, 1), 0.3)
        )
        lasts = prices[0, 0] * np.exp(0.3 * 0.5**0.5 * normals - 0.25 * 0.3**2)
        values = np.repeat(prices, len(TIMES), axis=1)
        paid = []
        for values[0, -1] in lasts:
            paid.append(by_python(product, values).sum())
        # The midpoint rule is off by up to half a point's weight at each jump.
        assert mean[0] == pytest.approx(np.mean(paid), abs=1e-3 * (1 + np.ptp(paid))), product
        solved += 1
    assert solved >= 15
