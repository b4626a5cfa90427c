"""Errors that are far too short or too long come with a warning that names the cause."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

from tests.support import outcomes, result_of, warned


@pytest.mark.parametrize("is_sorted", [False, True])
def test_counts_whose_zeros_come_last_are_approximate_in_their_intervals_too(is_sorted):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 3))
    y = rng.poisson(np.exp(-1.5 + X @ [0.4, 0.2, 0]) * rng.gamma(1, 1, 5000))
    order = np.argsort((y == 0) & is_sorted, kind="stable")
    result = result_of(X[order], y[order], family="poisson", cov_type="hc")
    if is_sorted:
        assert any(of.startswith("approximate") and "intervals" in of for of in result.warnings)
    else:
        fit = sm.GLM(y, sm.add_constant(X), sm.families.Poisson()).fit(cov_type="HC1")
        np.testing.assert_allclose(result.std_error, fit.bse[1:], rtol=0.05)
        assert result.warnings == ()


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_shares_or_rates_without_their_weights_are_underdispersed(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 1))
    y = rng.binomial(500, expit(-2 + 0.1 * X[:, 0])) / 500
    assert warned(result_of(X, y, family=family)) == {"underdispersion"}
    weighted = result_of(X, y, per_row={"sample_weight": np.full(300, 500)}, family=family)
    robust = result_of(X, y, family=family, cov_type="hc")
    assert weighted.warnings == robust.warnings == ()
    assert robust.std_error == pytest.approx(weighted.std_error, rel=0.2)


@pytest.mark.parametrize(
    ("family", "cov_type", "is_told"),
    [("binomial", "hc", True), ("poisson", "hc", True), ("poisson", "classical", False)],
)
def test_merged_rows_are_told_where_their_errors_are_not_those_of_the_rows(
    family, cov_type, is_told
):
    X, y = outcomes(0, 5000, 2, family)
    rows, counts = np.unique(np.column_stack([X > 0, y]), axis=0, return_counts=True)
    options = {"family": family, "cov_type": cov_type}
    merged = result_of(rows[:, :2], rows[:, 2], per_row={"sample_weight": counts}, **options)
    ratios = merged.std_error / result_of(1.0 * (X > 0), y, 5000, **options).std_error
    assert ("merged_rows" in warned(merged)) == is_told == (ratios > 1.01).all()


def test_means_of_whole_numbers_of_rows_are_not_merged_rows():
    X, y = outcomes(0, 400, 2, "gaussian")
    assert (
        result_of(X, y, per_row={"sample_weight": 1 + np.arange(400) % 9}, cov_type="hc").warnings
        == ()
    )
