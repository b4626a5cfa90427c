import numpy as np
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Lasso, LinearRegression
from threadpoolctl import threadpool_limits

from odlasso import OnlineDebiasedLasso
from odlasso._core.estimators import path, projection_sums
from odlasso._core.estimators.precision import Precision
from odlasso._core.solvers import lassos
from odlasso._core.solvers.stepwise import Ragged, Rule, regress_each
from odlasso._core.sums.moments import Moments
from odlasso._simulation import Design
from tests.support import result_of


def sample(n_rows, n_features, common=0.0):
    return Design(n_features, 6, n_rows, 0.5, common).sample(np.random.default_rng(0), n_rows)


def reference(X, y, penalty):
    if not penalty:
        # On Python 3.10, no release of Lasso can tell that it has converged without a penalty.
        return LinearRegression().fit(X, y).coef_
    scale = X.std(axis=0)
    return Lasso(penalty, tol=1e-14, max_iter=10**6).fit(X / scale, y).coef_ / scale


@pytest.mark.parametrize("factored", [False, True])
@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("shape", [(200, 30, 0), (40, 150, 0), (60, 80, 0.9)])
def test_lassos_match_scikit_learn_from_any_start(shape, scaled, factored):
    X, y = sample(*shape)
    moments, width = Moments(shape[1], standardised=True, factored=factored), shape[1] + 1
    moments.add(moments.window_of(X, y))
    signs = np.random.default_rng(1).integers(-1, 2, (3, width), np.int8)
    signs[0] = 0
    penalties = np.array([0.1, 0.1, 0.3]) * (1 + scaled)
    found = moments.lassos(np.full(3, width - 1), penalties, signs, scaled=scaled)
    assert found.converged.all()
    for slopes, penalty in zip(
        found.sparse(found.shrunk, width).toarray()[:, :-1], penalties, strict=True
    ):
        level = penalty * np.std(y - X @ slopes) ** scaled
        np.testing.assert_allclose(slopes, reference(X, y, level), atol=1e-7)


def count_calls(monkeypatch, module, name):
    """The list of what each call returned."""
    returned, function = [], getattr(module, name)

    def counted(*arguments):
        returned.append(function(*arguments))
        return returned[-1]

    monkeypatch.setattr(module, name, counted)
    return returned


@pytest.mark.parametrize(
    ("route", "share", "common"),
    [("descend", 1, 0), ("descend_dual", 0, 0), ("descend_dual", 0, 0.5)],
)
def test_the_reported_lasso_matches_scikit_learn_when_its_support_is_large(
    monkeypatch, route, share, common
):
    monkeypatch.setattr(path, "_DUAL_SHARE", share)
    X, y = sample(1800, 300, common)
    y = y + X @ np.random.default_rng(2).normal(size=300) / 10
    solved, result = count_calls(monkeypatch, path, route), result_of(X, y, 50)
    assert solved[-6:] == [True] * 6
    assert np.count_nonzero(result.lasso) > 80
    np.testing.assert_allclose(result.lasso, reference(X, y, result.lambda_), atol=1e-7)


@pytest.mark.parametrize("factored", [False, True])
def test_stepwise_regression_finds_what_only_partial_correlations_show(factored):
    X, y = sample(80, 120)
    X[:, 50] = X[:, 7] + 0.01 * X[:, 50]
    X[:, 3] = X[:, 4] + 100 * (X[:, 50] - X[:, 7]) + 0.1 * X[:, 3]
    moments = Moments(120, standardised=True, factored=factored)
    moments.add(moments.window_of(X, y))
    shared, target, given = (Ragged(np.array([0, len(v)]), np.array(v)) for v in ([4, 3], [3], [7]))
    rule = Rule(moments.inverse_norm, 80.0, 30.0, 0.0, 10)
    _, columns, values, rss, added = regress_each(
        moments.gram.entries, moments.squares, rule, shared, target, given
    )
    ols = sm.OLS(X[:, 3], sm.add_constant(X[:, [4, 7, 50]])).fit()
    assert (columns.tolist(), added.tolist()) == ([4, 3, 7, 50], [1])
    np.testing.assert_allclose(values, np.insert(-ols.params[1:], 1, 1), rtol=1e-8)
    np.testing.assert_allclose(rss, ols.ssr, rtol=1e-8)


def test_a_solver_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(lassos, "MAX_ROUNDS", 1)
    warnings = OnlineDebiasedLasso().partial_fit(*sample(100, 50)).summary().warnings
    assert len([warning for warning in warnings if warning.startswith("not_converged")]) == 2


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(lassos, "_WORTH_A_THREAD", 1)
    X, y = sample(100, 90, 0.5)
    found = []
    for threads in (1, 3):
        monkeypatch.setattr(lassos.CORES, "allowed", lambda threads=threads: threads)
        with threadpool_limits(1):
            found.append(OnlineDebiasedLasso().partial_fit(X, y).to_bytes())
    assert found[0] == found[1]


def test_the_sparse_update_of_the_papers_sums_equals_the_dense_one(monkeypatch):
    X, y = sample(400, 250)
    sparse_updates, frames = count_calls(monkeypatch, projection_sums, "_add_contrasts"), []
    # A few targets take the dense route, and all of them the sparse one.
    for targets, expected in ((range(9), 0), (None, 4)):
        model = OnlineDebiasedLasso.paper(half_life=300, targets=targets)
        for rows in np.split(np.arange(400), 4):
            model.partial_fit(X[rows] + 0.1, y[rows])
        assert len(sparse_updates) == expected
        frames.append(model.summary().to_frame().iloc[:9, :-1])
    np.testing.assert_allclose(*frames, atol=1e-9)


@pytest.mark.parametrize("half_life", [None, 2000])
def test_an_updated_inverse_is_least_squares_whatever_happens_to_the_columns(
    monkeypatch, half_life
):
    """A relation ends, a constant column starts to vary, and a wild row arrives."""
    X, y = sample(2400, 160, 0.5)
    X[:1500, 5], X[:1800, 9], X[2100] = X[:1500, 3] + X[:1500, 4], 0, 1e3 * X[2100]
    X[:, 20] = X[:, 21]
    held, model = (
        count_calls(monkeypatch, Precision, "_holds"),
        OnlineDebiasedLasso(half_life=half_life),
    )
    for stop in range(30, 2401, 30):
        model.partial_fit(X[stop - 30 : stop], y[stop - 30 : stop])
        if stop in (1500, 1530, 1830, 2130, 2400):
            result, expected = (
                model.summary(),
                result_of(X[:stop], y[:stop], stop, half_life=half_life),
            )
            np.testing.assert_allclose(result.estimate, expected.estimate, atol=1e-8)
            np.testing.assert_allclose(result.std_error, expected.std_error, rtol=1e-7)
    assert np.isnan(result.estimate).nonzero()[0].tolist() == [20, 21]
    assert held.count(True) > 40
    assert held.count(False) >= 2
    reopened = OnlineDebiasedLasso.from_bytes(model.to_bytes()).partial_fit(X[:30], y[:30])
    assert reopened.to_bytes() == model.partial_fit(X[:30], y[:30]).to_bytes()
