"""Robust errors that follow the inverse from window to window, against those found anew."""

import math

import numpy as np
import pytest

from odlasso import OnlineDebiasedLasso
from odlasso._core.estimators import default
from odlasso._core.recoding import mix_columns, swap_reference
from odlasso._core.widening import widened
from odlasso._saved.arrays import state_of

N_FEATURES, FIRST, WINDOW, N_WINDOWS = 150, 800, 30, 20
N_ROWS = FIRST + WINDOW * N_WINDOWS
OPTIONS = {
    "plain": {"groups": {"g": [1, 2, 3]}},
    "ill-conditioned": {},
    "weighted": {"targets": range(N_FEATURES - 1, 10, -1)},
    "forgetting": {"half_life": 1000},
    "repeated rows": {},
    "growing column": {},
}


def windows(kind):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(N_ROWS, N_FEATURES)), np.ones(N_ROWS)
    if kind == "repeated rows":
        X = X[rng.integers(2 * N_FEATURES, size=N_ROWS)]
    y = X[:, 0] + (1 + np.abs(X[:, 1])) * rng.normal(size=N_ROWS)
    if kind == "ill-conditioned":
        X = (0.01 * X + rng.normal(size=(N_ROWS, 1)) + 50) * np.geomspace(1e-4, 1e4, N_FEATURES)
    if kind == "weighted":
        weights = np.exp(2 * rng.normal(size=N_ROWS))
    if kind == "growing column":
        # Its variance falls by 16 orders of magnitude, and no window calls for a new inverse.
        X[FIRST:, 2] *= np.geomspace(1, 1e8, N_ROWS - FIRST)
    ends = range(FIRST, N_ROWS, WINDOW)
    return list(zip(*(np.split(of, ends) for of in (X, y, weights)), strict=True))


def is_carried(model):
    return "diagonal.values" in state_of(model._fitted())


def fitted(kind, cov_type):
    model = OnlineDebiasedLasso(cov_type=cov_type, **OPTIONS[kind])
    for window in windows(kind):
        yield model.partial_fit(*window)


def errors(model):
    result = model.summary()
    return [*result.std_error, *(test.statistic for test in result.groups.values())]


@pytest.mark.parametrize("cov_type", ["hc", "hac"])
@pytest.mark.parametrize("kind", OPTIONS)
def test_they_equal_those_found_anew(monkeypatch, kind, cov_type):
    carried = [(errors(model), is_carried(model)) for model in fitted(kind, cov_type)]
    monkeypatch.setattr(default, "_TARGETS_A_ROW", math.inf)
    anew = [(errors(model), is_carried(model)) for model in fitted(kind, cov_type)]
    assert sum(used for _, used in carried) > N_WINDOWS / 2
    assert not any(used for _, used in anew)
    np.testing.assert_allclose([of for of, _ in carried], [of for of, _ in anew], rtol=1e-8)


@pytest.mark.parametrize("cov_type", ["hc", "hac"])
def test_a_model_that_is_opened_after_every_window_keeps_every_digit(cov_type):
    reopened = OnlineDebiasedLasso(cov_type=cov_type, **OPTIONS["plain"])
    for model, window in zip(fitted("plain", cov_type), windows("plain"), strict=True):
        reopened = OnlineDebiasedLasso.from_bytes(reopened.partial_fit(*window).to_bytes())
        assert errors(reopened) == errors(model)
    assert is_carried(reopened)
    assert reopened.to_bytes() == model.to_bytes()


@pytest.mark.parametrize("change", ["merge", "widen", "swap", "mix"])
def test_any_other_change_of_the_sums_ends_the_carrying(change):
    *_, model = fitted("plain", "hc")
    learner = model._fitted()
    assert is_carried(model)
    if change == "merge":
        other = OnlineDebiasedLasso(cov_type="hc", **OPTIONS["plain"])
        model.merge(other.partial_fit(*windows("plain")[1]))
    elif change == "widen":
        model._learner = widened(learner, learner.settings, (*learner.features, "new"))
    elif change == "swap":
        swap_reference(learner, learner.stored.moments, 1, np.array([1, 2]))
    else:
        mix_columns(learner, learner.stored.moments, np.eye(N_FEATURES, k=N_FEATURES - 1))
    assert not is_carried(model)
