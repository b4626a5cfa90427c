"""The public estimator: what it takes, what it reports, and what leaves it unchanged."""

import copy
import functools
import pickle
import re

import numpy as np
import pandas as pd
import pytest

from odlasso import OdlassoError, OnlineDebiasedLasso
from tests import support
from tests.support import VECTORS, assert_matches_vectors, library_results, regression, vector_rows

X, Y = regression(0, 200, 12)
OPTIONS = [
    {},
    {"cov_type": "hc", "half_life": 150},
    {"cov_type": "hac", "groups": {"g": [1, 2, 3]}},
]


fitted = functools.partial(support.fitted, window=50)


def t_statistics(X, y, **options):
    result = fitted(X, y, **options).summary()
    assert np.isfinite(result.std_error).all()
    return result.estimate / result.std_error


@pytest.mark.parametrize("name", VECTORS)
def test_the_paper_preset_matches_the_vectors(name):
    first, window, lambdas = VECTORS[name].values()
    model = OnlineDebiasedLasso.paper(lambdas=lambdas)
    found = library_results("k", *vector_rows(name), window, first, model=model, rest=True)
    assert_matches_vectors(name, found)


@pytest.mark.parametrize("seed", range(12))
def test_units_origins_and_the_order_of_columns_change_no_t_statistic(seed):
    rng, options = np.random.default_rng(seed), OPTIONS[seed % 3].copy()
    options.pop("groups", None)
    # On a grid of 2⁻²⁰ a shift of 1e9 is exact, so any difference is the estimator's own.
    X, y = (
        np.round(values * 2**20) / 2**20
        for values in regression(seed, 150, [8, 60, 250][seed // 4])
    )
    expected, width = t_statistics(X, y, **options), X.shape[1]

    scales, y_scale = (
        rng.choice([-1, 1], width) * 10 ** rng.uniform(-9, 9, width),
        10 ** rng.uniform(-9, 9),
    )
    np.testing.assert_allclose(
        t_statistics(X * scales, y * y_scale, **options) * np.sign(scales), expected, atol=1e-7
    )
    shifts = rng.integers(-(10**9), 10**9, width)
    np.testing.assert_allclose(t_statistics(X + shifts, y + 1e9, **options), expected, atol=1e-7)
    order = rng.permutation(width)
    np.testing.assert_allclose(t_statistics(X[:, order], y, **options), expected[order], atol=1e-7)


@pytest.mark.parametrize("make", [OnlineDebiasedLasso, OnlineDebiasedLasso.paper])
@pytest.mark.parametrize("options", [*OPTIONS, {"max_rank": 70, "targets": [0, 5]}])
def test_saving_and_loading_between_windows_changes_nothing(make, options):
    X, y = regression(1, 200, 260)
    kept, reloaded = make(**options), make(**options)
    for rows in np.split(np.arange(200), [1, 30, 31, 90, 150]):
        reloaded = OnlineDebiasedLasso.from_bytes(reloaded.to_bytes())
        kept.partial_fit(X[rows], y[rows])
        reloaded.partial_fit(X[rows], y[rows])
        assert reloaded.to_bytes() == kept.to_bytes()
    assert str(copy.deepcopy(kept).summary()) == str(pickle.loads(pickle.dumps(kept)).summary())


@pytest.mark.parametrize("options", OPTIONS)
def test_the_state_does_not_grow(options):
    X, y = regression(2, 10_000, 12)
    sizes = [
        len(fitted(X[:rows], y[:rows], window=10, **options).to_bytes()) for rows in (1000, 10_000)
    ]
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize("method", ["auto", "lasso"])
@pytest.mark.parametrize("options", OPTIONS[:2])
def test_targets_pick_coefficients_without_changing_them(options, method):
    options = {"method": method, **options}
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    whole = fitted(frame, Y, **options).summary().to_frame()
    part = fitted(frame, Y, targets=["k", 0, "c"], **options).summary().to_frame()
    assert list(part.index) == ["k", "a", "c"]
    pd.testing.assert_frame_equal(part.iloc[:, :-1], whole.loc[part.index].iloc[:, :-1])


def test_columns_of_a_frame_are_matched_by_name():
    frame = pd.DataFrame(X, columns=list("abcdefghijkl"))
    model = fitted(frame[:100], Y[:100], window=100).partial_fit(
        frame.iloc[100:, ::-1], pd.Series(Y[100:])
    )
    np.testing.assert_array_equal(
        model.summary().estimate, fitted(X, Y, window=100).summary().estimate
    )
    np.testing.assert_allclose(model.predict(frame.iloc[:, ::-1]), model.predict(X))


def test_prediction_uses_the_reported_lasso_and_is_scored_on_the_next_window():
    model = fitted(X[:150] + 100, Y[:150])
    result, predicted = model.summary(), model.predict(X[150:] + 100)
    np.testing.assert_allclose(predicted, result.intercept + (X[150:] + 100) @ result.lasso)
    error = model.partial_fit(X[150:] + 100, Y[150:]).summary().prediction_error
    assert error == pytest.approx(np.mean((Y[150:] - predicted) ** 2))
    assert np.isnan(fitted(X[:50], Y[:50]).summary().prediction_error)


def test_a_feature_passed_over_early_is_selected_later():
    X, y = regression(3, 4000, 30)
    y = y + 0.15 * X[:, 9]
    assert fitted(X[:60], y[:60]).summary().selected == ("x0", "x29")
    assert "x9" in fitted(X, y).summary().selected


def test_the_level_sets_intervals_and_selection_alike():
    result = fitted(X, Y, level=0.5).summary()
    np.testing.assert_array_equal(result.ci_lower * result.ci_upper > 0, result.p_value < 0.5)
    assert "[0.25" in str(result)


def with_value(array, value):
    spoilt = array.astype(type(value) if isinstance(value, float) else object)
    spoilt.flat[1] = value
    return spoilt


@pytest.mark.parametrize(
    ("rows", "response", "said"),
    [
        (with_value(X, np.nan), Y, "X has NaN at row 0, column 1"),
        (X, with_value(Y, -np.inf), "y has infinity at row 1"),
        (with_value(X, 1e200), Y, "overflow"),
        (with_value(X, "high"), Y, "real numbers"),
        (X + 1j, Y, "real numbers"),
        (X[:, :5], Y, "rows have 5 features, the model has 12"),
        (X, Y[:5], "X has 200 rows but y has 5"),
        (X[0], Y[:1], "shape"),
        (pd.DataFrame(X).add_prefix("z"), Y, "unknown features 'z0'"),
    ],
)
def test_a_bad_window_is_refused_and_leaves_the_model_as_it_was(rows, response, said):
    model = fitted(X, Y)
    before = model.to_bytes()
    with pytest.raises(OdlassoError, match=re.escape(said)):
        model.partial_fit(rows, response)
    assert model.to_bytes() == before


def test_an_empty_window_changes_nothing():
    model = fitted(X, Y)
    assert model.to_bytes() == model.partial_fit(X[:0], Y[:0]).partial_fit([], []).to_bytes()
    with pytest.raises(OdlassoError, match="no rows yet"):
        OnlineDebiasedLasso().partial_fit(X[:0], Y[:0]).summary()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"cov_type": "hc3"}, "Choose from"),
        ({"method": "ols"}, "Choose from 'auto', 'lasso'"),
        ({"level": 95}, "level cannot be 95"),
        ({"half_life": 0}, "half_life"),
        ({"targets": ["x99"]}, "'x99' in targets"),
        ({"targets": [0, "x0"]}, "repeated"),
        ({"targets": [0], "groups": {"g": [0, 1]}}, "has 'x1', which infer .* must list too"),
    ],
)
def test_a_bad_option_is_named(options, said):
    with pytest.raises(OdlassoError, match=said):
        fitted(X, Y, **options)


def test_labels_never_pair_values_wrongly_in_silence():
    frame, response = pd.DataFrame(X), pd.Series(Y)
    model = fitted(frame.iloc[:100, ::-1], Y[:100], window=100).partial_fit(frame[100:], Y[100:])
    np.testing.assert_allclose(
        model.summary().estimate[::-1], fitted(X, Y, window=100).summary().estimate
    )
    with pytest.raises(OdlassoError, match="different orders"):
        model.partial_fit(frame, response.sort_values())


def test_the_paper_preset_warns_of_data_that_need_an_intercept():
    def warnings(X, y):
        return [
            text.partition(":")[0]
            for text in OnlineDebiasedLasso.paper().partial_fit(X, y).summary().warnings
        ]

    assert warnings(X, Y - 1) == []
    assert "not_centred" in warnings(X + 3, Y + 50)
