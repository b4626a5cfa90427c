"""A model's columns are state like any other."""

import json

import numpy as np
import pytest

from odlasso._simulation import orders
from tests.events import Run
from tests.support import succeeded

pytestmark = [pytest.mark.flink, pytest.mark.cluster]


def test_a_task_manager_killed_just_after_a_new_level_changes_nothing(
    cluster, submit, new_topics, tmp_path
):
    topics, events = new_topics(), list(orders(400, seed=0))
    columns = {"formula": "sales ~ center(price) * region", "time": "ts"}
    done = submit(tmp_path, topics, input_format="events", window=50, cov_type="hac", **columns)
    job_id = succeeded(done).strip()

    def send(start, stop):
        topics.send((b"k", json.dumps(event).encode()) for event in events[start:stop])

    # Once while the level's first events wait or fire, and once when its first result is out.
    for sent, seen, more in ((170, 150, 260), (270, 250, 330)):
        send(0 if sent == 170 else 260, sent)
        topics.await_rows({"default": seen})
        send(sent, more)
        cluster.replace(cluster.busy_task_manager())
    send(330, 400)
    topics.await_rows({"default": 400})
    cluster.cancel(job_id)

    expected = Run(events, model={"cov_type": "hac"}, **columns).results
    for result, wanted in zip(topics.results["default"], expected, strict=True):
        assert (result["features"], result["warnings"]) == (
            list(wanted.features),
            list(wanted.warnings),
        )
        np.testing.assert_allclose(result["estimate"], wanted.estimate, rtol=1e-9)
        np.testing.assert_allclose(result["std_error"], wanted.std_error, rtol=1e-9)
