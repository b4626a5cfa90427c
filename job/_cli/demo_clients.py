"""The demo's two ends: rows or events into Kafka, and their results out."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import BinaryIO, NoReturn

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import ConfigResource

from job._cli.terminal import progress_bar
from job._clients.connection import Connection
from job._clients.events import flush_events, send_events
from job._clients.receiver import Receiver
from job._clients.sender import Sender
from job._config.settings import JobSettings
from job._local.stack import Stack
from odlasso import OdlassoError, Result
from odlasso._runtime import (
    Batch,
    ColumnSettings,
    Limits,
    by_response,
    dead_letters,
    results,
)

# An endless stream would fill the disk, at 6 GB an hour.
_RETENTION = {
    "retention.bytes": str(128 * 2**20),
    "segment.bytes": str(64 * 2**20),
    "file.delete.delay.ms": "0",
}


class DemoClients:
    def __init__(self, stack: Stack, saved: BinaryIO | None) -> None:
        self._stack, self._saved = stack, saved
        self._connection = Connection(stack.kafka)
        topics = stack.kafka.output_topic, stack.kafka.dead_letter_topic
        self._receiver = Receiver(self._connection, topics)
        self._sent, self._n_responses = 0, 1
        self.latest: dict[str, Result] = {}
        self.n_results = 0
        self.guesses: list[tuple[str, str]] = []
        # Why events became dead letters. Rows were checked before they were sent.
        self.skipped, self._may_skip = Counter[str](), False
        self.on_result: Callable[[str, Result], None] = lambda key, result: None

    @property
    def answered(self) -> float:
        """The share of the rows sent that a result has accounted for."""
        fitted = sum(result.n_total for result in self.latest.values())
        return (fitted / self._n_responses + self.skipped.total()) / self._sent if self._sent else 1

    def send(self, batches: Iterable[Batch]) -> None:
        with Sender(self._connection, self._stack.kafka.input_topic) as sender:
            for batch in batches:
                sender.send_rows(batch)
                self._receive(0)
            sender.flush_all()
        self._sent = sender.rows.total()

    def send_events(self, events: Iterable[bytes], columns: ColumnSettings) -> None:
        self._may_skip, self._n_responses = True, len(by_response(columns)) or 1
        with Sender(self._connection, self._stack.kafka.input_topic) as sender:
            send_events(sender, events, columns, Limits())
            flush_events(sender)
        self._sent = sender.rows.total()

    def finish(self) -> None:
        with progress_bar() as progress:
            for _ in self._until_answered():
                self._receive(0.25)
                progress("Reading results", min(self.answered, 1))

    def idle(self) -> NoReturn:
        while True:
            self._receive(1)

    def expire_old_records(self) -> None:
        topics = [ConfigResource("topic", name, _RETENTION) for name in self._stack.kafka.topics]
        admin = self._connection.open(KafkaAdminClient)
        with self._connection.explained(), contextlib.closing(admin):
            admin.alter_configs(topics)

    def close(self) -> None:
        self._receiver.close()

    def _until_answered(self) -> Iterator[None]:
        """An event that lacks one of several responses leaves no trace that could be counted.

        So then the end is the checkpoint at which the job reports having read all of its input.
        """
        if self._n_responses == 1:
            while self.answered < 1:
                yield
            return
        # The demo's topics have one partition each.
        sent, *written = (TopicPartition(topic, 0) for topic in self._stack.kafka.topics)
        consumer = self._connection.open(
            KafkaConsumer, group_id=JobSettings().name, enable_auto_commit=False
        )
        with self._connection.explained(), contextlib.closing(consumer):
            end = consumer.end_offsets([sent])[sent]
            while (consumer.committed(sent) or 0) < end:
                yield
            ends = consumer.end_offsets(written)
        while not self._receiver.has_reached(ends):
            yield

    def _receive(self, seconds: float) -> None:
        self._stack.check()
        for record in self._receiver.poll(seconds):
            if record.topic == self._stack.kafka.dead_letter_topic:
                reason = dead_letters.decode(record.value).reason
                if not self._may_skip:
                    raise OdlassoError(f"the job refused rows: {reason}")
                self.skipped[reason] += 1
                continue
            key, self.latest[key] = results.decode(record.value)
            self.n_results += 1
            warnings = self.latest[key].warnings
            self.guesses += [(key, text) for text in warnings if text.startswith("guessed")]
            self.on_result(key, self.latest[key])
            if self._saved:
                self._saved.write(record.value + b"\n")
                self._saved.flush()
