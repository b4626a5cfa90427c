"""Rows whose cells have been read, but not yet encoded."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from odlasso._data.batch import Bools, Floats, Ints
from odlasso._data.inputs import LARGEST_VALUE
from odlasso._errors import OdlassoError


@dataclass(frozen=True)
class Rows:
    """Columns of floats or of text, with each row's line in its file, key, time and sides."""

    columns: dict[str, NDArray[Any]]
    lines: Ints
    keys: NDArray[Any] | None = None
    times: Floats | None = None
    sides: dict[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: Bools | Ints | slice) -> "Rows":
        columns = {name: values[which] for name, values in self.columns.items()}
        keys, times = (None if each is None else each[which] for each in (self.keys, self.times))
        sides = {role: values[which] for role, values in self.sides.items()}
        return Rows(columns, self.lines[which], keys, times, sides)

    @staticmethod
    def joined(parts: "list[Rows]") -> "Rows":
        """The rows of all the parts, with only their columns and lines."""
        names = parts[0].columns
        columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in names}
        return Rows(columns, np.concatenate([part.lines for part in parts]))


class Sample(Protocol):
    """The complete rows that a coding is learnt from: a whole file, or a key's first window."""

    @property
    def complete(self) -> int: ...

    def rows(self) -> Iterator[tuple[Rows, float]]:
        """With the share of them that has been given. It may be called again."""


@dataclass(frozen=True)
class OneWindow:
    _rows: Rows

    @property
    def complete(self) -> int:
        return len(self._rows)

    def rows(self) -> Iterator[tuple[Rows, float]]:
        yield self._rows, 1.0


def refuse_huge(values: NDArray[Any], name: str, lines: Ints) -> None:
    """Such a value is a code for missing, or a slip; either way the model's sums would overflow."""
    if values.dtype != object and (huge := np.abs(values) > LARGEST_VALUE).any():
        raise OdlassoError(
            f"{name!r} is {float(values[huge][0])!r} on line {lines[huge][0]:,}, beyond the limit "
            f"of ±{LARGEST_VALUE:g}. If that means missing, give it in --na-values."
        )
