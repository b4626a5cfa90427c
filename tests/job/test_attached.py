"""What someone who stays with `odlasso run` sees, and what must not stop the job meanwhile."""

import json
import re

import pytest

from job._local.processes import free_port
from tests.job.running import await_said, refused, stop

pytestmark = pytest.mark.flink

SETTINGS = {"input_format": "events", "target": "y", "key": "store", "window": 20}


def events(store, count):
    rows = ({"store": store, "x": n % 7, "y": n % 7 + n % 3} for n in range(count))
    return [(b"store", json.dumps(row).encode()) for row in rows]


@pytest.fixture(scope="module")
def attached(new_topics, running_job):
    topics = new_topics(partitions=1)
    topics.compact(topics.input, topics.dead)
    with running_job(topics, parallelism=2, **SETTINGS) as job:
        yield topics, job


def test_a_compacted_topic_is_named_at_the_start_with_its_risk(attached):
    topics, job = attached
    start = job.log.read_text().partition("Running")[0]
    assert re.search(rf"Warning: The topic '{topics.input}' is compacted.*reach no model", start)
    assert f"'{topics.dead}' is compacted" in start
    assert f"'{topics.output}' is compacted" not in start
    assert len(list(job.log.parent.glob("odlasso-state/odlasso/notices/*.txt"))) == 2


def test_a_key_of_half_a_million_blanks_is_one_dead_letter_and_stalls_no_other(attached):
    topics, job = attached
    topics.send([*events("a" + " " * 500_000 + "b", 1), *events("good", 40)])
    topics.await_rows({"good": 40})
    topics.await_dead_letters(1)
    (letter,) = topics.dead_letters
    assert "max_key_length" in letter["reason"]
    # A compacted topic takes it, though it has no key.
    assert letter["key"] is None
    assert "Restarting" not in job.log.read_text()


def test_the_status_shows_the_keys_that_wait_and_the_reasons_of_dead_letters(
    new_topics, running_job, tmp_path
):
    topics = new_topics()
    waiting = "  waiting for a first window: 6 keys, with 21 rows\n"
    with running_job(topics, tmp_path, parallelism=2, **SETTINGS) as job:
        topics.send([*events("busy", 45), *[(b"store", b'{"y": 1}')] * 2, (b"store", b"")])
        topics.send(event for n in range(1, 7) for event in events(f"quiet {n}", n))
        await_said(job, f"Status: 40 rows, 2 results, lag 0, 3 dead letters\n{waiting}")
        await_said(job, "  2 dead letters: the event lacks the field 'store'")
        await_said(job, "  1 dead letter: the message's value is empty")
        stop(job)

    # A refused run says one thing, and leaves the log of the run before it.
    assert "settings contradict" in refused(topics, tmp_path, **SETTINGS | {"target": "x"})
    (earlier,) = tmp_path.glob("odlasso-state/odlasso/logs/*.log.1")
    assert "Triggering stop-with-savepoint" in earlier.read_text()

    with running_job(topics, tmp_path, **SETTINGS) as job:
        await_said(job, f"Status: 0 rows, 0 results, lag 0, 0 dead letters\n{waiting}")


def test_a_rest_port_of_the_users_still_gives_a_savepoint(new_topics, running_job):
    port = free_port()
    with running_job(new_topics(), flink={"rest.bind-port": f"{port}-{port + 20}"}) as job:
        assert 0 <= int(re.search(r"127.0.0.1:(\d+)", job.log.read_text())[1]) - port <= 20
        job.process.terminate()
        assert job.process.wait() == 0
        assert re.search(r"Saved .*/savepoint-", job.log.read_text())
