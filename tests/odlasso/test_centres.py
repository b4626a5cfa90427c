"""What the first window teaches a formula must not decide the answer."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from odlasso import OnlineDebiasedLasso
from odlasso._saved import container
from tests.routes import KINDS, assert_same_model, file_results, fitted, streamed
from tests.support import warned, warning


def trial(size=3000):
    """At the mean of x, t does nothing. The first window's mean is far from that."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(size, 2)), columns=["x", "z"])
    table.loc[:49, ["x", "z"]] += 2
    table = table.assign(
        t=rng.integers(0, 2, size),
        arm=rng.choice([*"abc"], size),
        n=rng.integers(1, 4, size),
        user=rng.integers(0, 300, size),
    )
    eta = 0.5 * table.t * (table.x - table.x.mean()) + 0.3 * table.z
    return table.assign(y=eta + rng.normal(size=size), k=rng.poisson(np.exp(eta / 2)))


TABLE = trial()
CENTRED = TABLE.assign(x=TABLE.x - TABLE.x.mean(), z=TABLE.z - TABLE.z.mean())


def by_hand(formula, model=None, table=CENTRED, **columns):
    plain = formula.replace("center(x)", "x").replace("center(z)", "z")
    return fitted("frame", table, 50, model, formula=plain, **columns)


def assert_close(found, expected, tolerance):
    """In standard errors."""
    assert (np.abs(found.estimate - expected.estimate) < tolerance * expected.std_error).all()
    np.testing.assert_allclose(found.std_error, expected.std_error, rtol=tolerance)
    distance = abs(found.intercept_estimate - expected.intercept_estimate)
    assert distance < tolerance * expected.intercept_std_error


@pytest.mark.parametrize("route", KINDS)
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ t * center(x)",
        "y ~ arm * center(x) + center(z)",
        "y ~ t * center(x) * center(z)",
        "y ~ C(arm, contr.sum) * center(x)",
        "y ~ arm + arm:center(x)",
    ],
)
def test_main_effects_are_read_at_the_mean_of_all_rows(route, formula):
    result = fitted(route, TABLE, formula=formula)
    assert_close(result, by_hand(formula), 1e-6)
    assert not {"t", "arm[b]", "arm[c]"} & set(result.confirmed)
    assert "learnt_centre" not in warned(result)


@pytest.mark.parametrize(
    ("model", "columns", "tolerance"),
    [
        # Robust errors and the lasso depend a little on the columns of their day.
        ({"cov_type": "hc"}, {}, 0.01),
        ({"cov_type": "hac"}, {}, 0.01),
        ({"cov_type": "clustered"}, {"cluster_by": "user"}, 0.01),
        ({}, {"weight": "n"}, 1e-6),
        ({"half_life": 800}, {}, 1e-6),
        ({"method": "lasso"}, {}, 0.2),
        ({"family": "poisson"}, {}, 0.05),
    ],
)
def test_so_they_are_with_any_errors_weights_or_family(model, columns, tolerance):
    formula = f"{'k' if 'family' in model else 'y'} ~ t * center(x) + z"
    result = fitted("events", TABLE, 50, model, formula=formula, **columns)
    expected = by_hand(formula, model, TABLE.assign(x=CENTRED.x), **columns)
    assert_close(result, expected, tolerance)
    assert "t" not in result.confirmed


def test_it_is_statsmodels_answer():
    fit = smf.ols("y ~ t * center(x)", TABLE).fit()
    result = fitted("events", TABLE, formula="y ~ t * center(x)")
    np.testing.assert_allclose([result.intercept_estimate, *result.estimate], fit.params)
    np.testing.assert_allclose([result.intercept_std_error, *result.std_error], fit.bse)


def test_reading_a_result_changes_nothing_and_predictions_agree_with_it():
    model = streamed(TABLE, formula="y ~ t * center(x)")
    predicted, result = model.predict(TABLE), model.summary()
    saved = model.to_bytes()
    model.summary()
    assert model.to_bytes() == saved
    np.testing.assert_array_equal(model.predict(TABLE), predicted)
    X = np.column_stack([TABLE.t, CENTRED.x, TABLE.t * CENTRED.x])
    np.testing.assert_allclose(result.intercept + X @ result.lasso, predicted, atol=1e-9)


def test_each_key_of_a_file_has_its_own_mean():
    table = TABLE.assign(key=np.where(TABLE.x > 0, "high", "low"))
    found = file_results(table.to_csv(index=False).encode(), formula="y ~ t * center(x)", key="key")
    for key, rows in table.groupby("key"):
        assert_same_model(found[key], fitted("events", rows, formula="y ~ t * center(x)"))


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ t + t:center(x) + t:center(x):center(z)",
        "y ~ t * I(center(x) ** 2)",
        "y ~ t * C(center(x) > 0)",
        "y ~ t * bs(x, df=4, extrapolation='extend')",
    ],
)
def test_where_the_sums_cannot_move_a_centre_nothing_that_rests_on_it_is_confirmed(formula):
    table = TABLE.assign(y=TABLE.y + 9 * TABLE.t + TABLE.n)
    result = fitted("frame", table, formula=f"{formula} + n")
    assert "'t'" in warning(result, "learnt_centre")
    assert "t" in result.selected
    assert "t" not in result.confirmed
    assert "n" in result.confirmed
    whole = fitted("csv", table, formula=formula)
    assert ("t" in whole.confirmed, "learnt_centre" in warned(whole)) == (True, False)


def test_the_papers_estimator_cannot_move_a_centre():
    model = OnlineDebiasedLasso.paper(formula="y ~ t * center(x)")
    result = model.partial_fit(TABLE[:50]).partial_fit(TABLE[50:]).summary()
    assert "'t'" in warning(result, "learnt_centre")
    assert "t" not in result.confirmed


@pytest.mark.parametrize("weight", [None, "n"])
def test_a_model_saved_without_its_sums_finds_them_or_warns(weight):
    model = streamed(TABLE, formula="y ~ t * center(x)", weight=weight)
    _, meta, arrays = container.unpack(model.to_bytes())
    del meta["column_sums"]
    result = OnlineDebiasedLasso.from_bytes(container.pack(meta, arrays)).summary()
    assert "t" not in result.confirmed
    assert ("learnt_centre" in warned(result)) == bool(weight)
    if not weight:
        assert_same_model(result, model.summary())
