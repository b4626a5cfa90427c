"""One key over three partitions and several shards ends at the fit of all its rows."""

import base64
import json

import numpy as np
import pandas as pd
import pytest

from odlasso import OnlineDebiasedLasso
from odlasso._simulation import orders
from tests.streams import arrow, in_pieces, micro_batch
from tests.support import assert_is_least_squares, regression, succeeded, wait_for

pytestmark = [pytest.mark.flink, pytest.mark.cluster]

STRETCH, WINDOW = 30_050, 4000


def test_a_killed_task_manager_and_other_parallelisms(cluster, submit, new_topics, tmp_path):
    topics, (X, y) = new_topics(partitions=3), regression(0, 5 * STRETCH, 12)
    found, sent = topics.results["k"], 0

    def start(**settings):
        return succeeded(submit(tmp_path, topics, window=WINDOW, **settings)).strip()

    def feed(form):
        nonlocal sent
        rows = slice(sent, sent := sent + STRETCH)
        pieces = in_pieces("k", X[rows], y[rows], 250, form)
        topics.send((b"%d" % number, value) for number, (_, value) in enumerate(pieces))

    def check():
        def has_all():
            # Partitions are read apart, so a flush can overtake rows.
            topics.send([(b"k", json.dumps({"flush": True}).encode())])
            topics.poll()
            return found and found[-1]["n_total"] >= sent

        wait_for(has_all, "all rows")
        assert found[-1]["n_total"] == sum(result["n_window"] for result in found) == sent
        assert [result["window"] for result in found] == list(range(1, len(found) + 1))
        assert_is_least_squares(found[-1]["estimate"], found[-1]["std_error"], X[:sent], y[:sent])

    job_id = start(shards=3)
    feed(arrow)
    topics.await_rows({"k": WINDOW})
    feed(micro_batch)
    cluster.replace(cluster.busy_task_manager())
    feed(arrow)
    check()
    assert cluster.restores(job_id) > 0

    feed(arrow)
    savepoint = cluster.stop_with_savepoint(job_id, tmp_path / "saved")
    job_id = start(shards=2, parallelism=3, restore=savepoint)
    feed(arrow)
    topics.send([(b"k", b"{")])
    check()
    topics.await_dead_letters(1)
    cluster.cancel(job_id)
    assert [letter["value"] for letter in topics.dead_letters] == ["ew=="]


def test_two_shards_on_events_end_at_the_library_s_fit(cluster, submit, new_topics, tmp_path):
    topics, events = new_topics(partitions=3), list(orders(12_000, seed=0))
    columns = {
        "formula": "sales ~ center(price) * promo + region",
        "reference": {"region": "north"},
    }
    done = submit(tmp_path, topics, input_format="events", shards=2, window=1000, **columns)
    job_id, found = succeeded(done).strip(), topics.results["default"]
    bad = [b"{", *(json.dumps(events[0] | {"price": f"free {n}"}).encode() for n in range(2))]

    def send(stretch):
        values = [json.dumps(event).encode() for event in events[4000 * stretch :][:4000]]
        values.insert(2000, bad[stretch])
        topics.send((b"%d" % number, value) for number, value in enumerate(values))

    def has_all():
        topics.send([(b"k", b'{"odlasso_flush": "default"}')])
        topics.poll()
        return found[-1]["n_total"] >= len(events)

    send(0)
    topics.await_rows({"default": 1000})
    send(1)
    cluster.replace(cluster.busy_task_manager())
    send(2)
    wait_for(has_all, "all events")
    topics.await_dead_letters(3)
    assert cluster.restores(job_id) > 0
    cluster.cancel(job_id)

    assert sorted(base64.b64decode(of["value"]) for of in topics.dead_letters) == sorted(bad)
    assert found[-1]["n_total"] == sum(result["n_window"] for result in found) == len(events)
    library = OnlineDebiasedLasso(**columns).partial_fit(pd.DataFrame(events)).summary()
    places = [found[-1]["features"].index(name) for name in library.features]
    for field in ("estimate", "std_error"):
        own = np.array(found[-1][field])[places]
        np.testing.assert_allclose(own, getattr(library, field), rtol=1e-8)
