"""The rows that a logistic model holds are state like any other."""

import json

import numpy as np
import pandas as pd
import pytest

from tests import public_data
from tests.support import odlasso, outcomes, result_of, succeeded, wait_for

pytestmark = [pytest.mark.flink, pytest.mark.cluster]


def test_the_bank_file_survives_a_killed_worker_and_equals_the_library(
    shared_data, cluster, submit, new_topics, metric, tmp_path
):
    topics, table = new_topics(), pd.read_csv(shared_data / public_data.BANK, sep=";")
    columns = {"input_format": "events", "target": "y", "drop": ["duration"]}
    job_id = succeeded(submit(tmp_path, topics, family="binomial", window=500, **columns)).strip()

    def send(rows, *flags):
        table[rows].to_csv(tmp_path / "part.csv", index=False)
        arguments = ["send", "part.csv", "--input-format", "events", *flags]
        succeeded(odlasso(*arguments, cwd=tmp_path, env=topics.env))

    # Up to 2,000 rows, all are held.
    send(slice(1200))
    topics.await_rows({"default": 1000})
    send(slice(1200, 1900))
    (worker, *_) = (each for host in cluster.task_managers for each in cluster.python_workers(host))
    worker.kill()
    send(slice(1900, None), "--flush")
    topics.await_rows({"default": len(table)})
    results = topics.results["default"]
    drifting = sum(bool(result["drift"]) for result in results)
    assert drifting > 0
    wait_for(lambda: metric(job_id, "driftWindows") >= drifting, "the metric", seconds=30)
    assert cluster.restores(job_id) > 0
    cluster.cancel(job_id)

    assert [result["window"] for result in results] == list(range(1, 84))
    assert topics.dead_letters == []
    table, last = public_data.bank(shared_data), results[-1]
    expected = result_of(table.drop(columns=["y", "duration"]), table.y, 500, family="binomial")
    assert last["features"] == list(expected.features)
    found = np.array(last["estimate"], float)
    np.testing.assert_allclose(
        found / expected.std_error, expected.estimate / expected.std_error, atol=1e-6
    )
    assert last["confirmed"] == list(expected.confirmed)


def test_rows_with_weights_exposures_and_clusters_equal_the_library(
    cluster, submit, new_topics, tmp_path
):
    topics, (X, y), at = new_topics(), outcomes(0, 300, 3, "poisson"), np.arange(300)
    names = {"weight": "n", "exposure": "hours", "cluster_by": "user"}
    job_id = succeeded(submit(tmp_path, topics, family="poisson", anytime=True, **names)).strip()
    rows = [
        {"x": x, "y": count, "n": 1 + row % 3, "hours": 1 + row % 2, "user": f"u{row % 40}"}
        for row, (x, count) in enumerate(zip(X.tolist(), y.tolist(), strict=True))
    ]
    topics.send((b"k", json.dumps(row).encode()) for row in [rows[0] | {"y": -1}, *rows])
    topics.await_rows({"k": 300})
    topics.await_dead_letters(1)
    cluster.cancel(job_id)

    assert "a count must be" in topics.dead_letters[0]["reason"]
    ids = [row["user"] for row in rows]
    per_row = {"sample_weight": 1 + at % 3, "offset": np.log(1 + at % 2), "clusters": ids}
    expected = result_of(X, y, 100, per_row, family="poisson", cov_type="clustered", anytime=True)
    np.testing.assert_allclose(topics.results["k"][-1]["ci_lower"], expected.ci_lower, rtol=1e-7)
