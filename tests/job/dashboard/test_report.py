import gzip
import math

import pytest
from selenium.webdriver.support.select import Select

from job._dashboard.report import read_history
from odlasso import GroupTest, OdlassoError
from odlasso._output import results
from tests.job.dashboard.made_up import MARKUP, effect, experiment, line, names
from tests.support import ROOT, odlasso, refusal, succeeded, wait_for

LINES = [line("größe", window) for window in (1, 2, 3)]
NAMES = "#table .feature td:first-child"


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(LINES).encode(),
        "\n".join(LINES).encode("utf-8-sig"),
        "\r\n".join([*LINES, ""]).encode("utf-16"),
        "\r\n \r\n".join(["", *LINES, ""]).encode(),
        gzip.compress("\n".join(LINES).encode()),
    ],
    ids=["plain", "mark", "utf-16", "blank lines", "gzip"],
)
def test_results_are_read_however_they_were_saved(tmp_path, content):
    (path := tmp_path / "results.jsonl").write_bytes(content)
    assert [frame.window for frame in read_history(str(path)).tracks["größe"].frames] == [1, 2, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"{LINES[0]}\n\n{LINES[1][:50]}".encode(), "line 3: not a result"),
        (b"y,x\n1,2\n", "line 1: not a result.*--format jsonl"),
        (b"\n", "holds no results"),
        (bytes(range(1, 9)) * 50, "is not text"),
        (gzip.compress("\n".join(LINES).encode())[:-20], "is damaged"),
    ],
    ids=["cut short", "csv", "empty", "binary", "cut gzip"],
)
def test_a_bad_file_is_explained(tmp_path, content, message):
    (path := tmp_path / "results.jsonl").write_bytes(content)
    with pytest.raises(OdlassoError, match=message):
        read_history(str(path))


def test_the_results_are_never_overwritten(tmp_path):
    (path := tmp_path / "results.jsonl").write_text(LINES[0], encoding="utf-8")
    assert "overwrite" in refusal(odlasso("report", path, "--output", path))
    assert path.read_text(encoding="utf-8") == LINES[0]


def open_report(browser, folder, text):
    succeeded(odlasso("report", "-", "--output", folder / "report.html", input=text))
    browser.open((folder / "report.html").as_uri())


def test_a_fit_is_drawn_from_the_one_file(browser, tmp_path):
    options = ["--target", "y", "--window", 30, "--format", "jsonl"]
    fitted = succeeded(odlasso("fit", ROOT / "tests/vectors/narrow.csv", *options))
    open_report(browser, tmp_path, fitted)
    browser.await_window(7)
    assert browser.texts("dd")[:3] == ["7", "205", "20"]
    assert browser.texts("#model-facts") == ["Least squares, with classical errors."]
    assert "λ" not in browser.find("main").text
    assert len(browser.texts(".js-plotly-plot")) == 12
    assert browser.plotted("#sigma", 0, "x") == [1, 2, 3, 4, 5, 6, 7]
    assert browser.run("return performance.getEntriesByType('resource').length") == 0
    assert browser.complaints() == []


def test_paths_can_be_drawn_against_time_and_a_feature_may_appear(browser, tmp_path):
    hours = {1: None, 2: "10", 3: "12", 4: "11", 5: "15"}
    lines = [
        line("k", w, "abc"[: 2 + (w > 3)], last_time=hour and f"2026-01-01T{hour}:00:00.000Z")
        for w, hour in hours.items()
    ]
    open_report(browser, tmp_path, "\n".join(lines))
    browser.await_window(5)
    late = "#paths figure:last-child .js-plotly-plot"
    assert [value is None for value in browser.plotted(late, 1, "y")] == [True] * 3 + [False] * 2

    Select(browser.find("#axis")).select_by_value("time")
    browser.await_text("#prediction .xtitle", "time, UTC")
    assert [time[11:13] for time in browser.plotted(late, 1, "x")] == ["10", "11", "12", "15"]
    assert "2026-01-01" in browser.hover_text("#sigma", ".point")[0]
    assert browser.complaints() == []


@pytest.fixture(scope="module")
def awkward(browser, tmp_path_factory):
    """A report whose keys each hold one kind of trouble."""
    groups, nothing = {MARKUP[0]: GroupTest(9.0, 2, 0.01)}, [math.nan] * 3
    broken = {"effects": (effect(MARKUP[0], None, 1, 0.1),), "warnings": ("sample_ratio: 48%",)}
    lines = [
        *(line(MARKUP[0], w, MARKUP, groups=groups, warnings=MARKUP[:w]) for w in (1, 2)),
        *(line("wide", window, names(5000)) for window in (1, 2, 3)),
        line("null", 1, estimate=nothing, sigma=math.nan, warnings=("too_few_rows: 2",)),
        line("none", 5, ()),
        *(line("cut", window, "c" if window == 2 else "abc") for window in (1, 2, 3, 4)),
        *(line("again", window) for window in (*range(1, 10), *range(1, 7))),
        *(line("long", window) for window in range(1, 301)),
        *(results.encode("trial", experiment(window)).decode() for window in (1, 2, 4)),
        results.encode("void", experiment(1, **broken)).decode(),
    ]
    folder = tmp_path_factory.mktemp("report")
    open_report(browser, folder, "\n".join(lines))
    return (folder / "report.html").as_uri()


@pytest.fixture
def page(browser, awkward):
    if not browser.driver.current_url.startswith(awkward):
        browser.open(awkward)
    yield browser
    browser.search("")
    assert browser.complaints() == []


def test_names_stay_text_everywhere(page):
    page.choose(MARKUP[0])
    page.await_window(2)
    assert page.texts(NAMES) == list(MARKUP)
    for labels in ("#forest .annotation-text", "#heat-t .ytick"):
        assert page.texts(labels)[1 : len(MARKUP)] == list(MARKUP[1:])
    assert "".join(page.hover_text("#forest", ".point")).startswith(MARKUP)
    assert "".join(page.hover_text("#heat-t", ".nsewdrag")).startswith(MARKUP)
    assert page.texts("#warnings li") == list(MARKUP[:2])
    assert page.texts("#groups td")[0] == MARKUP[0]
    assert page.run("return [window.hit, document.querySelector('img, b')]") == [None, None]


def test_the_policy_stops_a_script_that_is_not_ours(page):
    page.run(
        "document.body.append(Object.assign(document.createElement('script'), {text: 'hit = 1'}))"
    )
    assert page.run("return window.hit") is None
    assert "Content Security Policy" in wait_for(page.complaints, "the violation")[0]


def test_the_table_scrolls_sorts_searches_and_pins_among_5000_features(page):
    page.choose("wide")
    page.await_window(3)
    assert len(page.texts("#table tr")) < 100
    page.run("document.getElementById('scroller').scrollTop = 1e9")
    page.await_text(NAMES, "x110")
    page.find("#table th:nth-child(2)").click()
    assert page.texts(NAMES)[0] == "x4999"
    page.find("#table .feature").click()
    page.await_text("#paths figure:first-child figcaption", "x4999")
    page.search("X123")
    assert sorted(page.texts(NAMES)) == ["x123", *(f"x123{digit}" for digit in range(10))]
    page.await_text("#forest .annotation-text", "x1239")
    page.search("no such name")
    page.await_text("#forest-caption", "No feature matches")


def test_missing_estimates_are_gaps(page):
    page.choose("null")
    page.await_window(1)
    assert page.texts("#table .feature td")[:3] == ["a", "–", "–"]
    page.choose("none")
    page.await_window(5)
    assert page.texts(NAMES) == []
    page.choose("cut")
    page.await_window(4)
    assert page.plotted("#paths .js-plotly-plot", 1, "y") == [1, None, 1, 1]


def test_an_experiment_leads_with_its_effects(page):
    page.choose("trial")
    page.await_window(4)
    assert page.texts("section h2")[:3] == ["Effects on visit", "Segments", "Contrasts"]
    assert page.texts("#effects .confirmed :is(span, small)") == [
        *("+10.0%", "+6.0% to +14.0%", "+0.0100", "+0.0060 to +0.0140", "0.1100", "0.1000")
    ]
    assert page.plotted("#effect-paths .js-plotly-plot", 1, "y") == [0.01] * 3
    assert page.texts("#segments th span") == ["Lift", "Difference", "Mean"]
    assert page.texts("#segments td")[0] == "B in country[c19]"
    assert page.texts("#contrasts span")[1] == "0.0104"
    page.search("[c0]")
    assert page.texts("#segments td span") == ["–"] * 6
    page.search("[c1]")
    assert page.texts("#segments td small")[:2] == ["−∞ to +∞", "−0.0026 to +0.0294"]

    page.choose("void")
    page.await_text("#alarms", "The effects cannot be trusted.sample_ratio: 48%")
    assert page.texts("#effects td")[0] == MARKUP[0]
    page.choose("cut")
    page.await_text("dt", "Selected")
    assert page.texts("#alarms, #effects, #segments, #contrasts") == []


def test_the_page_says_what_it_left_out(page):
    page.choose("again")
    page.await_window(6)
    page.await_text("#notices", "started again at window 1, after window 9")
    assert page.plotted("#sigma", 0, "x") == [1, 2, 3, 4, 5, 6]
    page.choose("long")
    page.await_text("#notices", "the last 64 windows are kept, and 1 in 2 before them")


def test_confirmed_drift_and_ratios_are_marked(browser, tmp_path):
    features, estimate = names(20), [*[1] * 19, 0.01]
    now = {"family": "binomial", "confirmed": ("x1",), "drift": {"x19": 3}}
    lines = [line("k", window, features, estimate, **now) for window in range(1, 6)]
    open_report(browser, tmp_path, "\n".join(lines))
    browser.await_window(5)
    browser.select("#scale", "one for all rows")
    wait_for(lambda: browser.texts("#forest .xtitle") == ["odds ratio"], "one scale")
    assert browser.texts("#table .confirmed td:first-child") == ["x1"]
    assert len(browser.texts("#table .selected")) == 19
    assert browser.texts("#table th")[4] == "Odds ratio"
    assert browser.texts("#table .confirmed td")[4] == "2.72"
    assert browser.plotted("#forest", 2, "x") == [pytest.approx(math.e)]
    # It has the smallest |t| of all, and still comes first.
    assert browser.texts("#paths figcaption")[0].startswith("x19")
    assert browser.texts("#paths .drift") == ["drift from window 3"]
    shapes = browser.run("return document.querySelector('#paths .js-plotly-plot').layout.shapes")
    assert [(shape["x0"], shape["x1"]) for shape in shapes if shape["type"] == "rect"] == [(3, 5)]
    assert browser.complaints() == []
