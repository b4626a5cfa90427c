"""Real tables through Kafka and Flink, against statsmodels."""

import pytest

from tests import public_data
from tests.support import assert_is_least_squares, odlasso, succeeded

pytestmark = pytest.mark.flink


@pytest.mark.parametrize("name", [public_data.BEIJING, public_data.BANK])
def test_the_job_agrees_with_least_squares(name, shared_data, new_topics, running_job):
    path, options = shared_data / name, public_data.OPTIONS[name]
    (X, y), topics = public_data.rows_of(path), new_topics()
    flags = ["--target", options["target"], "--drop", ",".join(options["drop"]), "--flush"]
    with running_job(topics):
        succeeded(odlasso("send", path, *flags, env=topics.env))
        topics.await_rows({"default": len(y)})
    last = topics.results["default"][-1]
    assert (last["method"], last["features"]) == ("least_squares", list(X.columns))
    assert_is_least_squares(last["estimate"], last["std_error"], X, y)
