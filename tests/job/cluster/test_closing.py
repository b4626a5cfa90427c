"""An operator that cannot close must not take its TaskManager with it."""

import psutil
import pytest

from tests.streams import in_pieces
from tests.support import regression, succeeded

pytestmark = [pytest.mark.flink, pytest.mark.cluster]


def test_a_sink_that_cannot_abort_its_transaction_leaves_the_task_manager_running(
    cluster, submit, broker, new_topics, tmp_path
):
    topics = new_topics(partitions=1)
    settings = {
        "checkpoint_interval": 3600,
        "flink": {"python.fn-execution.bundle.time": "100"},
        "kafka": {"max.block.ms": "5000"},
    }
    job_id = succeeded(submit(tmp_path, topics, window=10, **settings)).strip()
    topics.send(in_pieces("k", *regression(0, 10, 3), 10))
    topics.await_written(1)
    task_manager = cluster.busy_task_manager()
    (stalled := psutil.Process(broker.child.process.pid)).suspend()
    try:
        cluster.cancel(job_id)
    finally:
        stalled.resume()
    log = task_manager.log.read_text()
    assert "FATAL" not in log
    assert "a Kafka writer did not close cleanly" in log
    assert cluster.has_all_task_managers()
