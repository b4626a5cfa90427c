"""Effects and contrasts in messages, tables, CSV and notebooks."""

import io
import math
from dataclasses import replace

import pandas as pd
import pytest

from odlasso import OdlassoError
from odlasso._output import results, spreadsheet
from odlasso._result.text import as_text
from tests.job.dashboard.made_up import MARKUP, effect, experiment, names, result
from tests.support import assert_fits_schema, json_lines

BROKEN = "sample_ratio: A has 48% of the units"


def row(shown, name):
    (line,) = (
        line for line in str(shown).splitlines() if line.startswith((f"{name}  ", f"{name} *"))
    )
    return " ".join(line.removeprefix(name).split())


def as_csv(shown):
    spreadsheet.write_csv([("k", shown)], stream := io.StringIO())
    return pd.read_csv(io.StringIO(stream.getvalue()), float_precision="round_trip")


def test_unknown_values_and_infinite_ends_survive_strict_json():
    encoded = results.encode("k", sent := experiment(4))
    assert_fits_schema("result", *json_lines(encoded.decode()))
    _, found = results.decode(encoded)
    assert repr(found.effects) == repr(sent.effects)
    assert (found.contrasts, found.segments, str(found)) == (
        sent.contrasts,
        sent.segments,
        str(sent),
    )


def test_effects_outlast_the_coefficients_of_a_result_that_is_cut():
    asked = experiment(4)
    fields = ("treatment", "references", "effects", "contrasts")
    wide = result(4, names(300), warnings=(BROKEN,), **{of: getattr(asked, of) for of in fields})

    def within(limit):
        cut = results.encode_within("k", wide, limit)
        assert len(cut) <= limit
        assert_fits_schema("result", *json_lines(cut.decode()))
        return results.decode(cut)[1]

    assert repr(within(15_000).effects) == repr(asked.effects)
    assert 0 < len(within(15_000).features) < 300
    small = within(2500)
    assert (small.features, small.effects[:2]) == ((), asked.effects[:2])
    assert asked.effects[-2] in small.effects
    assert (small.references, small.contrasts) == ({"arm": "A"}, asked.contrasts)
    assert f"only {len(small.effects)} of 42 effects" in small.warnings[0]
    assert small.warnings[1] == BROKEN
    assert within(700).effects == ()


def test_a_table_leads_with_the_effects():
    shown = experiment(4)
    assert str(shown).splitlines()[3].startswith("arm against A")
    assert row(shown, "B") == "** 0.1100 0.1000 +0.0100 +0.0060 +0.0140 +10.0% +6.0% +14.0%"
    assert row(shown, "B in country[c0]") == " ".join("-" * 8)
    assert row(shown, "C in country[c1]").endswith("+0.0010 -inf +inf +1.0% -inf +inf")
    assert row(shown, "country") == "61.50 38 0.009"
    assert row(shown, "b_c") == "0.0104 0.0020 0.000 0.0064 0.0144"
    assert "** 2 of 42 effects confirmed" in str(shown)
    short = as_text(shown, most=1)
    assert row(short, "B in country[c19]").startswith("**")
    assert "... and 39 more" in short


def test_a_small_difference_of_large_means_has_its_digits():
    shown = experiment(1, effects=(effect("B", None, 0.012, 0.004, control=123.456),))
    assert row(shown, "B").startswith("123.4680 123.4560 +0.0120 +0.0040 +0.0200 +0.010% +0.003%")


def test_a_broken_assignment_is_told_before_any_effect():
    shown = experiment(4, warnings=("outlier: one", BROKEN))
    for view in (str(shown), shown._repr_html_()):
        assert view.count(BROKEN) == 1
        assert view.index("cannot be trusted") < view.index(BROKEN) < view.index("arm against A")
        assert "the ones to act on" not in view
    assert "cannot be trusted" in shown.plot().layout.title.text
    assert set(as_csv(shown).query("kind == 'effect'").warning) == {"sample_ratio"}
    with pytest.warns(UserWarning, match=BROKEN):
        shown.to_frame("effects")


def test_csv_gains_lines_and_columns_only_for_what_was_asked():
    shown = experiment(4)
    table = as_csv(shown)
    kinds = ["effect"] * 42 + ["segment_test", "contrast"] + ["coefficient"] * 3
    assert list(table.kind) == kinds
    frame = shown.to_frame("effects")
    numbers = frame.select_dtypes("number")
    pd.testing.assert_frame_equal(table[:42][numbers.columns], numbers)
    assert list(table.confirmed[:2]) == list(frame.confirmed[:2]) == [True, False]
    assert list(table.loc[43, ["feature", "estimate"]]) == ["b_c", 0.0104]
    usual = ["key", "window", "n_total", "feature", *shown.to_frame()]
    assert list(as_csv(result(1))) == usual
    assert list(as_csv(result(1, contrasts=shown.contrasts))) == [*usual, "kind"]
    hostile = replace(shown, effects=(effect("=1+1", None, -1, 1),))
    assert list(as_csv(hostile).loc[0, ["arm", "difference"]]) == ["'=1+1", -1]


def test_a_frame_is_of_the_coefficients_unless_another_is_asked_for():
    shown = experiment(4)
    assert list(shown.to_frame().index) == list(shown.features)
    assert shown.to_frame("contrasts").ci_upper["b_c"] == 0.0144
    assert list(result(1).to_frame("effects")) == list(shown.to_frame("effects"))
    assert result(1).to_frame("contrasts").shape == (0, 5)
    with pytest.raises(OdlassoError, match="not 'lifts'"):
        shown.to_frame("lifts")


def test_a_notebook_shows_the_effects_and_no_markup_of_the_user_s():
    effects = effect(MARKUP[3], None, 0.01, 0.002), effect("C", None, math.nan, math.nan)
    shown = experiment(1, effects=effects)
    html = shown._repr_html_()
    assert MARKUP[3] not in html
    assert html.index("<td>+10.0%</td>") < html.index("b_c") < html.index("arm[B]")
    (trace,) = shown.plot().data
    assert (trace.name, *trace.x) == ("confirmed", 0.01)
    assert trace.error_x.array == pytest.approx([0.004])
