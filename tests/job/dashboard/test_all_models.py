"""The view of all models, and the mark that holds over them."""

import math

import numpy as np
import pytest
from selenium.webdriver.common.keys import Keys

from job._dashboard.terms import Term, confirmed_overall, share_of_each
from odlasso import OnlineDebiasedLasso
from odlasso._output import results
from tests.job.dashboard.made_up import MARKUP, experiment, line
from tests.support import wait_for

KEYS = "#models-table td:first-child"


def test_over_many_models_some_marks_are_false_but_hardly_one_that_holds_over_all():
    rng, n_models, n_fleets = np.random.default_rng(0), 20, 15
    ever = np.zeros((2, n_fleets), bool)
    for fleet, _ in np.ndindex(n_fleets, n_models):
        model = OnlineDebiasedLasso(level=0.8)
        for _ in range(12):
            result = model.partial_fit(rng.normal(size=(100, 2)), rng.normal(size=100)).summary()
            ever[:, fleet] |= bool(result.confirmed), bool(confirmed_overall(result, n_models))
    by_itself, overall = ever.mean(axis=1)
    assert overall <= 0.2 < by_itself


def test_the_mark_is_that_of_a_model_whose_level_is_shared_among_them():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 12))
    y = X @ np.linspace(0.05, 0.16, 12) + rng.normal(size=2000)
    usual, strict = (
        OnlineDebiasedLasso(level=level).partial_fit(X, y).summary()
        for level in (0.95, 1 - 0.05 * share_of_each(100))
    )
    _, sent = results.decode(results.encode("k", usual))
    assert 0 < len(strict.confirmed) < len(usual.confirmed)
    assert confirmed_overall(sent, 100) == [Term("coefficient", of) for of in strict.confirmed]


def test_the_shares_of_models_that_join_one_by_one_add_up_to_no_more_than_one():
    shares = np.array([share_of_each(count) for count in range(1, 100_001)])
    assert 0.9 < shares.sum() < 1
    assert (np.diff(shares) < 0).all()


def store(number):
    """Nine are confirmed, and the last six of those over all 30 models."""
    marks = {}
    if number <= 9:
        marks = {"confirmed": ("b",), "p_confirmed": {"b": 0.0002 if number <= 3 else 0.0001}}
    return line(
        f"store {number}",
        number,
        "ac" if number == 30 else "abc",
        [1, 3] if number == 30 else [1, 10 - number / 2, 3],
        response="sales",
        warnings=("drift: it has changed",) * (number == 12),
        last_time=f"2026-01-01T10:{number:02}:00.000Z",
        **marks,
    )


@pytest.fixture(scope="module")
def stores(report_of):
    return report_of(map(store, range(1, 31)))


def numbers(page):
    return [int(key.split()[1]) for key in page.texts(KEYS)]


def test_the_page_opens_on_all_models_with_the_confirmed_first(sized, stores):
    sized.open(stores)
    sized.await_text("#models-title", "b, in 30 models")
    assert sized.texts("#models-tally") == ["9 confirmed, 6 of them over all; 1 with warnings."]
    assert "among many models some are false" in sized.find("#models-marks").text
    assert numbers(sized) == [4, 5, 6, 7, 8, 9, 1, 2, 3, *range(10, 31)]
    assert sized.texts("[data-name='store 4'] td") == [
        *("store 4", "✓✓ over all", "", "8.007.75 to 8.25", "400", "26 min earlier", "")
    ]
    assert sized.texts("[data-name='store 30'] .interval") == ["–not in this model"]
    places = "return [...document.querySelectorAll('#models .point')].map(of => of.offsetLeft)"
    assert len(sized.run(places)) == 29
    assert sized.run(places)[9:25] == sorted(set(sized.run(places)[9:25]), reverse=True)
    assert sized.cut_off("html, #models-scroller") == []


def test_it_is_sorted_searched_and_filtered_and_a_bookmark_keeps_the_filter(sized, stores):
    sized.open(stores)
    sized.await_text("#models-title", "30 models")
    sized.find("#models-table th:first-child button").click()
    assert numbers(sized) == list(range(1, 31))
    sized.find("#models-table th.rows button").click()
    assert numbers(sized) == list(range(30, 0, -1))
    sized.search("store 3")
    assert numbers(sized) == [30, 23, 13, 3]
    sized.search("")
    for choice, expected in {"✓✓ over all": range(4, 10), "with warnings": [12]}.items():
        sized.select("#show", choice)
        assert sorted(numbers(sized)) == list(expected)
    sized.find(".chips [data-action]").click()
    assert "half_life" in sized.find("#remedy").text
    sized.press(Keys.ESCAPE)

    sized.select("#term", "c")
    sized.open(sized.driver.current_url)
    sized.await_text("#models-title", "c, in 30 models")
    assert numbers(sized) == [12]
    sized.find(KEYS).click()
    sized.await_text("#model-title", "store 12: sales")
    sized.driver.back()
    wait_for(lambda: numbers(sized) == [12], "all models again")


def test_effects_come_first_and_unlike_references_are_pointed_out(browser, report_of):
    other = {"references": {"arm": "Z"}}
    lines = [results.encode("a", experiment(9)), results.encode(MARKUP[0], experiment(1, **other))]
    browser.open(report_of(map(bytes.decode, lines)))
    browser.await_text("#models-title", "Effect of B, in 2 models")
    assert browser.texts("#models-table td.interval") == [
        *("0.01000.0073 to 0.0127against A", "+10.0%+7.3% to +12.7%"),
        *("0.01000.0020 to 0.0180against Z", "+10.0%+2.0% to +18.0%"),
    ]
    assert browser.texts("td.mark") == ["✓✓ over all", ""]
    assert "different reference levels" in browser.find("#models-caption").text
    browser.select("#term", "contrast b_c")
    browser.await_text("#models-marks", "Contrasts have no marks")
    assert browser.texts(KEYS) == [MARKUP[0], "a"]
    assert browser.run("return [window.hit, document.querySelector('img, b')]") == [None, None]
    assert browser.complaints() == []


def test_responses_in_other_units_share_no_axis_and_old_results_get_no_overall_mark(
    browser, report_of
):
    lines = [
        line("k/spend", 1, "a", [5000], error=100, response="spend", confirmed=("a",)),
        line("k/click", 1, "a", [math.log(2)], error=0.01, response="click", family="binomial"),
    ]
    browser.open(report_of(lines))
    browser.await_text("#models-caption", "Each response has its own units")
    assert browser.texts("td.interval span") == ["5000", "2.000"]
    assert browser.texts("td.mark") == ["✓ confirmed", ""]
    assert "an earlier release cannot get ✓✓" in browser.find("#models-marks").text
    browser.select("#response", "click")
    assert browser.texts("th.interval") == ["Odds ratio"]
    assert browser.texts(KEYS) == ["k/click"]
    assert browser.complaints() == []
