"""``predict`` and the two intercepts, against statsmodels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import log_loss

from odlasso import OnlineDebiasedLasso
from scripts.studies import prediction
from tests.support import fitted, outcomes, regression, result_of

FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


@pytest.mark.parametrize("window", [10, 350])
def test_predictions_follow_the_table_where_the_lasso_cannot_tell_price_from_shop(window):
    rng = np.random.default_rng(0)
    (usual, own), shop = rng.normal(size=(2, 50)), rng.permutation(350) % 50
    price = rng.normal(usual[shop], 0.15)
    X, y = np.column_stack([price, np.eye(50)[shop, 1:]]), 1.5 * usual[shop] + own[shop]
    y = rng.normal(y - 0.6 * price, 0.2)
    result = (model := fitted(X, y, window)).summary()
    assert result.lambda_ == 0
    np.testing.assert_allclose(model.predict(X), sm.OLS(y, sm.add_constant(X)).fit().fittedvalues)
    np.testing.assert_allclose(model.predict(X), result.intercept + X @ result.lasso)


@pytest.mark.parametrize("kind", ["Powers up to 3", "Products of numbers", "Dense effects"])
def test_new_rows_are_predicted_about_as_well_as_by_least_squares(kind):
    errors = prediction.errors(kind, 4000, 2)
    assert errors["ours"] < 1.02 * errors["exact"]


@pytest.mark.parametrize("shape", [(90, 150), (600, 40)])
def test_the_lasso_does_not_depend_on_the_windows_or_their_order(shape):
    X, y = regression(0, *shape)
    whole, backwards = result_of(X, y, len(y)), result_of(X[::-1], y[::-1], 7)
    assert np.count_nonzero(whole.lasso) < shape[1] / 2
    np.testing.assert_allclose(backwards.lasso, whole.lasso, atol=1e-7)


@pytest.mark.parametrize("cov_type", ["classical", "hc"])
def test_one_mislabelled_row_does_not_shrink_a_logistic_prediction(cov_type):
    for seed in range(5):
        X = (rng := np.random.default_rng(seed)).normal(size=(1000, 5))
        y = 1.0 * (rng.logistic(size=1000) < (eta := X @ [4, -3, 2, 2, 1]))
        y[eta.argmax()] = 0
        result = result_of(X, y, family="binomial", cov_type=cov_type)
        np.testing.assert_allclose(result.lasso, result.estimate, rtol=0.1)


def test_tumours_that_nearly_separate_are_predicted_about_as_well_as_by_maximum_likelihood():
    X, y = load_breast_cancer(return_X_y=True)
    for seed in range(10):
        past, new = np.split(np.random.default_rng(seed).permutation(len(y)), [400])
        model = fitted(X[past, 20:], y[past], 100, family="binomial")
        exact = sm.Logit(y[past], sm.add_constant(X[past, 20:])).fit(disp=False)
        theirs = log_loss(y[new], exact.predict(sm.add_constant(X[new, 20:])))
        assert log_loss(y[new], model.predict(X[new, 20:])) < theirs + 0.05


def test_slow_noise_is_not_taken_for_signal():
    ratios = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        values = lfilter([0.6], [1, -0.8], rng.normal(size=(1000, 61)), axis=0)
        X, y = values[:, :-1], values[:, 0] + values[:, -1]
        aware, unaware = (result_of(X, y, cov_type=of).lasso[1:] for of in ("hac", "classical"))
        ratios.append(aware @ aware / (unaware @ unaware))
    assert np.mean(ratios) < 0.5


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("cov_type", "rtol"), [("classical", 0.01), ("hc", 0.03), ("clustered", 0.08), ("hac", 0.25)]
)
def test_the_intercept_and_its_error_are_those_of_an_offline_fit(family, cov_type, rtol):
    (X, y), ids = outcomes(0, 1500, 3, family), np.arange(1500) % 150
    X += [2, -1, 0]
    per_row = {"clusters": ids} if cov_type == "clustered" else {}
    result = result_of(X, y, 500, per_row, family=family, cov_type=cov_type)
    options = {"classical": {}, "clustered": {"cov_type": "cluster", "cov_kwds": {"groups": ids}}}
    fit = sm.GLM(y, sm.add_constant(X), FAMILIES[family])
    fit = fit.fit(**options.get(cov_type, {"cov_type": "HC0"}))
    assert result.intercept_estimate == pytest.approx(fit.params[0], abs=0.01 * fit.bse[0])
    assert result.intercept_std_error == pytest.approx(fit.bse[0], rel=rtol)


def test_the_debiased_lasso_s_intercept_covers_beside_levels_and_columns_far_from_zero():
    hits = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        X = np.hstack([np.eye(10)[np.arange(100) % 10, 1:], rng.normal(size=(100, 150))])
        X[:, 9:12] += 3
        result = result_of(X, rng.normal(1 + 0.4 * X[:, :9].sum(axis=1) + X[:, 9] + 0.1 * X[:, 10]))
        assert result.method == "debiased_lasso"
        hits.append(abs(result.intercept_estimate - 1) < 2 * result.intercept_std_error)
    assert np.mean(hits) >= 0.9


def test_an_intercept_that_the_rows_cannot_tell_is_null():
    X, y = regression(0, 300, 3)
    levels = np.eye(3)[np.arange(300) % 3]
    for columns in (levels, np.ones((300, 1))):
        assert np.isnan(result_of(np.hstack([X, columns]), y).intercept_estimate)
    for harmless in (X[:, :1] + 0, np.zeros((300, 1))):
        found = result_of(np.hstack([X, harmless]), y).intercept_estimate
        assert found == pytest.approx(result_of(X, y).intercept_estimate)
    wide, response = regression(0, 50, 200)
    assert np.isnan(result_of(wide + 5, response).intercept_estimate)
    no_events = 1.0 * (y > 1) * (levels[:, 0] == 0)
    assert np.isnan(result_of(levels[:, 1:], no_events, family="binomial").intercept_estimate)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_model_that_was_fitted_with_an_offset_warns_when_it_predicts_without(family):
    X, y = outcomes(0, 400, 2, family)
    table, offset = pd.DataFrame(X, columns=["a", "b"]), np.linspace(0, 1, 400)
    model = OnlineDebiasedLasso(family=family).partial_fit(table, y, offset=0 * offset)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.predict(table)
        model.partial_fit(table, y, offset=offset).predict(table, offset=0)
    with pytest.warns(UserWarning, match="fitted with an offset"):
        OnlineDebiasedLasso.from_bytes(model.to_bytes()).predict(table)
