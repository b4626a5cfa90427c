"""A single-node Apache Kafka broker in KRaft mode, on loopback, run from its Maven jars."""

import base64
import contextlib
import uuid
from collections.abc import Mapping
from pathlib import Path

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from job._java.jars import dependencies
from job._java.tools import QUICK_START, java
from job._local.processes import Child, free_port, is_listening
from odlasso import OdlassoError

_LOGGING = """\
appender.out.type=Console
appender.out.name=out
appender.out.layout.type=PatternLayout
appender.out.layout.pattern=%d %p %m%n
rootLogger.level=WARN
rootLogger.appenderRef.out.ref=out
"""


def broker_jars() -> Path:
    """A folder with Apache Kafka and all it needs."""
    return dependencies("broker", Path(__file__).with_name("broker-pom.xml"))


class Broker:
    """Its data lives in ``folder``, and survives a stop. ``extra`` adds server properties."""

    def __init__(
        self, folder: Path, port: int | None = None, extra: Mapping[str, str] | None = None
    ) -> None:
        self._folder, self._port = folder.absolute(), port or free_port()
        self.address = f"127.0.0.1:{self._port}"
        self._extra = dict(extra or {})
        self.child: Child | None = None

    def start(self) -> None:
        if is_listening(self._port):
            raise OdlassoError(f"something already listens on {self.address}; choose another port")
        self._folder.mkdir(parents=True, exist_ok=True)
        properties = self._folder / "server.properties"
        properties.write_text("".join(f"{k}={v}\n" for k, v in self._properties().items()))
        (self._folder / "log4j2.properties").write_text(_LOGGING)
        if not (self._folder / "data" / "meta.properties").exists():
            cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
            self.child = self._java(
                "kafka.tools.StorageTool",
                "format",
                f"--cluster-id={cluster}",
                "-c",
                str(properties),
            )
            if self.child.process.wait():
                self.child.check()
        self.child = self._java("kafka.Kafka", str(properties))
        self.child.wait_until(lambda: is_listening(self._port) and self._answers())

    def check(self) -> None:
        if self.child:
            self.child.check()

    def stop(self) -> None:
        if self.child:
            self.child.stop()

    def kill(self) -> None:
        if self.child:
            self.child.kill()

    def _answers(self) -> bool:
        with contextlib.suppress(KafkaError):
            KafkaAdminClient(bootstrap_servers=self.address, bootstrap_timeout_ms=2000).close()
            return True
        return False

    def _java(self, main_class: str, *arguments: str) -> Child:
        options = ["-Xmx1g", *QUICK_START.split(), "-Dlog4j2.configurationFile=log4j2.properties"]
        command = [java(), *options, "-cp", f"{broker_jars()}/*", main_class, *arguments]
        return Child("The Kafka broker", command, self._folder / "broker.log")

    def _properties(self) -> dict[str, object]:
        controller = f"127.0.0.1:{free_port()}"
        clients = ",".join(
            filter(None, [f"PLAINTEXT://{self.address}", self._extra.get("listeners")])
        )
        return {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "log.dirs": "data",
            "auto.create.topics.enable": "false",
            # One broker cannot hold three copies.
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.num.partitions": 1,
            "log.cleaner.dedupe.buffer.size": 8 * 2**20,
            **self._extra,
            "listeners": f"{clients},CONTROLLER://{controller}",
            "advertised.listeners": clients,
        }
