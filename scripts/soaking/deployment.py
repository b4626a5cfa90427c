"""A broker, a cluster and the jobs, with someone who starts again whatever has died."""

import contextlib
import re
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import psutil

from job._clients.connection import Connection
from job._java.tools import QUICK_START
from job._local.broker import Broker
from job._local.cluster import Cluster
from job._local.processes import Child
from job._local.stack import as_toml
from odlasso import OdlassoError
from scripts.soaking.exits import Exits
from scripts.soaking.workload import Workload

PARTS = ("worker", "TaskManager", "JobManager", "broker")
# Shorter than the longest pause, so that some paused processes wake to find themselves replaced.
HEARTBEAT_SECONDS = 8


class Deployment:
    def __init__(self, folder: Path, workloads: Sequence[Workload], restore: str) -> None:
        (folder / "flink").mkdir()
        self.broker = Broker(folder / "kafka")
        options = {
            "heartbeat.timeout": f"{HEARTBEAT_SECONDS} s",
            # Either TaskManager can run everything while the other is away.
            "taskmanager.numberOfTaskSlots": sum(of.settings["parallelism"] for of in workloads),
        }
        self.cluster = Cluster(folder / "flink", options)
        self.exits = Exits()
        self._folder, self._workloads, self._closed = folder, workloads, threading.Event()
        self._clients: dict[str, Child] = {}
        shared = {
            "bootstrap_servers": self.broker.address,
            "cluster": self.cluster.rest.address,
            "state_dir": str(folder / "state"),
            "restore": restore,
            "checkpoint_interval": 1,
        }
        for workload in workloads:
            (folder / f"{workload.name}.toml").write_text(as_toml(shared | workload.job_settings()))

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        keepers = [
            threading.Thread(target=self._repeat, args=(step,))
            for step in (self._keep_broker, self._keep_flink, self._keep_jobs)
        ]
        try:
            self.cluster.start_job_manager()
            for _ in range(2):
                self.cluster.start_task_manager()
            self.broker.start()
            for workload in self._workloads:
                kafka = workload.kafka(self.broker.address)
                Connection(kafka).create_topics(kafka.topics, 3)
            for keeper in keepers:
                keeper.start()
            yield
        finally:
            self._closed.set()
            for keeper in filter(threading.Thread.is_alive, keepers):
                keeper.join()
            self._kill_clients()
            with self._killing_task_managers():
                self.cluster.close()
            self.broker.kill()

    def processes(self, part: str) -> list[psutil.Process]:
        """Those of this kind that run now. A TaskManager counts only while it has work."""
        busy = [
            manager for manager in self.cluster.task_managers if Cluster.python_workers(manager)
        ]
        if part == "worker":
            return [worker for manager in busy for worker in Cluster.python_workers(manager)]
        children = {
            "TaskManager": busy,
            "JobManager": [self.cluster.job_manager],
            "broker": [self.broker.child] if self.broker.child else [],
        }[part]
        with contextlib.suppress(psutil.Error):
            return [psutil.Process(child.process.pid) for child in children if _lives(child)]
        return []

    def kill(self, victim: psutil.Process) -> None:
        managers = list(self.cluster.task_managers)
        self.exits.expect(each for each in managers if each.process.pid == victim.pid)
        victim.kill()

    def notices(self) -> list[str]:
        """But for those of dead letters, which are sent on purpose."""
        texts = [path.read_text() for path in self._folder.glob("state/*/notices/*.txt")]
        return [text for text in texts if not re.match(r"([\d,]+ similar )?dead letters", text)]

    def _repeat(self, step: Callable[[], None]) -> None:
        while not self._closed.wait(0.5):
            # The next fault may strike while this one is being mended.
            with contextlib.suppress(OdlassoError):
                step()

    def _keep_broker(self) -> None:
        if not (self.broker.child and _lives(self.broker.child)):
            self.broker.start()

    def _keep_flink(self) -> None:
        cluster = self.cluster
        if not _lives(cluster.job_manager):
            self._kill_clients()
            cluster.start_job_manager()
            with self._killing_task_managers():
                cluster.restart_task_managers()
        for dead in [manager for manager in cluster.task_managers if not _lives(manager)]:
            dead.kill()
            self.exits.record([dead])
            cluster.task_managers.remove(dead)
            cluster.start_task_manager()

    def _keep_jobs(self) -> None:
        for name in (workload.name for workload in self._workloads):
            client = self._clients.get(name)
            if not (client and _lives(client)) and name not in self.cluster.rest.running_names():
                self._submit(name)

    def _submit(self, name: str) -> None:
        command = [sys.executable, "-m", "job", "run", "--config", f"{name}.toml"]
        environment = {**self.cluster.env, "JDK_JAVA_OPTIONS": QUICK_START}
        del environment["FLINK_CONF_DIR"]
        log = self._folder / f"{name}-client.log"
        self._clients[name] = Child("odlasso run", command, log, environment)

    def _kill_clients(self) -> None:
        for client in list(self._clients.values()):
            client.kill()

    @contextlib.contextmanager
    def _killing_task_managers(self) -> Iterator[None]:
        """Around a step that kills them all. Any that has ended already is still counted."""
        managers = list(self.cluster.task_managers)
        self.exits.expect(managers)
        yield
        self.exits.record(managers)


def _lives(child: Child) -> bool:
    return child.process.poll() is None
