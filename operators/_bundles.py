"""Records from Bundles.java, many at a time: PyFlink spends 35 µs on each that it carries."""

import gc
import os
import sys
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
# Whether it is the bundle's last, any names for the codes, and its records' numbers and bytes.
_BATCH = msgspec.msgpack.Decoder(tuple[bool, list[str], memoryview, msgspec.Raw])
_CODED = np.dtype([("numbers", NUMBERS), ("key", ">i4"), ("topic", ">i4")])
# Each record's own key, and then its value.
_BYTES = msgspec.msgpack.Decoder(list)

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
        self._queue: deque[tuple[memoryview, msgspec.Raw]] = deque()
        self._names = np.empty(0, object)
        self._outputs = self._work(handle)
        self._paused, self._sent, self._seconds = False, 0, 0.0

    def take(self, batch: bytes) -> Iterator[Any]:
        started = time.perf_counter()
        is_last, names, numbers, messages = _BATCH.decode(batch)
        # A bundle with names comes only once the last is done.
        self._names = np.array(names, object) if names else self._names
        self._queue.append((numbers, messages))
        is_due = is_last or sum(len(a) + len(b) for a, b in self._queue) >= _AT_ONCE
        while is_due and not self._paused and (output := next(self._outputs)) is not _IDLE:
            if output is not PAUSE:
                self._sent += _size(output)
                yield output
            self._paused = output is PAUSE or self._sent > _MOST_SENT
        self._seconds += time.perf_counter() - started
        if is_last:
            _stop_sampling()
            yield BUNDLES, Row(self._paused, self._seconds, os.getpid())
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
        pieces, items, n_bytes = [], [], 0
        while self._queue and n_bytes < _AT_ONCE:
            numbers, messages = self._queue.popleft()
            n_bytes += len(numbers) + len(messages)
            pieces.append(numbers)
            items += _BYTES.decode(messages)
        coded = np.frombuffer(b"".join(pieces), _CODED)
        keys, topics = (self._names[coded[of]].tolist() for of in ("key", "topic"))
        return keys, Records(coded["numbers"], topics, items[::2], items[1::2])


def _stop_sampling() -> None:
    """Each of Beam's bundles ends by waiting, up to 0.2 s, for a profiler's thread to wake.

    Flink reads none of its samples. Only the worker has imported Beam, which takes a second.
    """
    beam = sys.modules.get("apache_beam.runners.worker.statesampler")
    if beam and (sampler := beam.get_current_tracker()):
        sampler.run = lambda: None


def _size(output: Any) -> int:
    if isinstance(output, tuple | Row):
        return sum(map(_size, output))
    return len(output) if isinstance(output, bytes) else 0
