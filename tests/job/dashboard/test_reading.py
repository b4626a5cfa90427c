"""What a reader needs of one model's page, on a laptop and on a phone."""

import base64
import io
import math
import random
import re
from datetime import datetime, timedelta

import pytest
from pypdf import PdfReader
from selenium.webdriver.common.keys import Keys

from tests.job.dashboard.made_up import line, names
from tests.support import wait_for

NAMES = "#table .feature td:first-child"
LEVELS = [f"neighbourhood[Upper Manhattan, {side} of the park by the river]" for side in "NES"]
START = datetime(2026, 1, 1)


def timed(key, hours):
    """A window for each pair of its first and its last hour."""

    def text(hour):
        return f"{START + timedelta(hours=hour):%Y-%m-%dT%H:%M:%S}.000Z"

    return [
        line(key, window, first_time=text(first), last_time=text(last))
        for window, (first, last) in enumerate(hours, start=1)
    ]


@pytest.fixture(scope="module")
def report(report_of):
    sizes = {"estimate": [-1.79e-5, 123456789.123, 4.2e15, 0.5], "error": [2e-6, 0.02, 3e14, 0.4]}
    facts = {"response": "rent", "references": {"neighbourhood": "Bronx"}, "controls": ("ad[sea]",)}
    near_one = {"error": 1.1e-6, "family": "binomial", "response": "buy"}
    hours = [(hour, hour + 1) for hour in range(20)]
    shuffling = random.Random(0)
    return report_of(
        [
            *(line("many", window, names(300)) for window in (1, 2)),
            line("sizes", 1, ["small", "large", "huge", "plain"], **sizes),
            line("levels", 1, LEVELS, warnings=("drift: it has changed",), **facts),
            *(line("ratio", window, ["income"], [2.19e-5], **near_one) for window in (1, 2)),
            line(
                "twice", 1, [f"customer_{of}_{name}" for of in ("home", "work") for name in LEVELS]
            ),
            line("vague", 1, "ab", [-1, 900], error=[150, 400], family="binomial"),
            line("exact", 1, "a", [1234567.8901234], error=2e-6),
            line("order", 1, ["x10", "b", "x9", "A"]),
            *timed("shuffled", [(shuffling.random(), 99 + shuffling.random()) for _ in hours]),
            *timed("wrong inside", [*hours[:5], (5, 6 + 87_600), *hours[6:]]),
            *timed("wrong last", [*hours[:19], (19, 20 + 87_600)]),
        ]
    )


@pytest.fixture
def show(sized, report):
    def open_at(key, window, more=""):
        sized.open(f"{report}#key={key}{more}")
        sized.await_window(window)
        return sized

    return open_at


def test_an_address_shows_its_own_model_or_says_that_there_is_none(show):
    page = show("levels", 1)
    page.run("location.hash = 'key=ratio'")
    page.await_window(2)
    assert page.texts(NAMES) == ["income"]
    page.run("location.hash = 'key=nobody'")
    page.await_text("#empty", "This report has no model called nobody")
    assert page.texts("td, dd") == []


def test_tab_reaches_each_of_300_rows_in_sight_and_enter_pins_that_one(show):
    page = show("many", 2)
    page.run("document.querySelector('#table th:last-child button').focus()")
    for name in names(300):
        page.press(Keys.TAB)
        assert page.texts(":focus td:first-child") == [name]
        assert page.is_in_sight(":focus td:first-child"), name
    page.press(Keys.ENTER)
    assert page.texts("#table .pinned td:first-child") == ["x299"]
    page.await_text("#paths figure:first-child figcaption", "x299")


def test_small_and_large_numbers_are_whole(show):
    page = show("sizes", 1)
    assert page.texts("#table td:nth-child(2)") == ["123456789.123", "4.20e15", "−1.79e−5", "0.50"]
    assert page.texts("[data-name='large'] td")[4:6] == ["123456789.083", "123456789.163"]
    assert page.cut_off("#table td, #table th, figcaption, html") == []
    assert show("exact", 1).texts("#table td:nth-child(2)") == ["1234567.8901234"]


def test_features_in_other_units_do_not_flatten_each_other(show):
    page = show("sizes", 1)
    widths = (
        "return [...document.querySelectorAll('#forest .xerror')].map(of => of.getBBox().width)"
    )
    _, huge, small, plain = sorted(page.run(widths))
    assert 20 < huge < small < plain
    assert "−1.79e−5  [−2.19e−5, −1.39e−5]" in page.texts("#forest .annotation-text")


def test_long_levels_stay_apart_and_in_view(show):
    page = show("levels", 1)
    assert page.texts(NAMES) == LEVELS
    assert page.cut_off("#table td, figcaption, html") == []
    for labels in ("#forest .annotation-text", "#heat-t .ytick"):
        shown = page.texts(labels)[:3]
        assert [re.search(r" ([NES])\b", label)[1] for label in shown] == list("NES")
    page.run("scroller.scrollLeft = 1e4; scroller.scrollIntoView({block: 'center'})")
    assert page.is_in_sight(NAMES)

    page = show("twice", 1)
    for labels in ("#forest .annotation-text", "#heat-t .ytick"):
        assert len(set(page.texts(labels)[:6])) == 6


def test_the_page_names_the_response_the_references_and_the_scales(show):
    page = show("levels", 1)
    assert page.texts("#model-title") == ["levels: rent"]
    assert "Reference levels: neighbourhood[Bronx]" in page.find("#model-facts").text
    assert "1 sparse control in use: ad[sea]" in page.find("#model-facts").text
    assert "the change in rent for one more unit" in page.find("#table-caption").text
    page.find("#warnings button").click()
    assert page.texts("#remedy h2") == ["drift"]
    assert "half_life" in page.texts("#remedy code")

    page = show("ratio", 2)
    assert page.texts("#table th small") == ["log scale"] * 2 + ["odds ratio"] * 2


def test_an_odds_ratio_near_one_has_the_digits_that_show_it(show):
    page = show("ratio", 2)
    assert page.texts("#table td")[4:7] == ["1.0000219", "1.0000197", "1.0000241"]
    assert page.texts("#paths figcaption span") == ["1.0000219  [1.0000197, 1.0000241]"]
    ticks = page.texts("#paths .ytick")
    assert 1 < len(set(ticks)) == len(ticks)
    assert show("vague", 1).texts("#table td:nth-child(5)") == ["∞", "0.37"]


@pytest.mark.parametrize("key", ["shuffled", "wrong+last"])
def test_times_that_make_no_axis_give_a_notice(show, key):
    page = show(key, 20, "&axis=time")
    page.await_text("#notices", "The plots are against windows, because")
    assert page.plotted("#sigma", 0, "x") == list(range(1, 21))


def test_one_wrong_year_among_right_ones_leaves_a_usable_plot(show):
    page = show("wrong+inside", 20, "&axis=time")
    page.await_text("#notices", "Some times are out of order")
    times = page.plotted("#sigma", 0, "x")
    assert {time[:10] for time in times} == {"2026-01-01"}
    assert len(set(times)) >= 19


def test_a_tooltip_is_level_and_whole(show):
    page = show("levels", 1)
    assert "".join(page.hover_text("#forest", ".point")).startswith(tuple(LEVELS))
    tilt, left, right = page.run(
        "const label = document.querySelector('#forest .hovertext');"
        "const [own, plot] = [label, forest].map(of => of.getBoundingClientRect());"
        "return [label.getCTM().b, own.left - plot.left, plot.right - own.right]"
    )
    assert tilt == 0
    assert min(left, right) >= 0


def test_features_sort_by_name(show):
    page = show("order", 1)
    page.find("#table th:first-child button").click()
    assert page.texts(NAMES) == ["A", "b", "x9", "x10"]


def test_a_bookmark_keeps_the_pins_and_the_axis_and_a_plot_can_unpin(show):
    page = show("wrong+inside", 20)
    page.find("[data-name='c'] td").click()
    page.select("#axis", "time")
    page.open(page.driver.current_url)
    page.await_window(20)
    assert page.texts("#sigma .xtitle") == ["time, UTC"]
    assert page.texts("#table .pinned td:first-child") == ["c"]
    page.find("#paths figure:first-child button").click()
    wait_for(lambda: not page.texts("#paths figcaption button, .pinned"), "no pin", 20)
    assert "pin=" not in page.driver.current_url


def test_the_printed_page_has_everything_from_its_first_sheet(show):
    page = show("many", 2)
    sheets = PdfReader(io.BytesIO(base64.b64decode(page.driver.print_page()))).pages
    texts = [sheet.extract_text() for sheet in sheets]
    assert "Leading coe" in texts[0]
    assert "each row on its own scale" in texts[0]
    assert set(names(300)) <= set(re.findall(r"x\d+", "\n".join(texts)))
    assert "Prediction error" in texts[-1]
    assert len(page.texts(NAMES)) < 100
    assert math.isclose(*page.run("return [forest.layout.width, forest.clientWidth]"))
