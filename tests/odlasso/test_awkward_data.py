"""Awkward data gives a right answer or a named warning: no crash, silent NaN or false precision."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm

from odlasso import OnlineDebiasedLasso
from tests.support import regression, warned

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NULLING = {
    "too_few_rows",
    "constant_response",
    "constant_feature",
    "not_identified",
    "not_estimable",
}


@pytest.fixture(
    params=itertools.product(["classical", "hc", "hac"], ["auto", "lasso"]), ids="-".join
)
def fit(request):
    cov_type, method = request.param

    def run(X, y, window=20, **options):
        model = OnlineDebiasedLasso(cov_type=cov_type, method=method, **options)
        for start in range(0, len(y), window):
            result = model.partial_fit(
                X[start : start + window], y[start : start + window]
            ).summary()
            assert_sound(result)
        return result

    return run


def assert_sound(result):
    table = result.to_frame().drop(columns="lasso").to_numpy()
    missing = np.isnan(table).any(axis=1)
    assert np.isnan(table[missing]).all()
    assert np.isfinite(table[~missing]).all()
    assert (result.std_error[~missing] > 0).all()
    assert np.isfinite([*result.lasso, result.intercept, result.sigma]).all()
    assert not missing.any() or warned(result) & NULLING
    assert all(test.p_value >= 0 for test in result.groups.values()) or "no_group_test" in warned(
        result
    )


def assert_agrees_with_least_squares(result, X, y, columns):
    """On these columns; X may have others that depend on each other."""
    # Less its first row, a constant column is exactly zero, whatever the rounding of a mean.
    centred = X - X[0] - (X - X[0]).mean(axis=0)
    scale = np.where(centred.any(axis=0), np.linalg.norm(centred, axis=0), 1.0)
    inverse = np.linalg.pinv(centred / scale, rcond=1e-9) / scale[:, None]
    slopes = inverse @ (y - y.mean())
    errors = np.linalg.norm(inverse, axis=1) * np.std(y - centred @ slopes)
    np.testing.assert_array_less(np.abs(result.estimate - slopes)[columns], errors[columns])
    np.testing.assert_allclose(result.std_error[columns], errors[columns], rtol=0.35)


def test_a_constant_column(fit):
    X, y = regression(0, 600, 6)
    X[:, 2], X[:, 3] = 0.1, 0
    result = fit(X, y)
    assert np.flatnonzero(np.isnan(result.estimate)).tolist() == [2, 3]
    assert any(
        of.startswith("constant_feature: no variation so far in 'x2', 'x3'; a feature")
        for of in result.warnings
    )
    assert_agrees_with_least_squares(result, X, y, [0, 1, 4, 5])


def test_a_column_that_is_constant_for_50_windows(fit):
    X, y = regression(1, 1600, 6)
    X[:1000, 2] = 7
    X[1000:, 2] += 7
    y = y + X[:, 2]
    result = fit(X, y)
    assert not result.warnings
    assert_agrees_with_least_squares(result, X, y, range(6))


@pytest.mark.parametrize("n_features", [6, 900])
def test_duplicates_and_multiples(fit, n_features):
    X, y = regression(2, 600, n_features)
    X[:, 3], X[:, 4] = X[:, 0], 5 - 3 * X[:, 2]
    result = fit(X, y, 200)
    assert np.flatnonzero(np.isnan(result.estimate)).tolist() == [0, 2, 3, 4]
    assert warned(result) == {"not_identified"}
    assert abs(result.estimate[-1] + 1) < 4 * result.std_error[-1] < 0.25


@pytest.mark.parametrize(("n_levels", "n_features"), [(3, 5), (40, 5), (12, 900)])
def test_a_full_set_of_dummies(fit, n_levels, n_features):
    X, y = regression(3, 600, n_features)
    dummies = np.eye(n_levels)[np.random.default_rng(3).integers(n_levels, size=600)]
    X, y = np.hstack([X, dummies]), y + dummies[:, 0]
    result = fit(X, y, 200)
    assert np.flatnonzero(np.isnan(result.estimate)).tolist() == list(range(n_features, X.shape[1]))
    assert abs(result.estimate[0] - 2) < 4 * result.std_error[0] < 0.25


def test_a_relation_that_later_rows_break(fit):
    X, y = regression(4, 1000, 6)
    X[:600, 3] = X[:600, 1] + X[:600, 2]
    assert warned(fit(X[:600], y[:600])) == {"not_identified"}
    assert_agrees_with_least_squares(fit(X, y), X, y, range(6))


@pytest.mark.parametrize("row", [0, 123, 399])
def test_a_dummy_with_one_nonzero_row_is_as_uncertain_as_one_row(fit, row):
    X, y = regression(5, 400, 6)
    X[:, 2] = np.arange(400) == row
    y = y + 50 * X[:, 2]
    result = fit(X, y)
    assert 0.85 < result.std_error[2] < 3
    assert result.estimate[2] == pytest.approx(
        sm.OLS(y, sm.add_constant(X)).fit().params[3], abs=0.3
    )


def test_timestamps_beside_indicators(fit):
    rng = np.random.default_rng(6)
    X = np.column_stack([1.7e9 + 60 * np.arange(2000), rng.random((2000, 4)) < 0.3])
    y = 1e-5 * X[:, 0] + X[:, 1] + rng.normal(size=2000)
    assert_agrees_with_least_squares(fit(X, y), X, y, range(5))


def test_a_constant_response(fit):
    result = fit(regression(7, 100, 5)[0], np.full(100, 0.1))
    assert warned(result) == {"constant_response"}
    assert (result.intercept, result.lasso.any()) == (0.1, False)


@pytest.mark.parametrize("n_features", [5, 300])
def test_an_exact_linear_function(fit, n_features):
    X, truth = regression(8, 200, n_features)[0], np.zeros(n_features)
    truth[:3] = 3, -2, 1e-3
    result = fit(X, 1 + X @ truth, 50)
    assert warned(result) == {"exact_fit"}
    np.testing.assert_allclose(result.estimate, truth, atol=1e-8)
    assert ((result.ci_lower <= truth) & (truth <= result.ci_upper)).all()


def test_one_feature_and_windows_of_one_row(fit):
    X, y = regression(9, 300, 1)
    assert_agrees_with_least_squares(fit(X, y, 1), X, y, [0])


def test_a_first_window_too_small_for_inference(fit):
    X, y = regression(10, 300, 40)
    early = fit(X[:4], y[:4])
    assert warned(early) == {"too_few_rows"}
    assert np.isnan(early.estimate).all()
    assert fit(X, y, 4).selected == ("x0", "x39")


@pytest.mark.parametrize("seed", range(4))
def test_nearly_as_many_signals_as_rows_gives_wide_intervals_or_a_warning(fit, seed):
    rng = np.random.default_rng(seed)
    X, truth = rng.normal(size=(40, 60)), np.append(3.0 ** -np.arange(35), np.zeros(25))
    result = fit(X, X @ truth + 1e-9 * rng.normal(size=40), 10)
    covered = (result.ci_lower <= truth) & (truth <= result.ci_upper)
    assert covered.mean() > 0.8 or warned(result) & {"large_support", "exact_fit"}


def test_autocorrelated_noise_is_pointed_out(fit):
    X, y = regression(11, 1000, 5)
    result = fit(X, y + np.repeat(np.random.default_rng(0).normal(size=100), 10), 7)
    assert any("cov_type to 'hac'" in text for text in result.warnings) == (
        result.cov_type != "hac"
    )


def hostile_column(rng, n_rows, earlier):
    kind, normal = rng.integers(9), rng.normal(size=n_rows)
    if kind > 6 and earlier:
        near = 10.0 ** rng.integers(-17, -3) * normal * (kind - 7)
        return (
            sum(earlier[index] for index in rng.integers(len(earlier), size=rng.integers(1, 3)))
            + near
        )
    return [
        normal,
        np.full(n_rows, normal[0]),
        1.0 * (normal > 1.5),
        normal * 10.0 ** rng.integers(-320, 68),
        normal * 10.0 ** rng.integers(-60, 60, n_rows),
        np.arange(n_rows) + 1.7e9,
        normal * (np.arange(n_rows) < rng.integers(n_rows)),
    ][kind % 7]


@pytest.mark.parametrize("seed", range(10))
def test_random_mixtures_of_these_stay_sound(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        n_rows, columns = rng.integers(1, 80), []
        for _ in range(rng.choice([2, 4, 12, 60])):
            columns.append(hostile_column(rng, n_rows, columns))
        table = np.column_stack(columns).clip(-1e70, 1e70)
        make = OnlineDebiasedLasso.paper if rng.random() < 0.25 else OnlineDebiasedLasso
        model = make(
            method=rng.choice(["auto", "lasso"]),
            cov_type=rng.choice(["classical", "hc", "hac"]),
            half_life=[None, None, 1, 20][rng.integers(4)],
            max_rank=[None, None, 1, 30][rng.integers(4)],
            groups={"g": range(min(3, len(columns) - 1))},
        )
        for rows in np.array_split(table, rng.integers(1, min(n_rows, 12) + 1)):
            assert_sound(model.partial_fit(rows[:, :-1], rows[:, -1]).summary())


def test_a_sum_of_two_columns_among_more_columns_than_rows(fit):
    X, y = regression(12, 50, 200)
    X[:, 20] = X[:, 5] + X[:, 10]
    assert np.flatnonzero(np.isnan(fit(X, y, 50).estimate)).tolist() == [5, 10, 20]


def test_a_fill_value_in_the_first_row_is_forgotten_like_any_other(fit):
    X, y = regression(13, 6000, 3)
    X[0, 1] = y[0] = 1e20
    assert fit(X, y, 100, half_life=20).estimate == pytest.approx([2, 0, -1], abs=0.6)


def test_with_forgetting_a_dummy_that_stops_occurring_is_not_falsely_precise(fit):
    def covers(seed):
        X, y = regression(seed, 1500, 4)
        X[:, 1] = (X[:, 1] > 0) & (np.arange(1500) < 200)
        result = fit(X, y + X[:, 1], 300, half_life=50)
        return result.ci_lower[1] <= 1 <= result.ci_upper[1]

    assert np.mean([covers(seed) for seed in range(40)]) >= 0.9
