"""Logistic and Poisson models, and weights and offsets, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._core.footprint import state_bytes
from odlasso._core.models.glm.raw import raw_rows_held
from scripts.studies import offline
from tests.support import fitted, outcomes, result_of, warned

FAMILIES = {"binomial": sm.families.Binomial(), "poisson": sm.families.Poisson()}
each_family = pytest.mark.parametrize("family", FAMILIES)


def assert_close(result, fit, within, errors=0.02):
    np.testing.assert_array_less(np.abs(result.estimate - fit.params[1:]), within * fit.bse[1:])
    np.testing.assert_allclose(result.std_error, fit.bse[1:], rtol=errors)


@each_family
@pytest.mark.parametrize(("n_rows", "within"), [(1500, 0.01), (20_000, 0.1)])
def test_it_is_maximum_likelihood_with_weights_and_offsets(family, n_rows, within):
    rng = np.random.default_rng(0)
    X, trials, offset = rng.normal(size=(n_rows, 5)), rng.integers(1, 5, n_rows), rng.random(n_rows)
    eta = X @ [0.5, -0.5, 0.2, 0, 0] - 1 + offset
    y = (
        rng.binomial(trials, expit(eta))
        if family == "binomial"
        else rng.poisson(trials * np.exp(eta))
    )
    rows = {"sample_weight": trials, "offset": offset}
    result = result_of(X, y / trials, 250, rows, family=family)
    model = sm.GLM(y / trials, sm.add_constant(X), FAMILIES[family], offset, var_weights=trials)
    assert_close(result, model.fit(), within)
    assert (result.family, result.method, result.warnings) == (family, "least_squares", ())


@each_family
def test_robust_errors_are_near_the_offline_ones(family):
    X, y = outcomes(1, 6000, 5, family)
    fit = sm.GLM(y, sm.add_constant(X), FAMILIES[family]).fit(cov_type="HC0")
    assert_close(result_of(X, y, 500, family=family, cov_type="hc"), fit, 0.1, errors=0.05)
    assert_close(result_of(X, y, 500, family=family, cov_type="hac"), fit, 0.1, errors=0.25)


@pytest.mark.parametrize("family", ["gaussian", *FAMILIES])
def test_whole_weights_give_the_estimates_of_repeated_rows(family):
    X, y = outcomes(2, 600, 6, family)
    weights = np.random.default_rng(0).integers(0, 4, len(y))
    weighted = result_of(X, y, 100, {"sample_weight": weights}, family=family)
    repeated = result_of(X.repeat(weights, axis=0), y.repeat(weights), family=family)
    np.testing.assert_allclose(weighted.estimate, repeated.estimate, atol=1e-4)
    assert weighted.n_total == 600


@pytest.mark.parametrize("cov_type", ["classical", "hc"])
def test_the_linear_model_is_weighted_least_squares(cov_type):
    X, y = outcomes(3, 400, 6, "gaussian")
    weights, offset = np.random.default_rng(0).lognormal(size=(2, len(y)))
    result = result_of(X, y, 70, {"sample_weight": weights, "offset": offset}, cov_type=cov_type)
    model = sm.WLS(y - offset, sm.add_constant(X), weights)
    if cov_type == "classical":
        assert_close(result, model.fit(), 1e-6, errors=1e-6)
    else:
        assert_close(result, model.fit(cov_type="HC1"), 1e-6, errors=0.1)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_unit_of_a_linear_models_weights_changes_nothing(scale):
    X, y = outcomes(3, 120, 200, "gaussian")
    weights = np.random.default_rng(0).lognormal(size=len(y))
    one, other = (result_of(X, y, 40, {"sample_weight": weights * by}) for by in (1, scale))
    np.testing.assert_allclose(one.ci_lower, other.ci_lower, rtol=1e-6)
    np.testing.assert_allclose(one.lasso, other.lasso, atol=1e-6)


@each_family
def test_predictions_are_means_and_their_error_is_the_deviance(family):
    X, y = outcomes(4, 3000, 4, family)
    model = fitted(X[:2500], y[:2500], 500, family=family)
    means = model.predict(X[2500:])
    assert means.mean() == pytest.approx(y.mean(), rel=0.1)
    deviance = FAMILIES[family].deviance(y[2500:], means) / 500
    result = model.partial_fit(X[2500:], y[2500:]).summary()
    assert result.prediction_error == pytest.approx(deviance)
    link = FAMILIES[family].link
    np.testing.assert_allclose(link(model.predict(X, offset=1)), link(model.predict(X)) + 1)


def test_tables_show_ratios():
    result = result_of(*outcomes(4, 500, 3, "binomial"), family="binomial")
    np.testing.assert_allclose(result.to_frame().odds_ratio_lower, np.exp(result.ci_lower))
    assert f" {np.exp(result.estimate[0]):.2f} " in str(result)
    assert "odds ratio" in str(result)
    assert "odds_ratio" not in result_of(*outcomes(4, 500, 3, "gaussian")).to_frame()


def test_yes_and_no_are_one_and_zero():
    X, y = outcomes(4, 300, 3, "binomial")
    words = pd.Series(np.where(y, "Yes", "no"))
    assert str(result_of(X, words, family="binomial")) == str(result_of(X, y, family="binomial"))
    assert "--family binomial" in "".join(result_of(X, y).warnings)


@each_family
def test_no_events_yet_give_no_estimates_and_later_ones_do(family):
    X, y = outcomes(5, 1000, 4, family)
    y[:200] = 0
    model = fitted(X[:200], y[:200], family=family)
    assert warned(model.summary()) == {"separation"}
    assert np.isnan(model.summary().estimate).all()
    fit = sm.GLM(y, sm.add_constant(X), FAMILIES[family]).fit()
    assert_close(model.partial_fit(X[200:], y[200:]).summary(), fit, 0.01)


@each_family
def test_a_level_without_events_is_null_and_harms_no_other(family):
    X, y = outcomes(6, 8000, 4, family)
    X[:, 2] = np.arange(len(y)) % 20 == 0
    y[X[:, 2] == 1] = 0
    result, others = result_of(X, y, 500, family=family), X[:, 2] == 0
    assert warned(result) == {"separation"}
    assert np.isnan(result.estimate).tolist() == [False, False, True, False]
    fit = sm.GLM(y[others], sm.add_constant(X[others][:, [0, 1, 3]]), FAMILIES[family]).fit()
    np.testing.assert_array_less(
        np.abs(np.delete(result.estimate, 2) - fit.params[1:]), 0.2 * fit.bse[1:]
    )


@pytest.mark.parametrize("n_rows", [100, 4000])
@pytest.mark.parametrize("slopes", [[1, 0, 0, 0], [1, -1, 0, 0]], ids=["by one", "by two"])
def test_separation_gives_no_tight_interval(slopes, n_rows):
    X = np.random.default_rng(7).normal(size=(n_rows, 4))
    result = result_of(X, X @ slopes > 0, 200, family="binomial")
    assert "separation" in warned(result)
    assert np.isnan(result.estimate[np.flatnonzero(slopes)]).all()
    assert result.selected == ()


def test_overdispersion_is_told_under_classical_errors_only():
    X, y = outcomes(8, 2000, 4, "poisson")
    y = np.random.default_rng(0).poisson(
        (y + 1) * np.random.default_rng(1).exponential(size=len(y))
    )
    (warning,) = result_of(X, y, 500, family="poisson").warnings
    assert warning.startswith("overdispersion:")
    assert "'hc'" in warning
    assert result_of(X, y, 500, family="poisson", cov_type="hc").warnings == ()


@pytest.mark.parametrize(
    ("family", "y", "rows", "said"),
    [
        ("poisson", [1, -1], {}, "y has -1 at row 1; a count"),
        ("binomial", [2, 0], {}, "y has 2 at row 0; a binomial"),
        ("binomial", [1, 0], {"offset": [0, 4711]}, "offset has 4711 at row 1"),
        ("gaussian", [1, 0], {"sample_weight": [1, -2]}, "sample_weight has -2 at row 1"),
        ("gaussian", [1, 0], {"sample_weight": [1, np.nan]}, "sample_weight has NaN at row 1"),
        ("gaussian", [1, 0], {"offset": [1, 2, 3]}, "2 rows but offset has 3"),
    ],
)
def test_a_bad_value_is_named_and_changes_nothing(family, y, rows, said):
    model = fitted(*outcomes(9, 100, 2, family), family=family)
    before = model.to_bytes()
    with pytest.raises(OdlassoError, match=said):
        model.partial_fit(np.eye(2), y, **rows)
    assert model.to_bytes() == before


def test_the_preset_paper_refuses_the_families():
    with pytest.raises(OdlassoError, match="'paper' is linear"):
        OnlineDebiasedLasso.paper(family="poisson")


@pytest.mark.parametrize("weight", [0, 1e-250])
def test_rows_of_no_weight_are_only_counted(weight):
    X, y = outcomes(9, 200, 2, "poisson")
    model = OnlineDebiasedLasso(family="poisson").partial_fit(X, y, sample_weight=weight)
    assert warned(model.summary()) == {"too_few_rows"}
    result = model.partial_fit(X, y).summary()
    assert (result.window, result.n_total) == (2, 400)
    np.testing.assert_allclose(result.estimate, result_of(X, y, 200, family="poisson").estimate)


@pytest.mark.parametrize("options", [{}, {"cov_type": "hac"}, {"half_life": 2000}])
def test_the_rows_held_are_bounded_and_saving_changes_nothing(options):
    X, y = outcomes(10, 30_000, 8, "binomial", level=-7)
    model, most = OnlineDebiasedLasso(family="binomial", **options), 0
    for rows in np.split(np.arange(len(y)), 10):
        reopened = OnlineDebiasedLasso.from_bytes(saved := model.to_bytes())
        results = [each.partial_fit(X[rows], y[rows]).summary() for each in (model, reopened)]
        np.testing.assert_allclose(results[0].ci_lower, results[1].ci_lower, rtol=1e-7)
        assert len(saved) <= state_bytes(model._settings, 8, saved=True)
        most = max(most, len(model._learner.model.held))
    assert 2000 < most <= raw_rows_held(8)


def test_targets_and_groups_are_those_of_the_whole_model():
    X, y = outcomes(11, 1500, 6, "binomial")
    whole = result_of(X, y, 500, family="binomial")
    part = result_of(X, y, 500, family="binomial", targets=[3, 0, 2], groups={"g": [2, 3]})
    np.testing.assert_allclose(part.ci_upper, whole.ci_upper[[3, 0, 2]], rtol=1e-6)
    fit = sm.GLM(y, sm.add_constant(X), FAMILIES["binomial"]).fit()
    wald = fit.wald_test(np.eye(7)[[3, 4]], scalar=True)
    assert part.groups["g"].statistic == pytest.approx(wald.statistic, rel=0.01)
    assert part.groups["g"].p_value == pytest.approx(wald.pvalue, abs=0.01)


@pytest.mark.parametrize("name", offline.FILES)
def test_the_public_files_give_the_offline_fit_or_say_that_they_do_not(shared_data, name):
    gaps, result = offline.gaps(shared_data, name, "shuffled", 500)
    assert len(gaps) > 40
    assert gaps.max() < 0.3
    assert not warned(result) & {"approximate", "drift"}
    for order in ("by date", "by y"):
        gaps, result = offline.gaps(shared_data, name, order, 1000)
        assert gaps.max() < 0.3 or "approximate" in warned(result)
    assert gaps.max() > 1
