"""A test's own input, result and dead-letter topics, seen through plain kafka-python clients."""

import contextlib
import json
from collections import defaultdict

import pytest
from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource

from job._clients.connection import Connection
from job._config.settings import KafkaSettings
from tests.support import assert_fits_schema, wait_for


class Topics:
    def __init__(self, address, prefix=None, partitions=2, message_bytes=2**20, names=None):
        names = names or [f"{prefix}-{end}" for end in ("in", "out", "dead")]
        self.input, self.output, self.dead = names
        self.settings = {
            "bootstrap_servers": address,
            "input_topic": self.input,
            "output_topic": self.output,
            "dead_letter_topic": self.dead,
        }
        self.env = {f"ODLASSO_{name.upper()}": value for name, value in self.settings.items()}
        Connection(KafkaSettings(**self.settings)).create_topics(names, partitions, message_bytes)
        quick = {"bootstrap_servers": address, "reconnect_backoff_max_ms": 500}
        self._producing = {**quick, "max_request_size": message_bytes, "linger_ms": 5}
        self._producer = KafkaProducer(**self._producing)
        self._consumer = KafkaConsumer(
            **quick, isolation_level="read_committed", auto_offset_reset="earliest"
        )
        self._consumer.assign([TopicPartition(t, n) for t in names[1:] for n in range(partitions)])
        self.results, self.dead_letters = defaultdict(list), []

    def send(self, messages, **options):
        """Send (record key, value) pairs, and return the (partition, offset) of each."""
        sent = [
            self._producer.send(self.input, key=key, value=value, **options)
            for key, value in messages
        ]
        self._producer.flush()
        return [(place.partition, place.offset) for place in (future.get() for future in sent)]

    def renew_producer(self):
        """For an input topic that was made anew, which knows nothing of the old sequence."""
        self._producer.close(timeout=1)
        self._producer = KafkaProducer(**self._producing)

    def admin(self):
        address = self.settings["bootstrap_servers"]
        return contextlib.closing(KafkaAdminClient(bootstrap_servers=address))

    def compact(self, *names):
        with self.admin() as admin:
            policy = {"cleanup.policy": "compact"}
            admin.alter_configs([ConfigResource("topic", name, policy) for name in names])

    def poll(self):
        for records in self._consumer.poll(timeout_ms=200).values():
            for record in records:
                message = json.loads(record.value, parse_constant=pytest.fail)
                # Checking thousands of numbers would take most of a test's time.
                if len(record.value) < 3000:
                    assert_fits_schema(
                        "dead-letter" if record.topic == self.dead else "result", message
                    )
                if record.topic == self.dead:
                    self.dead_letters.append(message)
                else:
                    assert record.key.decode() == message["key"]
                    self.results[message["key"]].append(message)

    def await_rows(self, totals):
        """Until each key has a result for at least this many rows."""

        def reached():
            self.poll()
            return all(
                self.results[key] and self.results[key][-1]["n_total"] >= total
                for key, total in totals.items()
            )

        wait_for(reached, f"results on {self.output}")

    def await_written(self, window):
        """Until that window's result is in the first partition, committed or not."""
        address, wanted = self.settings["bootstrap_servers"], b'"window":%d,' % window
        with contextlib.closing(
            KafkaConsumer(bootstrap_servers=address, auto_offset_reset="earliest")
        ) as consumer:
            consumer.assign([TopicPartition(self.output, 0)])
            wait_for(
                lambda: any(wanted in r.value for rs in consumer.poll(200).values() for r in rs),
                f"window {window}",
            )

    def await_dead_letters(self, count):
        wait_for(lambda: self.poll() or len(self.dead_letters) >= count, f"{count} dead letters")

    def close(self):
        self._producer.close(timeout=1)
        self._consumer.close()
