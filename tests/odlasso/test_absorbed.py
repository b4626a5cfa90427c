"""Absorbed ids, against least squares with an indicator for each level."""

import functools

import numpy as np
import pandas as pd
import pytest

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._core.controls.absorbed import ids as absorbed_ids
from odlasso._saved import container
from scripts.studies import absorbed as study
from tests import routes
from tests.controls import PANEL, panel, streamed, with_indicators
from tests.events import Run
from tests.support import warned, warning

pytestmark = pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
TABLE = panel().assign(w=lambda of: 0.5 + np.arange(len(of)) % 7 / 3)
IDS = "user", "store", "week"
NAMES = {"x": "x", "z": "z", "kind[b]": "kind[T.b]", "kind[c]": "kind[T.c]"}
ERRORS = [
    {},
    {"cov_type": "hc"},
    {"cov_type": "clustered", "cluster_by": "user"},
    {"cov_type": "clustered", "cluster_by": "store"},
]


def assert_exact(result, expected, names=NAMES):
    found, theirs = result.to_frame().loc[list(names)], list(names.values())
    errors = expected.bse[theirs].to_numpy()
    assert np.abs((found.estimate - expected.params[theirs].to_numpy()) / errors).max() < 1e-9
    np.testing.assert_allclose(found.std_error, errors, rtol=1e-9)
    np.testing.assert_allclose(found.ci_lower, expected.conf_int()[0][theirs], rtol=1e-8)


@pytest.mark.parametrize("n_ids", [1, 2, 3])
@pytest.mark.parametrize("weight", [None, "w"])
@pytest.mark.parametrize(("order", "window"), [("x", 7), ("user", 100), ("week", 2000)])
def test_the_fit_is_that_with_indicators_in_any_order(n_ids, weight, order, window):
    formula = f"y ~ x + z + kind | {' + '.join(IDS[:n_ids])}"
    options = {"formula": formula, "reference": {"kind": "a"}}
    model = streamed(TABLE.sort_values(order), window, weight, **options)
    expected = with_indicators(TABLE, "x + z + kind", IDS[:n_ids], weight)
    assert_exact(result := model.summary(), expected)
    assert sorted(result.features) == sorted(NAMES)
    assert result.sigma == pytest.approx(np.sqrt(expected.scale))
    np.testing.assert_allclose(model.predict(TABLE), expected.fittedvalues, atol=1e-9)
    joint = expected.f_test("kind[T.b] = 0, kind[T.c] = 0")
    assert result.groups["kind"].p_value == pytest.approx(float(joint.pvalue))
    assert model.contrast("x - z").std_error == pytest.approx(expected.t_test("x - z").sd.item())


@pytest.mark.parametrize("pair", ["store:week", "store^week", "C(store):`week`"])
def test_a_pair_has_a_level_for_each_combination(pair):
    table = TABLE.assign(both=TABLE.store * 10 + TABLE.week)
    found = streamed(table, formula=f"y ~ x | {pair} + user").summary()
    assert_exact(found, with_indicators(table, "x", ["both", "user"]), {"x": "x"})


def test_levels_that_others_make_up_cost_no_degree_of_freedom():
    """Regions are made of stores, and the two halves of the weeks share no user."""
    table = TABLE.assign(region=TABLE.store // 3, user=TABLE.user + (TABLE.week // 3).astype(str))
    ids = [*IDS, "region"]
    found = streamed(table, formula=f"y ~ x | {' + '.join(ids)}").summary()
    assert_exact(found, with_indicators(table, "x", ids), {"x": "x"})


@pytest.mark.parametrize("errors", ERRORS)
def test_a_feature_that_the_ids_explain_is_null_and_harms_no_other(errors):
    age = TABLE.user.str[1:].astype(int) / 7 + TABLE.week / 3
    table = TABLE.assign(age=age, size=np.sqrt(TABLE.store))
    result = streamed(table, formula="y ~ age + x + size | user + store + week", **errors).summary()
    assert np.isnan(result.estimate).tolist() == np.isnan(result.ci_lower).tolist() == [1, 0, 1]
    assert "'age', 'size'" in warning(result, "explained_by_controls")
    expected = streamed(table, formula="y ~ x | user + store + week", **errors).summary()
    assert result.estimate[1] == pytest.approx(expected.estimate[0], rel=1e-10)
    assert result.std_error[1] == pytest.approx(expected.std_error[0], rel=1e-8)


@pytest.mark.parametrize("route", routes.ROUTES)
def test_leading_zeros_make_another_level_and_a_time_s_spelling_does_not(route):
    spellings = ["2020-01-0{}", "2020-01-0{}T09:00:00.000+09:00", "2020-01-0{} 00:00:00"]
    table = TABLE[["x", "y"]].assign(
        store=["0" * (of % 2) + str(100 + of // 2) for of in TABLE.store],
        week=[spellings[row % 3].format(of + 1) for row, of in enumerate(TABLE.week)],
    )
    found = routes.fitted(route, table, formula="y ~ x | store + week")
    routes.assert_same_model(found, streamed(TABLE, formula="y ~ x | store + week").summary())


def test_an_id_that_the_formula_would_round_is_refused():
    with pytest.raises(OdlassoError, match="'store' has too many digits"):
        streamed(TABLE.assign(store=TABLE.store + 2**60), formula="y ~ x:I(store > 0) | store")


def test_pairs_of_rows_with_equal_noise_raise_no_warning():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 2)), columns=["x", "y"])
    table["user"] = table.index // 2
    assert streamed(table, formula="y ~ x | user").summary().warnings == ()
    result = streamed(table.assign(y=table.user % 7), formula="y ~ x | user").summary()
    assert "the controls explain all of y" in warning(result, "constant_response")


def test_an_id_may_be_in_the_terms_too():
    found = streamed(TABLE, formula="y ~ x + x:week | user + week").summary()
    expected = with_indicators(TABLE, "x + x:week", ["user", "week"])
    assert_exact(found, expected, {"x": "x", "x:week": "x:week"})


def test_centres_and_gaps_are_at_the_means_of_all_rows():
    table = TABLE.assign(z=TABLE.z.mask(TABLE.index % 9 == 4) + TABLE.index / 300)
    options = {"formula": "y ~ z * center(x) | user + week", "missing": "indicator"}
    found = streamed(table, **options).summary()
    filled = table.assign(gap=1.0 * table.z.isna(), z=table.z.fillna(table.z.mean()))
    expected = with_indicators(filled, "(z + gap) * center(x)", ["user", "week"])
    assert_exact(found, expected, {"z": "z", "center(x)": "center(x)"})


@pytest.mark.parametrize("errors", ERRORS)
def test_merged_models_are_the_model_of_all_rows(errors):
    """Each part has levels, clusters and a reference level that the others lack."""
    rest = TABLE.drop((first := TABLE[TABLE.kind != "a"][:300]).index)
    parts = first, rest[:300], rest[300:600], rest[600:]
    models = [streamed(of, weight="w", formula=PANEL, **errors) for of in reversed(parts)]
    before = models[-1].to_bytes()
    merged = functools.reduce(OnlineDebiasedLasso.merge, models, OnlineDebiasedLasso(**_of(errors)))
    whole = streamed(TABLE, weight="w", formula=PANEL, **errors)
    found, expected = (of.summary().to_frame().loc[list(NAMES)] for of in (merged, whole))
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=1e-9)
    np.testing.assert_allclose(found.std_error, expected.std_error, rtol=_order_s_share(errors))
    np.testing.assert_allclose(merged.predict(TABLE), whole.predict(TABLE), atol=1e-9)
    assert models[-1].to_bytes() == before
    assert "drift" not in warned(merged.summary())


def _order_s_share(errors):
    """Robust errors use the fit of their time. That may move them by their own sampling error."""
    n_units = TABLE[errors["cluster_by"]].nunique() if "cluster_by" in errors else np.inf
    return max((2 * n_units - 2) ** -0.5, 0.15) if errors else 1e-9


def _of(errors):
    return {"cov_type": errors.get("cov_type")}


@pytest.mark.parametrize("errors", ERRORS)
def test_saving_after_each_window_changes_no_digit(errors):
    found = routes.streamed(TABLE, 100, formula=PANEL, **errors).summary()
    expected = streamed(TABLE, formula=PANEL, **errors).summary()
    np.testing.assert_array_equal(found.to_frame(), expected.to_frame())


@pytest.mark.parametrize("errors", ERRORS)
def test_a_window_in_pieces_is_that_window(errors, monkeypatch):
    expected = streamed(TABLE, 600, formula=PANEL, **errors).summary()
    monkeypatch.setattr(absorbed_ids, "_MOST_ENTRIES", 1500)
    found = streamed(TABLE, 600, formula=PANEL, **errors).summary()
    np.testing.assert_allclose(found.estimate, expected.estimate, rtol=1e-9)
    np.testing.assert_allclose(found.std_error, expected.std_error, rtol=_order_s_share(errors))


@pytest.mark.parametrize("route", routes.ROUTES)
@pytest.mark.parametrize("errors", ERRORS[::3])
def test_every_route_gives_the_same_model(route, errors):
    table, model = TABLE.drop(columns="w"), _of(errors) if errors else {}
    columns = {"formula": "y ~ . | user + store:week", "cluster_by": errors.get("cluster_by")}
    found = routes.fitted(route, table, model=model, **columns)
    expected = streamed(table, 50, **columns, **model).summary()
    routes.assert_same_model(found, expected)
    assert sorted(found.features) == sorted(NAMES)


def test_robust_errors_are_near_the_offline_ones():
    table = panel(6000, n_users=60)
    for errors, offline in (
        (ERRORS[1], {"cov_type": "HC2"}),
        (ERRORS[2], {"cov_type": "cluster", "cov_kwds": {"groups": pd.factorize(table.user)[0]}}),
    ):
        found = streamed(table, formula="y ~ x + z | user + week", **errors).summary()
        expected = with_indicators(table, "x + z", ["user", "week"], **offline).bse[["x", "z"]]
        np.testing.assert_allclose(found.std_error, expected, rtol=0.03)


@pytest.mark.parametrize("errors", ERRORS[1:])
def test_robust_errors_do_not_depend_on_how_much_of_a_feature_the_ids_explain(errors):
    shifted = TABLE.assign(x=TABLE.x + 300 * np.sin(TABLE.store) + 100 * TABLE.week)
    found, expected = (streamed(of, formula=PANEL, **errors).summary() for of in (shifted, TABLE))
    np.testing.assert_allclose(found.std_error, expected.std_error, rtol=0.05)


def test_hc_weighs_the_noise_of_rows_from_before_a_treatment():
    """Each row's own deviation from the running mean would see only the quiet weeks."""
    table = study.rollout(np.random.default_rng(0), 400, 200, 0.0)
    found = streamed(table, formula="y ~ x | user + week", cov_type="hc").summary()
    assert found.std_error[0] == pytest.approx(np.sqrt((4 + 1 + 1 + 1) / 2000), rel=0.04)


@pytest.mark.parametrize(
    "name",
    [
        "user + week, 2 rows a user, hc",
        "user, 2 rows a user, clustered by store",
        "Rollout to 3 of 100 users, in order of user, clustered",
    ],
)
def test_intervals_cover(name):
    (case,) = (of for of in study.cases() if of.name == name)
    # Under a true 0.95, less than this has a chance of 1 in 1,000.
    assert case.run(150, workers=1)["covers"] >= 0.89


def test_more_clusters_than_buckets_keep_their_rows_together():
    table = study.rollout(np.random.default_rng(0), 1000, 500, 0.9, order="user")
    table = table.sort_values("week", kind="stable")
    options = {"formula": "y ~ x | user + week", "cov_type": "clustered", "cluster_by": "user"}
    buckets = {"groups": table.user % 251}
    within = table - table.groupby("user").transform("mean").assign(user=0, week=0)
    expected = with_indicators(within, "x", ["week"], cov_type="cluster", cov_kwds=buckets).bse["x"]
    early = table[table.user < 200]
    for model in (
        streamed(pd.concat([early[:2000], table.drop(early.index[:2000])]), **options),
        streamed(early[::2], **options).merge(streamed(table.drop(early.index[::2]), **options)),
    ):
        assert model.summary().std_error[0] == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("errors", ERRORS[1:3])
def test_effects_are_the_averages_of_the_offline_predictions(errors):
    """The segment is the user's own, so its coefficient is unknown, and its effects are not."""
    arm, plan = np.random.default_rng(0).choice([*"AB"], len(TABLE)), TABLE.user.str[-1] > "3"
    table = TABLE.assign(arm=arm, plan=np.where(plan, "paid", "free"))
    table["y"] += 30 + 10 * plan + (arm == "B") * (1 + 2 * plan + table.z)
    options = {"formula": "y ~ x + arm * z | user + week", "treatment": "arm", "segments": ["plan"]}
    effects = streamed(table, **options, **errors).summary().effects
    fit = with_indicators(table, "x + arm * z + arm * plan", ["user", "week"], cov_type="HC2")
    for effect, rows in zip(effects, (table, table[~plan], table[plan]), strict=True):
        control, mean = (fit.predict(rows.assign(arm=of)).mean() for of in "AB")
        assert (effect.control_mean, effect.mean) == pytest.approx((control, mean))
        assert effect.lift_lower < effect.lift == pytest.approx(mean / control - 1)
        plan = (rows.plan == "paid").mean()
        offline = fit.t_test(
            f"arm[T.B] + {rows.z.mean():f} * arm[T.B]:z + {plan} * arm[T.B]:plan[T.paid]"
        )
        assert effect.std_error == pytest.approx(offline.sd.item(), rel=0.15)
    assert effects[2].confirmed


def test_an_arm_that_is_the_user_s_own_has_no_effect():
    table = TABLE.assign(arm=np.where(TABLE.user.str[-1] > "4", "A", "B"))
    result = streamed(table, formula="y ~ x | user", treatment="arm").summary()
    assert np.isnan(result.effects[0].difference)
    assert {"explained_by_controls", "no_effect"} <= set(warned(result))


def test_a_new_level_is_predicted_as_an_average_one():
    model = streamed(TABLE, formula="y ~ x | user + week")
    with pytest.warns(UserWarning, match="1,200 of the rows have a new level of an absorbed id"):
        predicted = model.predict(TABLE.assign(user="new", week=99))
    result = model.summary()
    np.testing.assert_allclose(predicted, result.intercept + result.estimate[0] * TABLE.x)
    assert predicted.mean() == pytest.approx(TABLE.y.mean())
    with pytest.raises(OdlassoError, match="has no interval; contrast"):
        model.predict_interval(TABLE)


def test_levels_of_one_row_tell_nothing():
    result = streamed(TABLE.assign(user=TABLE.index), formula="y ~ x | user").summary()
    assert np.isnan(result.estimate).all()
    assert "of 1,200 rows, the controls leave 0" in warning(result, "too_few_rows")


def test_a_change_is_seen_within_the_levels():
    steady = panel(8000)
    assert "drift" not in warned(streamed(steady, formula=PANEL).summary())
    changed = steady.assign(y=steady.y + steady.z * (steady.index > 5000))
    assert list(streamed(changed, formula=PANEL).summary().drift) == ["z"]


def _many_stores(start, stop):
    store = np.arange(start, stop)
    return pd.DataFrame({"x": np.sin(store), "y": np.cos(store), "week": store % 3, "store": store})


def test_too_many_further_levels_are_refused_and_change_nothing():
    model = streamed(_many_stores(0, 100), formula="y ~ x | week + store")
    before = model.to_bytes()
    with pytest.raises(OdlassoError, match=r"over 3,000 levels in all\. Only the first may"):
        model.partial_fit(_many_stores(100, 3001))
    assert model.to_bytes() == before
    other = streamed(_many_stores(100, 3001), 5000, formula="y ~ x | week + store")
    with pytest.raises(OdlassoError, match="over 3,000 levels in all"):
        model.merge(other)
    assert model.to_bytes() == before


def test_the_large_id_may_be_written_anywhere_if_the_first_rows_show_it():
    table = panel(9000, n_users=5000)
    expected = streamed(table, formula="y ~ x | user + week").summary()
    found = routes.fitted("csv", table, formula="y ~ x | week + user")
    routes.assert_same_model(found, expected)


def test_only_the_events_with_a_level_too_many_are_dead_letters(monkeypatch):
    monkeypatch.setattr(absorbed_ids, "MOST_FURTHER_LEVELS", 10)
    table, formula = TABLE[["x", "y", "user", "store"]], "y ~ x | user + store"
    run = Run(routes.events_of(table), formula=formula)
    is_over = table.store.isin(table.store.unique()[10:])
    assert sorted(run.skipped) == table.index[is_over].tolist()
    routes.assert_same_model(run.flush(), streamed(table[~is_over], formula=formula).summary())


@pytest.mark.parametrize("route", ["csv", "events"])
def test_a_row_without_its_id_is_skipped_or_has_a_level_of_its_own(route):
    table, formula = TABLE.assign(user=TABLE.user.mask(TABLE.index % 5 == 1)), "y ~ x | user"
    found = routes.fitted(route, table, formula=formula)
    routes.assert_same_model(found, streamed(table.dropna(), formula=formula).summary())
    assert "'user'" in warning(found, "skipped_rows")
    found = routes.fitted(route, table, formula=formula, missing="indicator")
    routes.assert_same_model(found, streamed(table.fillna("none"), formula=formula).summary())


def test_a_full_model_takes_no_more_rows():
    table = panel(20_000, n_users=10**5)
    with pytest.raises(OdlassoError, match=r"have grown to 0\.3 MB, and max_model_mb is 0\.3"):
        streamed(table, formula="y ~ x | user", max_model_mb=0.3)
    run = Run(routes.events_of(table), 1000, {"max_model_mb": 0.3}, formula="y ~ x | user")
    assert len(run.skipped) + run.flush().n_total == len(table)
    assert all("max_model_mb is 0.3" in reason for reason in run.skipped.values())
    assert 5000 < len(run.skipped) < 15_000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"family": "binomial"}, "set cov_type to 'hc'.*difference in probability"),
        ({"cov_type": "hac"}, "cannot be used with cov_type 'hac'; use clustered errors"),
        ({"half_life": 100}, "cannot be used with half_life"),
        ({"max_rank": 10}, "cannot be used with max_rank"),
        ({"method": "lasso"}, "cannot be used with method 'lasso'"),
        ({"sparse_controls": ["text"]}, "cannot have both"),
        ({"formula": "y ~ x | "}, "must list up to 20 ids"),
        ({"formula": "y ~ x | a * b"}, "and it has 'a \\* b'"),
        ({"formula": "y ~ x | a | z ~ w"}, "must list up to 20 ids"),
    ],
)
def test_what_cannot_work_is_refused_with_its_remedy(options, cause):
    with pytest.raises(OdlassoError, match=cause):
        OnlineDebiasedLasso(**{"formula": PANEL} | options)


def test_a_saved_model_whose_arrays_disagree_is_refused():
    _, meta, arrays = container.unpack(streamed(TABLE, formula=PANEL).to_bytes())
    name = "absorbed.levels.pairs.controls"
    with pytest.raises(OdlassoError, match="its controls do not agree"):
        OnlineDebiasedLasso.from_bytes(container.pack(meta, {**arrays, name: arrays[name] + 1}))


def test_the_warnings_of_ids_point_to_absorbing():
    table = TABLE.assign(store_id=TABLE.store)
    assert "'y ~ x | store_id'" in warning(
        streamed(table, formula="y ~ store_id").summary(), "id_as_number"
    )
    pooled = Run(routes.events_of(table), max_levels=5, formula="y ~ x + C(store)").flush()
    assert "'y ~ x | store'" in warning(pooled, "pooled_levels")
