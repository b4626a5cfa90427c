"""Reading what the job has committed."""

import time
from collections.abc import Sequence
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition, errors

from job._clients.connection import Connection
from odlasso import OdlassoError


class TopicReplacedError(OdlassoError):
    pass


class Receiver:
    """Reads whole topics from their start, in no consumer group, so it disturbs no other reader."""

    def __init__(self, connection: Connection, topics: Sequence[str]) -> None:
        self._connection = connection
        for topic in topics:
            connection.largest_message(topic)
        self._consumer = connection.open(
            KafkaConsumer,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            reconnect_backoff_max_ms=2000,
        )
        with connection.explained():
            self._partitions = [
                TopicPartition(topic, number)
                for topic in topics
                for number in self._consumer.partitions_for_topic(topic)
            ]
        self._consumer.assign(self._partitions)
        self._topics = list(topics)
        self.admin = connection.open(KafkaAdminClient, reconnect_backoff_max_ms=2000)
        self._ids = self._topic_ids()

    def poll(self, seconds: float = 0.25) -> list[Any]:
        """The records that have arrived; it waits up to ``seconds`` for the first."""
        with self._connection.explained():
            arrived = self._consumer.poll(timeout_ms=1000 * seconds)
        return [record for records in arrived.values() for record in records]

    def ends(self, seconds: float = 10) -> dict[Any, int]:
        """Where each partition's committed records end. Raises if the broker is gone."""
        with self._connection.explained():
            return dict(self._consumer.end_offsets(self._partitions, timeout_ms=1000 * seconds))

    def has_reached(self, ends: dict[Any, int]) -> bool:
        with self._connection.explained():
            return all(self._consumer.position(part) >= end for part, end in ends.items())

    def require_same_topics(self) -> None:
        """A consumer would go on in a new topic of the same name, as if nothing had happened."""
        if (ids := self._topic_ids()) != self._ids:
            names = [name for name in self._topics if ids.get(name) != self._ids.get(name)]
            raise TopicReplacedError(
                f"the topic {names[0]!r} was deleted or made anew, so what was read from it no "
                "longer holds"
            )

    def close(self) -> None:
        self._consumer.close()
        self.admin.close()

    def _topic_ids(self) -> dict[str, object]:
        with self._connection.explained():
            topics = self.admin.describe_topics(self._topics)
            # A broker that is starting may not know a topic's leader, but knows the topic.
            unknown = errors.UnknownTopicOrPartitionError.errno
            return {of["name"]: of.get("topic_id") for of in topics if of["error_code"] != unknown}


class Heartbeat:
    """A consumer retries in silence, so a lost broker looks like an idle job until it is asked.

    It is asked after ``quiet`` seconds without a record, and must answer within ``patience``.
    """

    def __init__(self, receiver: Receiver, quiet: float = 10, patience: float = 10) -> None:
        self._receiver, self._quiet, self._patience = receiver, quiet, patience
        self._asked = time.monotonic()
        self.failure: OdlassoError | None = None

    def poll(self) -> list[Any]:
        """Raises if a topic has been replaced, rather than return the new one's records."""
        records = self._receiver.poll()
        if records or time.monotonic() - self._asked > self._quiet:
            try:
                if not records:
                    self._receiver.ends(self._patience)
                self._receiver.require_same_topics()
                self.failure = None
            except TopicReplacedError:
                raise
            except OdlassoError as error:
                self.failure = error
            self._asked = time.monotonic()
        return records
