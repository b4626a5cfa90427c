"""The rows that flow during a soak, and what the library says should come of them."""

import contextlib
import itertools
import json
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from kafka import KafkaProducer
from kafka.errors import KafkaError

from job._clients.connection import Connection
from job._clients.receiver import Receiver
from job._config.settings import KafkaSettings
from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._output import results

WINDOW = 20
# Each key's features. Some start with more than they have rows.
KEYS = {f"key-{index}": 4 + 9 * index for index in range(6)}
_BAD = b"not a message"
# The library knows no times.
_TIMES = {"first_time", "last_time"}
_TURN_SECONDS = 0.5

Message = dict[str, Any]


class Stream:
    """Sends rows, and reads what is committed, each in a thread, whatever becomes of the broker."""

    def __init__(self, kafka: KafkaSettings, seed: int) -> None:
        self._kafka, self._rng = kafka, np.random.default_rng(seed)
        self._sending, self._reading = threading.Event(), threading.Event()
        self.sent = Counter[str]()
        self.results: dict[str, list[Message]] = {key: [] for key in KEYS}
        self.dead_letters: list[Message] = []
        self._sender = threading.Thread(target=self._send, daemon=True)
        self._sending.set()
        self._reading.set()
        self._sender.start()
        threading.Thread(target=self._read, daemon=True).start()

    def has_results_for(self, rows: Mapping[str, int]) -> bool:
        return all(
            bool(found) and found[-1]["n_total"] >= rows[key] for key, found in self.results.items()
        )

    def stop_sending(self) -> list[Any]:
        """Returns the input topic's records, which are the truth whatever the producer met."""
        self._sending.clear()
        self._sender.join()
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
            turn = []
            for key, n_features in KEYS.items():
                X = self._rng.normal(size=(self._rng.integers(1, WINDOW), n_features))
                y = 2 * X[:, 0] + self._rng.normal(size=len(X))
                value = json.dumps({"X": X.tolist(), "y": y.tolist()}).encode()
                turn.append((key, len(y), value) if self._rng.random() > 0.05 else (key, 0, _BAD))
            with contextlib.suppress(KafkaError):
                topic = self._kafka.input_topic
                sent = [producer.send(topic, value, key.encode()) for key, _, value in turn]
                for (key, n_rows, _), future in zip(turn, sent, strict=True):
                    future.get()
                    self.sent[key] += n_rows
            time.sleep(_TURN_SECONDS)
        producer.close()

    def _read(self) -> None:
        with contextlib.closing(self._receiver(*self._kafka.topics[1:])) as receiver:
            while self._reading.is_set():
                with contextlib.suppress(OdlassoError):
                    for record in receiver.poll():
                        message = json.loads(record.value)
                        if record.topic == self._kafka.output_topic:
                            self.results[message["key"]].append(message)
                        else:
                            self.dead_letters.append(message)

    def _receiver(self, *topics: str) -> Receiver:
        return Receiver(Connection(self._kafka), topics)


def expected_of(records: Iterable[Any]) -> tuple[dict[str, list[Message]], list[Message]]:
    """Each key's results from the library, and the place of each bad message."""
    batches, bad = defaultdict(list), []
    for record in records:
        if record.value == _BAD:
            bad.append({"partition": record.partition, "offset": record.offset})
        else:
            batches[record.key.decode()].append(json.loads(record.value))
    expected = defaultdict(list)
    for key, messages in batches.items():
        X, y = (np.concatenate([message[field] for message in messages]) for field in ("X", "y"))
        model = OnlineDebiasedLasso()
        for start, stop in itertools.pairwise(range(0, len(y) + 1, WINDOW)):
            result = model.partial_fit(X[start:stop], y[start:stop]).summary()
            expected[key].append(json.loads(results.encode(key, result)))
    return dict(expected), bad


def faults_in(
    found: Sequence[Message], expected: Sequence[Message], identity: Sequence[str]
) -> Counter[str]:
    """Messages are matched by the fields in ``identity``, and must agree in the others."""

    def name(message: Message) -> tuple[Any, ...]:
        return tuple(message[field] for field in identity)

    wanted, seen = {name(message): message for message in expected}, Counter(map(name, found))
    return Counter(
        lost=len(wanted.keys() - seen.keys()),
        doubled=seen.total() - len(seen),
        wrong=sum(not _agrees(message, wanted.get(name(message))) for message in found),
    )


def _agrees(found: Message, wanted: Message | None) -> bool:
    def same(actual: Any, value: Any) -> bool:
        with contextlib.suppress(TypeError, ValueError):
            numbers = np.array(actual, float), np.array(value, float)
            return np.allclose(*numbers, rtol=1e-8, atol=1e-10, equal_nan=True)
        return bool(actual == value)

    return wanted is not None and all(
        same(found[field], wanted[field]) for field in wanted.keys() - _TIMES
    )
