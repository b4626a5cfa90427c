"""A job ends the transactions that it left open, under any prefix, and never another job's."""

import contextlib
import shutil

import pytest
from kafka import KafkaProducer

from tests.job.running import checkpoint, savepoint
from tests.job.topics import Topics
from tests.saved.make import MESSAGES, SAVEPOINTS
from tests.streams import in_pieces
from tests.support import ROOT, assert_same_results, library_results, regression

pytestmark = pytest.mark.flink

X, Y = regression(0, 60, 3)
EXPECTED = library_results("k", X, Y, 10)
# No checkpoint comes by itself, so results wait in an open transaction.
HOLDING = {
    "window": 10,
    "checkpoint_interval": 3600,
    "flink": {"python.fn-execution.bundle.time": "100"},
}


def rows(start, stop):
    return in_pieces("k", X[start:stop], Y[start:stop], 10)


@pytest.fixture
def topics_to(broker):
    with contextlib.ExitStack() as opened:

        def make(output):
            names = [f"{output}.in", output, f"{output}.dead"]
            topics = Topics(broker.address, partitions=1, names=names)
            return opened.enter_context(contextlib.closing(topics))

        yield make


@pytest.fixture
def left_open(broker):
    """A transaction with one record, as a job of an earlier release would hold it."""
    with contextlib.ExitStack() as opened:

        def begin(transactional_id, topic):
            producer = KafkaProducer(
                bootstrap_servers=broker.address,
                transactional_id=transactional_id,
                transaction_timeout_ms=900_000,
            )
            opened.callback(producer.close, timeout=1)
            producer.init_transactions()
            producer.begin_transaction()
            producer.send(topic, b"uncommitted").get()
            return producer

        yield begin


def test_a_job_that_writes_to_results_leaves_alone_one_that_writes_to_results_eu(
    topics_to, running_job
):
    short, long = topics_to("results"), topics_to("results-eu")
    with running_job(long, **HOLDING) as job:
        long.send(rows(0, 30))
        long.await_written(3)
        with running_job(short):
            checkpoint(job)
        long.await_rows({"k": 30})
        assert "Restarting" not in job.log.read_text()
        assert "Warning" not in job.log.read_text()
    assert_same_results(long.results["k"], EXPECTED[:3])


def test_a_released_snapshot_ends_its_own_open_transactions_and_no_others(
    topics_to, left_open, running_job, tmp_path
):
    saved = shutil.copytree(ROOT / "tests/saved/format-3/savepoint-default", tmp_path / "saved")
    topics, other = topics_to("upgraded"), topics_to("upgraded-eu")
    results, dead = (
        "odlasso-results-format-3-default-out",
        "odlasso-dead-letters-format-3-default-dead",
    )
    assert all(prefix.encode() in (saved / "_metadata").read_bytes() for prefix in (results, dead))
    # Until these are aborted, they hide all that the job writes. One's subtask is gone.
    left_open(f"{results}-3-1", topics.output)
    left_open(f"odlasso-results-{topics.output}-0-1", topics.output)
    # The dead letters' topic has no producer, for which Kafka lists all.
    others = left_open(f"{dead}-eu-0-1", other.dead)
    topics.send(MESSAGES)
    settings = {"restore": str(saved), "on_new_topic": "same-offsets"}
    with running_job(topics, **settings, **SAVEPOINTS["savepoint-default"]):
        topics.await_rows({"k": 205})
    others.commit_transaction()


def test_under_a_new_prefix_a_snapshots_transaction_is_committed_and_a_later_one_aborted(
    topics_to, running_job
):
    topics = topics_to("renamed")
    with running_job(topics, name="before", **HOLDING) as job:
        topics.send(rows(0, 20))
        topics.await_written(2)
        saved = savepoint(job)
        topics.send(rows(20, 40))
        topics.await_written(4)
    topics.send(rows(40, 60))
    with running_job(topics, name="after", restore=saved, window=10) as job:
        topics.await_rows({"k": 60})
        assert "Warning" not in job.log.read_text()
    assert_same_results(topics.results["k"], EXPECTED)


def test_under_a_new_prefix_an_id_that_was_used_again_after_the_snapshot_is_aborted(
    topics_to, left_open, running_job
):
    topics = topics_to("reused")
    with running_job(topics, name="before", **HOLDING) as job:
        topics.send(rows(0, 20))
        topics.await_written(2)
        with topics.admin() as admin:
            listed = [of for found in admin.list_transactions().values() for of in found]
        (used,) = [
            of.transactional_id
            for of in listed
            if "reused" in of.transactional_id and "ongoing" in str(of.state).lower()
        ]
        saved = savepoint(job)
        checkpoint(job)
        topics.await_rows({"k": 20})
    left_open(used, topics.output)
    topics.send(rows(20, 60))
    with running_job(topics, name="after", restore=saved, window=10):
        topics.await_rows({"k": 60})
    assert_same_results(topics.results["k"], EXPECTED)
