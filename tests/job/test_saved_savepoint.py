"""A savepoint of each released format must resume in this release."""

import contextlib
import itertools
import shutil

import numpy as np
import pytest

from tests.events import Run
from tests.job.running import refused
from tests.job.topics import Topics
from tests.saved.make import EVENT_SAVEPOINTS, MESSAGES, SAVEPOINTS, WINDOW, of_events
from tests.support import (
    ROOT,
    assert_matches_vectors,
    assert_same_results,
    library_results,
    vector_rows,
)

pytestmark = pytest.mark.flink


@pytest.fixture(params=["format-1", "format-2", "format-3", "format-4"])
def resume(request, broker, running_job, tmp_path):
    """The results that follow a savepoint. Its topic has the same messages, and more."""
    format = request.param

    def run(name):
        savepoint = shutil.copytree(ROOT / "tests/saved" / format / name, tmp_path / "saved")
        prefix = format + name.removeprefix("savepoint")
        with contextlib.closing(Topics(broker.address, prefix, partitions=1)) as topics:
            topics.send(MESSAGES)
            # From format 2 it knows that its topic was on another broker.
            moved = {"on_new_topic": "same-offsets"} if format != "format-1" else {}
            with running_job(topics, restore=str(savepoint), **SAVEPOINTS[name], **moved):
                topics.await_rows({"k": 205})
        return topics.results["k"]

    return run


def test_the_paper_preset_resumes(resume):
    assert_matches_vectors("narrow", resume("savepoint"), skipped=2)


def test_the_default_resumes_as_if_this_release_had_seen_every_row(resume):
    expected = library_results("k", *vector_rows("narrow"), WINDOW, rest=True)
    found = resume("savepoint-default")
    # The first prediction is by the lasso that was saved, at the penalty of its release.
    saved, own = found[0].pop("prediction_error"), expected[2].pop("prediction_error")
    assert saved == pytest.approx(own, rel=0.05)
    assert_same_results(found, expected[2:])


def test_a_checkpoint_of_format_1_with_an_open_transaction_resumes_on_a_new_broker(
    broker, running_job, tmp_path
):
    """It has no topic id, so only an offset past the end shows that the topic is new."""
    checkpoint = shutil.copytree(ROOT / "tests/saved/format-1/checkpoint", tmp_path / "saved")
    settings = {"restore": str(checkpoint), "window": WINDOW}
    with contextlib.closing(Topics(broker.address, "format-1-checkpoint", partitions=1)) as topics:
        topics.send(MESSAGES[10:15])
        said = refused(topics, tmp_path, **settings)
        assert "up to offset 10, but it ends at 5" in said
        with running_job(topics, tmp_path, on_new_topic="afresh", **settings) as job:
            topics.await_rows({"k": 90})
            assert "may be missing from 'format-1-checkpoint-out'" in job.log.read_text()
    expected = library_results("k", *vector_rows("narrow"), WINDOW)[2]
    assert topics.results["k"][0]["estimate"] == pytest.approx(expected["estimate"], abs=1e-9)


@pytest.mark.parametrize(
    ("format", "kind"),
    [
        ("format-2", "events"),
        *itertools.product(["format-3", "format-4"], ["events", "family", "avro"]),
        *itertools.product(["format-4"], ["ordered", "absorbed", "sparse"]),
    ],
)
def test_events_resume_with_their_constants_and_those_that_waited(
    format, kind, broker, running_job, tmp_path
):
    name = f"savepoint-{kind}"
    savepoint = shutil.copytree(ROOT / "tests/saved" / format / name, tmp_path / "saved")
    events, columns, model = EVENT_SAVEPOINTS[name]
    with (
        of_events(name) as (messages, settings),
        contextlib.closing(Topics(broker.address, f"{format}-{kind}", partitions=1)) as topics,
    ):
        topics.send(messages)
        if kind == "ordered":
            unordered = settings | {"max_lateness": None, "restore": str(savepoint)}
            assert "give max_lateness again" in refused(topics, tmp_path, **unordered)
        with running_job(topics, restore=str(savepoint), on_new_topic="same-offsets", **settings):
            topics.await_rows({"k": 180})
    expected = Run(events, WINDOW, model, **columns).results[2:]
    for result, wanted in zip(topics.results["k"], expected, strict=True):
        assert "time" not in columns or result["first_time"] == wanted.first_time
        np.testing.assert_allclose(np.array(result["estimate"], float), wanted.estimate, atol=1e-9)
