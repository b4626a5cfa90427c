"""The job that reads messages of rows, and what the library says should come of them."""

import itertools
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from odlasso import OnlineDebiasedLasso
from odlasso._output import results
from scripts.soaking.workload import WINDOW, Expected, Input, Workload

# Each key's features. Some start with more than they have rows.
_KEYS = {f"key-{index}": 4 + 9 * index for index in range(6)}
_BAD = b"not a message"
# The library knows no times.
_TIMES = ("first_time", "last_time")


def _inputs(rng: np.random.Generator) -> Iterator[list[Input]]:
    def message(key: str, n_features: int) -> Input:
        X = rng.normal(size=(rng.integers(1, WINDOW), n_features))
        y = 2 * X[:, 0] + rng.normal(size=len(X))
        value = json.dumps({"X": X.tolist(), "y": y.tolist()}).encode()
        return Input(key, len(y), value) if rng.random() > 0.05 else Input(key, 0, _BAD)

    while True:
        yield [message(key, n_features) for key, n_features in _KEYS.items()]


def _expected_of(records: Iterable[Any]) -> Expected:
    """Each key's results from the library, and the place of each bad message."""
    batches, expected = defaultdict(list), Expected([], [])
    for record in records:
        if record.value == _BAD:
            expected.dead_letters.append({"partition": record.partition, "offset": record.offset})
        else:
            batches[record.key.decode()].append(json.loads(record.value))
    for key, messages in batches.items():
        X, y = (np.concatenate([message[field] for message in messages]) for field in ("X", "y"))
        model = OnlineDebiasedLasso()
        for start, stop in itertools.pairwise(range(0, len(y) + 1, WINDOW)):
            result = model.partial_fit(X[start:stop], y[start:stop]).summary()
            expected.results.append(json.loads(results.encode(key, result, without=_TIMES)))
    return expected


ROWS = Workload("rows", {"parallelism": 2}, tuple(_KEYS), _inputs, _expected_of)
