"""Choosing a reference level, naming a category, and reading the names that are printed."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from odlasso import OdlassoError
from odlasso._output import results
from tests.events import Run
from tests.routes import KINDS, events_of, fitted
from tests.support import warned, warning

_rng = np.random.default_rng(0)
TABLE = pd.DataFrame(_rng.normal(size=(600, 2)), columns=["x", "y"]).assign(
    arm=_rng.choice(["Mens E-Mail", "No E-Mail", "Womens E-Mail"], 600),
    tier=_rng.integers(1, 4, 600),
)
CONTROL = {"arm": "No E-Mail"}
ARMS = ("arm[Mens E-Mail]", "arm[Womens E-Mail]")


@pytest.mark.parametrize("route", KINDS)
@pytest.mark.parametrize("options", [{}, {"formula": "y ~ x + arm + C(tier)"}])
def test_a_reference_changes_no_name(route, options):
    result = fitted(route, TABLE, reference=CONTROL | {"tier": "2"}, **options)
    tier = "C(tier)" if options else "tier"
    assert result.features == ("x", *ARMS, f"{tier}[1]", f"{tier}[3]")
    assert (result.response, result.references) == ("y", CONTROL | {tier: "2"})
    fit = smf.ols("y ~ C(arm, Treatment('No E-Mail')) + C(tier, Treatment(2)) + x", TABLE).fit()
    np.testing.assert_allclose(result.estimate, np.roll(fit.params[1:], 1))
    decoded = results.decode(results.encode("k", result))[1]
    assert (decoded.response, decoded.references) == (result.response, result.references)
    assert "arm[No E-Mail]" in str(result).splitlines()[-1]


@pytest.mark.parametrize("route", ["frame", "events"])
def test_a_reference_may_come_late_and_is_warned_of_until_it_does(route):
    table = TABLE.sort_values("arm", key=lambda arm: arm == "No E-Mail")
    early = fitted(route, table[:200], reference=CONTROL)
    assert "has had no row of its reference level 'No E-Mail'" in warning(early, "reference")
    assert not early.confirmed
    late, expected = (fitted(of, table, reference=CONTROL) for of in (route, "csv"))
    np.testing.assert_allclose(late.estimate, expected.estimate)
    assert "reference" not in warned(late)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"reference": {"arm": "No Email"}}, "no level 'No Email'.*'No E-Mail'"),
        ({"reference": {"amr": "x"}}, "'amr'"),
        ({"reference": {"y": "1"}}, "is the response"),
        ({"reference": CONTROL, "formula": "y ~ x"}, "not a categorical column of the model"),
        ({"reference": CONTROL, "formula": "y ~ C(arm, contr.sum)"}, "its own contrasts"),
    ],
)
def test_a_reference_that_cannot_be_is_refused(options, said):
    with pytest.raises(OdlassoError, match=said):
        fitted("csv", TABLE, **options)


@pytest.mark.parametrize("route", KINDS)
@pytest.mark.parametrize("formula", ["y ~ x + arm", "y ~ x + C(arm)"])
def test_infer_takes_a_category_for_all_its_levels_even_late_ones(route, formula):
    table = TABLE.sort_values("arm")
    result = fitted(route, table, model={"targets": ("arm",)}, formula=formula)
    whole = fitted(route, table, formula=formula)
    assert result.features == whole.features[1:]
    np.testing.assert_allclose(result.estimate, whole.estimate[1:])
    assert list(result.groups) == list(whole.groups)


def test_the_response_is_named_as_it_was_computed():
    assert fitted("frame", TABLE, formula="np.exp(y) ~ x").response == "np.exp(y)"
    assert fitted("frame", TABLE[["x", "y"]]).response == "y"


def test_no_printed_name_is_cut():
    result = fitted("frame", TABLE, formula="y ~ C(arm, contr.treatment('No E-Mail')) * x")
    printed = str(result)
    assert max(map(len, result.features)) > 50
    for name in (*result.features, *result.groups):
        assert any(f"{line} ".startswith(f"{name} ") for line in printed.splitlines())


@pytest.mark.parametrize("formula", ["y ~ x + site", "y ~ x + x:site"])
def test_pooling_says_its_share_of_the_rows_and_that_it_can_bias(formula):
    sites = [f"s{site}" for site in np.random.default_rng(1).integers(0, 20, 600)]
    table = TABLE.assign(site=sites)
    result = Run(events_of(table), formula=formula, max_levels=8).flush()
    own = {result.references["site"], *(name.partition("[")[2][:-1] for name in result.features)}
    text = warning(result, "pooled_levels")
    assert f"with {1 - table.site.isin(own).mean():.0%} of the rows" in text
    assert "other estimates can be biased" in text
