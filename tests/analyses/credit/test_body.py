"""Figures in the body of the distribution, beside one that importance sampling aims at."""

import numpy as np
import pytest

import mcrisk
from mcrisk.analyses.credit.loss import CreditLossPlan, CreditLossRequest
from tests.analyses.credit.reference import (
    assert_measured,
    copula,
    loss_distribution,
    request,
    tranche_legs,
    tranches,
    var_and_es,
)

SEEDS = range(3)


def pool(count, hazard, correlation):
    name = {"count": count, "hazard": hazard, "notional": 2, "recovery": 0.5}
    return [name | {"loadings": [correlation**0.5]}]


def results(kind, names, techniques, **fields):
    body = request(kind, names, copula(), techniques, **fields)
    jobs = [
        mcrisk.run(kind, body | {"simulation": body["simulation"] | {"seed": s}}) for s in SEEDS
    ]
    assert ("importance" in jobs[0]["diagnostics"]["techniques"]) == (techniques == "auto")
    return [job["result"] for job in jobs]


def assert_right_and_no_noisier(auto, plain, figure, truth):
    """`figure` picks an estimate from a result."""
    for result in auto:
        assert_measured(figure(result), truth)
    ours, theirs = (np.mean([figure(r)["std_error"] ** 2 for r in rs]) for rs in (auto, plain))
    assert ours < theirs


@pytest.mark.parametrize(("count", "correlation"), [(125, 0.3), (125, 0.05), (10, 0.2)])
def test_junior_tranches_beside_a_senior_one(count, correlation):
    names, edges = pool(count, 0.02, correlation), [(0, 0.03), (0.03, 0.07), (0.4, 1)]
    auto, plain = (
        results("cdo", names, way, tranches=tranches(*edges)) for way in ("auto", "none")
    )
    for name, truths in tranche_legs(names, edges[:2]).items():
        for place, truth in enumerate(truths):
            assert_right_and_no_noisier(
                auto,
                plain,
                lambda result, at=(place, name): result["tranches"][at[0]][at[1]],
                truth,
            )


def test_ordinary_losses_beside_a_remote_one():
    names, fields = pool(125, 0.03, 0.3), {"loss_thresholds": [90, 1, 4], "levels": [0.6]}
    auto, plain = (results("credit-loss", names, way, **fields) for way in ("auto", "none"))
    masses = loss_distribution(names)
    assert_measured(auto[0]["tail_probabilities"][0], masses[90:].sum(), 0.1)
    for figure, truth in (
        (lambda result: result["tail_probabilities"][1], masses[1:].sum()),
        (lambda result: result["tail_probabilities"][2], masses[4:].sum()),
        (lambda result: result["es"][0], var_and_es(masses, 0.6)[1]),
    ):
        assert_right_and_no_noisier(auto, plain, figure, truth)


def test_a_mean_loss_that_no_path_shows_is_no_control():
    """Nearly all of it comes from single defaults, which are too rare for the plain paths."""
    names, edges = pool(20, 1e-9, 0.0), [(0.12, 0.2)]
    [truth] = tranche_legs(names, edges)["expected_loss"]
    for result in results("cdo", names, "auto", tranches=tranches(*edges)):
        found = result["tranches"][0]["expected_loss"]
        assert_measured({key: found[key] / truth for key in ("value", "std_error")}, 1.0)


def test_a_large_book_has_no_more_chunks_than_a_small_one():
    """A chunk's tally grows with the names, so more chunks too would make the work quadratic."""

    def chunks(count):
        names = [{"hazard": 0.01 + 1e-6 * i, "loadings": [0.4]} for i in range(count)]
        body = request("credit-loss", names, copula(), paths=2**16)
        return CreditLossPlan.make(CreditLossRequest.parse(body)).chunks

    assert chunks(5000) <= chunks(1000)
