"""Events whose used cells have been read."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools, Floats, Ints
from odlasso._columns.rows import Rows
from odlasso._encoding.coding import Coding


@dataclass(slots=True)
class EventTable:
    """Two matrices, so that a few events cost little however many columns they have.

    ``numbers`` has the coding's columns of those, the time or NaN, the key's roles, and the
    coding's ids. ``labels`` has the other columns. Saved state depends on this order.
    """

    numbers: Floats
    labels: NDArray[Any]

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, which: Bools | Ints | slice) -> "EventTable":
        return EventTable(self.numbers[which], self.labels[which])

    def __setitem__(self, places: Ints, other: "EventTable") -> None:
        self.numbers[places], self.labels[places] = other.numbers, other.labels

    @staticmethod
    def widths(coding: Coding, roles: Collection[str]) -> tuple[int, int]:
        n_labels = sum(column.holds_labels for column in coding.columns)
        return len(coding.columns) - n_labels + 1 + len(roles) + len(coding.ids), n_labels

    @classmethod
    def of_columns(
        cls, coding: Coding, cells: Sequence[Any], time: Any, roles_and_ids: Sequence[Any]
    ) -> "EventTable":
        """``cells`` follows the coding's columns. One of no type yet has only gaps."""
        typed = list(zip(coding.columns, cells, strict=True))
        gaps = np.full(len(time), np.nan)
        numbers = [
            gaps if of.kind == "unknown" else own for of, own in typed if not of.holds_labels
        ]
        labels = [own for of, own in typed if of.holds_labels]
        return cls(
            np.array([*numbers, time, *roles_and_ids], np.float64).T,
            np.array(labels, object).reshape(len(labels), len(time)).T,
        )

    @classmethod
    def joined(cls, tables: Sequence["EventTable"]) -> "EventTable":
        if len(tables) == 1:
            return tables[0]
        numbers, labels = zip(*((of.numbers, of.labels) for of in tables), strict=True)
        return cls(np.concatenate(numbers), np.concatenate(labels))

    def rows(self, coding: Coding, roles: Collection[str]) -> Rows:
        """Its ``metadata`` has the time too."""
        numbers, labels = iter(np.ascontiguousarray(self.numbers.T)), iter(self.labels.T)
        columns = {of.name: next(labels if of.holds_labels else numbers) for of in coding.columns}
        metadata = {role: next(numbers) for role in ("time", *roles)}
        ids = self.numbers[:, -len(coding.ids) :] if coding.ids else None
        return Rows(columns, np.arange(1, len(self) + 1), metadata=metadata, ids=ids)
