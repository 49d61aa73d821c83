"""Build a CVA request, run it, and compare its figures with references."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

import mcrisk
from mcrisk.schema.errors import RequestError
from tests.support.pricing import assert_close

HAZARD, RECOVERY = 0.02, 0.4


def swap(**fields):
    return {"type": "swap", "side": "payer", "fixed_rate": 0.04, "maturity": 5} | fields


def swaption(**fields):
    return swap(type="swaption", start=1) | fields


def request(model, trades, grid, simulation=None, **fields):
    """`trades` is a product, or a list of `(quantity, product)`."""
    trades, simulation = trades if isinstance(trades, list) else [(1, trades)], simulation or {}
    return {
        "model": model,
        "trades": [{"product": product, "quantity": quantity} for quantity, product in trades],
        "grid": np.asarray(grid).tolist(),
        "counterparty": {"hazard": HAZARD, "recovery": RECOVERY},
        "simulation": {"seed": 1}
        | ({} if "target" in simulation else {"paths": 2**14})
        | simulation,
    } | fields


def cva(*arguments, **fields):
    """The job, which must have succeeded."""
    job = mcrisk.run("cva", request(*arguments, **fields), workers=1)
    assert job["status"] == "succeeded", job["error"]
    return job


def refusal(*arguments, **fields):
    """The field and the message of the one error."""
    with pytest.raises(RequestError) as caught:
        mcrisk.run("cva", request(*arguments, **fields))
    (error,) = caught.value.errors
    return error.field, error.message


def values(estimates):
    return np.array([estimate["value"] for estimate in estimates])


def warned(job, words):
    return any(words in warning for warning in job["diagnostics"]["warnings"])


def assert_all_close(estimates, truths, bias=1e-9):
    """Within five errors. Some come from 32 replicates, and hundreds are compared, so one would
    often pass four by chance."""
    for estimate, truth in zip(estimates, truths, strict=True):
        assert_close(estimate, truth, bias + estimate["std_error"])


def assert_near_mean(estimate, sample, bias=1e-9):
    """Against a reference that is itself simulated."""
    error = np.hypot(estimate["std_error"], sample.std() / len(sample) ** 0.5)
    assert_close(estimate | {"std_error": error}, sample.mean(), bias)


def assert_near_quantile(estimate, sample, level, bias=1e-9):
    reach = 4 * (level * (1 - level) / len(sample)) ** 0.5
    low, high = np.quantile(sample, [level - reach, level + reach])
    slack = 4 * estimate["std_error"] + bias
    assert low - slack <= estimate["value"] <= high + slack, f"{estimate} is not in {low, high}"


def assert_profile(job, net, deflators, bias=1e-9, pfe_bias=1e-9):
    """Against simulated `[date, path]` values after collateral."""
    profile, exposures = job["result"]["profile"], np.maximum(net, 0)
    for date, (exposure, deflator) in enumerate(zip(exposures, deflators, strict=True)):
        assert_near_mean(profile["ee"][date], exposure, bias)
        assert_near_mean(profile["discounted_ee"][date], deflator * exposure, bias)
        assert_near_mean(profile["discounted_ene"][date], deflator * (exposure - net[date]), bias)
        assert_near_quantile(profile["pfe"][0][date], exposure, 0.975, pfe_bias)
    rates = loss_rates(profile["times"])
    assert_near_mean(job["result"]["cva"], rates @ (deflators * exposures), bias * rates.sum())


def loss_rates(grid, hazard=HAZARD, recovery=RECOVERY):
    return (1 - recovery) * -np.diff(np.exp(-hazard * np.append(0, grid)))


def default_chances(times, normals, correlation, hazard=HAZARD):
    """`[period, ...]`, given the driver at each period's end."""
    thresholds = ndtri(-np.expm1(-hazard * np.append(0, times)))[:, None]
    by = [
        ndtr((edge + correlation * normals) / (1 - correlation**2) ** 0.5)
        for edge in (thresholds[:-1], thresholds[1:])
    ]
    return by[1] - by[0]
