from functools import reduce

import numpy as np
import pytest
from scipy import stats

from mcrisk.montecarlo.estimation.estimate import estimates
from mcrisk.montecarlo.estimation.moments import Moments, Replicates
from mcrisk.montecarlo.estimation.tally import Tally

SAMPLES = np.random.default_rng(0).lognormal(size=(2, 1000))


def merged(samples, cuts):
    return reduce(Moments.merge, map(Moments.of, np.split(samples, cuts, axis=1)))


@pytest.mark.parametrize("cuts", [[], [1], [999], [1, 2, 3, 500], [100, 400]], ids=str)
@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_moments_merge_in_any_grouping_and_at_any_scale(cuts, scale):
    moments = merged(scale * SAMPLES, cuts)
    assert moments.count == 1000
    np.testing.assert_allclose(moments.mean, scale * SAMPLES.mean(axis=1), rtol=1e-13)
    np.testing.assert_allclose(moments.std_error, scale * stats.sem(SAMPLES, axis=1), rtol=1e-12)
    skewness = stats.skew(SAMPLES, axis=1) / np.sqrt(1000)
    np.testing.assert_allclose(moments.skewness_of_mean, skewness, rtol=1e-11)


def test_a_large_mean_does_not_swamp_the_variance():
    errors = merged(1e9 + SAMPLES, [300]).std_error
    np.testing.assert_allclose(errors, stats.sem(SAMPLES, axis=1), rtol=1e-6)


def test_equal_samples_have_no_error():
    (estimate,) = estimates(merged(np.full((1, 77), 0.1), [30]), 0.95)
    assert (estimate.value, estimate.std_error, estimate.ci) == (0.1, 0.0, (0.1, 0.1))


@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.999])
def test_symmetric_samples_get_students_interval(confidence):
    samples = np.linspace(1, 3, 8)
    (estimate,) = estimates(Moments.of(samples[None]), confidence)
    assert estimate.ci == pytest.approx(stats.t.interval(confidence, 7, 2, stats.sem(samples)))


def test_tallies_of_replicates_merge_after_a_trip_through_json():
    paths = SAMPLES.reshape(2, 40, 25)

    def tally(part):
        samples = Replicates(members=part.shape[2], sums=part.sum(axis=2))
        extremes = np.array([part.min(axis=(1, 2)), part.max(axis=(1, 2))])
        fresh = Tally(paths=part[0].size, samples=samples, extremes=extremes, sums=np.ones(3))
        return Tally.model_validate_json(fresh.model_dump_json())

    whole = tally(paths[..., :10]).merge(tally(paths[..., 10:]))
    assert whole.paths == 1000
    np.testing.assert_array_equal(whole.extremes, [SAMPLES.min(axis=1), SAMPLES.max(axis=1)])
    errors = stats.sem(paths.mean(axis=2), axis=1)
    np.testing.assert_allclose(whole.samples.moments.std_error, errors, rtol=1e-12)
