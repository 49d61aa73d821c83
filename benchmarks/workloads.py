"""The requests that are timed."""

from benchmarks.harness import Json


def black_scholes(sigma: float = 0.3) -> Json:
    return {"type": "black_scholes", "spot": 50, "volatility": sigma, "rate": 0.05}


def call(sigma: float = 0.3, strike: float = 50) -> Json:
    product = {"type": "vanilla", "option": "call", "strike": strike, "maturity": 1}
    return {"model": black_scholes(sigma), "product": product}


def asian(fixings: int = 64, strike: float = 50) -> Json:
    product = call(strike=strike)["product"] | {"type": "asian", "fixings": fixings}
    return {"model": black_scholes(), "product": product}
