"""Rows whose cells have been read, but not yet encoded."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools, Floats, Ints
from odlasso._data.inputs import LARGEST_VALUE
from odlasso._errors import OdlassoError


@dataclass(frozen=True)
class Rows:
    """Typed columns: floats with NaN for a gap, or text with "" for one.

    Each row has its line in its file, and may have a key, ``metadata`` by role, and ``ids``.
    """

    columns: dict[str, NDArray[Any]]
    lines: Ints
    keys: NDArray[Any] | None = None
    metadata: dict[str, Floats] = field(default_factory=dict)
    ids: Floats | None = None

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: Bools | Ints | slice) -> "Rows":
        columns = {name: values[which] for name, values in self.columns.items()}
        keys = None if self.keys is None else self.keys[which]
        metadata = {role: values[which] for role, values in self.metadata.items()}
        ids = None if self.ids is None else self.ids[which]
        return Rows(columns, self.lines[which], keys, metadata, ids)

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


def gaps_in(values: NDArray[Any]) -> Bools:
    return np.asarray(values == "" if values.dtype == object else np.isnan(values))


def refuse_huge(values: NDArray[Any], name: str, lines: Ints) -> None:
    """Such a value is a code for missing, or a slip; either way the model's sums would overflow."""
    if values.dtype != object and (huge := np.abs(values) > LARGEST_VALUE).any():
        raise OdlassoError(
            f"{name!r} is {float(values[huge][0])!r} on line {lines[huge][0]:,}, beyond the limit "
            f"of ±{LARGEST_VALUE:g}. If that means missing, give it in --na-values."
        )
