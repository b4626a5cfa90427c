"""What a soak needs to know of one job."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from job._config.settings import KafkaSettings

WINDOW = 20

Message = dict[str, Any]


class Input(NamedTuple):
    """A record for the input topic. A bad one has no rows."""

    key: str
    n_rows: int
    value: bytes


class Expected(NamedTuple):
    """Each message has only the fields that the library can vouch for."""

    results: list[Message]
    dead_letters: list[Message]


@dataclass(frozen=True)
class Workload:
    """``inputs`` yields what to send at once, for ever. ``expected_of`` takes Kafka's records."""

    name: str
    settings: Mapping[str, Any]
    keys: Sequence[str]
    inputs: Callable[[np.random.Generator], Iterator[list[Input]]]
    expected_of: Callable[[Iterable[Any]], Expected]

    def topics(self) -> dict[str, str]:
        return {
            "input_topic": f"{self.name}-input",
            "output_topic": f"{self.name}-results",
            "dead_letter_topic": f"{self.name}-dead-letters",
        }

    def kafka(self, broker: str) -> KafkaSettings:
        return KafkaSettings(bootstrap_servers=broker, kafka={}, **self.topics())

    def job_settings(self) -> dict[str, Any]:
        return {"name": self.name, "window": WINDOW, **self.topics(), **self.settings}
