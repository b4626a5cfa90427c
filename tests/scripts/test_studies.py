"""The studies with few replications. The bounds are wide enough for that, and no wider."""

import dataclasses

import numpy as np
import pytest

from odlasso._simulation import PAPER_DESIGNS, STRONG
from scripts.studies import cases, glms, panels, paper_tables, published, tables, watching

WORKERS = 2
CASES = {case.name: case for case in cases.simulated_cases()}


@pytest.fixture(scope="module")
def table_2():
    return paper_tables.simulate(PAPER_DESIGNS[2], 40)


def test_the_default_covers_in_the_papers_design_where_the_plain_correction_does_not(table_2):
    default, paper = table_2["default"], table_2["paper"]
    np.testing.assert_allclose(default.measure("CP", 0), 0.95, atol=0.01)
    assert default.measure("CP", STRONG).min() >= 0.88
    assert default.measure("CP", STRONG).mean() >= 0.92
    # Projecting window by window gave 0.210, and independence of the rows' order may cost 5%.
    assert default.measure("ACL", 0)[-1] <= 1.05 * 0.210
    assert paper.measure("CP", STRONG).mean() < 0.88


def test_least_squares_and_the_paper_preset_resemble_the_published_table(table_2):
    ols, *_, last = published.TABLES[2]["ASE"][0]
    assert table_2["least squares"].measure("ASE", 0)[0] == pytest.approx(ols, rel=0.1)
    assert table_2["paper"].measure("ASE", 0)[-1] == pytest.approx(last, rel=0.12)


@pytest.mark.parametrize(
    "name", [name for name in CASES if not name.startswith("Tests") and "200,000" not in name]
)
def test_coverage(name):
    measured = CASES[name].run(25)
    assert 0.925 <= measured["all"] <= 0.975
    signals = [
        measured[group] for group in ("strong", "nonzero", "that column") if group in measured
    ]
    # The fewest observations here are 50, and this is three of their standard errors.
    assert min(signals) >= 0.85


def test_coverage_does_not_decay_on_a_long_stream():
    case = next(case for name, case in CASES.items() if "200,000" in name)
    assert 0.92 <= case.run(10)["all"] <= 0.98


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("Tests")])
def test_error_rates(name):
    """The bound is 0.071, which a true rate of 0.10 would pass one time in 1,000."""
    measured = CASES[name].run(200, WORKERS)
    del measured["least squares"], measured["warned"]
    assert max(measured.values()) <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / 1000)
    assert measured["null group"] > 0.025


@pytest.mark.parametrize("n_rows", [100, 400])
@pytest.mark.parametrize("kind", tables.KINDS)
def test_ordinary_tables_with_few_rows(kind, n_rows):
    """With many rows they get least squares, which has exact tests of its own."""
    measured = cases.table_case(kind, n_rows).run(20, WORKERS)
    # At worst the intervals of a run all miss together, and this is three standard errors.
    assert measured["nonzero"] >= 0.94 - 3 * np.sqrt(0.06 * 0.94 / 100)
    assert kind.startswith(("Dense", "One wild")) or measured["warned"] <= 0.05


def test_the_study_can_tell_a_wrong_interval():
    case = next(case for name, case in CASES.items() if name.startswith("Autocorrelated"))
    classical = dataclasses.replace(
        case, experiment=dataclasses.replace(case.experiment, options={})
    )
    assert classical.run(5)["all"] < 0.85


def test_coverage_on_public_columns(shared_data):
    measured = {case.name: case.run(15)["all"] for case in cases.public_data_cases(shared_data)}
    assert measured.pop("Beijing columns, AR(1) noise, `classical`") < 0.85
    del measured["Beijing columns, noise tied to one, `classical`"]
    assert measured.pop("S&P 500 columns, an index of all 386") >= 0.9
    assert min(measured.values()) >= 0.91


def by_name(case):
    return case.name


@pytest.mark.parametrize("case", [c for c in glms.cases() if "00,000" not in c.name], ids=by_name)
def test_the_families_cover(case):
    measured = case.run(12, WORKERS)
    # With 108 zeros or 72 signals at the fewest, these are three standard errors.
    assert measured["zero"] >= 0.89
    assert measured.get("nonzero", 1) >= 0.85
    assert measured["false selection"] <= 0.25


def test_a_family_covers_with_rare_events_and_on_a_long_stream():
    for case in (case for case in glms.cases() if "00,000" in case.name):
        in_large_windows = dataclasses.replace(case.experiment, window=5000)
        measured = dataclasses.replace(case, experiment=in_large_windows).run(5, WORKERS)
        assert measured["zero"] >= 0.91
        assert measured["nonzero"] >= 0.83


@pytest.mark.parametrize("case", watching.anytime_cases(n_windows=50), ids=by_name)
def test_anytime_results_hold_at_every_window(case):
    measured = case.run(8, WORKERS)
    assert measured["ever missed"] <= 0.05
    assert measured["false confirmed"] <= 0.25
    assert measured["true confirmed"] >= 0.9


def test_the_study_can_tell_that_fixed_intervals_do_not():
    case = watching.anytime_cases(n_windows=50)[0]
    fixed = dataclasses.replace(case, experiment=dataclasses.replace(case.experiment, options={}))
    assert fixed.run(4)["ever missed"] > 0.2


def test_steady_streams_seldom_raise_an_alarm():
    assert np.mean([case.run(6, WORKERS)["any"] for case in watching.steady_cases(40)]) <= 0.1


@pytest.mark.parametrize("case", watching.fault_cases(), ids=by_name)
def test_faults_are_named(case):
    assert case.run(6, WORKERS)["named"] >= 0.8


@pytest.mark.parametrize("case", panels.cases()[:4], ids=by_name)
def test_clustered_intervals_cover(case):
    measured = case.run(12, WORKERS)
    assert measured["all"] >= 0.88
    assert measured["median gap"] <= 0.2
