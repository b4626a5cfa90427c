import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.stats import t as student

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._core.footprint import state_bytes
from odlasso._data.clusters import N_BUCKETS, codes_of
from scripts.studies import pilots
from scripts.studies.panels import Panel
from tests.support import fitted, least_squares, outcomes, regression, result_of, warned


def clustered(X, y, ids, window=100, **options):
    return result_of(X, y, window, {"clusters": ids}, cov_type="clustered", **options)


@pytest.mark.parametrize("by_unit", [False, True])
def test_units_with_a_bucket_each_get_the_offline_errors(by_unit):
    sample = Panel(200, 15, by_unit).draw(np.random.default_rng(0))
    ids = np.unique(sample.clusters, return_inverse=True)[1]
    result = clustered(sample.X, sample.y, ids)
    _, slopes, errors = least_squares(
        sample.X, sample.y, cov_type="cluster", cov_kwds={"groups": ids}
    )
    np.testing.assert_allclose(result.estimate, slopes, atol=1e-9)
    np.testing.assert_allclose(result.std_error, errors, rtol=0.06)
    assert result.warnings == ()


def test_few_clusters_get_few_degrees_of_freedom_and_one_gets_no_estimate():
    X, y = regression(0, 600, 3)
    result = clustered(X, y, np.arange(600) % 4)
    # Student's t with 3 degrees of freedom.
    np.testing.assert_array_less(3.18, (result.ci_upper - result.estimate) / result.std_error)
    assert warned(alone := clustered(X, y, np.zeros(600))) == {"too_few_rows"}
    assert np.isnan(alone.estimate).all()


def test_one_treated_cluster_is_seldom_found_to_differ():
    ids, found = np.arange(1000) % 25, 0
    for seed in range(60):
        rng = np.random.default_rng(seed)
        X = np.column_stack([ids == 0, rng.normal(size=1000)])
        found += clustered(X, rng.normal(rng.normal(size=25)[ids]), ids, 500).p_value[0] < 0.05
    assert found <= 6


@pytest.mark.parametrize("n_stores", [200, 600])
@pytest.mark.parametrize("case", pilots.cases(), ids=lambda case: case.name)
def test_what_rests_on_one_of_many_clusters_is_not_taken_for_noiseless(case, n_stores):
    """The fit leaves that cluster no score. Its rows' noise alone has about this deviation."""
    table = case.draw(np.random.default_rng(0), n_stores, 1)
    own = table[table.store == 0]
    noise = own.y.mean() ** -0.5 if case.family == "poisson" else 1.0
    least = noise / own[case.varied].std() / np.sqrt(len(own))
    found = case.fit(table).contrast(case.question)
    assert found.std_error > 0.8 * least
    assert found.ci_upper - found.estimate > student.isf(0.025, 1.5) * found.std_error


@pytest.mark.parametrize(
    ("formula", "question", "options"),
    [
        ("y ~ arm * I(p + 1)", -1, {}),
        ("y ~ arm * center(p)", -1, {}),
        ("y ~ I(2 * arm - 1) * C(pilot, contr.sum)", -1, {}),
        ("y ~ arm * C(region, contr.sum)", -1, {}),
        ("y ~ arm * (region + channel)", -1, {"reference": {"region": "a", "channel": "a"}}),
        ("y ~ I(10 + price * p) + C(store)", 0, {}),
        ("y ~ arm * pilot", "arm + arm:pilot[yes]", {"targets": ["arm"]}),
        ("y ~ (arm + after) * p", "arm:p - after:p", {}),
        ("y ~ arm * after * p", "arm:p + arm:after:p", {}),
    ],
)
def test_a_pilot_is_one_cluster_however_it_is_coded_or_asked_about(formula, question, options):
    table = pilots.cases()[0].draw(np.random.default_rng(0), 200, 1)
    table["p"] = 1 * (table.store == 0)
    table["channel"] = np.where(table.store == 1, "a", np.where(table.store % 3, "b", "c"))
    model = OnlineDebiasedLasso(formula=formula, cov_type="clustered", **options)
    model.partial_fit(table, clusters=table.store)
    if isinstance(question, int):
        question = {model.summary().features[question]: 1}
    found = model.contrast(question)
    assert found.ci_upper - found.estimate > student.isf(0.025, 1.5) * found.std_error


def test_a_flag_that_is_nearly_always_on_in_one_store_rests_on_the_others():
    table = pilots.cases()[0].draw(rng := np.random.default_rng(0), 100, 1)
    table["flag"] = 1 * ((table.store == 0) | (rng.random(len(table)) < 0.03))
    model = OnlineDebiasedLasso(formula="y ~ flag + C(store)", cov_type="clustered")
    found = model.partial_fit(table, clusters=table.store).contrast("flag")
    assert found.ci_upper - found.estimate < student.isf(0.025, 15) * found.std_error


def test_the_debiased_lasso_also_counts_the_clusters_of_an_interaction():
    table = pilots.cases()[0].draw(np.random.default_rng(0), 100, 1)
    pilot, others = 1.0 * (table.store == 0), np.random.default_rng(1).normal(size=(1200, 700))
    X = np.column_stack([table.arm * pilot, table.arm, pilot, others])
    result = clustered(X, table.y, table.store, 1200, targets=[0, 1])
    critical = (result.ci_upper - result.estimate) / result.std_error
    assert result.method == "debiased_lasso"
    assert critical[0] > student.isf(0.025, 2)
    assert critical[1] < student.isf(0.025, 30)


@pytest.mark.parametrize("formula", ["y ~ trend", "y ~ trend * region"])
def test_one_gap_in_a_balanced_panel_costs_no_degrees_of_freedom(formula):
    """The trend adds up to 0 in every store but one, and is in all of them."""
    table = pilots.cases()[0].draw(np.random.default_rng(0), 200, 60)
    table["trend"] = table.index // 200 - 5.5
    model = OnlineDebiasedLasso(formula=formula, cov_type="clustered")
    result = model.partial_fit(table[1:], clusters=table.store[1:]).summary()
    critical = (result.ci_upper - result.estimate) / result.std_error
    np.testing.assert_array_less(critical, student.isf(0.025, 30))


def test_an_id_is_the_same_however_it_is_typed():
    X, y = regression(0, 300, 3)
    ids = np.arange(300) % 40 * 1000
    expected = clustered(X, y, ids).std_error
    for typed in (ids.astype(float), ids.astype(str), pd.Series(ids, dtype="category")):
        np.testing.assert_array_equal(clustered(X, y, typed).std_error, expected)
    for many in (range(0, 10**7, 1000), (f"user-{number}" for number in range(10_000))):
        assert len(set(codes_of(many) % N_BUCKETS)) == N_BUCKETS


def shops(n_shops, family="gaussian"):
    rng, shop = np.random.default_rng(0), np.arange(3000) % n_shops
    X = np.column_stack([rng.normal(size=n_shops)[shop], rng.normal(size=3000)])
    eta = 0.3 * X[:, 0] + 0.5 * rng.normal(size=n_shops)[shop]
    return X, rng.normal(eta) if family == "gaussian" else rng.poisson(np.exp(eta)), shop


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("n_shops", [20, 250])
def test_the_names_of_up_to_250_clusters_change_nothing(n_shops, family):
    X, y, shop = shops(n_shops, family)
    expected = clustered(X, y, shop, 500, family=family)
    for names in ([f"shop-{of}" for of in shop], shop * N_BUCKETS, -shop - 1):
        found = clustered(X, y, np.array(names), 500, family=family)
        np.testing.assert_allclose(found.std_error, expected.std_error, rtol=1e-9)
        np.testing.assert_allclose(found.p_value, expected.p_value, rtol=1e-6)


@pytest.mark.parametrize("n_shops", [20, 250, 400])
def test_merged_models_have_the_buckets_of_one_whichever_clusters_each_has_met(n_shops):
    """Of 400, each has met few enough for a bucket each, and the two together have not."""
    X, y, shop = shops(n_shops)
    names = np.array([f"shop-{of}" for of in shop])
    is_first = (shop < 0.4 * n_shops) | ((shop < 0.6 * n_shops) & (np.arange(3000) < 1500))
    first, second = (
        fitted(X[rows], y[rows], 3000, {"clusters": names[rows]}, cov_type="clustered")
        for rows in (is_first, ~is_first)
    )
    whole = fitted(X, y, 3000, {"clusters": names}, cov_type="clustered")
    weights = [of._fitted().stored.covariance.weights for of in (first.merge(second), whole)]
    np.testing.assert_array_equal(*weights)
    assert np.count_nonzero(weights[0]) == n_shops or n_shops > N_BUCKETS
    np.testing.assert_allclose(first.summary().std_error, whole.summary().std_error, rtol=0.02)


def test_the_state_does_not_grow_with_the_clusters():
    X, y = regression(0, 20_000, 3)
    sizes = []
    for ids in (np.arange(20_000) % 5, np.arange(20_000)):
        model = fitted(X, y, 5000, {"clusters": ids}, cov_type="clustered")
        sizes.append(len(model.to_bytes()))
    assert sizes[0] == sizes[1] <= state_bytes(model._settings, 3, saved=True)


@pytest.mark.parametrize(
    ("cov_type", "ids", "said"),
    [
        ("clustered", None, "the rows have no clusters"),
        ("classical", [1, 2], "needs a model with cov_type='clustered'"),
        ("clustered", ["a", None], "no id at row 1"),
        ("clustered", pd.array([pd.NA, 1]), "no id at row 0"),
        ("clustered", [1, 2, 3], "2 rows but clusters"),
    ],
)
def test_a_mistake_is_named(cov_type, ids, said):
    with pytest.raises(OdlassoError, match=said):
        OnlineDebiasedLasso(cov_type=cov_type).partial_fit(np.eye(2), [1, 0], clusters=ids)


@pytest.mark.parametrize("n_exposures", [1, 2])
def test_a_few_heavy_rows_leave_about_the_degrees_of_freedom_of_satterthwaite(n_exposures):
    (X, y), ids = outcomes(0, 300, 3, "poisson"), np.arange(300) % 40
    weights, offset = 1 + np.arange(300) % 3, np.log(1 + np.arange(300) % n_exposures)
    per_row = {"clusters": ids, "sample_weight": weights, "offset": offset}
    result = result_of(X, y, 100, per_row, family="poisson", cov_type="clustered")
    A = sm.add_constant(X)
    offline = sm.GLM(y, A, sm.families.Poisson(), offset=offset, var_weights=weights).fit()
    information = weights * offline.mu
    z = A @ np.linalg.inv(A.T * information @ A)[:, 1:]
    parts = np.eye(40)[ids].T * information @ z**2
    right = student.isf(0.025, parts.sum(axis=0) ** 2 / (parts**2).sum(axis=0))
    np.testing.assert_allclose((result.ci_upper - result.estimate) / result.std_error, right, 0.1)
