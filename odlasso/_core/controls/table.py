"""State that has a row for each of very many things, and knows which rows have changed."""

from typing import Any

import numpy as np

from odlasso._arrays import Bools, Ints, ShortInts
from odlasso._core.controls.hash_index import HashIndex
from odlasso._core.jit import inner_kernel
from odlasso._core.state.axes import Axis
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful

# No bound is declared. A model is refused more rows by the size that it has reached.
ROWS = Axis(lambda _: 0, grows=True)
_GROWTH = 1.5


def column(name: str, *axes: Axis | int, **options: Any) -> Any:
    """The declaration of a table's field."""
    return field(name, ROWS, *axes, merge=Merge.BY_HOLDER, **options)


class Table(Stateful):
    """Each field is the start of a longer buffer, so that adding a row copies no other."""

    def __init__(self, name: str, n_features: int = 0) -> None:
        super().__init__(n_features=n_features)
        self.save_under(name)
        self.name = name
        self._buffers: dict[str, Any] = {}
        # For each row that ``take_changes`` has seen. Until then, all are new.
        self._is_changed: Bools = np.zeros(0, np.bool_)

    @property
    def n_rows(self) -> int:
        return len(getattr(self, next(iter(self.fields))))

    def resize(self, n_rows: int) -> None:
        """New rows are zeros. Only such rows may be cut off again."""
        for name in self.fields:
            values, buffer = getattr(self, name), self._buffers.get(name)
            if buffer is None or values.base is not buffer or len(buffer) < n_rows:
                shape = int(_GROWTH * max(n_rows, len(values))), *values.shape[1:]
                buffer = self._buffers[name] = np.zeros(shape, values.dtype)
                buffer[: len(values)] = values
            setattr(self, name, buffer[:n_rows])

    def keep_only(self, kept: Bools) -> None:
        for name in self.fields:
            values = getattr(self, name)
            left = values.compress(kept, axis=0)
            values[: len(left)], values[len(left) :] = left, 0
            setattr(self, name, values[: len(left)])
        self.mark_all()

    def mark(self, rows: Ints) -> None:
        """These have changed."""
        if len(self._is_changed):
            self._is_changed[rows[rows < len(self._is_changed)]] = True

    def mark_all(self) -> None:
        self._is_changed = np.zeros(0, np.bool_)

    def take_changes(self) -> tuple[Ints, int]:
        """The rows that have changed since the last call, and the first of those that are new."""
        changes = np.flatnonzero(self._is_changed), len(self._is_changed)
        self._is_changed = np.zeros(self.n_rows, np.bool_)
        return changes


class KeyedTable(Table):
    """Its rows are found by their ``keys``."""

    keys: Ints = column("keys", start=0)

    def __init__(self, name: str, n_features: int = 0) -> None:
        super().__init__(name, n_features)
        self._index = HashIndex()

    def find(self, keys: Ints) -> Ints:
        """The row of each, or -1."""
        return self._index.find(self.keys, keys)

    def admit(self, keys: Ints) -> Ints:
        """The row of each, which is made if need be, and marked as changed."""
        self.resize((count := self.n_rows) + len(keys))
        rows, count = self._index.admit(self.keys, count, keys)
        self.resize(count)
        self.mark(rows)
        return rows

    def mark_all(self) -> None:
        super().mark_all()
        self._index = HashIndex()


class Lists:
    """The rows of a table that belong to each owner, linked from the newest to the oldest.

    The links follow from the table, so they are not saved. -1 ends a list.
    """

    def __init__(self) -> None:
        self.first, self.following = np.empty(0, np.int32), np.empty(0, np.int32)
        self.n_linked = 0

    def reserve(self, n_owners: int, n_rows: int) -> None:
        self.first, self.following = _padded(self.first, n_owners), _padded(self.following, n_rows)

    def link(self, owners: Ints, n_owners: int) -> None:
        """The next rows, which have these owners."""
        self.reserve(n_owners, self.n_linked + len(owners))
        _link(self.first, self.following, self.n_linked, owners)
        self.n_linked += len(owners)


def _padded(links: ShortInts, length: int) -> ShortInts:
    if len(links) >= length:
        return links
    longer = np.full(int(_GROWTH * length), -1, np.int32)
    longer[: len(links)] = links
    return longer


@inner_kernel
def _link(first: ShortInts, following: ShortInts, start: int, owners: Ints) -> None:
    for row, owner in enumerate(owners):
        following[start + row], first[owner] = first[owner], start + row
