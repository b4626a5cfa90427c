"""One job lives through one failure after another, and still emits each window exactly once."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from job._flink.failures import explain
from operators._state import FORMAT
from tests.job.cluster.standalone import official_distribution
from tests.streams import arrow, in_pieces, interleaved
from tests.support import (
    assert_same_results,
    library_results,
    odlasso,
    refusal,
    regression,
    succeeded,
    wait_for,
)

pytestmark = [pytest.mark.flink, pytest.mark.cluster]

WINDOW = 20


class Stream:
    """Six keys, fed a stretch at a time. Every stretch ends in the middle of a window."""

    def __init__(self, cluster, submit, topics, folder):
        self.cluster, self.topics, self.folder = cluster, topics, folder
        self._submit = submit
        self.data = {f"key-{index}": regression(index, 2000, 4 + 6 * index) for index in range(6)}
        self.sent, self.job_id = 0, None

    def submit(self, **settings):
        return self._submit(
            self.folder, self.topics, **{"window": WINDOW, "parallelism": 2} | settings
        )

    def start(self, **settings):
        self.job_id = succeeded(done := self.submit(**settings)).strip()
        return done.stderr

    def feed(self):
        stretch = slice(self.sent, self.sent + (40 if self.sent else 53))
        pieces = (
            in_pieces(key, X[stretch], y[stretch], 7, arrow) for key, (X, y) in self.data.items()
        )
        self.topics.send(interleaved(*pieces))
        self.sent = stretch.stop

    def check(self):
        self.topics.await_rows(dict.fromkeys(self.data, self.sent // WINDOW * WINDOW))
        for key, (X, y) in self.data.items():
            expected = library_results(key, X[: self.sent], y[: self.sent], WINDOW)
            assert_same_results(self.topics.results[key], expected)
        assert self.topics.dead_letters == []

    def survives(self, failure):
        """Rows are in flight when it strikes, and more follow."""
        self.feed()
        self.check()
        self.feed()
        failure()
        self.feed()
        self.check()
        self.feed()
        self.check()

    def stop(self):
        return Path(self.cluster.stop_with_savepoint(self.job_id, self.folder / "saved"))


@pytest.fixture(scope="module")
def stream(cluster, submit, new_topics, tmp_path_factory):
    stream = Stream(cluster, submit, new_topics(), tmp_path_factory.mktemp("outside"))
    stream.start()
    yield stream
    if cluster.state(stream.job_id) == "RUNNING":
        stream.stop()


def test_a_task_manager_killed(stream, cluster):
    def kill():
        cluster.replace(cluster.busy_task_manager())

    before = cluster.restores(stream.job_id)
    stream.survives(kill)
    wait_for(lambda: cluster.restores(stream.job_id) > before, "a restore to be counted")


def test_a_python_worker_killed(stream, cluster):
    def kill():
        os.kill(cluster.python_workers(cluster.busy_task_manager())[0].pid, signal.SIGKILL)

    before = cluster.restores(stream.job_id)
    stream.survives(kill)
    wait_for(lambda: cluster.restores(stream.job_id) > before, "a restore to be counted")


def test_a_dead_worker_is_noticed_without_a_bundle_that_fails(stream, cluster):
    stream.feed()
    stream.check()
    before = cluster.restores(stream.job_id)
    cluster.python_workers(cluster.busy_task_manager())[0].kill()
    wait_for(lambda: cluster.restores(stream.job_id) > before, "a restart", seconds=60)
    stream.feed()
    stream.check()


def test_the_broker_stopped_and_started(stream, broker):
    def restart():
        broker.stop()
        broker.start()

    stream.survives(restart)


def test_the_job_is_not_started_twice(stream):
    assert "already runs" in refusal(stream.submit())


@pytest.mark.parametrize(
    ("state_dir", "said"), [("state", "another run is using"), ("elsewhere", "is writing to")]
)
def test_a_local_run_beside_the_cluster_job_is_refused(stream, cluster, state_dir, said):
    before = cluster.restores(stream.job_id)
    arguments = ["run", "--config", "job.toml", "--state-dir", state_dir]
    assert said in refusal(odlasso(*arguments, cwd=stream.folder, timeout=120))
    assert cluster.restores(stream.job_id) == before


def test_the_job_manager_killed_and_the_job_resumed(stream, cluster):
    def kill():
        cluster.job_manager.kill()
        cluster.start_job_manager()
        cluster.restart_task_managers()
        cluster.await_task_managers()
        assert "/chk-" in stream.start()

    stream.survives(kill)


def test_a_savepoint_restored_at_another_parallelism_and_on_rocksdb(stream):
    def rescale():
        stream.start(restore=str(stream.stop()), parallelism=3, state_backend="rocksdb")

    stream.survives(rescale)


def test_bad_state_and_contradicting_settings_are_refused_and_the_state_left_whole(stream, cluster):
    savepoint = stream.stop()
    original = {path.name: path.read_bytes() for path in savepoint.iterdir()}
    stream.feed()

    def refused(**settings):
        done = stream.submit(**{"restore": str(savepoint), "parallelism": 1} | settings)
        wait_for(lambda: not cluster.rest.running_names(), "the job to end")
        # A model is opened only when its key's rows arrive, which may be after the start.
        if done.returncode == 0:
            return explain(cluster.rest.last_failure(done.stdout.strip())[1])
        return refusal(done)

    def damaged(name, change):
        copy = shutil.copytree(savepoint, stream.folder / name)
        for path in copy.iterdir():
            path.write_bytes(change(path.read_bytes()))
        assert {path.name: path.read_bytes() for path in copy.iterdir()} != original
        return str(copy)

    said = refused(preset="paper", targets=["x0"], features=["x0", "b"])
    assert 'preset was "default" and is now "paper"' in said
    assert 'targets was not set and is now ["x0"]' in said
    assert "features was not set" in said
    assert "truncated" in refused(restore=damaged("cut", lambda data: data[: len(data) // 2]))
    flipped = damaged("flipped", lambda data: data.replace(b"moments.gram", b"moments.grab"))
    assert "checksum does not match" in refused(restore=flipped)
    own, next_one = (b"\x07format\x00\x02%d" % number for number in (FORMAT, FORMAT + 1))
    newer = damaged("newer", lambda data: data.replace(own, next_one))
    assert f"has format {FORMAT + 1}" in refused(restore=newer)

    assert {path.name: path.read_bytes() for path in savepoint.iterdir()} == original
    # Plain `flink run` takes it from here, and has to build the jar first.
    config = stream.folder / "job.toml"
    config.write_text(config.read_text().replace(newer, str(savepoint)))
    client = [
        "run",
        "-d",
        "-pyclientexec",
        sys.executable,
        "-pym",
        "job",
        "run",
        "--config",
        config,
    ]
    done = subprocess.run(
        ["bash", official_distribution(stream.folder / "flink") / "bin/flink", *client],
        cwd=stream.folder,
        env=cluster.env | {"ODLASSO_CACHE_DIR": str(stream.folder / "cache")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    stream.job_id = done.stdout.partition("JobID ")[2].split()[0]
    stream.check()
