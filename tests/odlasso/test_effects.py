"""An experiment's effects, against a fit of all rows and its predictions in each arm."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._saved import container
from scripts.studies import experiments

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def trial(n=6000, seed=0, shares=None):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"arm": rng.choice(list("ABC"), n, p=shares), "x": rng.gamma(4, 1, n)})
    table["device"], table["w"] = rng.choice(["pc", "phone", "tv"], n), rng.uniform(0.5, 3, n)
    gain = (table.arm == "B") * (0.1 * table.x + 0.4 * (table.device == "pc"))
    signal = 0.5 * np.log(table.x) + gain - 1
    return table.assign(
        gaussian=3 + signal + rng.normal(size=n),
        binomial=1.0 * (rng.logistic(size=n) < signal),
        poisson=1.0 * rng.poisson(np.exp(signal)),
    )


def fed(model, table, window=500, **columns):
    for start in range(0, len(table), window):
        rows = table[start : start + window]
        model.partial_fit(rows, **{name: rows[column] for name, column in columns.items()})
    return model


def experiment(formula="gaussian ~ arm * x", **options):
    return OnlineDebiasedLasso(formula=formula, treatment="arm", **options)


def warned(model, name):
    return [of for of in model.summary().warnings if of.startswith(f"{name}:")]


def assert_averages(result, table, formula, family="gaussian", weights=None, offsets=None):
    weights = np.ones(len(table)) if weights is None else np.asarray(weights)
    kind = getattr(sm.families, family.title())()
    offline = sm.GLM.from_formula(
        formula, table, family=kind, var_weights=weights, offset=offsets
    ).fit()
    for effect in result.effects:
        inside = ("device[" + table.device + "]" == effect.segment) | (effect.segment is None)
        means = [
            np.average(
                offline.predict(table.assign(arm=arm), offset=offsets), weights=weights * inside
            )
            for arm in (effect.arm, result.references["arm"])
        ]
        found = effect.mean, effect.control_mean, effect.difference
        bound = (1e-6 if family == "gaussian" else 0.1) * effect.std_error
        assert found == pytest.approx((*means, means[0] - means[1]), abs=bound)
        assert effect.lift == pytest.approx(effect.mean / effect.control_mean - 1)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_effects_average_over_all_rows_after_an_odd_start_and_a_late_arm(family):
    table = trial()
    is_late = (table.arm == "C") | (table.device == "tv") | (table.x > 6)
    table = table.iloc[np.argsort(is_late | (table.index > 2500), kind="stable")]
    formula = f"{family} ~ arm * (np.log(x) + center(x))"
    model = experiment(formula, family=family, segments=["device"])
    model = pickle.loads(pickle.dumps(fed(model, table[:1000], sample_weight="w")))
    result = fed(model, table[1000:], sample_weight="w").summary()
    assert [(of.arm, of.segment) for of in result.effects[:3]] == [
        ("B", None),
        ("C", None),
        ("B", "device[pc]"),
    ]
    assert len(result.effects) == 8
    assert (result.anytime, result.cov_type) == (True, "hc")
    assert_averages(result, table, f"{formula} + arm * device", family, table.w)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_means_include_the_offsets(family):
    table = trial().assign(log=lambda of: np.log(of.w))
    model = fed(experiment(f"{family} ~ arm * x", family=family), table, offset="log")
    assert_averages(model.summary(), table, f"{family} ~ arm * x", family, offsets=table.log)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_half_life_weighs_the_average_too(family):
    table, formula = trial(), f"{family} ~ arm * (np.log(x) + device)"
    table = table.iloc[np.argsort((table.device == "pc") & (table.index % 2 == 0), kind="stable")]
    model = fed(experiment(formula, family=family, half_life=1500), table)
    recency = 0.5 ** (np.arange(len(table))[::-1] / 1500)
    assert_averages(model.summary(), table, formula, family, recency)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_merged_models_have_the_effects_of_all_rows(family):
    """They have met other arms, and have other references for a covariate."""
    table, formula = trial(9000), f"{family} ~ arm * x + device"
    is_first = (table.arm != "C") & (table.device != "pc") & (table.index < 7000)
    models = [
        fed(experiment(formula, family=family, split={"A": 1, "B": 1, "C": 1}), table[marks])
        for marks in (is_first, ~is_first)
    ]
    assert warned(models[0], "sample_ratio")
    assert warned(models[1], "sample_ratio")
    assert models[0].summary().selected
    assert (models[0].summary().confirmed, models[0].summary().p_confirmed) == ((), {})
    before = models[1].to_bytes()
    merged = experiment(formula, family=family, split={"A": 1, "B": 1, "C": 1})
    merged.merge(models[0]).merge(models[1])
    assert_averages(merged.summary(), table, formula, family)
    assert not warned(merged, "sample_ratio")
    assert models[1].to_bytes() == before


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_gaps_are_averaged_over_too(family):
    table = trial()
    table.loc[(table.index < 500) | (table.index % 5 == 0), "x"] = np.nan
    model = fed(experiment(f"{family} ~ arm * x + w", family=family, missing="indicator"), table)
    filled = table.assign(gap=1.0 * table.x.isna(), x=table.x.fillna(0))
    assert_averages(model.summary(), filled, f"{family} ~ arm * (x + gap) + w", family)


@pytest.mark.parametrize(
    "formula",
    [
        "arm:x",
        "x:arm + x",
        "C(arm) * bs(x, knots=[4], lower_bound=0, upper_bound=20)",
        "arm * x * C(device, Sum)",
    ],
)
def test_any_spelling_of_the_terms_gives_their_effects(formula):
    table = trial(1500)
    result = fed(experiment(f"gaussian ~ {formula}"), table).summary()
    vars(result)["references"] = {"arm": "A"}
    assert_averages(result, table, f"gaussian ~ {formula}" + " + arm" * ("*" not in formula))


@pytest.mark.parametrize("cov_type", ["classical", "hc", "hac", "clustered"])
def test_without_a_formula_an_effect_is_the_arm_s_coefficient(cov_type):
    table = trial().assign(user=lambda of: of.index // 3)
    model = OnlineDebiasedLasso(treatment="arm", cov_type=cov_type)
    clusters = table.user if cov_type == "clustered" else None
    result = model.partial_fit(
        table.drop(columns="poisson"), table.poisson, clusters=clusters
    ).summary()
    assert result.features == ("arm[B]", "arm[C]")
    assert [of.mean for of in result.effects] == pytest.approx(
        table.groupby("arm").poisson.mean()[1:].tolist()
    )
    for name in ("std_error", "ci_lower", "ci_upper", "p_value"):
        assert [getattr(of, name) for of in result.effects] == pytest.approx(getattr(result, name))


def test_the_error_is_lin_s_with_the_variance_of_the_rows_effects():
    table = trial()
    table["gaussian"] += (table.arm == "B") * table.x
    offline = sm.OLS.from_formula("gaussian ~ arm * center(x)", table).fit(cov_type="HC2")
    of_rows = np.var(offline.params["arm[T.B]:center(x)"] * table.x) / len(table)
    effect = fed(experiment(), table).summary().effects[0]
    assert of_rows > 0.5 * offline.bse["arm[T.B]"] ** 2
    assert effect.std_error**2 == pytest.approx(offline.bse["arm[T.B]"] ** 2 + of_rows, rel=0.02)


def test_a_lift_has_fieller_s_interval():
    table = trial(2000).query("arm != 'C'").assign(y=lambda of: of.gaussian - 2.5)
    (effect,) = fed(experiment("y ~ arm", anytime=False), table).summary().effects
    control, treated = (table.y[table.arm == arm] for arm in "AB")
    for ratio in (1 + effect.lift_lower, 1 + effect.lift_upper):
        error = np.hypot(treated.sem(), ratio * control.sem())
        assert abs(treated.mean() - ratio * control.mean()) / error == pytest.approx(1.96, abs=0.03)
    assert effect.lift_upper - effect.lift > 1.5 * (effect.lift - effect.lift_lower)


def test_a_lift_that_would_mislead_is_warned_of():
    table = trial()
    table["y"] = table.gaussian - table.gaussian[table.arm == "A"].mean() + 0.01
    model = fed(experiment("y ~ arm"), table)
    effect = model.summary().effects[0]
    assert (effect.lift_lower, effect.lift_upper) == (-np.inf, np.inf)
    assert effect.confirmed
    assert "may be 0" in warned(model, "no_lift")[0]
    assert "negative" in warned(fed(experiment("I(y - 5) ~ arm"), table), "no_lift")[0]
    model = fed(experiment("np.log(x) ~ arm"), table)
    assert np.isnan(model.summary().effects[0].lift)
    assert "logarithm" in warned(model, "no_lift")[0]


def test_confirmed_is_adjusted_for_effects_and_not_for_covariates():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(4000, 60))).add_prefix("x")
    table["arm"], table["group"] = (
        rng.choice(["A", "B"], 4000),
        rng.choice(list("abcdefghij"), 4000),
    )
    formula, noise = f"y ~ {' + '.join(table.columns[:61])}", rng.normal(size=4000)

    def result(effect, **options):
        rows = table.assign(y=noise + effect * (table.arm == "B"))
        return experiment(formula, **options).partial_fit(rows).summary()

    null = result(0).effects[0]
    just_enough = 1.03 * (null.ci_upper - null.difference) - null.difference
    found = result(just_enough, anytime=False)
    assert found.effects[0].confirmed
    assert not found.confirmed
    assert not result(0.9 * just_enough, anytime=False).effects[0].confirmed
    assert not result(just_enough, segments=["group"]).effects[0].confirmed


def test_segments_are_tested_as_their_interactions_are():
    table = trial()
    result = fed(experiment(segments=["device"], anytime=False), table).summary()
    offline = sm.OLS.from_formula("gaussian ~ arm * (x + device)", table).fit(cov_type="HC1")
    wanted = offline.wald_test_terms(scalar=True).table.loc["arm:device"]
    found = result.segments["device"]
    assert found.df == 4
    assert found.p_value < 1e-4
    assert found.statistic == pytest.approx(wanted.statistic, rel=0.15)


def test_a_cell_without_rows_or_events_costs_only_its_own_effect():
    table = trial()
    table.loc[table.index[table.arm == "B"][:3], "device"] = "watch"
    model = fed(experiment(segments=["device"]), table)
    unknown = [of.segment for of in model.summary().effects if np.isnan(of.difference)]
    assert unknown == ["device[watch]"] * 2
    assert "too few rows" in warned(model, "no_effect")[0]

    table = trial().assign(binomial=lambda of: of.binomial * (of.arm != "C"))
    model = fed(experiment("binomial ~ arm * x", family="binomial"), table)
    assert [np.isnan(of.p_value) for of in model.summary().effects] == [False, True]
    assert "too few events" in warned(model, "no_effect")[0]


def test_an_arm_that_lacks_a_common_level_has_no_effect():
    table = trial().query("arm != 'C' or device != 'pc'")
    model = fed(experiment("gaussian ~ arm * device"), table)
    assert [np.isnan(of.difference) for of in model.summary().effects] == [False, True]
    assert "covariates too different" in warned(model, "no_effect")[0]


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("cov_type", ["hc", "clustered"])
def test_a_stream_of_single_rows_confirms_nothing_early(family, cov_type):
    table = trial(60).sort_values("arm", ascending=False, kind="stable")
    model = experiment(
        f"{family} ~ arm * x",
        family=family,
        cov_type=cov_type,
        segments=["device"],
        reference={"arm": "A"},
    )
    for at in range(60):
        row = table[at : at + 1]
        result = model.partial_fit(row, clusters=[at // 2] if cov_type != "hc" else None).summary()
        for effect in result.effects:
            assert not effect.confirmed
            assert np.isnan(effect.difference) == np.isnan(effect.ci_lower)
            assert np.isnan(effect.difference) or (table.arm[: at + 1] == "A").any()
    assert np.isfinite(result.effects[0].difference)


def test_covariates_shorten_the_interval_with_more_features_than_rows():
    table, control, mean = experiments.wide(np.random.default_rng(0), confounded=True)
    result = experiment(f"y ~ arm * ({' + '.join(table.columns[2:])})").partial_fit(table).summary()
    (effect,), (plain,) = result.effects, experiment("y ~ arm").partial_fit(table).summary().effects
    assert result.method == "debiased_lasso"
    assert effect.std_error < 0.7 * plain.std_error
    assert abs(effect.difference - (mean - control)) < 2.5 * effect.std_error


def test_covariates_cost_little_beside_knowing_their_coefficients():
    assert 1 < experiments.precision(5, 10, 100, 1)["ratio"] < 1.1


def test_a_broken_split_is_told_first_and_confirms_nothing():
    split = {"A": 1, "B": 1, "C": 1}
    result = fed(experiment(split=split), trial(shares=[0.37, 0.33, 0.3])).summary()
    assert result.warnings[0].startswith("sample_ratio: ")
    assert "6,000 rows" in result.warnings[0]
    assert result.effects[0].p_value < 1e-9
    assert not any(of.confirmed for of in result.effects)
    sound = fed(experiment(split=split), trial())
    assert sound.summary().effects[0].confirmed
    assert not warned(sound, "sample_ratio")
    assert "'C'" in warned(fed(experiment(split={"A": 1, "B": 1}), trial()), "sample_ratio")[0]


@pytest.mark.parametrize("n_users", [3000, 50_000])
def test_a_split_counts_users_and_not_their_rows(n_users):
    def told(shares):
        users = trial(n_users, shares=shares).reset_index(names="user")
        rows = pd.concat([users, *[users[users.arm == "B"]] * 2]).sample(frac=1, random_state=0)
        model = experiment("gaussian ~ arm", cov_type="clustered", split={"A": 1, "B": 1, "C": 1})
        model = pickle.loads(pickle.dumps(fed(model, rows, 10_000, clusters="user")))
        return warned(model, "sample_ratio")

    assert not told(None)
    assert f"{min(n_users, 2**15):,} clusters" in told([0.4, 0.3, 0.3])[0]


@pytest.mark.parametrize("n_stores", [20, 400])
def test_a_segment_of_one_cluster_gets_a_wide_interval(n_stores):
    """The arm varies within each store, so the fit leaves that store no score."""
    table = trial().assign(store=lambda of: of.index % n_stores, y=lambda of: np.sin(of.index**2.0))
    table["region"] = np.where(table.store == 0, "a", np.where(table.store == 1, "b", "c"))
    options = {"segments": ["region"], "anytime": False}
    model = fed(experiment("y ~ arm", cov_type="clustered", **options), table, clusters="store")
    ours, plain = model.summary(), fed(experiment("y ~ arm", **options), table).summary()
    for found, least in zip(ours.effects[2:6], plain.effects[2:6], strict=True):
        assert found.ci_upper - found.ci_lower > least.ci_upper - least.ci_lower
    assert ((ours.ci_upper - ours.ci_lower) > (plain.ci_upper - plain.ci_lower)).all()


def test_the_default_control_is_the_least_number_and_a_late_one_is_told():
    table = trial(1000)
    numbers = table.assign(arm=table.arm.map({"A": 5, "B": 10, "C": 20}))
    result = OnlineDebiasedLasso(treatment="arm").partial_fit(numbers, table.x).summary()
    assert list(result.references.values()) == ["5"]
    table = table.assign(arm=table.arm.replace("C", "control"))
    assert not warned(fed(experiment(reference={"arm": "B"}), table), "late_control")
    model = pickle.loads(pickle.dumps(fed(experiment(), table.sort_values("arm"))))
    assert "against 'A'" in warned(model, "late_control")[0]


def test_a_control_of_zeros_has_no_lift():
    model = fed(
        experiment("y ~ arm * x"), trial().assign(y=lambda of: of.poisson * (of.arm != "A"))
    )
    effect = model.summary().effects[0]
    assert (effect.control_mean, np.isnan(effect.lift), effect.confirmed) == (0, True, True)
    assert warned(model, "no_lift")


def test_experiments_that_cannot_work_are_refused():
    table = trial(1000)
    with pytest.raises(OdlassoError, match="has 1,000 levels"):
        experiment(segments=["w"]).partial_fit(table)
    with pytest.raises(OdlassoError, match="'arm' has no value in the first window"):
        experiment(missing="indicator").partial_fit(table.assign(arm=None))
    plain = fed(
        OnlineDebiasedLasso(formula="gaussian ~ arm * x", cov_type="hc", anytime=True), table
    )
    with pytest.raises(OdlassoError, match="differ in treatment or segments: arm and None"):
        experiment().merge(plain)


def test_arms_that_are_numbers_meet_their_split():
    table = trial().assign(arm=lambda of: of.arm.map({"A": 0.0, "B": 1.0, "C": 2.0}))
    model = fed(experiment("gaussian ~ x", split={0: 1, 1.0: 1, "2": 1}), table)
    assert [of.arm for of in model.summary().effects] == ["1", "2"]
    assert not warned(model, "sample_ratio")


def test_a_linear_model_of_a_yes_or_no_warns_only_under_classical_errors():
    for cov_type, count in (("classical", 1), ("hc", 0), ("hac", 0)):
        model = fed(experiment("binomial ~ arm", cov_type=cov_type), trial(500))
        assert len(warned(model, "binary_response")) == count


def test_a_saved_experiment_whose_sums_do_not_suit_it_is_refused():
    _, meta, arrays = container.unpack(fed(experiment(), trial(500)).to_bytes())
    meta["experiment"]["arms"].append("D")
    with pytest.raises(OdlassoError, match=r"malformed: experiment\.cells"):
        OnlineDebiasedLasso.from_bytes(container.pack(meta, arrays))
