"""A throw-away broker with the job running against it."""

import contextlib
import os
import re
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from job._clients.connection import Connection
from job._config.settings import KafkaSettings
from job._java.jars import job_jar
from job._java.tools import QUICK_START, java
from job._local.broker import Broker, broker_jars
from job._local.processes import Child
from odlasso import OdlassoError
from odlasso._runtime import CACHE_VARIABLE, Limits

Stage = Callable[[str], contextlib.AbstractContextManager[None]]


@dataclass(frozen=True)
class Stack:
    kafka: KafkaSettings
    broker: Broker
    job: Child

    def check(self) -> None:
        self.broker.check()
        self.job.check()
        # Nothing here fails by chance, so a restart would only meet the same fault again.
        if failure := re.search(
            r"^Restarting.*, after (.*)", self.job.log.read_text(), re.MULTILINE
        ):
            raise OdlassoError(f"the Flink job failed: {failure[1]}")


@contextlib.contextmanager
def local_stack(settings: Mapping[str, Any], stage: Stage) -> Iterator[Stack]:
    """``settings`` are the job's. ``stage`` shows each step while it takes its time."""
    java()
    with stage("Fetching and building the jars (slow only the first time)"):
        job_jar()
        broker_jars()
    with tempfile.TemporaryDirectory(prefix="odlasso-demo-") as scratch:
        broker, job = Broker(Path(scratch, "kafka")), None
        kafka = KafkaSettings(bootstrap_servers=broker.address)
        try:
            with stage(f"Starting Kafka on {broker.address}"):
                broker.start()
                Connection(kafka).create_topics(kafka.topics, 1, Limits().max_message_bytes)
            with stage("Starting the job on Flink's mini-cluster"):
                job = start_job(Path(scratch), {**settings, "bootstrap_servers": broker.address})
                await_running(job)
            yield Stack(kafka, broker, job)
        finally:
            # Nothing here is worth saving, and a second Ctrl-C must not cut this short.
            handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            if job:
                job.kill()
            broker.kill()
            signal.signal(signal.SIGINT, handler)


def start_job(
    folder: Path, settings: Mapping[str, Any], java_options: str = QUICK_START, module: str = "job"
) -> Child:
    """``odlasso run`` under these settings alone, with all its files in ``folder``."""
    (folder / "job.toml").write_text(as_toml(settings), encoding="utf-8")
    (folder / "job.log").unlink(missing_ok=True)
    environment = {
        name: value
        for name, value in os.environ.items()
        if name == CACHE_VARIABLE or not name.startswith("ODLASSO_")
    }
    # A job that is killed cannot clear its temporary files, so they go where ours do.
    environment["TMPDIR"] = str(folder)
    environment["JDK_JAVA_OPTIONS"] = f'"-Djava.io.tmpdir={folder}" {java_options}'
    command = [sys.executable, "-m", module, "run", "--config", "job.toml"]
    return Child("The Flink job", command, folder / "job.log", environment)


def await_running(job: Child) -> None:
    job.wait_until(lambda: b"Running" in job.log.read_bytes())


def as_toml(settings: Mapping[str, Any]) -> str:
    """JSON's strings, numbers and lists are TOML's too.

    >>> print(as_toml({"window": 5, "level": None, "groups": {"g": ["a", 1]}}))
    "window" = 5
    "groups" = {"g" = ["a",1]}
    """

    def written(value: Any) -> str:
        if isinstance(value, Mapping):
            return "{" + as_toml(value).replace("\n", ", ") + "}"
        return msgspec.json.encode(value).decode().replace("\x7f", "\\u007f")

    pairs = ((name, value) for name, value in settings.items() if value is not None)
    return "\n".join(f"{written(name)} = {written(value)}" for name, value in pairs)
