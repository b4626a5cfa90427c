"""A coefficient is null where it has no finite estimate or very few events, and only there."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from tests.support import result_of, warned


def skewed_amount(rng):
    X = rng.lognormal(0, 1.5, (4000, 1))
    return X, -1 + 0.5 * X[:, 0]


def scores_that_nearly_separate(rng):
    is_ill = rng.random((700, 1)) < 0.35
    X = np.where(is_ill, rng.integers(1, 11, (700, 6)), 1 + rng.poisson(0.4, (700, 6)))
    return 1.0 * X, -9 + 0.5 * X.sum(axis=1)


def uncentred_interaction(rng):
    arm, age = rng.integers(2, size=1500), rng.normal(60, 3, 1500)
    return np.column_stack([arm, age, arm * age]), 0.1 * (age - 60) + 0.5 * arm


@pytest.mark.parametrize(
    "draw", [skewed_amount, scores_that_nearly_separate, uncentred_interaction]
)
@pytest.mark.parametrize("window", [100, 4000])
def test_a_finite_estimate_with_many_events_is_that_of_statsmodels(draw, window):
    for seed in range(5):
        X, eta = draw(rng := np.random.default_rng(seed))
        y = 1.0 * (rng.random(len(eta)) < expit(eta))
        result = result_of(X, y, window, family="binomial")
        fit = sm.GLM(y, sm.add_constant(X), sm.families.Binomial()).fit()
        assert "separation" not in warned(result)
        np.testing.assert_array_less(np.abs(result.estimate - fit.params[1:]), 0.2 * fit.bse[1:])
        np.testing.assert_allclose(result.std_error, fit.bse[1:], rtol=0.1)
        np.testing.assert_array_less(1.8 * fit.bse[1:], result.ci_upper - result.estimate)


def test_two_columns_that_separate_only_together_are_null_and_a_third_is_not():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(2, size=(1000, 2)), rng.normal(size=1000)])
    y = np.where(X[:, 0] == X[:, 1], rng.random(1000) < expit(X[:, 2]), X[:, 0])
    result, overlap = result_of(X, y, family="binomial"), X[:, 0] == X[:, 1]
    assert np.isnan(result.estimate).tolist() == [True, True, False]
    assert "separation" in warned(result)
    fit = sm.Logit(y[overlap], sm.add_constant(X[overlap, 1:])).fit(disp=False)
    assert result.estimate[2] == pytest.approx(fit.params[-1], abs=0.2 * fit.bse[-1])
