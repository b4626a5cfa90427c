"""The keys that have rows and no result yet, which nothing else would show."""

from collections.abc import Iterable
from typing import NamedTuple

from odlasso._runtime import WindowState


class Waiting(NamedTuple):
    """Those that wait for a first window. Each of several responses counts as a key."""

    keys: int = 0
    rows: int = 0

    @classmethod
    def among(cls, window_states: Iterable[WindowState]) -> "Waiting":
        # Rows that came as a shard's sums count as fired, but are in no result.
        rows = [of.pending + of.merged for of in window_states if of.fired == of.merged]
        return cls(sum(map(bool, rows)), sum(rows))

    def plus(self, other: "Waiting", sign: int = 1) -> "Waiting":
        return Waiting(self.keys + sign * other.keys, self.rows + sign * other.rows)
