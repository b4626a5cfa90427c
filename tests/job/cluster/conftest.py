import contextlib
import http.server
import re
import threading

import pytest

from job._java.tools import QUICK_START
from job._local.stack import as_toml
from tests.job.cluster.standalone import Cluster
from tests.support import odlasso


@pytest.fixture(scope="session")
def push_gateway():
    """Collects what Flink's Prometheus reporter pushes. Its pull variant listens everywhere."""
    pushed = {}

    class Collector(http.server.BaseHTTPRequestHandler):
        def do_PUT(self):
            pushed[self.path] = self.rfile.read(int(self.headers["Content-Length"])).decode()
            self.send_response(202)
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Collector) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server.server_port, pushed
        server.shutdown()


@pytest.fixture(scope="session")
def metric(push_gateway):
    """One of a job's own, added up over its subtasks."""

    def value(job_id, name):
        line = rf'^flink_\w+_odlasso_{name}\{{[^}}]*job_id="{job_id}"[^}}]*\}} (\S+)'
        return sum(map(float, re.findall(line, "".join(push_gateway[1].values()), re.MULTILINE)))

    return value


@pytest.fixture(scope="session")
def cluster(tmp_path_factory, push_gateway):
    reporter = {
        "factory.class": "org.apache.flink.metrics.prometheus.PrometheusPushGatewayReporterFactory",
        "hostUrl": f"http://127.0.0.1:{push_gateway[0]}",
        "jobName": "flink",
        "interval": "2 s",
    }
    options = {f"metrics.reporter.prom.{name}": value for name, value in reporter.items()}
    with contextlib.closing(Cluster(tmp_path_factory.mktemp("flink"), options)) as cluster:
        cluster.start_job_manager()
        cluster.start_task_manager()
        cluster.start_task_manager()
        cluster.await_task_managers()
        yield cluster


@pytest.fixture(autouse=True)
def no_task_manager_ends_unasked(request):
    cluster = request.getfixturevalue("cluster") if "cluster" in request.fixturenames else None
    yield
    for task_manager in cluster.task_managers if cluster else ():
        task_manager.check()


@pytest.fixture(scope="session")
def submit(cluster):
    """`odlasso run --cluster`, from a folder outside the checkout that also holds the state."""

    def run(folder, topics, **settings):
        common = {"name": topics.input, "state_dir": "state", "checkpoint_interval": 1}
        (folder / "job.toml").write_text(as_toml(topics.settings | common | settings))
        arguments = ["run", "--config", "job.toml", "--cluster", cluster.rest.address]
        return odlasso(*arguments, cwd=folder, env={"JDK_JAVA_OPTIONS": QUICK_START})

    return run
