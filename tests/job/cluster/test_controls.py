"""Absorbed levels and sparse controls are state like any other."""

import json

import numpy as np
import pytest

from odlasso import OnlineDebiasedLasso
from tests.controls import PANEL, REVIEWS, panel, reviews, streamed
from tests.routes import events_of
from tests.support import odlasso, succeeded

pytestmark = [pytest.mark.flink, pytest.mark.cluster]


@pytest.mark.parametrize(
    ("table", "options", "backend"),
    [
        (panel(6000, n_users=3000), {"formula": PANEL, "reference": {"kind": "a"}}, "rocksdb"),
        (reviews(6000), REVIEWS, "heap"),
    ],
    ids=["absorbed", "sparse"],
)
def test_controls_survive_a_killed_task_manager_and_equal_the_library(
    table, options, backend, cluster, submit, new_topics, tmp_path
):
    topics, options = new_topics(), options | {"cov_type": "hc"}
    done = submit(tmp_path, topics, input_format="events", state_backend=backend, **options)
    job_id, events = succeeded(done).strip(), events_of(table)

    def send(start, stop):
        topics.send((b"k", json.dumps(event).encode()) for event in events[start:stop])

    # Each stretch has a checkpoint of its own, so that the tables are restored from several.
    for start, stop in ((0, 4050), (4050, 4150), (4150, 4250)):
        send(start, stop)
        topics.await_rows({"default": stop - 50})
    send(4250, 5000)
    cluster.replace(cluster.busy_task_manager())
    send(5000, 6000)
    topics.await_rows({"default": 6000})
    assert cluster.restores(job_id) > 0
    cluster.cancel(job_id)

    expected, results = streamed(table, **options), topics.results["default"]
    wanted = expected.summary()
    assert [of["window"] for of in results] == list(range(1, 61))
    assert results[-1].get("controls", []) == list(wanted.controls)
    np.testing.assert_allclose(results[-1]["estimate"], wanted.estimate, rtol=1e-9)
    np.testing.assert_allclose(results[-1]["std_error"], wanted.std_error, rtol=1e-9)

    last = max(tmp_path.rglob("chk-*/_metadata"), key=lambda of: int(of.parent.name[4:])).parent
    succeeded(odlasso("models", "export", "--from", last, "--output", tmp_path / "models"))
    exported = OnlineDebiasedLasso.from_bytes((tmp_path / "models/default.model").read_bytes())
    np.testing.assert_allclose(exported.predict(table), expected.predict(table), atol=1e-9)
