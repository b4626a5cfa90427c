"""Writing rows and messages to the input topic."""

import contextlib
from collections import Counter
from collections.abc import Iterator
from types import TracebackType

import numpy as np
from kafka import KafkaProducer
from kafka.errors import KafkaTimeoutError

from job._clients.connection import Connection
from job._config.kafka_properties import RECORD_OVERHEAD
from odlasso import OdlassoError
from odlasso._runtime import DEFAULT_KEY, Batch, arrow_message, json_message

# Larger messages are no faster, and hold up checkpoints.
_COMFORTABLE_BYTES = 4 * 2**20
# kafka-python's buffer has no bound of its own.
_UNACKNOWLEDGED_BYTES = 32 * 2**20


class Sender:
    """A key's messages go to one partition, in order and once. Leaving the block waits for them."""

    def __init__(self, connection: Connection, topic: str) -> None:
        self._connection, self._topic = connection, topic
        self._limit = connection.largest_message(topic)
        self._producer = connection.open(
            KafkaProducer,
            max_request_size=self._limit,
            linger_ms=5,
            batch_size=min(self._limit // 2, 2**18),
            allow_auto_create_topics=False,
        )
        self._failures: list[Exception] = []
        self._unacknowledged = 0
        self.messages = 0
        self.rows: Counter[str] = Counter()

    def __enter__(self) -> "Sender":
        return self

    def __exit__(self, kind: type | None, error: object, trace: TracebackType | None) -> None:
        try:
            # Messages that came before a bad one are still delivered, so that the count holds.
            if kind is None or issubclass(kind, OdlassoError):
                self.wait()
        finally:
            # After a Ctrl-C or an error, what is still unsent is given up.
            with contextlib.suppress(KafkaTimeoutError):
                self._producer.close(timeout=1)

    def send_rows(self, batch: Batch) -> None:
        """As Arrow, in as many messages as the topic's limit calls for."""
        key = batch.key or DEFAULT_KEY
        for message in split(batch, self._room(key)):
            self.send(key, message)
        self.rows[key] += len(batch.y)
        if batch.flush:
            self._flush(key)

    def flush_all(self) -> None:
        """Ask for a last, short window from every model that was sent rows."""
        for key in self.rows:
            self._flush(key)

    def fits(self, key: str, message: bytes) -> bool:
        return len(message) <= self._room(key)

    def send(self, key: str, message: bytes | None, n_rows: int = 0) -> None:
        with self._connection.explained():
            sent = self._producer.send(self._topic, key=key.encode() or None, value=message)
        sent.add_errback(self._failures.append)
        self.messages += 1
        self.rows[key] += n_rows
        self._unacknowledged += len(message or b"") + RECORD_OVERHEAD
        if self._failures or self._unacknowledged > _UNACKNOWLEDGED_BYTES:
            self.wait()

    def wait(self) -> None:
        """Until the broker has every message so far."""
        with self._connection.explained():
            if not self._failures:
                self._producer.flush()
            if self._failures:
                raise self._failures[0]
        self._unacknowledged = 0

    def _flush(self, key: str) -> None:
        nothing = Batch(np.empty((0, 0)), np.empty(0), key=key, flush=True)
        self.send(key, json_message.encode(nothing))

    def _room(self, key: str) -> int:
        return self._limit - RECORD_OVERHEAD - len(key.encode())


def split(batch: Batch, room: int) -> Iterator[bytes]:
    def encoded(start: int, stop: int) -> bytes:
        return arrow_message.encode(batch[start:stop])

    def fitting(start: int, stop: int) -> Iterator[bytes]:
        """Rows differ in size by their sparse controls."""
        if len(message := encoded(start, stop)) <= room:
            yield message
        elif stop - start > 1:
            yield from fitting(start, middle := (start + stop) // 2)
            yield from fitting(middle, stop)
        else:
            raise OdlassoError(
                f"one row with its feature names takes {len(message):,} bytes, and the topic "
                f"allows {room:,}; raise its max.message.bytes"
            )

    smallest = len(encoded(0, 1))
    row_bytes = 8 * (batch.X.shape[1] + 1 + len(batch.stored_metadata))
    step = 1 + max(min(room, _COMFORTABLE_BYTES) - smallest, 0) // row_bytes
    for start in range(0, len(batch.y), step):
        yield from fitting(start, min(start + step, len(batch.y)))
