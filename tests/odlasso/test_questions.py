"""Contrasts, covariances and prediction intervals, for every estimator."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from odlasso import OdlassoError, OnlineDebiasedLasso
from scripts.studies.offline_questions import COMPARISONS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def shop(n=3000, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"arm": rng.choice(list("ABC"), n), "x": rng.normal(3, 1, n)})
    table["user"] = rng.integers(300, size=n)
    signal = 0.3 * table.x + 0.4 * (table.arm == "B") - 1
    return table.assign(
        gaussian=signal + rng.normal(size=n) * (1 + (table.arm == "C")),
        binomial=1.0 * (rng.logistic(size=n) < signal),
        poisson=1.0 * rng.poisson(np.exp(signal)),
    )


def fitted(table, formula="gaussian ~ arm + x", **options):
    model = OnlineDebiasedLasso(formula=formula, **options)
    for start in range(0, len(table), 500):
        rows = table[start : start + 500]
        model.partial_fit(
            rows, clusters=rows.user if options.get("cov_type") == "clustered" else None
        )
    return model


def sparse_rows(rng, n=150, p=200):
    X = rng.normal(size=(n, p))
    X[:, 1] = 0.7 * X[:, 0] + 0.7 * X[:, 1]
    return X, X[:, :3] @ [1.0, 0.5, -1.0] + rng.normal(size=n)


@pytest.mark.parametrize("case", COMPARISONS, ids=lambda of: "-".join(vars(of).values()))
def test_public_files_agree_with_statsmodels(case, shared_data):
    model, offline, table = case.fitted(shared_data)
    found, bound = (
        case.linear_questions(model, offline, table),
        0.02 if case.family == "gaussian" else 0.1,
    )
    assert found["contrast"].max() < bound
    assert np.quantile(found["predictions"], 0.99) < bound
    assert found["contrast's error"].min() > 0.9
    assert np.quantile(found["predictions' errors"], 0.01) > 0.9

    result = model.summary()
    means = {arm: offline.predict(table.assign(arm=arm)).mean() for arm in table.arm.unique()}
    for effect in result.effects:
        difference = means[effect.arm] - means[result.references["arm"]]
        assert abs(effect.difference - difference) < bound * effect.std_error


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("cov_type", ["classical", "hc", "hac", "clustered"])
def test_a_contrast_is_the_coefficient_against_another_reference(family, cov_type):
    table, options = shop(), {"family": family, "cov_type": cov_type}
    model = fitted(table, f"{family} ~ arm + x", **options)
    other = fitted(table, f"{family} ~ arm + x", reference={"arm": "C"}, **options).summary()
    found, wanted = model.contrast("arm[B] - arm[C]"), other.to_frame().loc["arm[B]"]
    for name in ("estimate", "std_error", "ci_lower", "ci_upper"):
        assert getattr(found, name) == pytest.approx(wanted[name], abs=0.05 * wanted.std_error)

    covariance, result = model.covariance(), model.summary()
    assert np.sqrt(covariance.diagonal()) == pytest.approx(result.std_error)
    weights = np.array([1, -1, 0])
    assert np.sqrt(weights @ covariance @ weights) == pytest.approx(found.std_error, rel=0.02)
    assert model.contrast(weights) == found
    assert model.contrast({"arm[B]": 1, "arm[A]": -1}).ci_lower == pytest.approx(result.ci_lower[0])


def test_the_covariance_of_clusters_is_that_of_statsmodels():
    table = shop()
    table["gaussian"] += np.sin(table.user) * table.x
    offline = sm.OLS.from_formula("gaussian ~ arm + x", table).fit(
        cov_type="cluster", cov_kwds={"groups": table.user}
    )
    scale = np.outer(offline.bse[1:], offline.bse[1:])
    found = fitted(table, cov_type="clustered").covariance()
    assert found / scale == pytest.approx(offline.cov_params().to_numpy()[1:, 1:] / scale, abs=0.15)


def test_anytime_widens_contrasts_and_predictions_as_it_does_coefficients():
    table = shop()
    model, widths = fitted(table), []
    for model.anytime in (False, True):
        result, contrast = model.summary(), model.contrast("arm[B] - arm[C]")
        of_mean = np.diff(model.predict_interval(table[:1])).item()
        widths.append(
            [(result.ci_upper - result.ci_lower)[0], contrast.ci_upper - contrast.ci_lower, of_mean]
        )
    ratios = np.divide(*widths[::-1])
    assert ratios[0] > 1.4
    assert ratios == pytest.approx(ratios[0])


def test_a_contrast_is_read_at_the_centre_of_all_rows():
    table = shop().sort_values("x")
    table["gaussian"] += table.x * (table.arm == "B")
    model = fitted(table, "gaussian ~ arm * center(x)", contrasts={"b_c": "arm[B] - arm[C]"})
    offline = sm.OLS.from_formula("gaussian ~ arm * center(x)", table).fit()
    for text, own in (("arm[T.B] - arm[T.C]", "arm[B] - arm[C]"), ("Intercept", "Intercept")):
        wanted, found = offline.t_test(text), model.contrast(own)
        assert (found.estimate, found.std_error) == pytest.approx(
            (wanted.effect[0], wanted.sd.item())
        )
    assert model.summary().contrasts["b_c"] == model.contrast("arm[B] - arm[C]")


def test_a_standing_contrast_waits_for_its_level():
    table = shop()
    model = fitted(table[table.arm != "C"], contrasts={"b_c": {"arm[B]": 1, "arm[C]": -1}})
    early = model.summary()
    assert np.isnan(early.contrasts["b_c"].estimate)
    assert any(of.startswith("no_contrast: 'b_c'") and "arm[C]" in of for of in early.warnings)
    with pytest.raises(OdlassoError, match=r"no coefficient 'arm\[C\]'.*arm\[B\]"):
        model.contrast("arm[B] - arm[C]")
    model = pickle.loads(pickle.dumps(model)).partial_fit(table[table.arm == "C"])
    found = model.summary().contrasts["b_c"]
    assert found.estimate == pytest.approx(fitted(table).contrast("arm[B] - arm[C]").estimate)


@pytest.mark.parametrize("weights", [[1, 2], {"x": "a"}, {"x": 0}, {"x": np.nan}, 3, "x +"])
def test_a_malformed_contrast_is_refused(weights):
    with pytest.raises(OdlassoError, match="contrast"):
        fitted(shop(100)).contrast(weights)


def test_related_columns_answer_only_what_they_identify():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 300))
    y = a + rng.normal(size=300)
    model = OnlineDebiasedLasso().partial_fit(np.column_stack([a, b, a + b]), y)
    offline = sm.OLS(y, sm.add_constant(np.column_stack([a, b]))).fit()
    found = model.contrast({0: 1, 2: 1})
    assert (found.estimate, found.std_error) == pytest.approx((offline.params[1], offline.bse[1]))
    with pytest.warns(UserWarning, match="do not identify it"):
        assert np.isnan(model.contrast({0: 1, 1: 1}).ci_lower)
    with pytest.warns(UserWarning, match="1 of the rows have no interval"):
        bounds = model.predict_interval([[1, 1, 2], [1, 1, 0]])
    assert bounds[0] == pytest.approx(offline.get_prediction([1, 1, 1]).conf_int()[0])
    assert np.isnan(bounds[1]).all()


ESTIMATORS = {
    "lasso": OnlineDebiasedLasso,
    "lasso, hc, other targets": lambda: OnlineDebiasedLasso(cov_type="hc", infer=[0]),
    "paper": lambda: OnlineDebiasedLasso.paper(infer=[0, 1, 5]),
    "paper, hc": lambda: OnlineDebiasedLasso.paper(infer=[0, 1, 5], cov_type="hc"),
    "capped": lambda: OnlineDebiasedLasso(max_rank=100, infer=[0, 1, 5]),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_sparse_contrast_covers_with_more_features_than_rows(name):
    warnings.filterwarnings("ignore", "(approximate|large_support|not_sparse):")
    rng, errors = np.random.default_rng(0), []
    for _ in range(100):
        (X, y), model = sparse_rows(rng), ESTIMATORS[name]()
        found = (
            model.partial_fit(X[:75], y[:75]).partial_fit(X[75:], y[75:]).contrast("x0 + x1 - x5")
        )
        errors.append((found.estimate - 1.5) / found.std_error)
    # The paper's estimator keeps some of its shrinkage, and under hc gets only a bound.
    assert np.mean(np.abs(errors) < 1.96) >= 0.89
    assert np.std(errors) > (0.4 if name == "paper, hc" else 0.75)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_dense_question_with_more_features_than_rows_gets_no_interval(name):
    X, y = sparse_rows(np.random.default_rng(0))
    model = ESTIMATORS[name]().partial_fit(X, y)
    with pytest.warns(UserWarning, match="too many coefficients"):
        assert np.isnan(model.contrast(dict.fromkeys(range(200), 1)).ci_upper)
    with pytest.warns(UserWarning, match="too many coefficients"):
        assert np.isnan(model.predict_interval(X[:3])).all()


def test_the_lasso_s_contrasts_add_up_its_estimates():
    X, y = sparse_rows(np.random.default_rng(0))
    model = OnlineDebiasedLasso().partial_fit(X, y)
    result, found = model.summary(), model.contrast("x0 - 2*x1 + x9")
    weights = np.zeros(200)
    weights[[0, 1, 9]] = 1, -2, 1
    assert found.estimate == pytest.approx(weights @ result.estimate)
    assert found.std_error == pytest.approx(
        np.sqrt(weights @ model.covariance() @ weights), rel=0.01
    )


def test_the_lasso_s_predictions_cover_once_rows_outnumber_features():
    rng, hits = np.random.default_rng(0), []
    for _ in range(30):
        X, y = sparse_rows(rng, 160, 60)
        model = OnlineDebiasedLasso(method="lasso").partial_fit(X[:120], y[:120])
        lower, upper = model.predict_interval(X[120:]).T
        mean = X[120:, :3] @ [1.0, 0.5, -1.0]
        hits.append((lower < mean) & (mean < upper))
    assert 0.93 <= np.mean(hits) <= 0.97


def test_a_windowed_estimator_says_that_its_correlations_are_classical():
    X, y = sparse_rows(np.random.default_rng(0), 400, 5)
    model = OnlineDebiasedLasso.paper(cov_type="hc").partial_fit(X, y)
    with pytest.warns(UserWarning, match="classical correlations"):
        covariance = model.covariance()
    assert covariance[0, 1] < -0.3 * np.sqrt(covariance[0, 0] * covariance[1, 1])


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_family_s_observations_are_covered(family):
    table = shop(6000)
    table["binomial"] *= table.x > 2
    model = fitted(table[:3000], f"{family} ~ arm + x + I(x**2)", family=family)
    lower, upper = model.predict_interval(table[3000:], "observation").T
    assert np.mean(table[family][3000:].between(lower, upper)) >= 0.95
    assert (upper % 1 == 0).all()
    assert upper.min() < upper.max()


@pytest.mark.parametrize("x", [-5000, 10, 60, 230])
def test_a_count_s_interval_holds_that_of_its_mean_however_wild(x):
    model, row = fitted(shop(), "poisson ~ x", family="poisson"), pd.DataFrame({"x": [x]})
    (of_mean,), (of_count,) = (model.predict_interval(row, of) for of in ("mean", "observation"))
    assert of_count[0] <= of_mean[0] <= of_mean[1] < of_count[1] + 1 + 1e-9 * of_count[1]


def test_a_doubt_about_the_estimates_comes_with_each_answer():
    X, y = sparse_rows(np.random.default_rng(0), 400, 5)
    model = OnlineDebiasedLasso.paper().partial_fit(X, y + 10)
    with pytest.warns(UserWarning, match="not_centred"):
        model.contrast("x0")
    with pytest.warns(UserWarning, match="not_centred"):
        model.predict_interval(X[:1])


def test_an_offset_moves_an_interval():
    table = shop()
    model = OnlineDebiasedLasso(formula="poisson ~ x", family="poisson")
    model.partial_fit(table, offset=np.zeros(3000))
    once, twice = (model.predict_interval(table[:2], offset=[of] * 2) for of in np.log([1, 2]))
    assert twice == pytest.approx(2 * once)


def test_a_level_without_rows_gets_no_interval():
    model, rows = fitted(shop()), pd.DataFrame({"arm": ["B", "D"], "x": 3.0})
    with pytest.warns(UserWarning, match="no rows of 'D'.*no interval") as caught:
        bounds = model.predict_interval(rows)
    assert np.isnan(bounds).tolist() == [[False, False], [True, True]]
    assert caught[0].filename == __file__
    with pytest.raises(OdlassoError, match="kind must be"):
        model.predict_interval(rows, "median")


@pytest.mark.parametrize("cov_type", ["classical", "hc", "hac", "clustered"])
def test_an_observation_s_interval_warns_of_noise_that_it_does_not_suit(cov_type):
    table, noise = shop(), np.random.default_rng(1).normal(size=3000)

    def warned(values):
        model = fitted(table.assign(gaussian=values), cov_type=cov_type)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model.predict_interval(table[:1], "observation")
        return " ".join(str(of.message) for of in caught)

    assert not warned(noise)
    assert "skewed" in warned(np.exp(noise))
    assert "larger in some rows" in warned(noise * (0.2 + np.abs(table.x - 3)))


def test_too_few_rows_give_no_answers():
    table = shop(4)
    model = fitted(table, "gaussian ~ x")
    assert np.isnan(model.covariance()).all()
    with pytest.warns(UserWarning, match="too few"):
        assert np.isnan(model.contrast("x").estimate)
    with pytest.warns(UserWarning, match="too few"):
        assert np.isnan(model.predict_interval(table, "observation")).all()
