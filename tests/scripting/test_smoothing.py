"""Greeks by smoothing, against likelihood-ratio weights, which need none and have no bias."""

import pytest

import mcrisk
from tests.support.pricing import assert_close, black_scholes, codes, request
from tests.support.scripts import script

_TARF = (
    "gain = min(max(spot() - 100, 0), 30 - won)\nwon += gain\npay(gain - 3)\nif won >= 30:\n stop()"
)
SCRIPTS = {
    "a range": script((4, "if 95 < spot() < 130:\n pay(1)")),
    "a test at a floor": script((4, "if max(spot() - 100, 0) > 0:\n pay(1)")),
    "a test just past a floor": script((4, "if max(spot() - 100, 0) >= 1e-9:\n pay(1)")),
    "equal to a maximum": script((4, "h = max(h, spot())\nif spot() == h:\n pay(1)"), h=103),
    "never equal": script((4, "pay((spot() > 90) + 50 * (spot() == 100))")),
    "a flag": script((4, "if spot() < 85:\n k = 1"), ([1], "pay(5 * (k == 1))"), k=0),
    "a small flag": script((4, "if spot() < 85:\n k = 0.01"), ([1], "pay(5 * (k > 0))"), k=0),
    "three states": script(
        (4, "if spot() > 110:\n s = 2\nelif spot() < 90:\n s = 1\npay(s == 1)"), s=0
    ),
    "a counter that stops": script(
        (12, "if spot() > 100:\n n += 1\n if n == 4:\n  pay(10)\n  stop()"), n=0
    ),
    "days in a row": script(
        (12, "n = n + 1 if spot() < 95 else 0\nif n >= 3:\n stop()"), ([1], "pay(10)"), n=0
    ),
    "a target": script((6, _TARF), won=0),
    "a small gap": script((4, "pay(log(spot() / last) > 0.2)\nlast = spot()"), last=100),
    "a guarded root": script((2, "if spot() > 100:\n pay(1 + sqrt(spot() - 100))")),
    "a test of the time": script((4, "if time >= 0.5 and spot() > 100:\n pay(1)")),
}


def greeks(product, method, paths=2**19, model=None, **fields):
    body = request(model or black_scholes(), product, ["sobol"], paths=paths)
    return mcrisk.run("greeks", body | {"method": method} | fields)


@pytest.mark.parametrize("name", SCRIPTS)
def test_smoothed_greeks_are_within_one_percent(name):
    job, exact = (greeks(SCRIPTS[name], method) for method in ("adjoint", "likelihood_ratio"))
    assert "smoothed" in job["diagnostics"]["methods"]["jumps"]
    for greek in ("delta", "vega"):
        found, truth = (each["result"]["greeks"][greek] for each in (job, exact))
        assert_close(found, truth["value"], 4 * truth["std_error"] + 0.01 * abs(truth["value"]))
        assert found["std_error"] < 0.05 * abs(truth["value"])


def test_a_wide_smoothing_is_biased_by_about_what_is_reported():
    product = script(([0.5, 1], "if time < 1:\n pay(spot() > 100)"))
    job, exact = greeks(product, "adjoint", smoothing=0.05), greeks(product, "likelihood_ratio")
    bias = abs(
        job["result"]["greeks"]["delta"]["value"] - exact["result"]["greeks"]["delta"]["value"]
    )
    (size,) = [w["size"] for w in job["diagnostics"]["warning_details"] if "delta" in w["figure"]]
    assert set(codes(job)) == {"smoothing_bias"}
    assert size / 2 < bias < 2 * size


def test_conditions_on_the_time_and_on_a_count_of_dates_are_not_jumps():
    product = script((4, "n += 1\nif n == 2 or time > 0.9:\n pay(spot() ** 2)"), n=0)
    assert greeks(product, "auto", 1024)["diagnostics"]["methods"] == dict.fromkeys(
        ("delta", "vega"), "adjoint"
    )


def test_a_jump_on_the_last_date_needs_no_smoothing():
    product = script(([0.5], "k = 0.5 * spot() + 50"), ([1], "pay(spot() > k)"), k=0)
    job, exact = greeks(product, "adjoint", 2**14), greeks(product, "likelihood_ratio")
    assert "jumps" not in job["diagnostics"]["methods"]
    truth = exact["result"]["greeks"]["delta"]
    assert_close(job["result"]["greeks"]["delta"], truth["value"], 4 * truth["std_error"])


def test_auto_smooths_a_daily_barrier_where_weights_would_be_noisy():
    product = script((100, "if spot() < 80:\n stop()"), ([1], "pay(spot())"))
    chosen, weights = (greeks(product, method, 2**14) for method in ("auto", "malliavin"))
    assert chosen["diagnostics"]["methods"]["vega"] == "adjoint"
    errors = [job["result"]["greeks"]["vega"]["std_error"] for job in (chosen, weights)]
    assert errors[0] < errors[1]
