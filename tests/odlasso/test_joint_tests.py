import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from odlasso import OnlineDebiasedLasso
from scripts.studies.joint_tests import Category
from tests.support import result_of, warned


@pytest.mark.parametrize("cov_type", ["hc", "clustered"])
def test_uneven_levels_keep_the_size_and_most_of_the_classical_power(cov_type):
    assert Category(cov_type, 30, is_even=False).run(150)["rejects"] <= 0.1
    power = Category(cov_type, 30, is_even=False, has_effect=True).run(100)
    assert power["rejects"] >= 0.8 * power["classical"]


@pytest.mark.parametrize("cov_type", ["hc", "clustered"])
@pytest.mark.parametrize("rare_noise", [0.3, 3])
def test_rare_levels_with_other_noise_than_the_rest_do_not_bias_the_test(cov_type, rare_noise):
    category, statistics = Category(cov_type, 100, is_even=False, rare_noise=rare_noise), []
    for seed in range(60):
        sample = category.draw(np.random.default_rng(seed))
        ids = {"clusters": sample.clusters} if cov_type == "clustered" else {}
        options = {"cov_type": cov_type, "groups": {"g": range(100)}}
        statistics.append(result_of(sample.X, sample.y, 3000, ids, **options).groups["g"].statistic)
    # One for each term, within three standard errors of this mean.
    assert np.mean(statistics) == pytest.approx(100, abs=11)


def test_two_noisy_levels_of_two_rows_each_keep_the_size():
    X, rejected = np.eye(3)[np.r_[1, 1, 2, 2, np.zeros(200, int)], 1:], []
    for seed in range(600):
        y = np.random.default_rng(seed).normal(0, 1 + 4 * X.sum(axis=1))
        test = result_of(X, y, len(y), cov_type="hc", groups={"g": [0, 1]}).groups["g"]
        rejected.append(test.p_value <= 0.05)
    assert np.mean(rejected) <= 0.075


@pytest.mark.parametrize("options", [{"cov_type": "hc"}, {"cov_type": "hac", "anytime": True}])
def test_an_overwhelming_interaction_with_uneven_segments_is_found(options):
    rng, share = np.random.default_rng(1), np.arange(1, 51) ** -1.3
    segment, t = rng.choice(50, 20_000, p=share / share.sum()), rng.integers(0, 2, 20_000)
    y = t * rng.normal(0.2, 0.5, 50)[segment] + rng.normal(size=20_000)
    table = pd.DataFrame({"segment": [f"s{of:02}" for of in segment], "t": t, "y": y})
    model = OnlineDebiasedLasso(formula="y ~ t * segment", **options).partial_fit(table)
    assert model.summary().groups["t:segment"].p_value < 1e-6


def months(effect, by_month):
    rng, month = np.random.default_rng(0), np.tile(np.arange(12), 20)
    X, y = pd.DataFrame({"month": [f"m{of:02}" for of in month]}), rng.normal(effect * month)
    ids = month if by_month else np.arange(240) // 24
    return OnlineDebiasedLasso(cov_type="clustered").partial_fit(X, y, clusters=ids).summary()


def test_there_is_a_test_with_fewer_clusters_than_terms():
    assert months(5.0, by_month=False).groups["month"].p_value < 1e-6
    assert months(0.0, by_month=False).groups["month"].p_value > 0.05


def test_levels_that_are_the_clusters_have_no_test_and_say_so():
    result = months(5.0, by_month=True)
    assert np.isnan(result.groups["month"].p_value)
    assert "no_group_test" in warned(result)
    assert "too few clusters" in " ".join(result.warnings)


def test_a_few_levels_of_two_clusters_each_keep_the_size():
    rejected = []
    for seed in range(300):
        ids = (rng := np.random.default_rng(seed)).integers(8, size=400)
        X, y = np.eye(4)[ids % 4, 1:], rng.normal(rng.normal(size=8)[ids])
        options = {"cov_type": "clustered", "groups": {"g": [0, 1, 2]}}
        rejected.append(result_of(X, y, 400, {"clusters": ids}, **options).groups["g"].p_value)
    assert np.mean(np.array(rejected) <= 0.05) <= 0.07


def test_the_clustered_test_of_many_rare_levels_is_unbiased_whatever_the_windows():
    ratios = []
    for seed in range(20):
        sample = Category("clustered", 100, is_even=False).draw(np.random.default_rng(seed))
        rows, ids, groups = (sample.X, sample.y), {"clusters": sample.clusters}, {"g": range(100)}
        whole, parts = (
            result_of(*rows, window, ids, cov_type="clustered", groups=groups).groups["g"].statistic
            for window in (3000, 1000)
        )
        assert parts == pytest.approx(whole, rel=1e-6)
        ratios.append(whole / result_of(*rows, 3000, groups=groups).groups["g"].statistic)
    assert np.mean(ratios) == pytest.approx(1, abs=0.04)


def test_many_rows_for_few_terms_give_the_wald_test_of_statsmodels():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 3))
    y = 0.06 * X[:, 1] + rng.normal(size=4000) * (0.2 + np.abs(X[:, 0]))
    test = result_of(X, y, 4000, cov_type="hc", groups={"g": [0, 1]}).groups["g"]
    fit = sm.OLS(y, sm.add_constant(X)).fit(cov_type="HC1")
    assert test.statistic == pytest.approx(
        fit.wald_test(np.eye(4)[1:3], scalar=True).statistic, 0.01
    )
