"""Rows with gaps: kept under missing="indicator", and else counted and named."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso.sklearn import DebiasedLassoRegressor
from tests.events import Run
from tests.routes import KINDS, assert_same_model, events_of, file_results, fitted, streamed
from tests.support import (
    assert_is_least_squares,
    least_squares,
    odlasso,
    succeeded,
    warned,
    warning,
)

KEPT = {"missing": "indicator"}
# Where the gaps may be, by the row's place.
STARTS = {
    "throughout": lambda place, gaps: gaps,
    "late": lambda place, gaps: gaps & (place >= 333),
    "only gaps at first": lambda place, gaps: gaps | (place < 130),
}


def visits(start="throughout", size=900):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "t": rng.integers(0, 2, size),
            "age": rng.uniform(20, 60, size),
            "plan": rng.choice(["free", "pro", "team"], size),
        }
    )
    for name in ("age", "plan"):
        table[name] = table[name].mask(STARTS[start](np.arange(size), rng.random(size) < 0.3), None)
    effect = np.where(table.age.isna(), -1.5, 0.5)
    return table.assign(y=table.t * effect + table.plan.isna() + rng.normal(size=size))


def design(table, features):
    """Each feature, made by hand from its name."""
    age = table.age
    amounts = {"age": age, "I(age ** 2)": age**2, "np.log(age)": np.log(age)}
    columns = {name: of.fillna(of.mean()) for name, of in amounts.items()}
    columns |= {
        "t": table.t,
        "age[(missing)]": age.isna(),
        "center(age)": columns["age"] - age.mean(),
    }
    plan = table.plan.fillna("(missing)")
    columns |= {f"plan[{level}]": plan == level for level in plan.unique()}
    products = [np.prod([columns[part] for part in name.split(":")], axis=0) for name in features]
    return np.column_stack(products).astype(float)


@pytest.mark.parametrize("route", KINDS)
@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize(
    ("formula", "width"),
    [
        (None, 6),
        ("y ~ t * age + plan", 8),
        ("y ~ t * center(age)", 5),
        ("y ~ np.log(age) * plan", 11),
        ("y ~ age + I(age**2)", 3),
        ("y ~ age * np.log(age)", 4),
    ],
)
def test_it_is_least_squares_on_means_and_indicators(route, start, formula, width):
    table = visits(start)
    result = fitted(route, table, **KEPT, **({"formula": formula} if formula else {}))
    assert (result.n_total, len(result.features)) == (len(table), width)
    assert "age[(missing)]" in result.features
    assert_is_least_squares(
        result.estimate, result.std_error, design(table, result.features), table.y
    )
    assert not warned(result) & {"skipped_rows", "left_out", "learnt_centre"}


@pytest.mark.parametrize("start", STARTS)
def test_robust_errors_do_not_depend_on_when_the_gaps_come(start):
    table = visits(start, 4000)
    result = fitted("events", table, model={"cov_type": "hc"}, **KEPT)
    _, slopes, errors = least_squares(design(table, result.features), table.y, cov_type="HC1")
    np.testing.assert_allclose(result.estimate, slopes, rtol=1e-6)
    np.testing.assert_allclose(result.std_error, errors, rtol=0.05)


@pytest.mark.parametrize("start", STARTS)
def test_a_logistic_model_takes_gaps_too(start):
    table = visits(start, 4000)
    table["y"] = (table.y > 0).astype(int)
    result = fitted("frame", table, 200, {"family": "binomial"}, **KEPT)
    fit = sm.Logit(table.y, sm.add_constant(design(table, result.features))).fit(disp=False)
    assert (np.abs(result.estimate - fit.params[1:]) < 0.1 * fit.bse[1:]).all()


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("options", [{"target": "y"}, {"formula": "y ~ t * age + plan"}])
def test_models_merge_whichever_has_had_gaps(start, options):
    table = visits(start)
    early, late = (streamed(part, **KEPT, **options) for part in (table[:200], table[200:]))
    whole = streamed(table, **KEPT, **options).summary()
    assert_same_model(
        OnlineDebiasedLasso.from_bytes(early.to_bytes(), True).merge(late).summary(), whole
    )
    assert_same_model(late.merge(early).summary(), whole)


def test_a_model_that_has_had_only_gaps_in_a_column_cannot_merge_yet():
    table = visits("only gaps at first")
    early, late = (streamed(part, target="y", **KEPT) for part in (table[:100], table[100:]))
    with pytest.raises(OdlassoError, match=r"only one .* has had a value of 'age', 'plan'"):
        late.merge(early)


def test_a_prediction_takes_the_gaps_that_the_model_has_had():
    table = visits()
    model = streamed(table, formula="y ~ t * age + plan", **KEPT)
    result = model.summary()
    expected = result.intercept + design(table, result.features) @ result.lasso
    np.testing.assert_allclose(model.predict(table), expected)
    with pytest.raises(OdlassoError, match="'t' is missing, and the model was fitted with no"):
        model.predict(table.assign(t=np.nan))


@pytest.mark.parametrize("start", STARTS)
def test_an_array_may_have_gaps(start):
    table = visits(start)
    X, model = table[["t", "age"]].to_numpy(), OnlineDebiasedLasso(**KEPT)
    for rows in np.array_split(np.arange(len(X)), 9):
        model.partial_fit(X[rows], table.y[rows].to_numpy())
    result, by_hand = model.summary(), design(table, ["t", "age", "age[(missing)]"])
    assert result.features == ("x0", "x1", "x1[(missing)]")
    assert_is_least_squares(result.estimate, result.std_error, by_hand, table.y)
    estimator = DebiasedLassoRegressor(**KEPT).fit(X, table.y)
    np.testing.assert_allclose(estimator.predict(X), model.predict(X), atol=1e-6)


def test_a_field_that_a_formula_names_may_be_absent_and_not_only_null():
    table = visits("only gaps at first")
    sparse = [{name: of for name, of in e.items() if of is not None} for e in events_of(table)]
    run = Run(sparse, formula="y ~ t * age", **KEPT)
    assert "'age'" in warning(run.results[0], "left_out")
    assert_same_model(run.flush(), fitted("csv", table, formula="y ~ t * age", **KEPT))


@pytest.mark.parametrize("model", [{}, {"cov_type": "hc"}, {"family": "binomial"}])
def test_a_control_far_from_zero_is_not_hidden_from_the_lasso_by_its_gaps(model):
    rng = np.random.default_rng(0)
    table, cause = pd.DataFrame(rng.normal(size=(300, 200))).add_prefix("v"), rng.normal(size=300)
    table = table.assign(t=cause + rng.normal(size=300), y=2 * cause + rng.normal(size=300))
    table["y"] = table.y > 0 if "family" in model else table.y
    year = np.where(rng.random(300) < 0.06, np.nan, 10 * cause)
    near, far = (
        fitted("frame", table.assign(year=year + at), 100, model, **KEPT) for at in (0, 1990)
    )
    assert (far.method, far.confirmed) == ("debiased_lasso", ("year",))
    # Robust errors and a family's rows rest on fits of their day, which saw the zeros.
    assert (np.abs(far.estimate - near.estimate) < (0.2 if model else 1e-6) * near.std_error).all()


def test_a_gap_is_no_outlier_but_a_wild_value_beside_it_is():
    table = visits().drop(columns="plan").assign(age=lambda of: 2000 - of.age.fillna(40))
    table.loc[500, "age"] = np.nan
    assert "outlier" not in warned(fitted("events", table, **KEPT))
    table.loc[600, "age"] = -9999
    assert "outlier" in warned(fitted("events", table, **KEPT))


@pytest.mark.parametrize("route", KINDS)
def test_the_gaps_of_a_yes_or_no_are_taken_against_no(route):
    table = visits()
    table = table[["y"]].assign(t=table.t.mask(table.age.isna()))
    result = fitted(route, table, **KEPT)
    X = np.column_stack([table.t.fillna(0), table.t.isna()])
    assert_is_least_squares(result.estimate, result.std_error, X, table.y)


@pytest.mark.parametrize("route", KINDS)
@pytest.mark.parametrize("name", ["age", "plan"])
def test_a_column_that_stops_coming_is_named_until_it_is_back(route, name):
    table = visits()
    table.loc[650:849, name] = None
    text = warning(fitted(route, table[:800], **KEPT), "went_missing")
    assert re.search(rf"no value of '{name}' in the last 15\d rows", text)
    assert "went_missing" not in warned(fitted(route, table, **KEPT))


def test_a_column_that_is_nearly_always_missing_has_not_stopped():
    table = visits(size=3000).assign(age=lambda of: of.age.where(of.index % 250 == 7))
    assert "went_missing" not in warned(fitted("frame", table, **KEPT))


@pytest.mark.parametrize("route", KINDS)
@pytest.mark.parametrize("wanted", ["plan[pro]", "age[(missing)]"])
def test_infer_may_name_a_coefficient_of_a_column_that_starts_with_gaps(route, wanted):
    table = visits("only gaps at first")
    result, whole = (fitted(route, table, model=of, **KEPT) for of in ({"targets": (wanted,)}, {}))
    assert result.n_total == len(table)
    np.testing.assert_allclose(result.estimate, [whole.to_frame().estimate[wanted]])


def test_empty_text_in_a_table_is_a_gap_among_numbers():
    table = visits("only gaps at first")
    as_text = table.assign(age=table.age.astype(object).where(table.age.notna(), ""))
    assert_same_model(fitted("frame", as_text, **KEPT), fitted("frame", table, **KEPT))


def test_a_key_that_has_had_no_gap_predicts_none_though_another_has(tmp_path):
    table = visits().drop(columns="plan").assign(k=lambda of: np.where(of.age > 45, "old", "rest"))
    table.to_csv(tmp_path / "past.csv", index=False)
    (tmp_path / "new.csv").write_text("k,t,age\nold,1,50\nold,1,\nrest,1,\n")
    flags = ["--response=y", "--missing=indicator", "--key=k", "--save=models"]
    succeeded(odlasso("fit", "past.csv", *flags, cwd=tmp_path))
    done = odlasso("predict", "models", "new.csv", "--key=k", "--keep=k", cwd=tmp_path)
    assert [line.endswith(",") for line in succeeded(done).split()[1:]] == [False, True, False]
    assert "fitted with no missing value" in done.stderr


def test_no_indicator_stands_in_for_the_response():
    table = visits()
    table.loc[::10, "y"] = np.nan
    for route in ("csv", "events"):
        text = warning(fitted(route, table, **KEPT), "skipped_rows")
        assert "90 of 900 rows (10%)" in text
        assert "'y'" in text
        assert "indicator" not in text
    with pytest.raises(OdlassoError, match="'y'"):
        fitted("frame", table, formula="y ~ t", **KEPT)


def test_a_bad_value_is_no_gap():
    events = events_of(visits())
    run = Run([*events, events[0] | {"age": "old"}], target="y", **KEPT)
    assert list(run.skipped) == [900]
    assert "'age'" in run.skipped[900]


@pytest.mark.parametrize("route", ["csv", "events"])
@pytest.mark.parametrize(("n_gaps", "warns"), [(18, False), (19, True)])
def test_skipping_over_two_percent_names_the_field_and_the_remedy(route, n_gaps, warns):
    table = visits().fillna({"age": 30, "plan": "pro"})
    table.loc[100 : 99 + n_gaps, "age"] = np.nan
    result = fitted(route, table)
    assert result.n_total == 900 - n_gaps
    assert ("skipped_rows" in warned(result)) == warns
    if warns:
        assert "missing values in 'age'" in warning(result, "skipped_rows")
        assert "--missing indicator" in warning(result, "skipped_rows")


def test_skipped_rows_are_counted_by_key():
    table = visits().drop(columns="plan").assign(k=lambda of: np.where(of.age > 45, "old", "rest"))
    found = file_results(table.to_csv(index=False).encode(), target="y", key="k")
    assert [key for key, result in found.items() if "skipped_rows" in warned(result)] == ["rest"]


def test_the_library_s_error_names_the_remedy():
    for table in (visits(), visits().drop(columns="plan")):
        with pytest.raises(OdlassoError, match="missing='indicator'"):
            fitted("frame", table)
    with pytest.raises(OdlassoError, match="missing"):
        OnlineDebiasedLasso(missing="mean")
    with pytest.raises(OdlassoError, match="paper"):
        OnlineDebiasedLasso.paper(**KEPT)
    with pytest.raises(OdlassoError, match="max_rank"):
        OnlineDebiasedLasso(max_rank=5, **KEPT)


@pytest.mark.parametrize("route", ["csv", "events"])
def test_the_ames_file_equals_statsmodels(route, shared_data):
    path, drop = shared_data / "ames_housing.csv", ("Order", "PID")
    table = pd.read_csv(path, keep_default_na=False, na_values=["", "NA"])
    table = table.drop(columns=["Unnamed: 0", *drop])
    assert table.isna().any(axis=1).all()
    if route == "csv":
        result = file_results(path.read_bytes(), 100, target="SalePrice", drop=drop, **KEPT)[
            "default"
        ]
    else:
        result = fitted(route, table, 100, target="SalePrice", **KEPT)
    y, text = table.pop("SalePrice"), table.select_dtypes(object)
    numbers = table.drop(columns=list(text))
    levels = pd.get_dummies(
        text.apply(lambda of: of.str.strip()).fillna("(missing)"), prefix_sep="["
    )
    gaps = numbers.isna().loc[:, numbers.isna().any()].add_suffix("[(missing)]")
    every = pd.concat(
        [numbers.fillna(numbers.mean()), gaps, levels.add_suffix("]")], axis=1
    ).astype(float)
    references = {f"{name}[{level}]" for name, level in result.references.items()}
    assert (result.n_total, set(result.references)) == (len(table), set(text))
    assert set(result.features) == set(every) - references
    assert_is_least_squares(result.estimate, result.std_error, every[list(result.features)], y)
