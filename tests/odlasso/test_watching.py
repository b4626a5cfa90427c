"""What holds at every look, and the warnings that the model no longer fits."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.signal import lfilter

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._core.inference.anytime import EveryLook
from odlasso._core.inference.significance import OneLook
from scripts.studies.panels import Panel
from tests.support import ROOT, fitted, outcomes, regression, result_of, warned

each_family = pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])


def warning(result, name):
    (found,) = [each for each in result.warnings if each.startswith(f"{name}:")]
    return found


def test_the_formulas_give_the_published_values():
    looks, df = EveryLook(11.58 / 111.58), np.array([92.0])
    assert looks.critical_values(0.95, df) == pytest.approx([3.104], abs=5e-4)
    assert looks.p_values(np.array([5.776]), df) == pytest.approx([9.8e-6], abs=5e-8)


@pytest.mark.parametrize("df", [5, 92, np.inf])
@pytest.mark.parametrize("discount", [1, 10])
def test_intervals_tests_and_joint_tests_agree(df, discount):
    looks, dfs = EveryLook(0.01, discount), np.array([df], float)
    edge = looks.critical_values(0.9, dfs)
    assert looks.p_values(edge, dfs) == pytest.approx([0.1])
    assert looks.joint_p_value(edge[0] ** 2, 1, df) == pytest.approx(0.1)
    assert edge > OneLook().critical_values(0.9, dfs)


@pytest.mark.parametrize(("size", "df"), [(1, 30), (5, 30), (5, 1000)])
def test_an_e_value_has_a_mean_of_one(size, df):
    """Only those above one show in a p-value, so theirs is the alternative's chance to give one."""

    looks = EveryLook(0.3)
    grid = np.linspace(1e-6, 200, 40_001)
    e = np.array([1 / looks.joint_p_value(size * f, size, df) for f in grid])
    found = integrate.trapezoid(np.where(e > 1, e * stats.f.pdf(grid, size, df), 0), grid)
    assert found == pytest.approx(stats.f.sf(0.3 * grid[np.argmax(e > 1)], size, df), abs=2e-3)


@pytest.mark.parametrize("n_rows", [1000, 1_000_000])
def test_the_price_is_at_most_twice_the_length(n_rows):
    model = fitted(*regression(0, n_rows, 3), n_rows // 2)
    fixed, model.anytime = model.summary(), True
    ratios = (model.summary().ci_upper - fixed.estimate) / (fixed.ci_upper - fixed.estimate)
    assert 1.5 < ratios.min() <= ratios.max() < 2


def test_a_released_model_can_be_switched_over_and_confirms_the_same():
    data = (ROOT / "tests/saved/format-1/robust.model").read_bytes()
    model = OnlineDebiasedLasso.from_bytes(data)
    before, model.anytime = model.summary(), True
    after = OnlineDebiasedLasso.from_bytes(model.to_bytes()).summary()
    assert (before.anytime, after.anytime) == (False, True)
    assert after.confirmed == before.confirmed
    assert set(before.confirmed) <= set(before.selected)
    np.testing.assert_allclose(after.estimate, before.estimate)
    np.testing.assert_array_less(before.p_value, after.p_value)
    assert after.groups["g"].p_value > before.groups["g"].p_value
    with pytest.raises(OdlassoError, match="anytime cannot be"):
        model.anytime = "perhaps"


def test_too_few_rows_for_any_bound_give_an_endless_interval():
    result = result_of(*regression(0, 8, 2), anytime=True)
    assert np.isfinite(result.estimate).all()
    assert (result.ci_upper == np.inf).all()


def test_the_table_marks_confirmed_apart_from_selected():
    X, y = regression(1, 2000, 3)
    fit = result_of(X, y)
    result = result_of(X, y + (3 * fit.std_error[1] - fit.estimate[1]) * X[:, 1])
    assert (result.selected, result.confirmed) == (("x0", "x1", "x2"), ("x0", "x2"))
    marks = [line.split()[-1] for line in str(result).splitlines() if line.startswith("x")]
    assert marks == ["**", "*", "**"]


def flipped(family, before, after):
    X, y = outcomes(2, before + after, 8, family)
    X[before:, 0] *= -1
    return X, y


@each_family
@pytest.mark.parametrize("cov_type", ["classical", "hac"])
def test_drift_names_the_feature_and_the_window_and_stays(family, cov_type):
    X, y = flipped(family, 4000, 8000)
    options = {"family": family, "cov_type": cov_type}
    model = fitted(X[:4000], y[:4000], 400, **options)
    assert not model.summary().drift
    for window, rows in enumerate(np.split(np.arange(4000, len(y)), 20)):
        result = model.partial_fit(X[rows], y[rows]).summary()
        assert window == 0 or result.drift.get("x0") == pytest.approx(11, abs=1)
    assert list(result.drift) == ["x0"]
    assert "'x0' (from about window 1" in warning(result, "drift")
    assert "half_life" in warning(result, "drift")
    assert "unequal_variance" not in warned(result)


def test_drift_is_told_under_clustered_errors():
    X, y = flipped("gaussian", 4000, 800)
    result = result_of(X, y, 400, {"clusters": np.arange(len(y)) % 90}, cov_type="clustered")
    assert result.drift == {"x0": 11}


def in_other_units(factor, family="gaussian"):
    X, y = outcomes(0, 6000, 3, family)
    X[3000:, 0] *= factor
    return X, y


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("factor", [1e-3, 10, 100, 1e4])
def test_a_change_of_units_is_told_however_large(factor, family):
    X, y = in_other_units(factor, family)
    told = fitted(X, y, family=family).summary()
    if factor < 1:
        # The new rows say nothing of the slope, which stays that of the old units.
        assert told.estimate[0] == pytest.approx(0.8, abs=0.1)
    else:
        assert told.drift["x0"] == pytest.approx(31, abs=5)


@pytest.mark.parametrize("cov_type", ["hc", "hac", "clustered"])
@pytest.mark.parametrize("factor", [10, 100, 1e4])
def test_a_change_of_units_is_told_under_robust_errors(factor, cov_type):
    ids = {"clusters": np.arange(6000) % 12} if cov_type == "clustered" else {}
    assert "x0" in result_of(*in_other_units(factor), 100, ids, cov_type=cov_type).drift


def test_the_first_few_clusters_set_no_reference_that_later_ones_seem_to_break():
    assert Panel(50, 100, by_unit=True).run(30)["alarm"] <= 1 / 30


def test_a_change_of_units_between_merged_models_is_told():
    X, y = in_other_units(1000)
    merged = fitted(X[:3000], y[:3000]).merge(fitted(X[3000:], y[3000:])).summary()
    assert "change of units" in warning(merged, "drift")


def test_a_column_that_only_grows_has_not_changed_its_units():
    X, _ = in_other_units(1000)
    assert result_of(X, np.random.default_rng(1).normal(X @ [1, 0, 1])).drift == {}


def wandering(seed, n_rows=6000):
    """A column that wanders, and noise that is a slow wander plus white noise."""
    rng = np.random.default_rng(seed)
    x, wander = lfilter([np.sqrt(1 - 0.98**2)], [1, -0.98], rng.normal(size=(2, n_rows)))
    return x[:, None], 0.5 * wander + rng.normal(size=n_rows)


def test_hac_allows_for_a_slow_wander_under_white_noise():
    results = [result_of(*wandering(seed), 1500, cov_type="hac") for seed in range(100)]
    # The scores' autocovariances are 0.25 times 0.98 squared to the lag, besides the white noise.
    right = np.sqrt((1 + 0.25 * (1 + 0.98**2) / (1 - 0.98**2)) / 6000)
    assert np.median([of.std_error[0] for of in results]) == pytest.approx(right, rel=0.1)
    assert np.mean([bool(of.drift) for of in results]) <= 0.1


def test_a_real_change_is_still_told_beside_a_slow_wander():
    X, y = wandering(0, 20_000)
    y[10_000:] += 2 * X[10_000:, 0]
    assert list(result_of(X, y, 500, cov_type="hac").drift) == ["x0"]


def test_drift_goes_once_the_old_rows_are_forgotten():
    X, y = flipped("gaussian", 3000, 6000)
    assert "x0" in result_of(X[:4000], y[:4000], half_life=400).drift
    assert result_of(X, y, half_life=400).warnings == ()


def test_a_change_of_level_is_the_intercepts_even_beside_an_absent_category():
    X, y = regression(3, 4000, 5)
    X[:, 2], y[3000:] = (np.arange(4000) < 1000) & (X[:, 2] > 0), y[3000:] + 1
    assert "(intercept)" in result_of(X[:3200], y[:3200]).drift


@each_family
@pytest.mark.parametrize("row", [0, 640])
def test_a_wild_cell_is_named_with_its_window(family, row):
    X, y = outcomes(4, 2000, 5, family)
    X[row, 0] = 1e30
    said = warning(result_of(X, y, family=family), "outlier")
    assert f"of 'x0' (window {1 + row // 100}) that" in said


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_few_wild_responses_are_named(family):
    X, y = outcomes(4, 2000, 5, family)
    y[[350, 900, 901, 1500]] = 99_999, 9999, 9999, 9999
    assert "of 'y' (window 4) that" in warning(result_of(X, y, family=family), "outlier")


def test_rare_indicators_and_sparse_amounts_are_no_outliers():
    X, y = regression(5, 3000, 5)
    X[:, 1], X[:, 2] = np.arange(3000) == 1700, X[:, 2] * (np.arange(3000) % 400 == 7)
    assert result_of(X, y).warnings == ()


def test_an_outlier_fades_with_its_weight():
    X, y = regression(5, 4000, 5)
    X[500, 1] = 300
    assert "outlier" in warned(result_of(X[:800], y[:800], half_life=200))
    assert result_of(X, y, half_life=200).warnings == ()


@pytest.mark.parametrize("n_features", [5, 400], ids=["by z", "by x"])
def test_unequal_variance_names_the_coefficient_and_hc(n_features):
    X, y = regression(6, 3000, n_features)
    X[:, 2] = np.arange(3000) % 10 == 0
    y += 3 * X[:, 2] * np.random.default_rng(0).normal(size=3000)
    said = warning(result_of(X, y, 500), "unequal_variance")
    assert "most for 'x2', whose" in said
    assert "'hc'" in said
    assert result_of(X, y, 500, cov_type="hc").warnings == ()
    assert result_of(X, y, 500, {"sample_weight": 1 - 0.9 * X[:, 2]}).warnings == ()


def test_unequal_variance_is_seen_where_a_few_rows_dominate_and_only_if_they_are_noisier():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        X, noise = rng.lognormal(size=(2000, 1)), rng.normal(size=2000)
        assert "unequal_variance" in warned(result_of(X, X[:, 0] * (3 + noise), 500))
        assert "unequal_variance" not in warned(result_of(X, 3 * X[:, 0] + noise, 500))


def test_a_large_count_of_a_large_exposure_is_no_outlier():
    X, y = outcomes(4, 2000, 5, "poisson")
    y[700], offset = 20_000, 10.0 * (np.arange(2000) == 700)
    assert "outlier" not in warned(result_of(X, y, 100, {"offset": offset}, family="poisson"))
