"""A half-life that is a duration: weighted least squares, in any order and after any merge."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm

from odlasso import OdlassoError, OnlineDebiasedLasso
from tests.support import outcomes
from tests.timed import HOUR, START, named, stream, windows_of

N_ROWS = 6000
ORDERS = {
    "forwards": np.arange(N_ROWS),
    "backwards": np.arange(N_ROWS)[::-1],
    "shuffled": np.random.default_rng(1).permutation(N_ROWS),
}


def timed(family="gaussian"):
    """The times are uneven, with a silence of ten half-lives in their midst."""
    X, y = outcomes(0, N_ROWS, 4, family)
    gaps = np.random.default_rng(0).exponential(60_000, N_ROWS)
    gaps[2000] = 10 * 12 * HOUR
    return X + 5, y, START + gaps.cumsum().round(), 1.0 + np.arange(N_ROWS) % 3 / 2


def fit(X, y, times, weights, rows, size=100, half_life="12h", **options):
    model = OnlineDebiasedLasso(half_life=half_life, **options)
    for start in range(0, len(rows), size):
        part = rows[start : start + size]
        ids = {"clusters": part % 50} if options.get("cov_type") == "clustered" else {}
        model.partial_fit(X[part], y[part], sample_weight=weights[part], times=times[part], **ids)
    return model


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(("half_life", "hours"), [("12h", 12), ("30m", 0.5)])
@pytest.mark.parametrize("cov_type", ["classical", "hc"])
def test_it_is_weighted_least_squares_in_any_order(order, half_life, hours, cov_type):
    X, y, times, weights = data = timed()
    recency = 2 ** ((times - times.max()) / (hours * HOUR))
    offline = sm.WLS(y, sm.add_constant(X), weights * recency).fit(cov_type="HC0")
    result = fit(*data, ORDERS[order], half_life=half_life, cov_type=cov_type).summary()
    assert np.abs((result.estimate - offline.params[1:]) / result.std_error).max() < 1e-6
    if hours > 1:
        covariance = offline.cov_params()
        if cov_type == "classical":
            scores = offline.model.wexog * np.sqrt(recency)[:, None] @ offline.normalized_cov_params
            covariance = scores.T @ scores * offline.ssr / recency.sum()
        np.testing.assert_allclose(result.std_error, np.sqrt(covariance.diagonal()[1:]), rtol=0.02)
    assert not named(result) & {"out_of_order", "drift", "future_time"}


def test_classical_errors_depend_on_no_order_and_no_window():
    first, *others = (
        fit(*timed(), rows, size).summary() for rows in ORDERS.values() for size in (37, N_ROWS)
    )
    for other in others:
        np.testing.assert_allclose(other.std_error, first.std_error, rtol=1e-8)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_family_is_near_its_weighted_likelihood(family, order):
    X, y, times, weights = data = timed(family)
    recency = 2 ** ((times - times.max()) / (12 * HOUR))
    kind = getattr(sm.families, family.title())()
    offline = sm.GLM(y, sm.add_constant(X), kind, var_weights=weights * recency).fit()
    result = fit(*data, ORDERS[order], family=family).summary()
    assert np.abs((result.estimate - offline.params[1:]) / result.std_error).max() < 0.2


@pytest.mark.parametrize("cov_type", ["classical", "hc", "clustered"])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("newer_first", [False, True])
def test_models_of_different_ages_merge_into_the_one_of_all_rows(family, cov_type, newer_first):
    data, rows, options = timed(family), np.arange(N_ROWS), {"family": family, "cov_type": cov_type}
    is_older = (rows < 5000) & (rows % 4 > 0)
    parts = [fit(*data, rows[own], **options) for own in (is_older, ~is_older)]
    ours, theirs = parts[::-1] if newer_first else parts
    before = theirs.to_bytes()
    merged, whole = ours.merge(theirs).summary(), fit(*data, rows, **options).summary()
    assert theirs.to_bytes() == before
    is_linear = family == "gaussian"
    gap = np.abs((merged.estimate - whole.estimate) / whole.std_error).max()
    assert gap < (1e-6 if is_linear else 0.2)
    is_exact = is_linear and cov_type == "classical"
    np.testing.assert_allclose(merged.std_error, whole.std_error, rtol=1e-8 if is_exact else 0.03)


def test_effects_follow_the_same_weights_in_any_order_and_in_a_merge():
    X, y, times, _ = timed()
    table = pd.DataFrame({"x": X[:, 0] + np.linspace(0, 3, N_ROWS), "arm": ["A", "B"] * 3000})
    table["y"] = y + (table.arm == "B") * table.x

    def model_of(rows):
        model = OnlineDebiasedLasso(formula="y ~ arm * x", treatment="arm", half_life="12h")
        for part in np.array_split(rows, 20):
            model.partial_fit(table.iloc[part], times=times[part])
        return model

    recency = 2 ** ((times - times.max()) / (12 * HOUR))
    offline = sm.WLS.from_formula("y ~ arm * x", table, weights=recency).fit().params
    expected = offline["arm[T.B]"] + offline["arm[T.B]:x"] * np.average(table.x, weights=recency)
    rows = ORDERS["forwards"]
    for model in (
        *map(model_of, ORDERS.values()),
        model_of(rows[:5000]).merge(model_of(rows[5000:])),
    ):
        assert model.summary().effects[0].difference == pytest.approx(expected, rel=1e-9)


def test_an_absurd_time_counts_as_the_latest_and_is_told():
    X, y, times, weights = timed()
    right = fit(X, y, times, weights, ORDERS["forwards"]).summary()
    times[3099] = 4_070_908_800_000
    result = fit(X, y, times, weights, ORDERS["forwards"]).summary()
    np.testing.assert_allclose(result.estimate, right.estimate, rtol=1e-4)
    assert named(result) == {"future_time"}


@pytest.mark.parametrize("order", ["forwards", "shuffled"])
def test_an_outlier_is_told_as_long_as_it_has_weight(order):
    X, y, times, weights = timed()
    X[2500, 0] = 1e4
    assert "outlier" in named(fit(X, y, times, weights, ORDERS[order], size=3000).summary())
    assert not named(fit(X, y, times, weights, ORDERS[order], half_life="1h").summary())


@pytest.mark.parametrize("hours_ahead", [0, 20])
def test_a_stray_time_hides_no_drift(hours_ahead):
    rows = stream(step=1.0)
    rows.loc[5000, "ts"] += hours_ahead * HOUR
    assert "drift" in named(windows_of(rows, half_life="3h")[-1])


def test_a_row_that_outweighs_all_others_is_named(monkeypatch):
    X, y, times, weights = timed()
    times[3000] += 100 * 24 * HOUR
    monkeypatch.setattr("time.time", lambda: times.max() / 1000)
    result = fit(X, y, times, weights, ORDERS["forwards"]).summary()
    assert np.isnan(result.estimate).all()
    assert result.warnings[-1].startswith("future_time: a row dated 2026-04-1")


@pytest.mark.parametrize(
    ("lead", "fast", "is_told"),
    [(8, slice(5870, 5900), True), (0.5, slice(5870, 5900), False), (8, slice(None), False)],
)
def test_a_batch_from_a_fast_clock_is_told_unless_all_rows_are_ahead(
    monkeypatch, lead, fast, is_told
):
    rows = stream(n_rows=6000)
    now = rows.ts.max() / 1000
    monkeypatch.setattr("time.time", lambda: now)
    rows.loc[fast, "ts"] += int(lead * HOUR)
    assert ("future_time" in named(windows_of(rows, half_life="1h")[-1])) == is_told


def test_times_may_have_any_usual_type():
    X, y = outcomes(0, 50, 2, "gaussian")
    days = pd.Series(pd.date_range("2026-01-01", periods=50, freq="D", tz="UTC"))
    expected = OnlineDebiasedLasso(half_life="7d").partial_fit(X, y, times=days).to_bytes()
    plain = days.dt.tz_localize(None)
    for half_life, times in (
        ("1w", plain),
        ("168 h", days.dt.tz_convert("Asia/Tokyo")),
        (timedelta(days=7), plain.to_numpy("datetime64[D]")),
        (pd.Timedelta("7D"), days.astype(str).tolist()),
        (np.timedelta64(7, "D"), [date(2026, 1, 1) + timedelta(day) for day in range(50)]),
        ("7d", list(days.dt.tz_convert("America/New_York"))),
        ("7d", 1_767_225_600 + 86_400 * np.arange(50)),
        ("7d", pl.Series(days.dt.tz_convert("Asia/Tokyo"))),
        ("7d", pa.array(days)),
    ):
        model = OnlineDebiasedLasso(half_life=half_life).partial_fit(X, y, times=times)
        assert model.to_bytes() == expected


@pytest.mark.parametrize(
    ("half_life", "times", "message"),
    [
        ("3d", None, "each row needs its time; give times="),
        ("3d", [1, 2, 3], "at row 0, 'times' is '1', which is not a time"),
        ("3d", pd.to_datetime(["2026-01-01", None, "2026-01-02"]), "at row 1, 'times' is 'NaT'"),
        ("3d", ["2026-01-01"] * 2, "X has 3 rows but times has the shape"),
        ("3 months", None, "half_life cannot be '3 months'. Write a duration"),
        ("1M", None, "half_life cannot be '1M'"),
        ("0s", None, "half_life must be a number of rows, at least 1, or a time"),
    ],
)
def test_mistakes(half_life, times, message):
    with pytest.raises(OdlassoError, match=message):
        OnlineDebiasedLasso(half_life=half_life).partial_fit(np.eye(3), [1, 2, 3], times=times)
