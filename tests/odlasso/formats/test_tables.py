"""The heading and the digits of a printed result."""

import math
from dataclasses import replace

import numpy as np
import pytest

from odlasso import Contrast
from odlasso._result import text
from tests.job.dashboard.made_up import effect, experiment, result


def one(estimate, error, margin=None, **fields):
    margin = 2 * error if margin is None else margin
    values = estimate, error, estimate - margin, estimate + margin
    names = "estimate", "std_error", "ci_lower", "ci_upper"
    arrays = {name: np.array([value]) for name, value in zip(names, values, strict=True)}
    return replace(result(1, ["a"], **fields), **arrays)


def cells(shown, name):
    (line,) = (line for line in str(shown).splitlines() if line.startswith(f"{name} "))
    found = [cell for cell in line.removeprefix(name).split() if "*" not in cell]
    assert "".join(f"<td>{cell}</td>" for cell in found) in shown._repr_html_()
    return found


@pytest.mark.parametrize(
    ("fields", "heading"),
    [
        (
            {"method": "least_squares", "response": "revenue", "cov_type": "hc"},
            "revenue: least squares, hc errors, sigma 1",
        ),
        ({"anytime": True}, "y: debiased lasso, classical errors, anytime, sigma 1, lambda 0.1"),
        (
            {"method": "least_squares", "family": "binomial", "response": "click"},
            "click: logistic regression, classical errors",
        ),
        ({"family": "poisson"}, "y: Poisson debiased lasso, classical errors, lambda 0.1"),
        ({"sigma": math.nan, "lambda_": math.nan}, "y: debiased lasso, classical errors"),
    ],
)
def test_every_view_is_headed_by_the_response_and_the_estimator(fields, heading):
    shown = result(2, **fields)
    assert str(shown).splitlines()[:2] == [heading, "window 2, 200 rows"]
    assert f"<p>{heading}<br>window 2, 200 rows</p>" in shown._repr_html_()
    assert shown.plot().layout.title.text == f"{heading}<br><sub>window 2, 200 rows</sub>"


def test_the_key_is_named_unless_it_is_only_the_response():
    shown = result(2, response="spend", last_time="2026-01-18T01:40:00.000Z")
    facts = "window 2, 200 rows, to 2026-01-18 01:40:00 UTC"
    assert text.tables({"s1": shown}).splitlines()[1] == f"key s1: {facts}"
    assert text.tables({"spend": shown}).splitlines()[1] == facts


@pytest.mark.parametrize(
    ("estimate", "error", "expected"),
    [
        (1234567.8, 0.02, "1234567.800 0.020 1234567.760 1234567.840"),
        (-6.0731, 0.127, "-6.07 0.13 -6.33 -5.82"),
        (0.5, 0.0999, "0.50 0.10 0.30 0.70"),
        (-1.7912e-25, 4e-26, "-1.79e-25 4.0e-26 -2.59e-25 -9.9e-26"),
        (3.14159e20, 2e18, "3.142e+20 2.0e+18 3.102e+20 3.182e+20"),
        (2.0, 1e-30, "2.00000000000000 1.0e-30 2.00000000000000 2.00000000000000"),
        (math.nan, math.nan, "- - - -"),
    ],
)
def test_a_number_ends_at_the_second_digit_of_its_error(estimate, error, expected):
    contrast = Contrast(estimate, error, estimate - 2 * error, estimate + 2 * error, 0.5)
    shown = one(estimate, error, contrasts={"sum": contrast})
    for name in ("a", "sum"):
        found = cells(shown, name)
        assert " ".join(found[:2] + found[-2:]) == expected


@pytest.mark.parametrize(
    ("estimate", "error", "margin", "expected"),
    [
        (3.12e-5, 4e-6, None, ["1.0000312", "1.0000232", "1.0000392"]),
        (0.0, 3.0, None, ["1.0", "0.0025", "403"]),
        (0.1, 0.5, math.inf, ["1.11", "0", "inf"]),
    ],
)
def test_an_odds_ratio_has_the_digits_of_its_error(estimate, error, margin, expected):
    shown = one(estimate, error, margin, family="binomial")
    assert cells(shown, "a")[-3:] == expected
    assert shown.plot().data[0].hovertext == ("{} [{}, {}]".format(*expected),)


def test_a_tiny_lift_and_a_precise_segment_have_their_digits():
    effects = effect("B", None, 0.03, 0.01, 1e7), effect("C", "s[x]", 0.00031, 0.0001, 1e7)
    shown = experiment(1, effects=effects)
    assert cells(shown, "B")[2:6] == ["+0.030", "+0.010", "+0.050", "+3e-07%"]
    assert cells(shown, "C in s[x]")[2:5] == ["+0.00031", "+0.00011", "+0.00051"]
