"""Credit refusals name their field, and a plan survives the trip to a worker."""

import numpy as np
import pytest

import mcrisk
from mcrisk.kinds import KINDS
from mcrisk.runner import simulate, start_run
from mcrisk.schema.errors import Refusal
from tests.analyses.credit.reference import BASKET, NAMES, copula, request, tranches

FIRM = {"asset_value": 100, "asset_volatility": 0.3, "drift": 0.05, "debt": 65}
PLAIN, ONE = [{"count": 3, "hazard": 0.01}], copula(correlation=0.3)
CHAIN = {
    "type": "rating_migration",
    "correlation": 0.2,
    "ratings": ["A", "D"],
    "transition_matrix": [[0.9, 0.0995], [0, 1]],
}
QUOTES = {"maturities": [1, 3], "cds_spreads": [0.05, 0.001]}
REFUSALS = [
    ("names.0.hazard", [{}], ONE, {}),
    ("names.0.loadings", PLAIN, copula(), {}),
    ("names.0.loadings", BASKET, ONE, {}),
    ("names.0.loadings", [{"hazard": 0.1, "loadings": [0.8, 0.8]}], copula(), {}),
    ("names.0.debt", [{"hazard": 0.1, "debt": 1}], ONE, {}),
    ("names.0.hazard.cds_spreads.1", [{"hazard": QUOTES}], ONE, {}),
    (
        "names.1.debt",
        [FIRM | {"count": 2}, FIRM | {"debt": 200}],
        {"type": "black_cox", "correlation": -0.1},
        {},
    ),
    ("names.1.notional", NAMES, copula(), {}),
    ("names.0.rating", [{"rating": "B"}], CHAIN, {}),
    ("rank", PLAIN, ONE, {"rank": 4}),
    ("dependence.correlation", PLAIN, copula(correlation=-0.6), {}),
    ("dependence.correlation", PLAIN, copula(correlation=[[1, 0], [0, 1]]), {}),
    ("dependence.degrees_of_freedom", PLAIN, ONE | {"degrees_of_freedom": 4}, {}),
    (
        "dependence.transition_matrix.0",
        [{"rating": "A"}],
        CHAIN | {"transition_matrix": [[0.9, 0.09], [0, 1]]},
        {},
    ),
    ("sensitivities", [FIRM], ONE | {"type": "merton"}, {"sensitivities": True}),
    ("simulation.steps_per_year", PLAIN, ONE, {"simulation": {"steps_per_year": 12}}),
    ("names.1.loadings", [{"hazard": 0.1, "loadings": [0.1] * n} for n in (1, 2)], copula(), {}),
    ("dependence", [{"rating": "A"}], CHAIN, {"maturity": 0.5}),
    ("sensitivities", [{"hazard": 0}], ONE, {"sensitivities": True}),
    ("sensitivities", PLAIN, copula(correlation=1), {"sensitivities": True}),
]


@pytest.mark.parametrize(("field", "names", "dependence", "fields"), REFUSALS)
def test_a_refusal_names_the_field(field, names, dependence, fields):
    body = request("basket-default", names, dependence, **{"rank": 1} | fields)
    with pytest.raises(mcrisk.RequestError) as caught:
        mcrisk.run("basket-default", body)
    assert caught.value.errors[0].field == field


DAILY = {"payments_per_year": 365}
LONG_QUOTES = {"maturities": list(range(1, 51)), "cds_spreads": [0.01] * 50}
BLACK_COX, FINE = {"type": "black_cox"}, {"simulation": {"steps_per_year": 100_000}}
TOO_LARGE = [
    ("100,000", [{"count": 60_000, "hazard": 0.01}] * 2, ONE, {}),
    ("1,000 obligors", [{"count": 1001, "hazard": 0.01}], copula(correlation=-1e-4), {}),
    ("5,000,000", [FIRM], ONE | BLACK_COX, FINE | {"maturity": 200}),
    ("100,000", [FIRM | {"loadings": [0.1, 0.1]}], BLACK_COX, FINE | {"maturity": 1}),
    ("500,000", [{"hazard": LONG_QUOTES | {"maturities": list(range(51, 101))}}], ONE, DAILY),
    ("100,000,000", [{"hazard": LONG_QUOTES}] * 250, ONE, DAILY),
    ("1,000 obligors", [{"count": 1001, "hazard": 0.01}], ONE, {"sensitivities": True}),
    (
        "10,000",
        [{"hazard": 0.01, "loadings": [0.01] * 100}] * 100,
        copula(),
        {"sensitivities": True},
    ),
]


@pytest.mark.parametrize(("limit", "names", "dependence", "fields"), TOO_LARGE)
def test_a_limit_is_named_before_any_model_is_built(limit, names, dependence, fields):
    body = request("basket-default", names, dependence, rank=1, **fields)
    with pytest.raises(Refusal, match=limit):
        KINDS["basket-default"].request_type.model_validate(body).check_inputs()


def test_an_unfit_quote_among_many_names_gives_its_name_and_place():
    fair = {"hazard": {"maturities": [1, 3, 5], "cds_spreads": [0.01, 0.012, 0.015]}}
    names = [fair, {"hazard": 0.02}] * 600
    unfit = {"maturities": [5, 1, 3], "cds_spreads": [0.06, 0.05, 0.001]}
    names[777] = {"name": "ACME", "hazard": unfit}
    with pytest.raises(mcrisk.RequestError, match=r"'ACME'.* 3 years needs a negative") as caught:
        mcrisk.run("cdo", request("cdo", names, ONE, tranches=tranches((0, 0.03))))
    assert caught.value.errors[0].field == "names.777.hazard.cds_spreads.2"


def test_a_rounded_transition_row_is_rescaled_with_a_warning():
    job = mcrisk.run("credit-loss", request("credit-loss", [{"rating": "A"}], CHAIN))
    assert job["result"]["expected_loss"]["value"] == pytest.approx(0.6 * 0.0995 / 0.9995)
    assert [w["code"] for w in job["diagnostics"]["warning_details"]] == ["transition_row_rescaled"]


SECTORS = [{"count": 4, "hazard": 0.01, "loadings": row} for row in (0.7 * np.eye(3)).tolist()]
PLANS = [
    (
        "cds",
        {"hazard": QUOTES | {"cds_spreads": [0.01, 0.02]}, "rate": 0, "maturity": 2, "spread": 0},
    ),
    ("credit-loss", request("credit-loss", NAMES, copula(4), loss_thresholds=[9])),
    ("credit-loss", request("credit-loss", SECTORS, copula(), paths=4096, loss_thresholds=[4])),
    ("credit-loss", request("credit-loss", [{"rating": "A"}], CHAIN, ["stratified"])),
    ("cdo", request("cdo", NAMES, copula(), tranches=tranches((0.2, 1)), sensitivities=True)),
    ("basket-default", request("basket-default", [FIRM], ONE | {"type": "black_cox"}, rank=1)),
]


@pytest.mark.parametrize(("name", "body"), PLANS)
def test_a_plan_survives_json(name, body):
    kind = KINDS[name]
    plan = start_run(kind, kind.request_type.parse(body, lambda name: None).seeded()).plan
    loaded = kind.load_plan(plan.model_dump_json())
    assert simulate(loaded, 0)[0].model_dump_json() == simulate(plan, 0)[0].model_dump_json()
