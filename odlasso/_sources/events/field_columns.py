"""Many events as a column for each field, whether they came as JSON or as Avro."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools, Ints
from odlasso._columns.names import NameIndex, folded
from odlasso._settings import Limits
from odlasso._sources.events.fields import FLUSH, ONLY_FOR

# Doubles with NaN for a null, if all the cells are numbers that a double holds. Else objects.
Cells = NDArray[Any]
# Below this, a whole number and its double are the same cell to every reader.
EXACT = 2**53
# An object with both names of a pair may be Connect's wrapper, or Debezium's decimal.
PAIRS = (("schema", "payload"), ("scale", "value"))
# These fields are no part of a row.
SIGNALS = (FLUSH, ONLY_FOR)
# A field in JSON takes five bytes or more, so this is ten times what the average event can have.
_COLUMNS_A_BYTE, _MOST_SPARSE = 2, 10
# Equal cells of these types are alike, which 1, 1.0 and True are not.
_TOLD_APART = frozenset({str, bool, type(None)})


class FieldColumns:
    """An absent field is a null. An ``irregular`` event may be more than its cells say, or no event
    at all, and must be read alone.
    """

    def __init__(self, cells: dict[str, Cells], irregular: Bools) -> None:
        self.cells, self.irregular = cells, irregular

    def __len__(self) -> int:
        return len(self.irregular)

    def __getitem__(self, places: Ints) -> "FieldColumns":
        cells = {name: column[places] for name, column in self.cells.items()}
        return FieldColumns(cells, self.irregular[places])

    @classmethod
    def unread(cls, count: int) -> "FieldColumns":
        return cls({}, np.ones(count, np.bool_))

    @classmethod
    def gathered(cls, parts: Sequence[tuple[Ints, "FieldColumns"]], count: int) -> "FieldColumns":
        """Each part has the events at its places. Any others are irregular.

        So are those of the smallest parts, if their fields would make the columns mostly null.
        """
        if len(parts) == 1 and len(parts[0][0]) == count:
            return parts[0][1]
        whole, pieces = cls.unread(count), dict[str, list[tuple[Ints, Cells]]]()
        most_cells = _MOST_SPARSE * sum(len(part) * len(part.cells) for _, part in parts)
        for places, part in sorted(parts, key=lambda of: -len(of[0])):
            if count * (len(pieces) + len(part.cells.keys() - pieces.keys())) <= most_cells:
                whole.irregular[places] = part.irregular
                for name, cells in part.cells.items():
                    pieces.setdefault(name, []).append((places, cells))
        whole.cells = {name: scattered(own, count) for name, own in pieces.items()}
        return whole

    def find(self, name: str, *, exact: bool = False) -> tuple[Cells, bool]:
        """The field's cells, and whether a null among them is sure to be a gap.

        It is not if the event may spell the name otherwise, or have an object of that name.
        """
        spellings = self._spellings.get(folded(name), [])
        if name not in self.cells and len(spellings) == 1 and not exact:
            return self.cells[spellings[0]], not self._index.has_under(name)
        is_sure = spellings in ([], [name]) and not self._index.has_under(name)
        return self.cells.get(name, np.full(len(self), np.nan)), is_sure

    @functools.cached_property
    def with_values(self) -> set[str]:
        return {name for name, cells in self.cells.items() if has_value(cells).any()}

    @functools.cached_property
    def _index(self) -> NameIndex:
        return NameIndex(self.cells)

    @functools.cached_property
    def _spellings(self) -> dict[str, list[str]]:
        spellings: dict[str, list[str]] = {}
        for name in self.cells:
            spellings.setdefault(folded(name), []).append(name)
        return spellings

    def encode(self) -> bytes:
        cells = {
            name: of.tolist() if of.dtype == object else of.tobytes()
            for name, of in self.cells.items()
        }
        return msgspec.msgpack.encode((cells, self.irregular.tobytes()))

    @classmethod
    def decode(cls, data: bytes) -> "FieldColumns":
        cells, irregular = msgspec.msgpack.decode(data)
        columns = {
            name: as_objects(of) if type(of) is list else np.frombuffer(of)
            for name, of in cells.items()
        }
        return cls(columns, np.frombuffer(irregular, np.bool_))


def most_columns(messages: Sequence[bytes], limits: Limits) -> int:
    """Each has a cell for every event, so with more the work would not be linear in the bytes."""
    return min(_COLUMNS_A_BYTE * sum(map(len, messages)) // len(messages), limits.max_features)


def as_objects(cells: Sequence[Any]) -> Cells:
    return np.fromiter(cells, object, len(cells))


def scattered(pieces: Sequence[tuple[Ints, Cells]], count: int) -> Cells:
    """One column, with each piece at its places and nulls elsewhere."""
    if len(pieces) == 1 and len(pieces[0][0]) == count:
        return pieces[0][1]
    has_objects = any(cells.dtype == object for _, cells in pieces)
    column = np.full(count, None if has_objects else np.nan)
    for places, cells in pieces:
        known = ~np.isnan(cells) if has_objects and cells.dtype != object else slice(None)
        column[places[known]] = cells[known]
    return column


def repeated(pieces: Sequence[tuple[Ints, Cells]], count: int) -> Bools:
    """The events that are in more than one."""
    return np.bincount(np.concatenate([places for places, _ in pieces]), minlength=count) > 1


def has_value(cells: Cells) -> Bools:
    """Empty text is none."""
    if cells.dtype != object:
        return np.asarray(cells == cells)
    return np.asarray((cells != None) & (cells != ""))  # noqa: E711


def each_distinct(read: Callable[[Any], Any], cells: Cells, dtype: type) -> NDArray[Any]:
    """``read`` of each cell, with one call for all that are alike."""
    if cells.dtype != object:
        # By their bits, since -0.0 is spelt otherwise than 0.0.
        bits, places = np.unique(cells.view(np.int64), return_inverse=True)
        distinct = [None if cell != cell else cell for cell in bits.view(np.float64).tolist()]
        return np.fromiter(map(read, distinct), dtype, len(distinct))[places]
    listed, memo = cells.tolist(), _Memo(read)
    values: NDArray[Any] = np.fromiter(map(memo.__getitem__, listed), dtype, len(listed))
    if _TOLD_APART.issuperset(map(type, memo)) and _has_no_twins(memo, listed):
        return values
    tags = list(map(repr, listed))
    by_tag = {tag: read(cell) for tag, cell in dict(zip(tags, listed, strict=True)).items()}
    return np.fromiter(map(by_tag.__getitem__, tags), dtype, len(tags))


class _Memo(dict[Any, Any]):
    def __init__(self, read: Callable[[Any], Any]) -> None:
        self._read = read

    def __missing__(self, cell: Any) -> Any:
        self[cell] = value = self._read(cell)
        return value


def _has_no_twins(distinct: dict[Any, Any], cells: list[Any]) -> bool:
    """A 1 hides behind an earlier True."""
    has_booleans = True in distinct or False in distinct
    return not has_booleans or _TOLD_APART.issuperset(map(type, cells))
