"""The last result after bulk updates, against that of single windows, on data that suit neither."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from odlasso import OdlassoError
from odlasso._columns.settings import ColumnSettings
from odlasso._core.models.glm import design
from odlasso._core.models.regression import Regression
from odlasso._data.batch import Batch
from odlasso._data.clusters import FIRST_CODE
from odlasso._settings import ModelSettings, WindowSettings
from odlasso._sources.files.table import open_table
from odlasso._windows import backlog
from odlasso._windows.count_window import Windowing
from odlasso._windows.in_process import fit_batches
from tests.support import result_of, warned

N_ROWS = 16_050
HC, HAC, CLUSTERED = ({"cov_type": name} for name in ("hc", "hac", "clustered"))
LOGISTIC, POISSON = {"family": "binomial"}, {"family": "poisson", "cov_type": "hc"}


def rows(kind, family="gaussian", n_rows=N_ROWS):
    """Four numbers and a category, with one kind of trouble."""
    rng, time = np.random.default_rng(0), np.arange(n_rows) / n_rows
    shares = {"small arms": np.array([990, 8, 2]), "rare levels": np.arange(1, 31) ** -1.5}
    shares = shares.get(kind, np.ones(5))
    X = rng.normal(size=(n_rows, 4))
    levels = rng.choice(len(shares), n_rows, p=shares / shares.sum())
    clusters, noise = rng.integers(400, size=n_rows), rng.normal(size=n_rows) * (1 + abs(X[:, 0]))
    metadata, shift = {"times": 1000.0 * np.arange(n_rows)}, 0.0
    if kind in ("small arms", "rare levels"):
        noise = np.exp(1.5 * rng.normal(size=n_rows)) * (rng.random(n_rows) < 0.3) * (1 + levels)
    elif kind == "late level":
        levels[(time < 0.9) & (levels == 3)] = 0
    elif kind == "heavy tails":
        X[:, 1], X[:, 2] = np.exp(1.5 * X[:, 1]) / 10, rng.standard_t(3, n_rows)
    elif kind in ("drift", "late drift"):
        shift = (time > (0.613 if kind == "drift" else 0.97)) * X[:, 2]
    elif kind == "sorted clusters":
        clusters = np.sort(clusters) // 8
        shift, X[:, 3] = rng.normal(0, 0.5, 50)[clusters], X[:, 3] + rng.normal(size=50)[clusters]
    elif kind == "slow noise":
        noise, X[:, 3] = lfilter([1], [1, -0.95], noise), lfilter([1], [1, -0.98], X[:, 3])
    elif kind == "weights":
        kept = (rng.random(n_rows) > 0.1) & ((time < 0.8) | (time > 0.82))
        metadata["weights"] = kept * np.exp(rng.normal(size=n_rows))
    eta = 0.5 * X[:, 0] + rng.normal(0, 0.4, len(shares))[levels] + shift
    y = {
        "gaussian": eta + noise,
        "binomial": 1.0 * (rng.logistic(size=n_rows) < eta - 1),
        "poisson": 1.0 * rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, n_rows)),
    }[family]
    if kind == "wild":
        X[8817, 1], y[11_203] = 1e4, 9999
    elif kind == "units":
        X[time > 0.713, 0] *= 100
    X = np.column_stack([X, levels[:, None] == np.arange(1, len(shares))])
    return Batch(X, y, metadata=metadata | {"clusters": 1.0 * FIRST_CODE + clusters})


def last_results(windows, batches):
    """By key: window by window, and then in bulk."""
    return (dict(fit_batches(windows, batches, last_only=of)) for of in (False, True))


def assert_is_close(found, expected):
    for name in ("window", "n_window", "n_total", "first_time", "last_time", "confirmed", "method"):
        assert getattr(found, name) == getattr(expected, name), name
    most = 1e-6 if expected.family == "gaussian" else 0.05
    np.testing.assert_allclose(
        *(of.estimate / expected.std_error for of in (found, expected)), 0, most
    )
    np.testing.assert_allclose(found.std_error, expected.std_error, 0.02)
    assert warned(found) == warned(expected)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, HC) for kind in ("small arms", "rare levels", "weights", "late drift")),
        *((kind, HC) for kind in ("wild", "units")),
        *((kind, HAC) for kind in ("slow noise", "late level", "heavy tails")),
        *((kind, CLUSTERED) for kind in ("sorted clusters", "heavy tails")),
        ("drift", {}),
        ("small arms", HC | {"half_life": 10_000.0}),
        ("late drift", HC | {"half_life": 10_000.0}),
        *((kind, LOGISTIC) for kind in ("small arms", "drift", "weights")),
        *((kind, POISSON) for kind in ("late level", "sorted clusters")),
    ],
    ids=str,
)
def test_the_last_result_is_close_to_that_of_single_windows(kind, options):
    settings = ModelSettings(**options)
    batch = rows(kind, settings.family)
    windows = Windowing(settings, WindowSettings(first_window=30))
    single, bulk = (of["default"] for of in last_results(windows, [batch[:7], batch[7:]]))
    assert_is_close(bulk, single)
    assert bulk.drift.keys() == single.drift.keys()
    assert all(abs(bulk.drift[name] - window) <= 2 for name, window in single.drift.items())
    if kind == "wild":
        assert [of for of in bulk.warnings if "'x1' (window 89), 'y' (window 113)" in of]
    if "drift" in kind or kind == "units":
        assert bulk.drift


@pytest.mark.parametrize("options", [HC, CLUSTERED, LOGISTIC], ids=str)
def test_steady_rows_take_few_updates_and_raise_no_alarm(options, monkeypatch):
    settings, calls, add = ModelSettings(**options), [], Regression.add
    monkeypatch.setattr(Regression, "add", lambda *of: calls.append(None) or add(*of))
    batch = rows("steady", settings.family, 200_000)
    batch.metadata.pop("times" if options is CLUSTERED else "clusters")
    found = dict(fit_batches(Windowing(settings, WindowSettings()), [batch], last_only=True))
    assert (found["default"].window, found["default"].warnings) == (2000, ())
    assert len(calls) < 400


@pytest.mark.parametrize("seed", range(6))
def test_hac_follows_noise_that_becomes_autocorrelated(seed):
    rng, n_rows = np.random.default_rng(seed), 30_000
    x, z, noise = rng.normal(size=(3, n_rows))
    noise[25_500:] = np.sqrt(1 - 0.9**2) * lfilter([1], [1, -0.9], noise[25_500:])
    batch = Batch(np.column_stack([x, lfilter([1], [1, -0.99], z)]), x + noise)
    single, bulk = last_results(Windowing(ModelSettings(**HAC), WindowSettings()), [batch])
    np.testing.assert_allclose(bulk["default"].std_error, single["default"].std_error, 0.02)


def test_a_family_of_150_levels_stays_close():
    rng = np.random.default_rng(0)
    levels, x = np.sort(rng.integers(150, size=13_000)), rng.normal(size=13_000)
    y = 1.0 * rng.poisson(np.exp(x / 2 + rng.normal(0, 0.5, 150)[levels]))
    batch = Batch(np.column_stack([x, levels[:, None] == np.arange(1, 150)]), y)
    windows = Windowing(ModelSettings(family="poisson"), WindowSettings())
    single, bulk = last_results(windows, [batch])
    assert_is_close(bulk["default"], single["default"])


def test_small_batches_count_for_their_objects_and_large_windows_are_joined_seldom(monkeypatch):
    joined, join = [], backlog._joined
    monkeypatch.setattr(backlog, "_joined", lambda of: joined.append(len(of)) or join(of))
    monkeypatch.setattr(backlog, "_MOST_CELLS", 20_000)
    batch = rows("steady")
    for window, size in ((100, 1), (4000, 100)):
        joined.clear()
        parts = (batch[start : start + size] for start in range(0, N_ROWS, size))
        windows = Windowing(ModelSettings(), WindowSettings(window=window))
        list(fit_batches(windows, parts, last_only=True))
        assert max(joined) < 200
    assert len(joined) <= 2 * N_ROWS / 4000


def test_keys_that_take_turns_each_get_their_own_rows_in_order():
    batch, rng = rows("steady"), np.random.default_rng(1)
    cuts = [0, *np.sort(rng.integers(N_ROWS, size=150)), N_ROWS]
    keys = rng.choice(list("abcd"), len(cuts) - 1, p=[0.8, 0.15, 0.04, 0.01])
    parts = [batch[start:end] for start, end in itertools.pairwise(cuts)]
    parts = [replace(of, key=key) for of, key in zip(parts, keys, strict=True)]
    single, bulk = last_results(Windowing(ModelSettings(**HC), WindowSettings(window=20)), parts)
    assert list(bulk) == list(single)
    for key, expected in single.items():
        assert_is_close(bulk[key], expected)
        assert bulk[key].prediction_error == pytest.approx(expected.prediction_error)


def test_a_model_that_grows_with_its_rows_is_refused_before_a_bulk_update():
    rng, settings = np.random.default_rng(0), ModelSettings(targets=(0,), max_model_mb=5)
    batch = Batch(rng.normal(size=(300, 6000)), rng.normal(size=300))
    with pytest.raises(OdlassoError, match="6,000 features and 280 rows"):
        list(fit_batches(Windowing(settings, WindowSettings(window=10)), [batch], last_only=True))


def of_file(path, columns, **options):
    quiet = {"note": print, "progress": lambda *_: None}
    with open_table(str(path), ColumnSettings(**columns), **quiet) as table:
        windows = Windowing(ModelSettings(**options), WindowSettings(), coding=table.coding)
        return [of["default"] for of in last_results(windows, list(table.batches()))]


@pytest.mark.parametrize(("response", "family"), [("spend", "gaussian"), ("click", "binomial")])
def test_an_experiment_keeps_its_effects_and_its_watch_for_ids(tmp_path, response, family):
    rng, n_rows = np.random.default_rng(0), 12_000
    arm, users = (
        rng.choice(list("ABC"), n_rows, p=[0.6, 0.37, 0.03]),
        rng.integers(600, size=n_rows),
    )
    # Only a feature that is alike within a user has too short an interval.
    x = rng.normal(size=n_rows) + rng.normal(size=600)[users]
    eta = x / 2 + rng.normal(0, 3, 600)[users] + 0.3 * (arm == "B")
    table = pd.DataFrame({"arm": arm, "x": x, "user_id": users, "spend": np.exp(eta / 3)})
    table["click"] = 1 * (rng.logistic(size=n_rows) < eta - 1)
    table.to_parquet(path := tmp_path / "arms.parquet")
    columns = {"formula": f"{response} ~ x", "treatment": "arm"}
    single, bulk = of_file(path, columns, family=family, anytime=True, **HC)
    assert_is_close(bulk, single)
    assert "repeated_ids" in warned(bulk)
    for found, expected in zip(bulk.effects, single.effects, strict=True):
        assert found.difference == pytest.approx(expected.difference, abs=0.05 * expected.std_error)
        assert found.std_error == pytest.approx(expected.std_error, rel=0.02)
        assert found.confirmed == expected.confirmed


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("PRSA_data_2010.1.1-2014.12.31.csv", "`pm2.5` ~ DEWP + TEMP + Iws + Is + cbwd", HAC),
        ("bike-hour.csv", "cnt ~ temp + hum + C(weathersit) + workingday + yr", POISSON),
    ],
)
def test_real_series_in_the_order_of_time(shared_data, name, formula, options):
    single, bulk = of_file(shared_data / name, {"formula": formula}, **options)
    assert_is_close(bulk, single)


def test_many_rare_levels_take_long_blocks(monkeypatch):
    rng, calls, add = np.random.default_rng(0), [], Regression.add
    levels, x = rng.integers(300, size=9000), rng.normal(size=9000)
    y = 1.0 * (rng.logistic(size=9000) < x / 2 - 1)
    batch = Batch(np.column_stack([x, levels[:, None] == np.arange(1, 300)]), y)
    monkeypatch.setattr(Regression, "add", lambda *of: calls.append(None) or add(*of))
    windows = Windowing(ModelSettings(**LOGISTIC), WindowSettings())
    found = dict(fit_batches(windows, [batch], last_only=True))["default"]
    assert found.window == 90 > len(calls)
    assert abs(found.estimate[0] - 0.5) < 3 * found.std_error[0]
    assert found.confirmed == ("x0",)


def test_sparse_rows_give_the_fit_of_dense_ones(monkeypatch):
    rng = np.random.default_rng(0)
    levels, x = rng.integers(70, size=3000), rng.normal(size=3000)
    X = np.column_stack([x, levels[:, None] == np.arange(1, 70)])
    y, made = rng.poisson(np.exp(x / 2 + rng.normal(size=70)[levels])), []
    sparse = design.SparseDesign
    monkeypatch.setattr(design, "SparseDesign", lambda *of: made.append(None) or sparse(*of))
    found = result_of(X, y, 1000, family="poisson")
    monkeypatch.setattr(design, "SparseDesign", design.Design)
    expected = result_of(X, y, 1000, family="poisson")
    assert made
    np.testing.assert_allclose(found.estimate, expected.estimate, atol=1e-8)
    np.testing.assert_allclose(found.std_error, expected.std_error, 1e-8)
