import contextlib
import math

import numpy as np
import pytest
from kafka import KafkaAdminClient

from job._clients.connection import Connection
from job._clients.receiver import Heartbeat, Receiver, TopicReplacedError
from job._config.settings import KafkaSettings
from odlasso._settings import Limits
from odlasso._simulation import PAPER_DESIGNS
from odlasso._sources.messages import messages
from tests.job.topics import Topics
from tests.streams import micro_batch
from tests.support import ROOT, odlasso, refusal, regression, succeeded, vector_rows, wait_for

pytestmark = pytest.mark.flink


def arrived(topics):
    """The input topic's records, each with its parsed rows."""
    connection, records = Connection(KafkaSettings(**topics.settings)), []
    with contextlib.closing(Receiver(connection, [topics.input])) as receiver:
        ends = receiver.ends()
        while not receiver.has_reached(ends):
            records += receiver.poll()
    return records, [messages.parse(record.value, Limits()) for record in records]


def test_no_record_of_a_topic_made_anew_passes_for_one_of_the_old(new_topics):
    topics = new_topics(partitions=1)
    connection = Connection(KafkaSettings(**topics.settings))
    topics.send([(b"k", b"old")])
    with contextlib.closing(Receiver(connection, [topics.input])) as receiver:
        heartbeat = Heartbeat(receiver, quiet=math.inf)
        wait_for(heartbeat.poll, "the old record")
        with topics.admin() as admin:
            admin.delete_topics([topics.input])
        wait_for(lambda: connection.create_topics([topics.input], 1), "the topic to go")
        topics.renew_producer()
        topics.send([(b"k", b"new")] * 3)
        with pytest.raises(TopicReplacedError):
            wait_for(heartbeat.poll, "a new record")


def test_send_splits_a_file_to_fit_the_topic_and_keeps_its_order(new_topics):
    topics = new_topics(message_bytes=20_000)
    file = ROOT / "tests/vectors/wide.csv"
    succeeded(odlasso("send", file, "--target", "y", "--model-key", "k", "--flush", env=topics.env))
    records, (*batches, last) = arrived(topics)
    assert len(batches) >= 9
    assert {(record.key, record.partition) for record in records} == {(b"k", records[0].partition)}
    np.testing.assert_array_equal(np.vstack([batch.X for batch in batches]), vector_rows("wide")[0])
    assert last.flush


def test_send_passes_messages_on_splits_a_large_one_and_stops_at_a_bad_one(new_topics):
    topics = new_topics(message_bytes=20_000)
    X, y = regression(0, 500, 10)
    lines = [micro_batch("k", X[:2], y[:2]), micro_batch("k", X[2:], y[2:]), b"{}", b"never read"]
    done = odlasso("send", input=b"\n".join(lines).decode(), env=topics.env)
    assert "line 3 is not a usable message" in refusal(done)
    records, batches = arrived(topics)
    assert records[0].value == lines[0]
    np.testing.assert_array_equal(np.concatenate([batch.y for batch in batches]), y)


@pytest.mark.parametrize("codec", ["gzip", "snappy", "lz4", "zstd"])
def test_the_clients_write_each_codec_and_read_it_as_java_writes_it(broker, codec):
    """The broker unpacks what is sent, and packs it in the topic's own codec."""
    with contextlib.closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
        layout = {"num_partitions": 1, "replication_factor": 1}
        admin.create_topics({f"{codec}-in": {**layout, "configs": {"compression.type": codec}}})
    X, y = regression(0, 2000, 10)
    with contextlib.closing(Topics(broker.address, codec, partitions=1)) as topics:
        for sent_as in (codec, "none"):
            arguments = ["send", "--kafka", f"compression.type={sent_as}"]
            succeeded(odlasso(*arguments, input=micro_batch("k", X, y).decode(), env=topics.env))
        np.testing.assert_array_equal([batch.X for batch in arrived(topics)[1]], [X, X])


def test_a_row_too_wide_for_the_topic_is_refused(new_topics):
    done = odlasso("simulate", "--design", 3, env=new_topics(message_bytes=5000).env)
    assert "raise its max.message.bytes" in refusal(done)


def test_simulate_sends_the_coefficients_that_it_states(new_topics):
    topics = new_topics()
    done = odlasso("simulate", "--design", 2, "--rows", 2010, "--seed", 1, env=topics.env)
    assert "x0 = 1, x1 = 1, x2 = 1, x3 = 0.01" in done.stderr
    batches = arrived(topics)[1]
    X, y = np.vstack([b.X for b in batches]), np.concatenate([b.y for b in batches])
    assert X.shape == (2010, 400)
    assert np.std(y - X @ PAPER_DESIGNS[2].coefficients) == pytest.approx(1, abs=0.06)
    assert np.mean(X[:, 1:] * X[:, :-1]) == pytest.approx(0.5, abs=0.01)
