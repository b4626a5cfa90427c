"""A thread that keeps the history up to date from Kafka, through any outage."""

import contextlib
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any, Literal

from job._clients.connection import Connection
from job._clients.receiver import Heartbeat, Receiver, TopicReplacedError
from job._config.settings import JobSettings, KafkaSettings
from job._dashboard.history import History
from job._dashboard.job_watch import JobWatch
from job._dashboard.pauses import Pauses
from odlasso import OdlassoError
from odlasso._runtime import dead_letters, results

State = Literal["connecting", "unreachable", "reading", "live", "lost"]

_QUIET_SECONDS, _ANSWER_SECONDS, _RETRY_SECONDS = 2, 5, 2


class Feed:
    """Hold ``lock`` to read it. The status has a new epoch whenever ``history`` starts afresh."""

    def __init__(
        self, kafka: KafkaSettings, note: Callable[[str], None], job_name: str = JobSettings().name
    ) -> None:
        self._kafka, self._connection, self._note = kafka, Connection(kafka), note
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="odlasso-feed", daemon=True)
        self._state: State = "connecting"
        self._trouble = ""
        self._replaced: float | None = None
        self._group = self._connection.properties.values.get("group.id", job_name)
        self.lock = threading.Lock()
        self._start_afresh()

    @property
    def status(self) -> dict[str, Any]:
        return {
            "state": self._state,
            "trouble": self._trouble,
            "topic": self._kafka.output_topic,
            "epoch": self._epoch,
            "replaced": self._replaced,
            "job": self.job.view(),
        }

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        # It may be waiting for a broker that is gone, and has nothing to save.
        self._thread.join(1)

    def _run(self) -> None:
        topics = self._kafka.output_topic, self._kafka.dead_letter_topic
        while not self._stopping.is_set():
            try:
                with contextlib.closing(Receiver(self._connection, topics)) as receiver:
                    self._follow(receiver)
            except TopicReplacedError as error:
                self._note(f"Starting again: {error}.")
                with self.lock:
                    self._start_afresh()
                    self._state, self._replaced = "connecting", time.time()
            # Whatever the client raises, a page that silently stood still would be worse.
            except Exception as error:
                cause = str(error) if isinstance(error, OdlassoError) else repr(error)
                self._become("lost" if self.history.tracks else "unreachable", cause)
                self._stopping.wait(_RETRY_SECONDS)

    def _follow(self, receiver: Receiver) -> None:
        ends, caught_up = receiver.ends(), False
        heartbeat = Heartbeat(receiver, _QUIET_SECONDS, _ANSWER_SECONDS)
        # A new receiver starts at the start of the topics.
        with self.lock:
            self._start_afresh()
            self._state = "reading"
        while not self._stopping.is_set():
            for record in heartbeat.poll():
                with self.lock:
                    self._take(record)
            if heartbeat.failure:
                self._become("lost", str(heartbeat.failure))
            else:
                self.job.ask(receiver.admin)
                caught_up = caught_up or receiver.has_reached(ends)
                self._become("live" if caught_up else "reading")

    def _start_afresh(self) -> None:
        self.history, self.pauses, self._epoch = History(), Pauses(), uuid.uuid4().hex
        self.job = JobWatch(self._group, self._kafka.output_topic)

    def _take(self, record: Any) -> None:
        written = record.timestamp / 1000
        try:
            if record.topic == self._kafka.output_topic:
                self.history.add(*results.decode(record.value or b""), written)
                self.job.saw_result(written)
            else:
                self.history.refusals.add(dead_letters.decode(record.value or b""), written)
        except OdlassoError as error:
            place = f"{record.topic}, partition {record.partition}, offset {record.offset}"
            self.history.skip(f"{place}: {error}")

    def _become(self, state: State, trouble: str = "") -> None:
        if trouble != self._trouble and not self._stopping.is_set():
            self._note(f"Still trying: {trouble}" if trouble else "The broker is back.")
        self._state, self._trouble = state, trouble
