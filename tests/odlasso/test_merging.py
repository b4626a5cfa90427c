"""Models that were fitted apart, against one model of all rows and against statsmodels."""

import copy
import functools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._columns.settings import ColumnSettings
from odlasso._settings import ModelSettings, WindowSettings
from odlasso._sources.files.table import open_table
from odlasso._windows.count_window import Windowing
from odlasso._windows.in_process import fit_batches
from tests.support import (
    assert_is_least_squares,
    fitted,
    least_squares,
    outcomes,
    regression,
    result_of,
    warned,
)


def apart(X, y, parts, per_row=None, **options):
    return [
        fitted(X[rows], y[rows], 100, {k: v[rows] for k, v in (per_row or {}).items()}, **options)
        for rows in parts
    ]


def merged(models):
    return functools.reduce(OnlineDebiasedLasso.merge, models)


def in_any_grouping(models, rng):
    """Some are saved and opened on the way."""
    models = [copy.deepcopy(model) for model in models]
    while len(models) > 1:
        rng.shuffle(models)
        models.append(models.pop().merge(copy.deepcopy(models.pop())))
    return models[0]


def cut(rng, n_rows):
    return np.split(np.arange(n_rows), np.sort(rng.choice(np.arange(1, n_rows), 4, False)))


def assert_near(found, expected, gap, ratio):
    assert found.n_total == expected.n_total
    np.testing.assert_array_less(abs(found.estimate - expected.estimate), gap * expected.std_error)
    np.testing.assert_allclose(found.std_error, expected.std_error, rtol=ratio)


@pytest.mark.parametrize("seed", range(25))
def test_order_and_grouping_change_nothing(seed):
    rng = np.random.default_rng(seed)
    n_rows, n_features = rng.choice([40, 150, 1200]), rng.choice([3, 30, 70])
    X, y = regression(seed, n_rows, n_features)
    # Sorted rows give the parts other means, and leave the indicator constant in most.
    order = np.argsort(X[:, 0])
    X, y = X[order] + rng.choice([0, 1e6], n_features), y[order]
    X[:, 1] = np.arange(n_rows) > 0.7 * n_rows
    per_row = {"sample_weight": rng.uniform(0.5, 2, n_rows)} if seed % 2 else {}
    models = apart(X, y, cut(rng, n_rows), per_row)
    whole = result_of(X, y, n_rows, per_row)
    for _ in range(3):
        model = in_any_grouping(models, rng)
        assert_near(result := model.summary(), whole, 1e-6, 1e-6)
        assert result.method == whole.method
        assert result.window == sum(each.summary().window for each in models)
        assert model.predict(X).mean() == pytest.approx(y.mean(), abs=0.3)


def test_a_merged_model_goes_on_and_the_other_is_unchanged():
    X, y = regression(0, 3000, 200)
    first, second = apart(X, y, [slice(1200), slice(1200, 2500)])
    before = second.to_bytes()
    assert first.merge(second) is first
    assert second.to_bytes() == before
    result = first.partial_fit(X[2500:2520], y[2500:2520]).partial_fit(X[2520:], y[2520:]).summary()
    assert_is_least_squares(result.estimate, result.std_error, X, y)
    assert not result.warnings


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_models_without_rows_change_nothing(family):
    X, y = outcomes(0, 500, 4, family)
    model, new = fitted(X + 100, y, family=family), OnlineDebiasedLasso(family=family)
    expected, weightless = (
        model.summary(),
        fitted(X, y, 500, {"sample_weight": 0 * y}, family=family),
    )
    assert_near(model.merge(new).summary(), expected, 1e-9, 1e-9)
    assert_near(new.merge(model).summary(), expected, 1e-6, 1e-6)
    for pair in ((weightless, model), (model, weightless)):
        result = copy.deepcopy(pair[0]).merge(pair[1]).summary()
        np.testing.assert_allclose(result.estimate, expected.estimate, atol=1e-6)
        assert result.n_total == 1000


def test_wide_models_merge_as_factors():
    """Robust errors rest on each side's own residuals, so each must have found the signals."""
    X, y = regression(0, 300, 5000)
    for cov_type in ("classical", "hc"):
        options = {"targets": [0, 1, 4999], "cov_type": cov_type}
        model = merged(apart(X, y, [slice(140), slice(140, 300)], **options))
        assert_near(model.summary(), result_of(X, y, **options), 1e-6, 0.05)
        assert len(model.to_bytes()) < 3 * X.nbytes


@pytest.mark.parametrize("seed", range(5))
def test_robust_errors_agree_with_statsmodels(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(6000, 8))
    X = X[np.argsort(X[:, 1])]
    y = X[:, 0] + X[:, 1] + rng.normal(size=6000) * (0.3 + X[:, 0] ** 2 + abs(X[:, 1]))
    result = in_any_grouping(apart(X, y, cut(rng, 6000), cov_type="hc"), rng).summary()
    _, slopes, errors = least_squares(X, y, cov_type="HC1")
    np.testing.assert_allclose(result.estimate, slopes, atol=1e-9)
    np.testing.assert_allclose(result.std_error, errors, rtol=0.05)


@pytest.mark.parametrize("by_unit", [True, False])
def test_clustered_errors_agree_with_statsmodels(by_unit):
    rng = np.random.default_rng(0)
    units = rng.integers(200, size=8000)
    units = np.sort(units) if by_unit else units
    X = rng.normal(size=(8000, 5)) * [0, 1, 1, 1, 1] + rng.normal(size=(200, 5))[units]
    y = X[:, 0] + rng.normal(size=200)[units] + rng.normal(size=8000)
    models = apart(X, y, cut(rng, 8000), {"clusters": units}, cov_type="clustered")
    _, _, errors = least_squares(X, y, cov_type="cluster", cov_kwds={"groups": units})
    np.testing.assert_allclose(in_any_grouping(models, rng).summary().std_error, errors, rtol=0.08)


@pytest.mark.parametrize("cov_type", ["classical", "hc"])
@pytest.mark.parametrize(("n_rows", "gap"), [(1500, 0.01), (40_000, 0.2)])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_families_agree_with_statsmodels(family, n_rows, gap, cov_type):
    rng = np.random.default_rng(0)
    X, y = outcomes(1, n_rows, 6, family)
    order = np.argsort(X[:, 2])
    X, y = X[order] + 50, y[order]
    models = apart(X, y, cut(rng, n_rows), family=family, cov_type=cov_type)
    model = in_any_grouping(models, rng)
    result, kind = model.summary(), getattr(sm.families, family.title())
    fit = sm.GLM(y, sm.add_constant(X), kind()).fit(
        cov_type="HC1" if cov_type == "hc" else "nonrobust"
    )
    np.testing.assert_array_less(abs(result.estimate - fit.params[1:]), gap * fit.bse[1:])
    np.testing.assert_allclose(result.std_error, fit.bse[1:], rtol=0.05)
    assert model.predict(X).mean() == pytest.approx(y.mean(), rel=0.05)
    assert not result.warnings


def test_models_that_disagree_warn_and_warnings_are_kept():
    X, y = regression(0, 6000, 5)
    parts = [slice(3000), slice(3000, 6000)]
    flipped = np.where(np.arange(6000) < 3000, y, y - 4 * X[:, 0])
    assert merged(apart(X, flipped, parts)).summary().drift == {"x0": 31}
    within = np.where(np.arange(6000) < 4500, y, y - 4 * X[:, 0])
    assert "x0" in merged(apart(X, within, parts)).summary().drift
    X[4550, 2] = 1e9
    assert "'x2' (window 46)" in " ".join(merged(apart(X, y, parts)).summary().warnings)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_wild_row_that_was_fitted_alone_is_told(family):
    X, y = outcomes(0, 2000, 3, family)
    for value, expected in ((1.0, False), (9999.0, True)):
        X[-1, 0] = value
        for order in (1, -1):
            model = merged(apart(X, y, [slice(1999), slice(1999, None)][::order], family=family))
            assert ("outlier" in warned(model.summary())) == expected


def test_many_tiny_models_raise_no_alarm():
    alarms = 0
    for seed in range(10):
        X, y = outcomes(seed, 320, 5, "poisson", 0.5)
        model = merged(apart(X, y, np.split(np.arange(320), 40), family="poisson"))
        alarms += bool(warned(model.summary()) & {"drift", "outlier", "unequal_variance"})
    assert alarms <= 1


def test_an_indicator_that_one_model_lacks_was_zero():
    X, y = regression(0, 900, 3)
    table = pd.DataFrame(X, columns=[*"abc"])
    table["early"], table["late"] = (1.0 * (abs(table.index - at) < 50) for at in (100, 700))
    first = OnlineDebiasedLasso().partial_fit(table.drop(columns="late")[:400], y[:400])
    second = OnlineDebiasedLasso().partial_fit(table[["late", *"cba"]][400:], y[400:])
    result = first.merge(second).summary()
    assert result.features == tuple(table)
    assert_is_least_squares(result.estimate, result.std_error, table, y)


def of_file(folder, table, formula=None, **options):
    table.to_csv(path := folder / "rows.csv", index=False)
    columns, stores = ColumnSettings(target="y", formula=formula, cluster_by="unit"), {}
    with open_table(str(path), columns, note=print, progress=print) as read:
        windows = Windowing(ModelSettings(**options), WindowSettings(), coding=read.coding)
        list(fit_batches(windows, read.batches(), stores))
    return stores["default"].model()


def shops(seed, levels):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(size=3000), "shop": rng.choice([*levels], 3000)})
    table["y"] = rng.poisson(np.exp(0.3 * table.x + 0.2 * (table.shop.map(ord) - 97)))
    return table.assign(unit=rng.integers(100, size=3000))


@pytest.mark.parametrize("levels", [("abc", "abd"), ("aab", "bbbcd"), ("bc", "abc"), ("ab", "c")])
@pytest.mark.parametrize(
    ("options", "gap", "ratio"),
    [
        ({}, 1e-6, 1e-6),
        ({"cov_type": "hc"}, 1e-6, 0.05),
        ({"cov_type": "clustered"}, 1e-6, 0.05),
        ({"family": "poisson"}, 0.1, 0.02),
    ],
)
def test_files_with_other_levels_and_references(tmp_path, levels, options, gap, ratio):
    tables = [shops(seed, of) for seed, of in enumerate(levels)]
    model = merged([of_file(tmp_path, table, **options) for table in tables])
    reference = min(levels[0])
    whole = pd.concat(tables).replace({"shop": {reference: "A"}})
    expected = of_file(tmp_path, whole, **options).summary()
    result = copy.deepcopy(model).summary()
    order = [result.features.index(name) for name in expected.features]
    assert len(order) == len(result.features)
    np.testing.assert_array_less(
        abs(result.estimate[order] - expected.estimate), gap * expected.std_error
    )
    np.testing.assert_allclose(result.std_error[order], expected.std_error, rtol=ratio)
    assert result.groups["shop"].df == expected.groups["shop"].df
    assert not warned(result) & {"separation", "outlier", "approximate", "not_identified"}


@pytest.mark.parametrize(
    ("formula", "cause"),
    [("y ~ x * shop", "different reference levels"), ("y ~ center(x)", "constants")],
)
def test_codings_that_cannot_be_united_are_refused(tmp_path, formula, cause):
    first, second = (of_file(tmp_path, shops(len(of), of), formula) for of in ("ab", "bcd"))
    before = first.to_bytes()
    with pytest.raises(OdlassoError, match=cause):
        first.merge(second)
    assert first.to_bytes() == before


def test_refusals_name_the_cause():
    X, y = regression(0, 200, 4)
    model = fitted(X, y)
    before = model.to_bytes()
    for other, cause in (
        (model, "twice"),
        (model.summary(), "not Result"),
        (fitted(X, y, cov_type="hc"), "differ in cov_type"),
        (fitted(X[:, :3], y), "4 and 3 features"),
        (
            fitted(pd.DataFrame(X, columns=["x0", "x1", "x2", "b"]), y),
            "only one of the models has 'x3'",
        ),
    ):
        with pytest.raises(OdlassoError, match=cause):
            model.merge(other)
    assert model.to_bytes() == before
    for options in ({"cov_type": "hac"}, {"half_life": 50}, {"max_rank": 3}):
        with pytest.raises(OdlassoError, match=f"{next(iter(options))}.* order of the rows"):
            fitted(X, y, **options).merge(fitted(X, y, **options))
    with pytest.raises(OdlassoError, match="paper"):
        OnlineDebiasedLasso.paper().merge(OnlineDebiasedLasso.paper())
