"""The live page never shows a number as live that is not, nor one model's as another's."""

import json
import socket
from urllib.parse import urlsplit

import pytest

from job._local.broker import Broker
from tests.job.dashboard.made_up import line
from tests.job.dashboard.publishing import publish
from tests.job.running import stop
from tests.job.topics import Topics
from tests.support import odlasso, regression, succeeded, wait_for

pytestmark = pytest.mark.flink

EVENTS = {"input_format": "events", "formula": "y + z ~ x", "key": "shop", "window": 20}


def events(shop, count, **faults):
    X, y = regression(0, count, 3)
    fields = ({"x": row[0], "y": value, "z": row[1]} for row, value in zip(X, y, strict=True))
    padding = {"shop": shop, "note": "." * 300}
    return [(b"k", json.dumps(padding | own | faults).encode()) for own in fields]


def assert_not_live(browser, notice):
    browser.await_text("#notices .bad", notice)
    assert browser.find("#status").get_attribute("data-tone") != "good"
    assert browser.is_in_sight("#notices .bad")


def test_the_page_says_when_events_are_refused_a_model_is_reset_and_the_job_stops(
    browser, serving, new_topics, running_job, tmp_path
):
    topics, state = new_topics(), tmp_path / "state"
    settings = {"name": "shops", "state_dir": str(state), **EVENTS}
    with serving("dashboard", "--port", 0, "--name", "shops", env=topics.env) as dashboard:
        browser.open(dashboard.address)
        with running_job(topics, **settings) as job:
            topics.send([*events("a", 40), *events("b", 40)])
            browser.await_text("#status", "Live · 8 results")
            assert browser.texts("#notices li") == []
            assert all(age.endswith(" s ago") for age in browser.texts("td.age"))

            topics.send(events("a", 20, x="broken"))
            assert_not_live(browser, "The job refused a run of messages")
            assert '"x": "broken"' in browser.texts("#dead-letters code")[0]
            assert " UTC; key a; " in browser.texts("#dead-letters small")[0]
            # Another key's results do not hide it.
            topics.send(events("b", 20))
            browser.await_text("#status", "2 of 4 models may be stale")
            browser.await_text("#notices", "refused 20 messages in the last minute")
            assert browser.texts("[data-name^='a/'] strong") == ["messages refused"] * 2
            topics.send(events("a", 20))
            browser.await_text("#status", "Live · 12 results")

            succeeded(odlasso("models", "reset", "a", "--name", "shops", "--state-dir", state))
            assert_not_live(browser, "The job has discarded 2 models")
            assert browser.texts(".gone td:first-child") == ["a/y", "a/z"]
            assert browser.texts(".gone td.mark") == ["", ""]
            browser.choose("a/y")
            assert_not_live(browser, "This model has been reset")
            topics.send(events("a", 20))
            browser.await_window(1)
            browser.await_text("#status", "Live · 14 results")

            stop(job)
            assert_not_live(browser, "The job has stopped")

        with running_job(topics, restore="none", start="latest", **settings):
            assert_not_live(browser, "The job has started afresh, without this model")
        assert browser.complaints() == []


def test_an_address_waits_for_its_own_model_through_a_restart_of_the_server(
    sized, serving, broker, new_topics
):
    topics = new_topics()
    publish(broker, topics.output, line("b", 7))
    with serving("dashboard", "--port", 0, env=topics.env) as dashboard:
        sized.open(f"{dashboard.address}#key=b")
        sized.await_window(7)
        # Without a job that reports, nothing is called live.
        sized.await_text("#status", "No word from the job · last result")
        assert "give odlasso dashboard the job's --name" in sized.find("#notices").text
        sized.run("location.hash = 'key=a'")
        sized.await_text("#empty", "There are no results of a model called a")
        assert sized.texts("dd") == []
        publish(broker, topics.output, line("a", 2))
        sized.await_window(2)
    assert_not_live(sized, "odlasso dashboard does not answer")
    sized.run("location.hash = 'key=b'")
    wait_for(lambda: not sized.texts("dd"), "the numbers of a to go")
    sized.run("location.hash = 'key=a'")

    others = new_topics()
    publish(broker, others.output, line("b", 3))
    with serving("dashboard", "--port", urlsplit(dashboard.address).port, env=others.env):
        sized.await_text("#empty", "There are no results of a model called a")
        assert sized.texts("dd") == []
        sized.open("about:blank")


def test_a_pause_holds_one_moment_throughout(sized, serving, broker, new_topics):
    topics = new_topics()
    publish(broker, topics.output, line("k", 1, "a", [-2.03]), line("other", 1))
    with serving("dashboard", "--port", 0, env=topics.env) as dashboard:
        sized.open(f"{dashboard.address}#key=k")
        sized.await_window(1)
        sized.find("#pause").click()
        sized.await_text("#status", "Paused")
        publish(broker, topics.output, line("k", 2, "a", [-2.49]), line("other", 2))
        sized.await_text("#status", "2 newer results")
        sized.find("#table .feature td").click()
        sized.await_text("#paths figcaption button", "Unpin")
        assert sized.texts("#table td")[1] == "−2.03"
        assert sized.texts("#paths figcaption span")[0].startswith("−2.03")
        assert sized.plotted("#paths .js-plotly-plot", 1, "y") == [-2.03]
        sized.choose("other")
        assert sized.texts("dd")[0] == "1"
        sized.find("#pause").click()
        sized.await_window(2)
        sized.open("about:blank")


def test_a_thousand_models_make_few_rows_and_can_all_be_found(browser, serving, broker, new_topics):
    topics = new_topics()
    publish(broker, topics.output, *(line(f"k{number}", 1) for number in range(1000)))
    with serving("dashboard", "--port", 0, env=topics.env) as dashboard:
        browser.open(dashboard.address)
        browser.await_text("#models-title", "in 1,000 models")
        assert len(browser.texts("#models-table tr")) < 100
        publish(broker, topics.output, line("k999", 2, confirmed=("a",), p_confirmed={"a": 2e-6}))
        browser.await_text("#models-table tbody tr:first-child", "k999✓✓ over all")
        browser.search("k77")
        assert len(browser.texts("#models-table .model")) == 11
        assert browser.complaints() == []


def test_a_broker_that_is_made_anew_takes_the_old_models_with_it(browser, serving, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    old, new = Broker(tmp_path / "old", port), Broker(tmp_path / "new", port)
    try:
        old.start()
        (topics := Topics(old.address, "anew")).close()
        publish(old, topics.output, line("a", 1), line("b", 1))
        with serving("dashboard", "--port", 0, env=topics.env) as dashboard:
            browser.open(dashboard.address)
            browser.await_text("#models-title", "in 2 models")
            old.kill()
            new.start()
            Topics(new.address, "anew").close()
            # More than there were, so that no offset is out of range.
            publish(new, topics.output, *(line(key, 1) for key in "xyz"))
            browser.await_text("#notices", "The topics were deleted or made anew")
            browser.await_text("#models-title", "in 3 models")
            assert browser.keys() == ["x", "y", "z"]
    finally:
        old.kill()
        new.kill()
