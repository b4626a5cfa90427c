"""The dead letters: the latest in full, and enough of more to tell when a stream is refused."""

import bisect
import heapq
import json
import re
from collections import defaultdict
from typing import Any, NamedTuple

from odlasso import Result
from odlasso._runtime import DeadLetter

_MOST_SHOWN, _MOST_COUNTED, _LONGEST_TEXT = 20, 10_000, 1000
_PREVIEW_BYTES, _START_BYTES, _BEFORE_FAULT = 160, 50, 20
# Fewer are bad messages, and not yet a bad stream.
_FEWEST, _TIMES_USUAL = 5, 3
# The marks of a producer's transactions take offsets too.
_OFFSETS_A_MESSAGE = 2


class _Place(NamedTuple):
    written: float
    key_hash: int
    partition: int
    offset: int


class Refusals:
    """Partitions are read in any order, so letters are ordered by when they were written."""

    def __init__(self) -> None:
        self.count = 0
        self.latest: list[dict[str, Any]] = []
        self._places: list[_Place] = []
        self._times: dict[int, list[float]] | None = None

    def add(self, letter: DeadLetter, written: float) -> None:
        self.count, self._times = self.count + 1, None
        push = heapq.heappush if len(self._places) < _MOST_COUNTED else heapq.heappushpop
        push(self._places, _Place(written, hash(letter.key), letter.partition, letter.offset))
        shown = {
            "written": written,
            "reason": letter.reason[:_LONGEST_TEXT],
            "key": letter.key and letter.key[:_LONGEST_TEXT],
            "topic": letter.topic[:_LONGEST_TEXT],
            "partition": letter.partition,
            "offset": letter.offset,
            "size": letter.size,
            "preview": preview(letter.value or b"", letter.reason),
        }
        self.latest = sorted([shown, *self.latest], key=lambda of: -of["written"])[:_MOST_SHOWN]

    def count_since(self, written: float) -> int:
        return sum(place.written > written for place in self._places)

    def unusual_since(self, name: str, result: Result, written: float) -> int:
        """A model's letters since its last result, if they are far more than a window has had."""
        if self._times is None:
            self._times = defaultdict(list)
            for place in sorted(self._places):
                self._times[place.key_hash].append(place.written)
        # A letter names the key, and a key may have a model for each response.
        keys = {name, name.removesuffix(f"/{result.response}")}
        found = (self._times.get(hash(key), []) for key in keys)
        count = sum(len(times) - bisect.bisect_right(times, written) for times in found)
        usual = (result.n_skipped or 0) / max(result.window, 1)
        return count if count >= _FEWEST + _TIMES_USUAL * usual else 0

    def are_in_a_row_since(self, written: float) -> bool:
        """Whether the latest letters came after that time, with few usable messages between."""
        offsets = defaultdict(list)
        for place in heapq.nlargest(_MOST_SHOWN, self._places):
            if place.written > written:
                offsets[place.partition].append(place.offset)
        n_gaps = sum(len(of) - 1 for of in offsets.values())
        span = sum(max(of) - min(of) for of in offsets.values())
        return n_gaps >= _FEWEST - 1 and span <= _OFFSETS_A_MESSAGE * n_gaps


def preview(value: bytes, reason: str) -> str:
    """The start of a message, and the part of it that the reason names."""
    fault = max(_place_of_fault(value, reason) - _BEFORE_FAULT, 0)
    if fault <= _START_BYTES:
        shown, end = value[: fault + _PREVIEW_BYTES], fault + _PREVIEW_BYTES
    else:
        end = fault + _PREVIEW_BYTES - _START_BYTES
        shown = value[:_START_BYTES] + " … ".encode() + value[fault:end]
    return shown.decode(errors="replace") + " …" * (end < len(value))


def _place_of_fault(value: bytes, reason: str) -> int:
    """A reason quotes a field or a value, gives a byte, or has a bare name such as y."""
    reason = reason[:_LONGEST_TEXT]
    quoted = [part for of in re.findall(r"\B'([^']+)'", reason) for part in (of, of.split(".")[-1])]
    if not quoted and (byte := re.search(r"\bbyte (\d{1,9})", reason)):
        return min(int(byte[1]), len(value))
    for name in quoted or re.findall(r"\w+", reason)[:3]:
        for escaped in (False, True):
            spelt = json.dumps(name, ensure_ascii=escaped).encode(errors="replace")
            if (place := value.find(spelt)) >= 0:
                return place
    return 0
