"""More keys than there is room for, and a JVM that dies."""

import json
import re

import psutil
import pytest

from odlasso._runtime import ModelSettings, Windowing, WindowSettings
from odlasso._simulation import orders
from tests.job.running import jvm_of, last_words, stop
from tests.streams import arrow, in_pieces
from tests.support import odlasso, regression, succeeded, wait_for

pytestmark = pytest.mark.flink

SMALL_HEAP = "-Xmx192m"
# A window for each, and together more than that heap.
KEYS, WINDOW = [f"key-{index}" for index in range(300)], 10
SETTINGS = {"window": WINDOW, "targets": [0], "java_options": SMALL_HEAP, "checkpoint_interval": 2}


@pytest.fixture(scope="module")
def backlog():
    X, y = regression(0, WINDOW, 500)
    return [(key.encode(), arrow(key, X, y)) for key in KEYS]


def alive(processes):
    return [p for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


def test_by_default_new_keys_are_refused_before_the_heap_is_full(new_topics, running_job, backlog):
    topics = new_topics(partitions=1)
    with running_job(topics, **SETTINGS) as job:
        topics.send([*backlog, backlog[0]])
        topics.await_rows({KEYS[0]: 2 * WINDOW})
        topics.await_dead_letters(len(KEYS) - len(topics.results))
        assert "Restarting" not in job.log.read_text()
    each = Windowing(ModelSettings(targets=(0,)), WindowSettings(window=WINDOW)).key_bytes(500)
    assert len(topics.results) * each == pytest.approx(192 * 2**20 / 2, rel=0.1)
    assert [*topics.results, *(letter["key"] for letter in topics.dead_letters)] == KEYS
    assert "too small for this key" in topics.dead_letters[0]["reason"]
    assert "rocksdb" in topics.dead_letters[0]["reason"]


@pytest.mark.parametrize("cause", ["ran out of memory", "signal 9"])
def test_a_dead_jvm_gets_one_message_and_leaves_no_worker(new_topics, running_job, backlog, cause):
    topics = new_topics(partitions=1)
    with running_job(topics, max_state_mb=10**6, **SETTINGS) as job:
        topics.send(backlog[:1])
        topics.await_rows({KEYS[0]: WINDOW})
        workers = jvm_of(job).children(recursive=True)
        assert workers
        if cause == "signal 9":
            jvm_of(job).kill()
        else:
            topics.send(backlog)
        assert cause in last_words(job)
        without_status = re.sub(r"Status: .*\n(  .*\n)*", "", job.log.read_text())
        assert len(without_status.splitlines()) < 6
        wait_for(lambda: not alive(workers), "the workers to end", seconds=5)


def test_the_limit_holds_across_a_restart_and_a_reset_makes_room(new_topics, running_job, tmp_path):
    topics, (X, y) = new_topics(partitions=1), regression(0, WINDOW, 100)
    room_for_two = 2.5 * Windowing(ModelSettings(), WindowSettings(window=WINDOW)).key_bytes(100)
    settings = {"window": WINDOW, "max_state_mb": room_for_two / 1e6, "state_backend": "rocksdb"}

    def send(*keys):
        topics.send([message for key in keys for message in in_pieces(key, X, y, WINDOW)])

    with running_job(topics, tmp_path, **settings) as job:
        send("a", "b", "c")
        topics.await_dead_letters(1)
        # A checkpoint of RocksDB is in its own format.
        listed = succeeded(odlasso("models", "list", cwd=tmp_path))
        assert [line.split()[0] for line in listed.splitlines()] == ["key", "a", "b"]
        stop(job)
    with running_job(topics, tmp_path, **settings):
        send("d", "a")
        topics.await_rows({"a": 2 * WINDOW})
        succeeded(odlasso("models", "reset", "b", cwd=tmp_path))
        send("e", "f")
        topics.await_rows({"e": WINDOW})
        topics.await_dead_letters(3)
    assert [letter["key"] for letter in topics.dead_letters] == ["c", "d", "f"]


def test_large_events_of_ten_keys_wait_in_a_small_heap(new_topics, running_job, tmp_path):
    topics, keys = new_topics(partitions=1), KEYS[:10]
    settings = {"input_format": "events", "target": "sales", "key": "store", "drop": ["note"]}
    events = [event | {"note": "x" * 500_000} for event in orders(100, seed=0)]

    def send(part):
        keyed = ((key, json.dumps(of | {"store": key})) for of in part for key in keys)
        topics.send((key.encode(), value.encode()) for key, value in keyed)

    with running_job(topics, tmp_path, java_options="-Xmx1g", **settings) as job:
        send(events[:95])
        topics.send([(b"last", b"{")])
        topics.await_dead_letters(1)
        stop(job)
    with running_job(topics, tmp_path, java_options="-Xmx1g", **settings) as job:
        send(events[95:])
        topics.await_rows(dict.fromkeys(keys, 100))
        assert "Restarting" not in job.log.read_text()
    assert len(topics.dead_letters) == 1
