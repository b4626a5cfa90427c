"""Dead letters and the job's reports, as the page's server judges them."""

import json
import time

import pytest

from job._clients.job_status import JobStatus
from job._dashboard import views
from job._dashboard.history import History
from job._dashboard.job_watch import JobWatch
from job._dashboard.refusals import Refusals, preview
from odlasso._output.dead_letters import DeadLetter
from odlasso._runtime import commands
from tests.job.dashboard.made_up import result

LONG = {"start": 1, "padding": "." * 1000}


@pytest.mark.parametrize(
    ("fields", "reason", "shown"),
    [
        ({"price": "abc"}, "the field 'price' is 'abc', which is no number", '"price": "abc"'),
        ({"cart": {"size": []}}, "the field 'cart.size' is a list", '"size": []'),
        ({"größe": "x"}, "the event's field 'größe' is 'x'", '\\u00dfe": "x"'),
        ({"y": [None]}, "y has a null in row 0", '"y": [null]'),
        ({"last": 5}, "JSON is malformed: invalid character (byte 1035)", '"last": 5'),
        ({}, "the field 'price' is missing", '"start": 1'),
    ],
)
def test_a_preview_has_the_part_at_fault(fields, reason, shown):
    text = preview(json.dumps(LONG | fields).encode(), reason)
    assert text.startswith('{"start": 1')
    assert shown in text
    assert len(text) < 250


@pytest.mark.parametrize(
    ("offsets", "last_result", "expected"),
    [
        (range(30), 0, True),
        (range(30), 99, False),
        (range(0, 3000, 100), 0, False),
        ([1], 0, False),
    ],
)
def test_only_letters_in_a_row_since_the_last_result_are_a_refused_stream(
    offsets, last_result, expected
):
    refusals, usual = Refusals(), {"topic": "t", "partition": 0, "size": 0, "record_key": None}
    # As partitions may be read: the newest first.
    for written, offset in reversed(list(enumerate(offsets, start=1))):
        refusals.add(DeadLetter(reason="r", key="k", offset=offset, value=b"", **usual), written)
    assert refusals.are_in_a_row_since(last_result) == expected


@pytest.mark.parametrize(
    ("n_letters", "fields", "is_stale"),
    [
        (25_000, {"n_window": 20_000}, True),
        (9, {"n_window": 1000}, True),
        (1, {"n_window": 1}, False),
        (150, {"n_window": 10_000, "n_skipped": 200}, False),
    ],
    ids=["a large window", "batches", "a short window", "the usual 1%"],
)
def test_a_model_is_stale_once_far_more_is_refused_than_usual(n_letters, fields, is_stale):
    history, usual = History(), {"topic": "t", "partition": 0, "size": 0, "record_key": None}
    history.add("k", result(2, **fields), 1.0)
    paused = history.snapshot()
    for offset in range(n_letters):
        history.refusals.add(DeadLetter(reason="r", key="k", offset=offset, value=b"", **usual), 2)
    history.add("other", result(1), 3.0)
    assert [of[0] for of in views.freshness(paused, history, None)["stale"]] == ["k"] * is_stale
    history.add("k", result(3, **fields), 4.0)
    assert views.freshness(paused, history, None)["stale"] == []


def test_a_reset_marks_the_old_model_and_not_a_new_one_with_as_many_rows():
    note = f"5000-{commands.model_digest('a', 100)}"
    status = JobStatus("results", 9000, 1000, discards=(note,))
    asked = ("a", 100, 4.0), ("a", 100, 6.0), ("a", 20, 4.9), ("b", 100, 4.0)
    assert [status.discard_of(*of) for of in asked] == ["reset", None, None, None]
    cut = JobStatus("results", 9000, 1000, cut=True, discards=(note,))
    assert [cut.discard_of("b", 100, written) for written in (4.0, 6.0)] == ["doubtful", None]


def test_a_new_result_shows_that_a_stalled_job_runs_and_an_old_one_does_not():
    watch, now = JobWatch("odlasso", "results"), time.time()
    watch.take(JobStatus("results", round(1000 * (now - 3600)), 5000))
    states = []
    for written in (now - 7200, now - 1800, now - 1):
        watch.saw_result(written)
        states.append(watch.view()["state"])
    assert states == ["stopped", "stopped", "running"]


def test_a_job_whose_clock_is_behind_runs_once_it_has_reported_twice():
    watch, behind = JobWatch("odlasso", "results"), round(1000 * (time.time() - 3600))
    states = [watch.view()["state"]]
    for step in (0, 0, 5000):
        watch.take(JobStatus("results", behind + step, 5000))
        states.append(watch.view()["state"])
    assert states == ["unknown", "stopped", "stopped", "running"]
