"""examples/experiment.py, from an installed wheel and outside the checkout."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig

import numpy as np
import pandas as pd
import pytest
from kafka import KafkaConsumer, KafkaProducer

from job._clients.connection import Connection
from job._config.settings import KafkaSettings
from job._flink import options
from job._flink.rest import Rest
from job._java.jars import job_jar, loopback_agent
from job._java.tools import QUICK_START
from job._local.processes import Child, free_port
from odlasso import OdlassoError, OnlineDebiasedLasso
from tests.job.cluster.standalone import official_distribution
from tests.support import ROOT, succeeded, wait_for

pytestmark = [pytest.mark.flink, pytest.mark.cluster]

START, HOUR = pd.Timestamp("2026-03-01", tz="UTC"), pd.Timedelta("1h")


def run(*command, **options):
    return succeeded(subprocess.run(command, capture_output=True, text=True, **options))


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A Python with the wheel and the tests' dependencies, and a copy of the example."""
    folder = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
    run(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    python, (wheel,) = folder / "venv/bin/python", folder.glob("*.whl")
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", wheel)
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    assert str(packages) in run(python, "-c", "import operators; print(operators)", cwd=folder)
    return python, shutil.copy(ROOT / "examples/experiment.py", folder)


def events(n_users=3000):
    """Over six hours. Some come twice, some users return, and some orders are too late."""
    rng = np.random.default_rng(0)
    exposures = pd.DataFrame(
        {
            "event_id": [f"e{user}" for user in range(n_users)],
            "user_id": np.arange(n_users),
            "arm": rng.choice(["A", "B"], n_users),
            "past_spend": rng.gamma(2, 10, n_users),
            "ts": START + pd.to_timedelta(7200 * np.arange(n_users), "ms"),
        }
    )
    exposures.loc[77, "past_spend"] = np.nan
    orders = exposures.loc[exposures.index.repeat(rng.poisson(0.5 + 0.3 * (exposures.arm == "B")))]
    orders = orders[["user_id"]].assign(
        event_id=[f"o{number}" for number in range(len(orders))],
        revenue=orders.past_spend.fillna(0) + rng.gamma(2, 5, len(orders)),
        ts=orders.ts + pd.to_timedelta(rng.integers(1, 4500, len(orders)), "s"),
    )
    again = exposures[::7].assign(event_id=lambda of: of.event_id + "b", ts=lambda of: of.ts + HOUR)
    return {
        "exposures": pd.concat([exposures, exposures[::5], again]).sort_values("ts"),
        "orders": pd.concat([orders, orders[::4]]).sort_values("ts"),
    }


def joined(exposures, orders):
    users = exposures.drop_duplicates("user_id")
    pairs = users.merge(orders.drop_duplicates("event_id"), on="user_id", suffixes=("", "_order"))
    revenue = pairs[pairs.ts_order <= pairs.ts + HOUR].groupby("user_id").revenue.sum()
    return users.assign(revenue=users.user_id.map(revenue).fillna(0)).dropna()


class Shop:
    def __init__(self, broker, prefix):
        self.events, self.prefix, self._sent = events(), prefix, START
        self.arguments = ["--connector-jar", job_jar(), "--bootstrap-servers", broker.address]
        self.arguments += ["--prefix", prefix]
        self.written = {f"{prefix}-effects": [], f"{prefix}-rejected": []}
        names = [*self.written, *(f"{prefix}-{name}" for name in self.events)]
        Connection(KafkaSettings(bootstrap_servers=broker.address)).create_topics(names, 1)
        self._producer = KafkaProducer(bootstrap_servers=broker.address, linger_ms=5)
        self._consumer = KafkaConsumer(
            *self.written,
            bootstrap_servers=broker.address,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
        )

    def send_until(self, hours):
        for name, rows in self.events.items():
            due = rows[(self._sent <= rows.ts) & (rows.ts < START + hours * HOUR)]
            for line in due.to_json(
                orient="records", lines=True, date_format="iso", double_precision=15
            ).splitlines():
                self._producer.send(f"{self.prefix}-{name}", line.encode())
        self._producer.flush()
        self._sent = START + hours * HOUR

    def await_hours(self, count, check):
        def reached():
            check()
            for place, records in self._consumer.poll(200).items():
                self.written[place.topic] += [json.loads(record.value) for record in records]
            return len(self.written[f"{self.prefix}-effects"]) >= count

        wait_for(reached, f"{count} hours")

    def assert_equals_library(self):
        users, (effects, rejected) = joined(**self.events), self.written.values()
        model = OnlineDebiasedLasso(formula="revenue ~ past_spend", treatment="arm")
        assert [of["window"] for of in effects] == [1, 2, 3, 4, 5]
        for hour, found in enumerate(effects):
            result = model.partial_fit(users[users.ts.dt.hour == hour]).summary()
            assert found["n_total"] == result.n_total
            for name, value in vars(result.effects[0]).items():
                assert found[name] == (pytest.approx(value) if isinstance(value, float) else value)
        assert effects[-1]["confirmed"]
        assert [of["user_id"] for of in rejected] == [77]

    def close(self):
        self._producer.close(timeout=1)
        self._consumer.close()


def stopped_and_restored(shop, rest, start, folder):
    """``start`` takes any savepoint, and returns the job's id and a check that it lives."""
    with contextlib.closing(shop):
        shop.send_until(3.5)
        job_id, check = start(None)
        shop.await_hours(2, check)
        asked = rest.request(f"jobs/{job_id}/stop", {"targetDirectory": str(folder / "saved")})
        assert asked["request-id"]
        (metadata,) = wait_for(lambda: list(folder.glob("saved/*/_metadata")), "the savepoint")
        job_id, check = start(metadata.parent)
        shop.send_until(8)
        shop.await_hours(5, check)
        shop.assert_equals_library()
        return job_id


def test_on_the_mini_cluster(installed, broker, tmp_path):
    (python, example), port, children = installed, free_port(), []
    rest, shop = Rest(f"127.0.0.1:{port}"), Shop(broker, "mini")
    settings = options.mini_cluster() | {"parallelism.default": 1, "rest.bind-port": port}
    agent = f"-javaagent:{loopback_agent()}"
    env = os.environ | {
        "JDK_JAVA_OPTIONS": f"{QUICK_START} {agent} -Djava.io.tmpdir={tmp_path}",
        "FLINK_LOG_DIR": str(tmp_path),
        "_python_worker_execution_mode": "process",
        "PATH": f"{python.parent}:{os.environ['PATH']}",
    }

    def running_jobs():
        with contextlib.suppress(OdlassoError):
            return rest.request("jobs")["jobs"]

    def start(savepoint):
        if savepoint:
            assert children[-1].process.wait(60) == 0
            settings["execution.state-recovery.path"] = savepoint
        command = [python, example, *shop.arguments, *(f"-D{n}={v}" for n, v in settings.items())]
        child = Child("The example", list(map(str, command)), tmp_path / "example.log", env)
        children.append(child)
        # One answer, for a cluster that is starting may fail to give a second.
        (job,) = wait_for(lambda: child.check() or running_jobs(), "the example's job", 120)
        return job["id"], child.check

    try:
        stopped_and_restored(shop, rest, start, tmp_path)
    finally:
        for child in children:
            child.kill()


def test_on_the_standalone_cluster(installed, broker, cluster, tmp_path):
    (python, example), flink = installed, official_distribution(tmp_path / "flink") / "bin/flink"
    ids = []

    def start(savepoint):
        if savepoint:
            wait_for(lambda: cluster.state(ids[-1]) == "FINISHED", "the job to stop")
        client = ["run", "--detached", "-pyclientexec", python, "-pyexec", python]
        client += ["--fromSavepoint", savepoint] if savepoint else []
        said = run(
            "bash",
            flink,
            *client,
            "--python",
            example,
            *shop.arguments,
            cwd=tmp_path,
            env=cluster.env,
        )
        ids.append(said.partition("JobID ")[2].split()[0])
        return ids[-1], lambda: cluster.state(ids[-1]) != "FAILED" or pytest.fail("it failed")

    cluster.cancel(
        stopped_and_restored(shop := Shop(broker, "standalone"), cluster.rest, start, tmp_path)
    )
