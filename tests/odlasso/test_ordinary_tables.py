"""Which estimator answers when, and that ordinary tables get the answer of least squares."""

import numpy as np
import pytest

from odlasso import OnlineDebiasedLasso
from scripts.studies import tables
from tests import public_data
from tests.support import (
    assert_is_least_squares,
    fitted,
    least_squares,
    regression,
    result_of,
    warned,
)

COV_TYPES = ["classical", "hc", "hac"]


def table(kind, n_rows, seed=0):
    sample = tables.among_others(tables.KINDS[kind], n_rows, 200)(np.random.default_rng(seed))
    return sample.X, sample.y


@pytest.mark.parametrize("kind", tables.KINDS)
def test_from_five_rows_a_feature_it_is_least_squares(kind):
    X, y = table(kind, 1000)
    result = result_of(X, y, 250)
    assert result.method == "least_squares"
    assert warned(result) == ({"outlier"} if kind == "One wild row" else set())
    assert np.isfinite(result.estimate).all()
    assert_is_least_squares(result.estimate, result.std_error, X, y)


@pytest.mark.parametrize("name", public_data.OPTIONS)
def test_public_files_agree_with_statsmodels(name, shared_data):
    X, y = public_data.rows_of(shared_data / name)
    classical, hc, hac = (result_of(X.to_numpy(), y, cov_type=each) for each in COV_TYPES)
    assert_is_least_squares(classical.estimate, classical.std_error, X, y)
    for robust in (hc, hac):
        np.testing.assert_array_equal(robust.estimate, classical.estimate)
    given = ~np.isnan(hc.estimate)
    ratios = (hc.std_error / least_squares(X, y, cov_type="HC1")[2])[given]
    assert ratios.min() >= 0.9
    assert np.median(ratios) < 1.2


@pytest.mark.parametrize("window", [1, 5, 16])
def test_longley_has_nists_certified_values(window):
    from statsmodels.datasets import longley

    data = longley.load_pandas()
    result = result_of(data.exog, data.endog, window)
    estimates = [15.0618722713733, -0.0358191792925910, -2.02022980381683]
    estimates += [-1.03322686717359, -0.0511041056535807, 1829.15146461355]
    errors = [84.9149257747669, 0.0334910077722432, 0.488399681651699]
    errors += [0.214274163161675, 0.226073200069370, 455.478499142212]
    np.testing.assert_allclose(result.estimate, estimates, rtol=1e-9)
    np.testing.assert_allclose(result.std_error, errors, rtol=1e-9)
    assert result.sigma == pytest.approx(304.854073561965, rel=1e-9)


@pytest.mark.parametrize("cov_type", COV_TYPES)
@pytest.mark.parametrize(
    ("n_rows", "n_features", "method"),
    [
        (22, 20, "debiased_lasso"),
        (23, 20, "least_squares"),
        (60, 100, "debiased_lasso"),
        (499, 100, "debiased_lasso"),
        (500, 100, "least_squares"),
    ],
)
def test_the_method_on_sparse_data(n_rows, n_features, method, cov_type):
    result = result_of(*regression(0, n_rows, n_features), cov_type=cov_type)
    assert result.method == method
    assert f"{method.replace('_', ' ')}, {cov_type} errors" in str(result)


def test_columns_that_have_not_varied_are_not_counted():
    X, y = regression(1, 200, 30)
    assert result_of(np.pad(X, ((0, 0), (0, 400))), y).method == "least_squares"


def test_forgetting_counts_the_effective_rows():
    X, y = regression(2, 3000, 100)
    assert result_of(X, y, half_life=100).method == "debiased_lasso"
    assert result_of(X, y, half_life=200).method == "least_squares"


def test_the_lasso_can_be_kept_throughout_and_then_has_shorter_intervals():
    X, y = regression(3, 500, 100)
    lasso, auto = result_of(X, y, method="lasso"), result_of(X, y)
    assert (lasso.method, lasso.warnings) == ("debiased_lasso", ())
    assert np.median(lasso.std_error / auto.std_error) < 0.92


def test_a_model_can_change_its_method_on_the_way():
    X, y = regression(4, 600, 30)
    model = fitted(X[:500], y[:500])
    model._adopt(OnlineDebiasedLasso(method="lasso")._settings).partial_fit(X[500:], y[500:])
    np.testing.assert_allclose(model.summary().estimate, result_of(X, y, method="lasso").estimate)


def test_dense_effects_get_least_squares_or_a_warning_that_says_what_helps():
    X, y = table("Dense effects", 400)
    result = result_of(X, y)
    assert (result.method, result.warnings) == ("least_squares", ())
    assert_is_least_squares(result.estimate, result.std_error, X, y)
    (kept,) = result_of(X, y, method="lasso").warnings
    (short,) = result_of(X[:200], y[:200]).warnings
    assert kept.startswith("not_sparse: ")
    assert kept.endswith("(--method auto) for least squares")
    assert short.startswith("not_sparse: ")
    assert short.endswith("fewer features, or 203 rows")


@pytest.mark.parametrize("coding", ["as it is", "standardised", "scattered"])
def test_with_few_rows_levels_are_projected_off_each_other_exactly(coding):
    X, y = table("20 levels", 100)
    if coding == "standardised":
        X = (X - X.mean(axis=0)) / X.std(axis=0)
    order = np.random.default_rng(0).permutation(200) if coding == "scattered" else np.arange(200)
    X, levels = X[:, order], order < 19
    learner = fitted(X, y, 30)._learner.regression
    z = learner.estimator.fit(learner.moments).contrasts[:, :-1] @ (X - X.mean(axis=0)).T
    products = z[levels] @ X[:, levels]
    assert products.diagonal().min() > 0.1
    np.testing.assert_allclose(products, np.diag(products.diagonal()), atol=1e-9)


def years(n_rows, degree):
    rng = np.random.default_rng(0)
    year = rng.integers(1990, 2021, (n_rows, 1)).astype(float)
    return year ** np.arange(1, degree + 1), 5e-4 * (year[:, 0] - 2005) ** 3 + rng.normal(
        size=n_rows
    )


@pytest.mark.parametrize("n_others", [0, 300])
@pytest.mark.parametrize("degree", [3, 4, 5])
def test_a_relation_too_near_to_resolve_is_not_called_exact(degree, n_others):
    X, y = years(200, degree)
    others = regression(0, 200, 300)[0][:, :n_others]
    (warning,) = [w for w in result_of(np.hstack([X, others]), y).warnings if "identified" in w]
    assert "centre the columns" in warning
    assert "exact" not in warning

    centred = (X[:, :1] - 2005) ** np.arange(1, degree + 1)
    result = result_of(np.hstack([centred, others]), y)
    assert "not_identified" not in warned(result)
    assert abs(result.estimate[2] - 5e-4) < 3 * result.std_error[2]


def test_high_powers_near_zero_are_not_called_exact_either():
    x = np.random.default_rng(0).uniform(0, 10, (500, 1))
    (warning,) = result_of(x ** np.arange(1, 13), regression(0, 500, 1)[1]).warnings
    assert "centre the columns" in warning


def test_an_exact_relation_is_called_so():
    X, y = regression(5, 300, 6)
    X[:, 3] = X[:, 1] + X[:, 2]
    assert result_of(X, y).warnings == (
        "not_identified: the effects of 'x1', 'x2', 'x3' cannot be separated, because the columns "
        "are exactly collinear; drop a redundant one",
    )
