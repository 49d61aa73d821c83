"""A product that writes a jump the wrong way gets an error, and never a wrong Greek."""

from pathlib import Path

import pytest
from scipy.stats import norm

import mcrisk
from mcrisk import products
from mcrisk.graph import exceeds, where
from mcrisk.graph.adjoint import JumpError
from mcrisk.products.european import Digital
from mcrisk.simulation.timeline import Timeline

REQUEST = {
    "model": {"type": "black_scholes", "spot": 100, "volatility": 0.2, "rate": 0.02},
    "product": {"type": "digital", "option": "call", "strike": 100, "maturity": 1},
    "greeks": ["delta"],
    "simulation": {"paths": 2**16, "seed": 1},
}
DELTA = 0.9801987 * norm.pdf(0.0) / 20.0  # e^(−rT)·φ(d₂)/(S·σ√T), with d₂ = 0


def write_the_digital_as(monkeypatch, payoff):
    monkeypatch.setattr(Digital, "timeline", lambda _: Timeline([1.0]))
    monkeypatch.setattr(Digital, "controls", lambda *_: [])
    monkeypatch.setattr(Digital, "payoff", lambda _, paths: payoff(paths, paths.price(1.0, 0)))


WITH_THE_GRAPHS_COMPARISON = [
    lambda paths, price: exceeds(price, 100.0),
    lambda paths, price: where(exceeds(price, 100.0), 1.0, 0.0),
]


@pytest.mark.parametrize("payoff", WITH_THE_GRAPHS_COMPARISON)
def test_an_adjoint_through_a_jump_that_cannot_be_smoothed_is_an_error(monkeypatch, payoff):
    write_the_digital_as(monkeypatch, payoff)
    with pytest.raises(JumpError, match=r"paths\.indicator"):
        mcrisk.run("greeks", REQUEST | {"method": "adjoint"})


@pytest.mark.parametrize("payoff", WITH_THE_GRAPHS_COMPARISON)
def test_auto_sees_such_a_jump_and_takes_a_method_that_needs_no_derivative(monkeypatch, payoff):
    write_the_digital_as(monkeypatch, payoff)
    delta = mcrisk.run("greeks", REQUEST)["result"]["greeks"]["delta"]
    assert delta["std_error"] < 0.01 * DELTA
    assert delta["value"] == pytest.approx(DELTA, abs=4 * delta["std_error"] + 1e-5 * DELTA)


def test_no_product_claims_that_a_branch_is_continuous():
    """`kink` is the one comparison that adjoints trust, so it is kept out of payoffs."""
    sources = Path(products.__file__).parent.glob("*.py")
    assert [source.name for source in sources if "kink(" in source.read_text()] == []
