"""The models of several responses are state like any other."""

import json

import numpy as np
import pytest

from odlasso import OnlineDebiasedLasso
from tests.responses import (
    FORMULA,
    RESPONSES,
    assert_same_answers,
    encoded,
    mailing,
    of_the_library,
)
from tests.support import odlasso, succeeded, wait_for

pytestmark = [pytest.mark.flink, pytest.mark.cluster]

KEY = "mail/may"
OPTIONS = {
    "treatment": "arm",
    "reference": {"arm": "A"},
    "split": {"A": 1, "B": 1, "C": 1},
    "contrasts": {"b_c": "arm[B] - arm[C]"},
}


def test_an_experiment_with_three_responses_survives_a_killed_worker_and_equals_the_library(
    cluster, submit, new_topics, metric, tmp_path
):
    topics, table = new_topics(), mailing(1250).assign(experiment=KEY).astype({"orders": object})
    table.loc[:330, "spend"], table.loc[700, "orders"] = np.nan, "many"
    columns = {"input_format": "events", "key": "experiment", "formula": FORMULA}
    job_id = succeeded(submit(tmp_path, topics, **columns, **OPTIONS)).strip()
    events = [*encoded(table), json.dumps({"odlasso_flush": KEY}).encode()]
    table.loc[700, "orders"] = np.nan

    topics.send((b"k", event) for event in events[:560])
    topics.await_rows({f"{KEY}/visit": 500, f"{KEY}/spend": 200})
    topics.send((b"k", event) for event in events[560:900])
    (worker, *_) = (each for host in cluster.task_managers for each in cluster.python_workers(host))
    worker.kill()
    topics.send((b"k", event) for event in events[900:])
    topics.await_rows({f"{KEY}/{of}": table[of].count() for of in RESPONSES})
    topics.await_dead_letters(1)
    assert cluster.restores(job_id) > 0

    # The census after the restore has counted three models.
    models = ["--config", "job.toml"]
    succeeded(odlasso("models", "reset", f"{KEY}/visit", *models, cwd=tmp_path))
    wait_for(lambda: metric(job_id, "keys") == 2, "the metric", seconds=30)
    savepoint = cluster.stop_with_savepoint(job_id, tmp_path / "savepoints")
    succeeded(odlasso("models", "export", "--from", savepoint, "--output", tmp_path / "models"))

    assert [of["offset"] for of in topics.dead_letters] == [700]
    for response in RESPONSES:
        found = topics.results[f"{KEY}/{response}"]
        assert [of["window"] for of in found] == list(range(1, len(found) + 1))
        assert len(found[-1]["effects"]) == 2
        assert_same_answers(found[-1], of_the_library(table, response, 100, **OPTIONS))
    orders, spend = sorted((tmp_path / "models").iterdir())
    assert (orders.name, spend.name) == ("mail%2Fmay%2Forders.model", "mail%2Fmay%2Fspend.model")
    effect, _ = OnlineDebiasedLasso.from_bytes(spend.read_bytes()).summary().effects
    assert effect.lift == pytest.approx(topics.results[f"{KEY}/spend"][-1]["effects"][0]["lift"])
