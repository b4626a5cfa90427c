"""Errors and tests, against statsmodels where the two should agree."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.signal import lfilter
from statsmodels.stats.multitest import multipletests

from odlasso import OnlineDebiasedLasso
from odlasso._core.inference.significance import OneLook, confirmed
from tests.support import least_squares, library_results, regression, result_of


@pytest.mark.parametrize(("ours", "theirs"), [("holm", "holm"), ("bh", "fdr_bh"), ("by", "fdr_by")])
def test_adjusted_p_values(ours, theirs):
    result = result_of(*regression(0, 100, 60), p_adjust=ours)
    np.testing.assert_allclose(result.p_adjusted, multipletests(result.p_value, method=theirs)[1])


def test_confirmed_are_those_that_holm_rejects_with_nan_counted_as_a_test():
    rng = np.random.default_rng(0)
    for p_value in 10 ** rng.uniform(-4, -1, (50, 12)):
        p_value[0] = np.nan
        passed, values, *_ = multipletests(np.nan_to_num(p_value, nan=1.0), 0.05, "holm")
        expected = {at: values[at] for at in np.flatnonzero(passed)}
        assert confirmed(p_value, 0.95) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999999])
def test_critical_values_are_students_for_few_and_many_degrees_of_freedom(level):
    df = np.geomspace(1, 1e8, 200)
    tails = stats.t.sf(OneLook().critical_values(level, df), df)
    np.testing.assert_allclose(tails, (1 - level) / 2, rtol=1e-8)
    normal = OneLook().critical_values(level, np.array([np.inf]))
    assert normal == pytest.approx(stats.norm.isf((1 - level) / 2), rel=1e-12)


def test_intervals_and_joint_tests_are_those_of_least_squares():
    X, y = regression(1, 300, 4)
    result, ols = result_of(X, y, 70, groups={"g": [1, 2]}), sm.OLS(y, sm.add_constant(X)).fit()
    np.testing.assert_allclose(result.ci_upper, ols.conf_int()[1:, 1])
    np.testing.assert_allclose(result.p_value, ols.pvalues[1:])
    assert result.groups["g"].p_value == pytest.approx(ols.f_test(np.eye(5)[2:4]).pvalue)
    assert result.sigma**2 == pytest.approx(ols.scale)


@pytest.mark.parametrize("options", [{}, {"method": "lasso"}, {"preset": "paper"}])
@pytest.mark.parametrize("cov_type", ["classical", "hc", "hac"])
def test_a_joint_test_uses_the_covariance_that_was_asked_for(cov_type, options):
    rng = np.random.default_rng(2)
    X = lfilter([0.6], [1, -0.8], rng.normal(size=(20_000, 8)), axis=0)
    noise = np.abs(X[:, 3]) * lfilter([0.7], [1, -0.7], rng.normal(size=20_000))
    ols, walds = sm.OLS(y := X[:, 0] + 0.1 * X[:, 3] + noise, sm.add_constant(X)), {}
    for name, fit in {
        "classical": ols.fit(),
        "hc": ols.fit(cov_type="HC1"),
        "hac": ols.fit(cov_type="HAC", cov_kwds={"maxlags": 80}),
    }.items():
        walds[name] = fit.wald_test(np.eye(9)[3:6], use_f=False, scalar=True).statistic
    assert walds["classical"] > 2 * walds["hc"] > 4 * walds["hac"]

    options = {"cov_type": cov_type, "groups": {"g": [2, 3, 4]}, **options}
    make = OnlineDebiasedLasso.paper if options.pop("preset", None) else OnlineDebiasedLasso
    test = library_results("k", X, y, 500, model=make(**options))[-1]["groups"]["g"]
    assert (test["df"], test["statistic"]) == (3, pytest.approx(walds[cov_type], rel=0.2))


@pytest.mark.parametrize("window", [5, 1000])
def test_robust_errors_on_a_long_stream_whatever_the_window(window):
    rng = np.random.default_rng(3)
    X = lfilter([0.6], [1, -0.8], rng.normal(size=(10_000, 4)), axis=0)
    y = X[:, 0] + np.abs(X[:, 1]) * lfilter([1], [1, -0.7], rng.normal(size=10_000))
    ols = sm.OLS(y, sm.add_constant(X))
    white, newey_west = ols.fit(cov_type="HC1"), ols.fit(cov_type="HAC", cov_kwds={"maxlags": 80})
    assert newey_west.bse[2] > 1.4 * white.bse[2] > 2 * ols.fit().bse[2]
    np.testing.assert_allclose(
        result_of(X, y, window, cov_type="hc").std_error, white.bse[1:], rtol=0.05
    )
    np.testing.assert_allclose(
        result_of(X, y, window, cov_type="hac").std_error, newey_west.bse[1:], rtol=0.12
    )


def test_forgetting_is_weighted_least_squares_with_errors_that_allow_for_the_weights():
    X, y = regression(4, 3000, 2)
    weights, design = 0.5 ** (np.arange(3000)[::-1] / 300), sm.add_constant(X)
    spread = np.linalg.solve(design.T * weights @ design, design.T * weights)
    result = result_of(X, y, 37, half_life=300)
    np.testing.assert_allclose(result.estimate, (spread @ y)[1:], rtol=1e-9)
    np.testing.assert_allclose(
        result.std_error, result.sigma * np.linalg.norm(spread, axis=1)[1:], rtol=1e-9
    )


def test_hc_is_whites_while_every_row_is_still_held():
    X, y = regression(5, 500, 6)
    y = y + X[:, 1] * np.random.default_rng(0).normal(size=500)
    white = sm.OLS(y, sm.add_constant(X)).fit(cov_type="HC1").bse[1:]
    # One row's worth of classical variance is added, of about N/3.
    np.testing.assert_array_less(white, errors := result_of(X, y, 7, cov_type="hc").std_error)
    np.testing.assert_allclose(errors, white, rtol=0.006)


def test_on_a_steady_stream_hc_falls_below_the_classical_error_where_whites_does():
    X, y = regression(6, 40_000, 3)
    y = X[:, 0] + (y - 1 - 2 * X[:, 0] + X[:, -1]) / (1 + 4 * X[:, 0] ** 2)
    ols = sm.OLS(y, sm.add_constant(X))
    white = ols.fit(cov_type="HC1").bse[1:]
    assert white[0] < 0.7 * ols.fit().bse[1]
    np.testing.assert_allclose(result_of(X, y, cov_type="hc").std_error, white, rtol=0.03)


def test_levels_that_arrive_late_leave_hc_errors_near_whites():
    rng = np.random.default_rng(7)
    levels = np.sort(rng.integers(8, size=4000))
    X, y = np.eye(8)[levels, 1:], levels + rng.normal(size=4000) * np.where(levels == 3, 10, 0.5)
    ratios = result_of(X, y, cov_type="hc").std_error / least_squares(X, y, cov_type="HC1")[2]
    assert 0.9 < ratios.min() <= ratios.max() < 1.7


def test_under_hac_a_level_in_one_short_run_of_rows_is_covered():
    def covers(seed):
        X, y = regression(seed, 600, 3)
        X[:, 1] = np.arange(600) >= 580
        result = result_of(X, y + X[:, 1], 300, cov_type="hac")
        return result.ci_lower[1] <= 1 <= result.ci_upper[1]

    assert np.mean([covers(seed) for seed in range(300)]) >= 0.92
