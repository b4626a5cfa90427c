"""Records from Bundles.java, many at a time: PyFlink spends 35 µs on each that it carries."""

import gc
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np
from pyflink.common import Row

from odlasso._runtime import NUMBERS, Records
from operators._records import BUNDLES

# Nothing holds back what Python sends, so a bundle ends at this many bytes of it.
_MOST_SENT = 2**24
# So many bytes are decoded together. Their objects take about ten times as much.
_AT_ONCE = 2**23
_BATCH = msgspec.msgpack.Decoder(tuple[bool, msgspec.Raw])
# Each record is its model's key, its numbers, its topic, its own key and its value.
_ITEMS, _N_ITEMS = msgspec.msgpack.Decoder(list), 5

# A handler yields this to do no more until the JVM has taken in all that came before.
PAUSE = object()
_IDLE = object()

# It takes the records of one kind that follow each other, with their models' keys. The kind is 0
# for messages, and else as in _records.py.
Handler = Callable[[int, list[str], Records], Iterator[Any]]


class Bundles:
    def __init__(self, handle: Handler) -> None:
        # Else the collector searches all imported modules about once a second, for 0.1 s.
        gc.freeze()
        self._queue: deque[msgspec.Raw] = deque()
        self._outputs = self._work(handle)
        self._paused, self._sent, self._seconds = False, 0, 0.0

    def take(self, batch: bytes) -> Iterator[Any]:
        started = time.perf_counter()
        is_last, records = _BATCH.decode(batch)
        self._queue.append(records)
        is_due = is_last or sum(map(len, self._queue)) >= _AT_ONCE
        while is_due and not self._paused and (output := next(self._outputs)) is not _IDLE:
            if output is not PAUSE:
                self._sent += _size(output)
                yield output
            self._paused = output is PAUSE or self._sent > _MOST_SENT
        self._seconds += time.perf_counter() - started
        if is_last:
            yield BUNDLES, Row(self._paused, self._seconds)
            self._paused, self._sent, self._seconds = False, 0, 0.0

    def _work(self, handle: Handler) -> Iterator[Any]:
        while True:
            while self._queue:
                keys, records = self._next_records()
                kinds = np.minimum(records.numbers["partition"], 0)
                starts = np.flatnonzero(np.diff(kinds, prepend=1)).tolist()
                for part in map(slice, starts, [*starts[1:], None]):
                    yield from handle(kinds.item(part.start), keys[part], records[part])
            yield _IDLE

    def _next_records(self) -> tuple[list[str], Records]:
        items, n_bytes = [], 0
        while self._queue and n_bytes < _AT_ONCE:
            n_bytes += len(batch := self._queue.popleft())
            items += _ITEMS.decode(batch)
        keys, numbers, *others = (items[start::_N_ITEMS] for start in range(_N_ITEMS))
        return keys, Records(np.frombuffer(b"".join(numbers), NUMBERS), *others)


def _size(output: Any) -> int:
    if isinstance(output, tuple | Row):
        return sum(map(_size, output))
    return len(output) if isinstance(output, bytes) else 0
