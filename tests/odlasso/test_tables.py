"""What a notebook holds: pandas, polars and Arrow tables, sparse matrices and formulas."""

import copy
import decimal
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from scipy import sparse

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._sources.frames import intake
from tests import public_data
from tests.events import Run
from tests.support import fitted, outcomes, regression, result_of, warned

LIBRARIES = {
    "pandas": lambda table: table,
    "nullable": lambda table: table.convert_dtypes(),
    "pandas on Arrow": lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas,
    "Arrow": lambda table: pa.Table.from_pandas(table, preserve_index=False),
    "Arrow batch": lambda table: pa.RecordBatch.from_pandas(table, preserve_index=False),
}
every_library = pytest.mark.parametrize("convert", LIBRARIES.values(), ids=LIBRARIES)


def orders(n_rows=600, seed=0):
    """The region 'west' first appears halfway."""
    rng = np.random.default_rng(seed)
    late = np.arange(n_rows) >= n_rows / 2
    table = pd.DataFrame(
        {
            "price": rng.uniform(1, 8, n_rows),
            "units": rng.integers(9, size=n_rows),
            "promo": rng.random(n_rows) < 0.3,
            "region": np.array(["EU", "NA", "west"], object)[rng.integers(2 + late)],
            "arm": pd.Categorical(rng.choice(["1", "2", "3"], n_rows)),
        }
    )
    mean = 9 - table.price + table.promo + 2 * (table.region == "west") + 2 * (table.arm == "2")
    return table, pd.Series(rng.normal(mean), name="sales")


def streamed(table, y=None, convert=LIBRARIES["pandas"], **options):
    model = OnlineDebiasedLasso(**options)
    for start in range(0, len(table), 100):
        rows = slice(start, start + 100)
        model.partial_fit(convert(table[rows]), None if y is None else y[rows].to_numpy())
    return model


def assert_is_statsmodels(result, formula, table):
    fit = smf.ols(formula, table).fit()
    names = fit.params.index.str.replace("[T.True]", "").str.replace("[T.", "[")
    expected = pd.DataFrame({"estimate": fit.params, "std_error": fit.bse}).set_axis(names)[1:]
    found = result.to_frame()[["estimate", "std_error"]]
    pd.testing.assert_frame_equal(found, expected, check_like=True, check_names=False, rtol=1e-8)
    return fit


@every_library
def test_every_kind_of_column_and_a_late_level_give_the_offline_fit(convert):
    table, y = orders()
    model = streamed(table, y, convert)
    result = model.summary()
    formula = "sales ~ price + units + promo + region + arm"
    fit = assert_is_statsmodels(result, formula, table.assign(sales=y))
    assert {name: test.df for name, test in result.groups.items()} == {"arm": 2, "region": 2}
    assert not result.warnings
    assert np.abs(model.predict(convert(table)) - fit.fittedvalues).mean() < 0.1


@every_library
def test_a_table_of_numbers_keeps_its_names(convert):
    X, y = regression(0, 200, 3)
    result = streamed(pd.DataFrame(X, columns=list("abc")), pd.Series(y), convert).summary()
    assert result.features == ("a", "b", "c")
    np.testing.assert_allclose(result.estimate, result_of(X, y).estimate)


@every_library
@pytest.mark.parametrize("column", ["price", "units", "promo", "region", "arm"])
@pytest.mark.parametrize("is_first", [True, False])
def test_a_null_is_refused_by_its_row_and_column_and_changes_nothing(convert, column, is_first):
    table, y = orders(100)
    model = OnlineDebiasedLasso() if is_first else streamed(table, y)
    before, table = model.to_bytes(), table.astype({"units": "Int64", "promo": "boolean"})
    table.loc[7, column] = None
    with pytest.raises(OdlassoError, match=f"row 7, column '{column}'"):
        model.partial_fit(convert(table), y)
    assert model.to_bytes() == before


def test_a_dataframe_is_not_taken_for_arrow_by_the_name_of_a_column():
    X, y = regression(0, 50, 2)
    table = pd.DataFrame(X, columns=["column_names", "b"])
    assert result_of(table, y).features == ("column_names", "b")


def test_pd_na_is_found_among_plain_numbers_and_in_y():
    X, y = regression(0, 20, 2)
    table, y = pd.DataFrame(X, columns=["a", "b"]).convert_dtypes(), pd.Series(y)
    with pytest.raises(OdlassoError, match=r"y has .* at row 3"):
        OnlineDebiasedLasso().partial_fit(table, y.astype(object).mask(y.index == 3, pd.NA))
    table.loc[7, "b"] = pd.NA
    with pytest.raises(OdlassoError, match="missing value at row 7, column 'b'"):
        OnlineDebiasedLasso().partial_fit(table, y)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (pd.date_range("2026-01-01", periods=100), "type Datetime"),
        ([f"order-{index}" for index in range(100)], "like an identifier"),
        ([*map(str, range(99)), "n.v."], "numbers or dates as text, such as 'n.v.'"),
        ([f"${index % 40}" for index in range(100)], "numbers or dates as text"),
        (list(np.ones((100, 3))), "several values"),
        ([[1, 2]] * 100, "several values"),
    ],
)
def test_a_column_that_is_no_feature_is_refused_by_name(values, said):
    table, y = orders(100)
    with pytest.raises(OdlassoError, match=said) as raised:
        OnlineDebiasedLasso().partial_fit(table.assign(odd=values), y)
    assert "'odd'" in str(raised.value)


def test_numerals_and_decimals_are_numbers_until_a_word_comes():
    table, y = orders(100)
    spelt = table.assign(units=table.units.astype(str), price=table.price.map(decimal.Decimal))
    model = streamed(spelt, y)
    np.testing.assert_allclose(model.summary().estimate, streamed(table, y).summary().estimate)
    with pytest.raises(OdlassoError, match="'many' at row 0, column 'units'"):
        model.partial_fit(spelt.assign(units="many"), y)


def test_the_first_declared_level_with_rows_is_the_reference():
    table, y = orders(200)
    arms = table[["arm"]].astype(pd.CategoricalDtype(["0", "3", "1", "2"]))
    assert streamed(arms, y).summary().features == ("arm[1]", "arm[2]")
    as_enum = pl.DataFrame({"arm": list(table.arm)}, {"arm": pl.Enum(["3", "1", "2"])})
    for X in (as_enum, pa.table({"arm": pa.array(arms.arm.cat.as_ordered())})):
        assert OnlineDebiasedLasso().partial_fit(X, y).summary().features == ("arm[1]", "arm[2]")


@every_library
def test_a_model_that_took_a_category_as_a_number_goes_on_so(convert):
    table, y = orders(200)
    typed, numbers = table[["price", "arm"]], table[["price", "arm"]].astype({"arm": int})
    model = OnlineDebiasedLasso.from_bytes(streamed(numbers[:100], y[:100]).to_bytes())
    result = model.partial_fit(convert(typed[100:]), y[100:].to_numpy()).summary()
    np.testing.assert_allclose(result.estimate, streamed(numbers, y).summary().estimate)


def test_a_new_level_is_told_once_and_may_be_named_before_it_comes():
    table, y = orders()
    model = streamed(table[:400], y[:400], infer=["region[west]", "price"])
    assert model.summary().features == ("region[west]", "price")
    assert model.summary().estimate[0] == pytest.approx(2, abs=0.6)
    assert warned(streamed(table[:400], y[:400]).summary()) == {"new_level"}
    assert warned(streamed(table.replace({"west": "eu"}), y).summary()) == {"similar_levels"}
    with pytest.raises(OdlassoError, match="by name"):
        streamed(table, y, infer=[4])
    with pytest.raises(OdlassoError, match="two names"):
        OnlineDebiasedLasso(infer=["a"], targets=["a"])


def test_a_category_may_start_with_one_level_and_a_group_may_have_its_name():
    table, y = orders()
    table = table[["region"]].sort_values("region")
    assert_is_statsmodels(
        streamed(table, y[table.index]).summary(), "y ~ region", table.assign(y=y)
    )
    own = streamed(orders()[0], y, groups={"region": ["price", "units", "promo"]})
    assert own.summary().groups["region"].df == 3


def test_a_table_gives_what_the_same_events_give(shared_data):
    table = public_data.bank(shared_data).drop(columns="duration")[:30_000]
    job = Run(table.to_dict("records"), 500, {"family": "binomial"}, target="y").results[-1]
    raw = result_of(table.drop(columns="y"), table.y, 500, family="binomial")
    # Some columns are equal for a long while, and rounding must not decide between them.
    dummies = public_data.bank_columns(table.assign(duration=0))[list(job.features)]
    for result in (raw, result_of(dummies, table.y, 500, family="binomial")):
        assert result.features == job.features
        np.testing.assert_allclose(
            result.estimate / job.std_error, job.estimate / job.std_error, atol=1e-6
        )


@every_library
def test_a_formula_gives_the_offline_fit_with_or_without_its_left_side(convert):
    table, y = orders()
    right, whole = "np.log(price) * promo + region + C(units)", table.assign(sales=y)
    for model in (
        streamed(whole.assign(when=pd.Timestamp(0)), None, convert, formula=f"sales ~ {right}"),
        streamed(table, y, convert, formula=f"sales ~ {right}"),
        streamed(table, y, convert, formula=right),
    ):
        assert_is_statsmodels(model.summary(), f"sales ~ {right}", whole)
        assert np.corrcoef(model.predict(convert(table)), y)[0, 1] > 0.7


def test_a_formula_computes_with_a_category_of_numerals_and_reads_yes_and_no():
    table, y = orders(300)
    table["bought"] = np.where(y > 6, "yes", "no")
    model = streamed(table, formula="bought ~ price + I(arm * 2)", family="binomial")
    expected = result_of(np.c_[table.price, table.arm.astype(int) * 2], y > 6, family="binomial")
    np.testing.assert_allclose(model.summary().estimate, expected.estimate)


@pytest.mark.parametrize(
    ("formula", "has_y", "said"),
    [
        ("np.log(price) ~ units", True, "leave out y"),
        ("price", False, "give y"),
        (None, False, "give y"),
        ("price ~ unit", False, "the formula: there is no column 'unit'. Did you mean 'units'"),
        ("price ~ np.log(units)", False, r"at row \d+ of X, 'np.log\(units\)' is not a finite"),
        ("region ~ price", False, "which value counts as 1"),
        ("price ~ arm + I(arm == 2):units", False, r"write C\(arm\)"),
        ("price ~ (", False, "cannot read the formula"),
    ],
)
def test_a_mistake_about_the_formula_is_named(formula, has_y, said):
    table, y = orders(100)
    with pytest.raises(OdlassoError, match=said):
        streamed(table[:50], y[:50] if has_y else None, formula=formula)


@pytest.mark.parametrize(
    ("values", "formula", "n_features"),
    [
        (["1.1", "1.10", "1.2"], "C(code)", 2),
        ([10**17 + 1, 10**17 + 2, 10**17 + 3], "C(code)", 2),
        (["01", "02", "03"], "C(code, contr.treatment('02'))", 2),
        (["18_24", "25_34", "35_44"], None, 2),
        (pd.Categorical(["1", "2", "3"]).tolist(), "C(code) + I(code == '2'):x", 3),
    ],
)
def test_codes_that_look_like_numbers_stay_apart(values, formula, n_features):
    X, y = regression(0, 90, 1)
    table = pd.DataFrame({"code": values * 30} | ({"x": X[:, 0]} if formula else {}))
    result = OnlineDebiasedLasso(formula=formula).partial_fit(table, y).summary()
    assert np.isfinite(result.estimate).sum() == n_features


def test_what_would_be_misread_is_refused():
    table, y = orders(100)
    twins = streamed(table.assign(Price=table.price**2), y)
    logged, plain = streamed(table, y, formula="np.log(price)"), streamed(table[["price"]], y)
    sizes = table.astype({"region": pd.CategoricalDtype(["NA", "EU", "west"], ordered=True)})
    for attempt, said in (
        (lambda: twins.predict(table), "no column 'Price'"),
        (lambda: logged.predict(table[["price"]].to_numpy()), "needs a table"),
        (lambda: streamed(table, y, formula="price").merge(plain), "only one of the models"),
        (lambda: streamed(sizes, y, formula="I(region >= 'EU')"), "in alphabetical order"),
    ):
        with pytest.raises(OdlassoError, match=said):
            attempt()


def test_columns_named_by_place_and_an_index_in_arrow_are_no_features():
    table, y = orders(100)
    by_place = pd.DataFrame({0: table.price, 1: pd.Categorical(1 + table.promo)})
    model = streamed(by_place, y)
    np.testing.assert_array_equal(model.predict(by_place.astype({1: int})), model.predict(by_place))
    stored = pa.Table.from_pandas(table[["price"]][table.promo])
    assert OnlineDebiasedLasso().partial_fit(stored, y[table.promo]).summary().features == (
        "price",
    )


def test_a_saved_model_keeps_its_categories_and_its_formula():
    table, y = orders()
    table["sales"], formula = y, "sales ~ scale(price) * region"
    model = OnlineDebiasedLasso(formula=formula)
    for start in range(0, 600, 100):
        model = OnlineDebiasedLasso.from_bytes(model.to_bytes()).partial_fit(table[start:][:100])
    whole = streamed(table, formula=formula)
    assert model.to_bytes() == whole.to_bytes()
    raw = table[["region", "price"]]
    np.testing.assert_array_equal(model.predict(raw), whole.predict(table))
    with pytest.warns(UserWarning, match="no rows of 'moon' in 'region'"):
        unseen = model.predict(raw.assign(region="moon"))
    np.testing.assert_array_equal(unseen, model.predict(raw.assign(region="EU")))
    with pytest.raises(OdlassoError, match="no column 'price'"):
        model.predict(table[["region"]])


def test_features_that_are_already_encoded_are_taken_as_they_stand():
    table, y = orders(200)
    model = streamed(table[["price", "arm"]], y)
    encoded = table[["price"]].assign(**{f"arm[{level}]": table.arm == level for level in "32"})
    expected = model.predict(table)
    np.testing.assert_allclose(model.predict(encoded), expected)
    np.testing.assert_allclose(model.predict(encoded.to_numpy(float)[:, [0, 2, 1]]), expected)
    assert model.partial_fit(encoded, y).summary().n_total == 400


def test_code_in_a_saved_formula_runs_only_if_it_is_trusted(tmp_path):
    table, y = orders(100)
    mark = tmp_path / "ran.npy"
    model = streamed(table, y, formula=f"I(price + bool(np.save({str(mark)!r}, 1)))")
    mark.unlink()
    for data in (model.to_bytes(), OnlineDebiasedLasso(formula=model._columns.formula).to_bytes()):
        with pytest.raises(OdlassoError, match="trusted=True"):
            copy.deepcopy(OnlineDebiasedLasso.from_bytes(data)).partial_fit(table, y)
    with pytest.raises(OdlassoError, match="trusted=True"):
        OnlineDebiasedLasso.from_bytes(model.to_bytes()).predict(table)
    assert not mark.exists()
    trusted = OnlineDebiasedLasso.from_bytes(model.to_bytes(), trusted=True)
    for other in (trusted, pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(other.predict(table), model.predict(table))


def test_models_of_tables_merge_though_their_levels_differ():
    table, y = orders()
    merged = streamed(table[:300], y[:300]).merge(streamed(table[300:], y[300:]))
    np.testing.assert_allclose(merged.summary().estimate, streamed(table, y).summary().estimate)
    assert merged.partial_fit(table, y).summary().groups["region"].df == 2


@pytest.mark.parametrize("name", ["y", "sample_weight", "offset"])
def test_another_index_is_paired_by_position_with_a_warning_that_stays(name):
    X, y = regression(0, 400, 3)
    given = {"y": y, "sample_weight": np.ones(400), "offset": np.zeros(400)}
    shuffled = pd.Series(given[name], np.random.default_rng(0).permutation(400))
    per_row = given | {name: shuffled}
    model = fitted(pd.DataFrame(X), per_row.pop("y"), 100, per_row)
    np.testing.assert_allclose(model.summary().estimate, result_of(X, y).estimate)
    model = OnlineDebiasedLasso.from_bytes(model.to_bytes()).partial_fit(X, y)
    for each in (model, fitted(X, y).merge(model)):
        (warning,) = each.summary().warnings
        assert warning.startswith("unaligned_index: ")
        assert f"X and {name} had different indexes" in warning


def test_a_fresh_series_beside_dates_is_no_cause_for_a_warning():
    X, y = regression(0, 100, 3)
    dated = pd.DataFrame(X, pd.date_range("2026-01-01", periods=100))
    assert not result_of(dated, pd.Series(y)).warnings
    assert warned(result_of(dated[::-1], pd.Series(y))) == {"unaligned_index"}
    named = pd.Index([None, *map(str, range(99))], dtype="string")
    assert not result_of(dated.set_axis(named), pd.Series(y, named)).warnings


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_sparse_window_goes_in_pieces_and_is_one_window(form, family, monkeypatch):
    monkeypatch.setattr(intake, "_PIECE_CELLS", 1000)
    X, y = outcomes(0, 450, 10, family)
    X[np.abs(X) < 1], weights = 0, np.arange(450) % 3
    model = OnlineDebiasedLasso(family=family).partial_fit(form(X), y, weights, 0.5)
    found = model.summary()
    expected = OnlineDebiasedLasso(family=family).partial_fit(X, y, weights, 0.5).summary()
    assert (found.window, found.n_window) == (1, 450)
    np.testing.assert_allclose(found.ci_lower, expected.ci_lower, atol=1e-5)
    np.testing.assert_allclose(model.predict(form(X)), model.predict(X))
    before, X[400, 3] = model.to_bytes(), np.nan
    with pytest.raises(OdlassoError, match="NaN at row 400, column 3"):
        model.partial_fit(form(X), y)
    assert model.to_bytes() == before


def test_a_sparse_matrix_is_never_dense_as_a_whole(monkeypatch):
    monkeypatch.setattr(intake, "_PIECE_CELLS", 2**18)
    rng = np.random.default_rng(0)
    X = sparse.random(100_000, 100, 0.01, "csr", random_state=rng)
    y = 5 * X[:, 3].toarray()[:, 0] + rng.normal(size=100_000)
    OnlineDebiasedLasso().partial_fit(X[:6000], y[:6000]).summary()
    tracemalloc.start()
    model = OnlineDebiasedLasso().partial_fit(X, y)
    model.predict(X)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 * 100_000 * 100 / 3
    assert model.summary().confirmed == ("x3",)
