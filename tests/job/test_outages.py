"""What Kafka does while the job is down, or behind its back."""

import contextlib
import re

import pytest
from kafka import TopicPartition

from job._clients.connection import Connection
from job._config.settings import KafkaSettings
from job._local.broker import Broker
from tests.job.running import await_said, checkpoint, last_words, paused, refused, savepoint, stop
from tests.job.topics import Topics
from tests.streams import in_pieces
from tests.support import assert_same_results, library_results, regression, wait_for

pytestmark = pytest.mark.flink

X, Y = regression(0, 200, 3)
EXPECTED = library_results("k", X, Y, 10)


def rows(start, stop):
    """One message for each."""
    return in_pieces("k", X[start:stop], Y[start:stop], 1)


@pytest.fixture
def forgetful(tmp_path):
    """Topics on a broker that forgets a transactional id after 30 seconds, not 7 days."""
    broker = Broker(
        tmp_path / "kafka",
        extra={
            # A job takes its id before Python starts, which on a busy machine takes 10 seconds.
            "transactional.id.expiration.ms": 30_000,
            "transaction.remove.expired.transaction.cleanup.interval.ms": 500,
            "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
        },
    )
    try:
        broker.start()
        with contextlib.closing(Topics(broker.address, "moved", partitions=1)) as topics:
            yield topics
    finally:
        broker.kill()


def test_a_snapshot_taken_while_results_flow_outlives_its_transactions_and_its_broker(
    forgetful, broker, running_job, tmp_path
):
    topics = forgetful
    # No checkpoint comes by itself, so the snapshots hold exactly the results that are sent for.
    settings = {
        "window": 10,
        "checkpoint_interval": 3600,
        "flink": {"python.fn-execution.bundle.time": "100"},
        "kafka": {"transaction.timeout.ms": "8000", "enable.auto.commit": "true"},
    }

    def await_expiry():
        with topics.admin() as admin:
            wait_for(lambda: not any(admin.list_transactions().values()), "the ids to expire")

    # The job dies between a snapshot and its commit, so these results are really lost.
    topics.send(rows(0, 10))
    with running_job(topics, tmp_path, **settings) as job:
        topics.await_written(1)
        checkpoint(job)
        topics.send([*rows(10, 43), (b"k", b"bad")])
        topics.await_written(4)
        savepoint(job)
    await_expiry()
    topics.send(rows(43, 50))
    with running_job(topics, tmp_path, **settings) as job:
        said = job.log.read_text()
        assert "may be missing from 'moved-out':\n  key 'k', windows 2 to 4\n" in said
        assert "from 'moved-dead':\n  those for input partition 0, offset 43\n" in said
        topics.await_written(5)
        checkpoint(job)
        topics.send(rows(50, 70))
        topics.await_written(7)
        stop(job)

    # This time they were committed, and the job finds that out.
    await_expiry()
    topics.send(rows(70, 80))
    with running_job(topics, tmp_path, **settings) as job:
        topics.await_written(8)
        checkpoint(job)
        topics.send(rows(80, 95))
        topics.await_written(9)
        stop(job)
        assert "Warning" not in job.log.read_text()
    topics.await_rows({"k": 90})
    assert_same_results(topics.results["k"], EXPECTED[:1] + EXPECTED[4:9])

    # On a new broker, the old offset lies in the middle of the new messages.
    with contextlib.closing(Topics(broker.address, "moved", partitions=1)) as topics:
        topics.send(rows(95, 200))
        assert "--on-new-topic afresh" in refused(topics, tmp_path, window=10)
        with running_job(topics, tmp_path, window=10, on_new_topic="afresh") as job:
            topics.await_rows({"k": 200})
            assert "may be missing from 'moved-out':\n  key 'k', window 9\n" in job.log.read_text()
        assert_same_results(topics.results["k"], EXPECTED[9:])


def test_deleted_messages_are_counted_and_a_topic_made_anew_is_refused(
    new_topics, running_job, tmp_path
):
    topics = new_topics(partitions=1)
    topics.send(rows(0, 20))
    with running_job(topics, tmp_path, window=10) as job:
        topics.await_rows({"k": 20})
        stop(job)
    topics.send([*rows(100, 117), *rows(20, 40)])
    with topics.admin() as admin:
        admin.delete_records({TopicPartition(topics.input, 0): 37})

    with running_job(topics, tmp_path, window=10) as job:
        await_said(job, "Kafka deleted 17 messages before the job had read them: offsets 20 to 36")
        topics.await_rows({"k": 40})
        assert "Restarting" not in job.log.read_text()
        # The job sleeps through it, and wakes to a topic that is longer than its offset.
        with paused(job), topics.admin() as admin:
            admin.delete_topics([topics.input])
            connection = Connection(KafkaSettings(**topics.settings))
            wait_for(lambda: connection.create_topics([topics.input], 1), "the topic to go")
            topics.renew_producer()
            topics.send(rows(40, 140))
        assert re.search("its id was .* --on-new-topic afresh", last_words(job))

    with running_job(topics, tmp_path, window=10, on_new_topic="afresh") as job:
        topics.await_rows({"k": 140})
        stop(job)
    # Left in the settings, the option reads nothing twice.
    with running_job(topics, tmp_path, window=10, on_new_topic="afresh"):
        topics.send(rows(140, 150))
        topics.await_rows({"k": 150})
    assert_same_results(topics.results["k"], EXPECTED[:15])
