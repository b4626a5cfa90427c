"""One job's input and output, as they flow during a soak."""

import contextlib
import json
import threading
import time
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from kafka import KafkaProducer
from kafka.errors import KafkaError

from job._clients.connection import Connection
from job._clients.receiver import Receiver
from odlasso import OdlassoError
from scripts.soaking.workload import Message, Workload

_SECONDS_BETWEEN_SENDS = 0.5


class Stream:
    """Sends, and reads what is committed, each in a thread, whatever becomes of the broker."""

    def __init__(self, workload: Workload, broker: str, seed: int) -> None:
        self.workload, self._kafka = workload, workload.kafka(broker)
        self._inputs = workload.inputs(np.random.default_rng(seed))
        self._sending, self._reading = threading.Event(), threading.Event()
        self._rows_sent, self._rows_fitted = Counter[str](), Counter[str]()
        self.results: list[Message] = []
        self.dead_letters: list[Message] = []
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._sending.set()
        self._reading.set()
        self._sender.start()
        threading.Thread(target=self._read, daemon=True).start()

    def next_rows(self) -> dict[str, int]:
        """The number of the next row that each key will be sent."""
        return {key: self._rows_sent[key] + 1 for key in self.workload.keys}

    def has_results_for(self, rows: Mapping[str, int]) -> bool:
        return all(self._rows_fitted[key] >= n_rows for key, n_rows in rows.items())

    def stop_sending(self) -> None:
        self._sending.clear()
        self._sender.join()

    def input_records(self) -> list[Any]:
        """They are the truth, whatever the producer met."""
        with contextlib.closing(self._receiver(self._kafka.input_topic)) as receiver:
            ends, records = receiver.ends(), []
            while not receiver.has_reached(ends):
                records += receiver.poll()
        return records

    def close(self) -> None:
        self._sending.clear()
        self._reading.clear()

    def _send(self) -> None:
        producer = KafkaProducer(
            bootstrap_servers=self._kafka.bootstrap_servers, reconnect_backoff_max_ms=500
        )
        while self._sending.is_set():
            inputs = next(self._inputs)
            with contextlib.suppress(KafkaError):
                topic = self._kafka.input_topic
                sent = [producer.send(topic, each.value, each.key.encode()) for each in inputs]
                for each, future in zip(inputs, sent, strict=True):
                    future.get()
                    self._rows_sent[each.key] += each.n_rows
            time.sleep(_SECONDS_BETWEEN_SENDS)
        producer.close()

    def _read(self) -> None:
        with contextlib.closing(self._receiver(*self._kafka.topics[1:])) as receiver:
            while self._reading.is_set():
                with contextlib.suppress(OdlassoError):
                    for record in receiver.poll():
                        message = json.loads(record.value)
                        if record.topic == self._kafka.output_topic:
                            self.results.append(message)
                            self._rows_fitted[message["key"]] = message["n_total"]
                        else:
                            self.dead_letters.append(message)

    def _receiver(self, *topics: str) -> Receiver:
        return Receiver(Connection(self._kafka), topics)
