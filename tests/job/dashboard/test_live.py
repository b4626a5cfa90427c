"""The page in Chromium, fed by the real job through the real broker."""

import json
import socket
from urllib.parse import urlsplit

import psutil
import pytest

from tests.job.dashboard.made_up import MARKUP, line
from tests.job.dashboard.publishing import publish
from tests.support import library_results, regression, wait_for

pytestmark = pytest.mark.flink


def rows(key, X, y):
    message = {"key": key, "features": MARKUP, "X": X.tolist(), "y": y.tolist()}
    return None, json.dumps(message).encode()


def test_the_page_follows_the_job_and_outlives_the_broker(
    browser, serving, broker, new_topics, running_job
):
    topics, key = new_topics(), MARKUP[0]
    X, y = regression(0, 150, len(MARKUP))
    expected = library_results(key, X, y, window=50)

    with serving("dashboard", "--port", 0, env=topics.env) as dashboard:
        browser.open(dashboard.address)
        with running_job(topics, window=50):
            browser.await_text("#status", "Waiting for data")
            topics.send([rows(key, X[:100], y[:100])])
            # The only model opens by itself, and stays once the reader has used it.
            browser.await_window(2)
            browser.select("#span", "recent")
            topics.send([rows(key, X[100:], y[100:]), rows("second", X[:50], y[:50])])
            topics.send([(None, b"<b>not a message</b>")])
            browser.await_window(3)
            browser.await_text("#dead-letters code", "<b>not a message</b>")
            browser.await_text("#status", "Live · 4 results")

        assert browser.keys() == [key, "second"]
        assert sorted(browser.texts("#table .feature td:first-child")) == sorted(MARKUP)
        path = browser.plotted("#paths .js-plotly-plot", 1, "y")
        assert path == pytest.approx([result["estimate"][0] for result in expected])
        sigmas = browser.plotted("#sigma", 0, "y")
        assert sigmas == pytest.approx([result["sigma"] for result in expected])
        heights = (
            "return [...document.querySelectorAll('.js-plotly-plot')].map(p => p.offsetHeight)"
        )
        assert min(browser.run(heights)) >= 150
        assert "".join(browser.hover_text("#forest", ".point")).startswith(MARKUP)
        assert browser.run("return [window.hit, document.querySelector('img, b')]") == [None, None]
        browser.choose("second")
        browser.await_window(1)

        publish(broker, topics.output, b"\xff", None, b"{}")
        browser.await_text("#notices", "Skipped 3 unreadable records")

        broker.stop()
        try:
            browser.await_text("#status", "Lost the broker")
            assert browser.texts("dd")[:2] == ["1", "50"]
        finally:
            broker.start()
        publish(broker, topics.output, line("second", 2))
        browser.await_window(2)
        browser.await_text("#status", "The job has stopped")

        publish(broker, topics.output, line("second", 1))
        browser.await_text("#notices", "started again at window 1")
        assert browser.complaints() == []

    browser.await_text("#status", "Lost the dashboard's server")


def test_the_demo_streams_on_until_ctrl_c_and_leaves_nothing_behind(browser, serving, tmp_path):
    options = "--dashboard", "--window", 325, "--targets", "x0,x1"
    with serving("demo", *options, env={"TMPDIR": str(tmp_path)}) as demo:
        browser.open(demo.address)
        browser.await_text("#models-title", "in 2 models")
        browser.await_text("#status", "Live")
        browser.choose("plant-a")
        # The plain demo stops at 1,200 rows. The page draws the newest window, and may pass one by.
        wait_for(lambda: browser.drawn_window() >= 4, "window 4 or a later one", 60)
        assert browser.keys() == ["plant-a", "plant-b"]
        wait_for(lambda: f"goes on at {demo.address}" in demo.log.read_text(), "the address again")
        family = psutil.Process(demo.pid).children(recursive=True)
    assert not [p for p in family if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
    assert not list(tmp_path.iterdir())
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", urlsplit(demo.address).port))
