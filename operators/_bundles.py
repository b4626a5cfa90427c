"""Records from Bundles.java, many at a time: PyFlink spends 35 µs on each that it carries."""

import gc
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
from pyflink.common import Row

from operators._records import BUNDLES, Record

# Nothing holds back what Python sends, so a bundle ends at this many bytes of it.
_MOST_SENT = 2**24
_BATCH = msgspec.msgpack.Decoder(tuple[bool, list[Record]])

# A handler yields this to do no more until the JVM has taken in all that came before.
PAUSE = object()
_IDLE = object()


class Bundles:
    def __init__(self, handle: Callable[[Record], Iterator[Any]]) -> None:
        # Else the collector searches all imported modules about once a second, for 0.1 s.
        gc.freeze()
        self._queue: deque[Record] = deque()
        self._outputs = self._work(handle)
        self._paused, self._sent, self._seconds = False, 0, 0.0

    def take(self, batch: bytes) -> Iterator[Any]:
        started = time.perf_counter()
        is_last, records = _BATCH.decode(batch)
        self._queue.extend(records)
        while not self._paused and (output := next(self._outputs)) is not _IDLE:
            if output is not PAUSE:
                self._sent += _size(output)
                yield output
            self._paused = output is PAUSE or self._sent > _MOST_SENT
        self._seconds += time.perf_counter() - started
        if is_last:
            yield BUNDLES, Row(self._paused, self._seconds)
            self._paused, self._sent, self._seconds = False, 0, 0.0

    def _work(self, handle: Callable[[Record], Iterator[Any]]) -> Iterator[Any]:
        while True:
            while self._queue:
                yield from handle(self._queue.popleft())
            yield _IDLE


def _size(output: Any) -> int:
    if isinstance(output, tuple | Row):
        return sum(map(_size, output))
    return len(output) if isinstance(output, bytes) else 0
