"""A formula gives what its writer meant, or says what to write. No term vanishes in silence."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._saved import container
from tests.events import Run
from tests.routes import KINDS, assert_same_model, events_of, file_results, fitted, streamed
from tests.support import warned, warning

_rng = np.random.default_rng(0)
TABLE = pd.DataFrame(_rng.uniform(1, 5, (600, 3)), columns=["x", "z", "before"])
TABLE["g"] = _rng.choice([*"abc"], 600)
TABLE["y"] = 10 + 4 * TABLE.x - TABLE.x**2 / 2 + _rng.normal(size=600)


@pytest.mark.parametrize("route", KINDS)
@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("y - before ~ x", "I(y - before) ~ x"),
        ("y**0.5 ~ x", "I(y**0.5) ~ x"),
        ("y ~ x + x**2", "y ~ x + I(x**2)"),
        ("y ~ x + x^2 + g:x^3", "y ~ x + I(x**2) + g:I(x**3)"),
        ("y ~ np.log(x)^2", "y ~ I(np.log(x)**2)"),
        ("y ~ (x + z)**2", "y ~ x * z"),
    ],
)
def test_arithmetic_that_can_mean_nothing_else(route, typed, meant):
    found, expected = (fitted(route, TABLE, formula=text) for text in (typed, meant))
    assert_same_model(found, expected)
    assert found.response == expected.response
    assert "formula" not in warned(found)


@pytest.mark.parametrize("route", KINDS)
@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("y ~ x - 1", "intercept cannot be removed"),
        ("y ~ 0 + x", "intercept cannot be removed"),
        ("y ~ x - z", "I(a - z)"),
        ("y ~ x * x", "I(x**2)"),
        ("y ~ x + x:x", "I(x**2)"),
        ("y ~ (x)**2", "I(x**2)"),
    ],
)
def test_a_term_that_is_lost_is_named_in_every_result(route, formula, said):
    assert said in warning(fitted(route, TABLE, formula=formula), "formula")


@pytest.mark.parametrize("formula", ["y ~ x * z - x:z", "y ~ . - z", "y ~ g / x", "y ~ (x + g)^2"])
def test_a_formula_that_means_what_it_says_is_not_warned_of(formula):
    assert "formula" not in warned(fitted("frame", TABLE, formula=formula))


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("y ~ x + offset(np.log(z))", "--exposure"),
        ("cbind(y, z) ~ x", "--weight"),
        ("y ~ I(x^2)", r"written \*\*"),
        ("y ~ factor(g)", r"C\(x\)"),
        ("y ~ ns(x, 3)", r"cr\(x"),
        ("y * z ~ x", r"I\("),
    ],
)
def test_a_refusal_has_a_remedy(formula, said):
    with pytest.raises(OdlassoError, match=said):
        fitted("csv", TABLE, formula=formula)


@pytest.mark.parametrize("spline", ["cr", "cc"])
def test_a_cubic_spline_has_estimates_and_the_fit_of_its_whole_basis(spline):
    result = fitted("csv", TABLE, formula=f"y ~ {spline}(x, df=4)")
    assert np.isfinite(result.estimate).tolist() == [True] * 3
    fit = smf.ols(f"y ~ 0 + {spline}(x, df=4)", TABLE).fit()
    assert result.sigma == pytest.approx(np.sqrt(fit.scale))


@pytest.mark.parametrize("route", KINDS)
@pytest.mark.parametrize(
    "levels", [["3.1", "3.10", "3.9"], [f"12345678901234567{n}" for n in "123"]]
)
def test_levels_that_are_one_number_stay_apart(route, levels):
    table = TABLE.assign(v=TABLE.g.map(dict(zip("abc", levels, strict=True))))
    result = fitted(route, table, formula="y ~ C(v)")
    assert result.features == tuple(f"C(v)[{level}]" for level in levels[1:])
    np.testing.assert_allclose(result.estimate, fitted(route, TABLE, formula="y ~ g").estimate)


@pytest.mark.parametrize("route", KINDS)
@pytest.mark.parametrize(
    ("no", "yes"),
    [("no click", "click"), ("not converted", "converted"), ("non-default", "default")],
)
def test_a_negated_label_is_zero(route, no, yes):
    table = TABLE[["x"]].assign(y=TABLE.y > 17)
    labelled = table.assign(y=np.where(table.y, yes, no))
    found, expected = (fitted(route, of, formula="y ~ x") for of in (labelled, table))
    assert_same_model(found, expected)


def test_a_saved_model_keeps_its_labels_and_its_reading_of_a_formula():
    table = TABLE.assign(y=np.where(TABLE.y > 17, "click", "no click"))
    expected = streamed(table, formula="y ~ x").summary()
    flipped = table[:300].replace({"click": "no click", "no click": "click"})
    _, meta, arrays = container.unpack(streamed(flipped, formula="y ~ x").to_bytes())
    meta["coding"]["columns"][0]["labels"] = ["click", "no click"]
    meta["formula"] = meta["coding"]["formula"]["text"] = "y ~ x + x**2"
    model = OnlineDebiasedLasso.from_bytes(container.pack(meta, arrays))
    result = model.partial_fit(table[300:]).summary()
    np.testing.assert_allclose(result.estimate, -expected.estimate)
    assert "'no click' as 1" in warning(result, "reversed_labels")
    assert "I(x**2)" in warning(result, "formula")


def test_a_row_with_no_exposure_and_no_events_tells_nothing():
    table = TABLE[["x"]].assign(hours=TABLE.z, y=np.random.default_rng(1).poisson(TABLE.z))
    table.loc[[7, 300], ["hours", "y"]] = 0
    rest, notes = table[table.hours > 0], []
    fit = sm.Poisson(rest.y, sm.add_constant(rest.x), exposure=rest.hours).fit(disp=False)
    options = {"model": {"family": "poisson"}, "target": "y", "exposure": "hours"}
    content = table.to_csv(index=False).encode()
    for result in (
        file_results(content, note=notes.append, **options)["default"],
        Run(events_of(table), **options).flush(),
    ):
        assert result.n_total == 598
        assert result.estimate[0] == pytest.approx(fit.params.x, abs=0.05 * fit.bse.x)
    assert "Skipped 2 rows with no exposure and no events." in notes
