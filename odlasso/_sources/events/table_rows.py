"""The rows of a Flink table as events. TableRows.java sends them in Flink's own binary form.

That is little-endian words: a byte of header and a bit for each null, then a word for each column,
and then whatever did not fit in its word, which has the offset above and the size below.
"""

import struct
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools, Ints
from odlasso._columns.names import matching, tidy
from odlasso._columns.settings import ColumnSettings
from odlasso._columns.tokens import as_cell
from odlasso._data.batch import DEFAULT_KEY
from odlasso._durations import DAY
from odlasso._errors import OdlassoError
from odlasso._settings import Limits
from odlasso._sources.events.field_columns import EXACT, Cells, FieldColumns, as_objects
from odlasso._sources.events.fields import Annotations, Event
from odlasso._sources.events.reader import FEWEST_FOR_COLUMNS, EventReader, mark_changes

_WORD, _HEADER_BITS = 8, 8
_NUMBERS = {
    "BOOLEAN": "?",
    "TINYINT": "b",
    "SMALLINT": "h",
    "INTEGER": "i",
    "BIGINT": "q",
    "FLOAT": "f",
    "DOUBLE": "d",
    "DATE": "i",
    "DECIMAL": "q",
    "TIMESTAMP_WITHOUT_TIME_ZONE": "q",
    "TIMESTAMP_WITH_LOCAL_TIME_ZONE": "q",
}
_TEXTS = ("CHAR", "VARCHAR")
_ITEM_BYTES = {"CHAR": 8, "VARCHAR": 8, "BIGINT": 8, "INTEGER": 4, "SMALLINT": 2, "TINYINT": 1}
# The most digits that a word holds: of a decimal, and of a timestamp's second.
_DECIMAL_DIGITS, _TIME_DIGITS = 18, 3


class TableColumn(NamedTuple):
    """``root`` is the name of its type's ``LogicalTypeRoot``.

    An array of sparse controls has that of its ``items`` too, and is read as their JSON text.
    """

    name: str
    root: str
    precision: int = 0
    scale: int = 0
    items: str = ""

    @property
    def kind(self) -> Literal["text", "time", "number"] | None:
        """None for a type that no model can use."""
        if self.root in _TEXTS or self.items in _ITEM_BYTES:
            return "text"
        if self.root not in _NUMBERS:
            return None
        return "time" if self.root.startswith(("DATE", "TIMESTAMP")) else "number"

    @property
    def lies_apart(self) -> bool:
        return self.precision > (_DECIMAL_DIGITS if self.root == "DECIMAL" else _TIME_DIGITS)


class TableReader(EventReader):
    def __init__(
        self, columns: ColumnSettings, limits: Limits, table: Sequence[TableColumn]
    ) -> None:
        super().__init__(columns, limits, None)
        self._n_head = (len(table) + _HEADER_BITS + 63) // 64
        self._used = {tidy(of.name): (at, of) for at, of in enumerate(table) if of.kind}
        self._texts = [name for name, (_, of) in self._used.items() if of.kind == "text"]
        self._key = columns.key and matching(columns.key, list(self._used))[0]

    def events(self, value: bytes | None, topic: str = "") -> list[tuple[Event, bytes]]:
        assert value
        nulls = int.from_bytes(value[: _WORD * self._n_head], "little") >> _HEADER_BITS
        fields = {
            name: None if nulls >> at & 1 else _cell(value, _WORD * (self._n_head + at), column)
            for name, (at, column) in self._used.items()
        }
        times = {name: fields[name] for name, (_, of) in self._used.items() if of.kind == "time"}
        return [(Event(fields, Annotations(times=times, texts=self._texts)), value)]

    def columns(self, values: Sequence[Any], topic: str = "") -> FieldColumns:
        if len(values) < FEWEST_FOR_COLUMNS:
            return FieldColumns.unread(len(values))
        data, sizes = b"".join(values), np.fromiter(map(len, values), np.int64, len(values))
        words, starts, cells = np.frombuffer(data, "<i8"), (sizes.cumsum() - sizes) // _WORD, {}
        for name, (at, column) in self._used.items():
            word, bit = divmod(at + _HEADER_BITS, 64)
            is_null = (words[starts + word] >> bit & 1) == 1
            own = np.where(is_null, 0, words[starts + self._n_head + at])
            if column.items:
                place, rows = _WORD * (self._n_head + at), zip(values, is_null, strict=True)
                cells[name] = as_objects(
                    [None if no else _cell(of, place, column) for of, no in rows]
                )
            elif column.kind == "text":
                cells[name] = _texts(data, starts, own)
            elif column.root == "DECIMAL" and (column.lies_apart or _is_inexact(own)):
                place, rows = _WORD * (self._n_head + at), zip(values, is_null, strict=True)
                cells[name] = np.array([0.0 if no else _cell(of, place, column) for of, no in rows])
            else:
                own = words[starts + (own >> 32) // _WORD] if column.lies_apart else own
                cells[name] = _numbers(own, column)
            cells[name][is_null] = None
        return mark_changes(FieldColumns(cells, np.zeros(len(values), np.bool_)))

    def key(self, event: Event) -> str:
        """As TableRows.java spells it."""
        if self._key is None:
            return DEFAULT_KEY
        if (cell := event.fields[self._key]) in (None, ""):
            what = "null" if cell is None else "empty"
            raise OdlassoError(f"the column {self._key!r}, which is the key, is {what}")
        key = cell if type(cell) is str else str(cell if type(cell) is bool else int(cell)).lower()
        self._limits.check("max_key_length", len(key), "the key has {} characters")
        return key


def _cell(row: bytes, place: int, column: TableColumn) -> Any:
    size, offset = struct.unpack_from("<II", row, place)
    if column.items:
        return as_cell(_items(row[offset : offset + size], column.items))
    if column.kind == "text":
        word = row[place : place + _WORD]
        return _short_text(word) if word[-1] >> 7 else _text(row[offset : offset + size])
    if column.root == "DECIMAL" and column.lies_apart:
        return int.from_bytes(row[offset : offset + size], "big", signed=True) / 10**column.scale
    start = offset if column.lies_apart else place
    (number,) = struct.unpack_from(f"<{_NUMBERS[column.root]}", row, start)
    if column.root == "DECIMAL":
        return number / 10**column.scale
    return number * DAY if column.root == "DATE" else number


def _items(array: bytes, root: str) -> list[Any]:
    """An array has its length, then a bit for each null in words of four bytes, then its items."""
    count, item = int.from_bytes(array[:4], "little"), TableColumn("", root)
    start, size = 4 + (count + 31) // 32 * 4, _ITEM_BYTES[root]
    nulls = int.from_bytes(array[4:start], "little")
    places = (start + size * at for at in range(count) if not nulls >> at & 1)
    if root in _TEXTS:
        return [_cell(array, place, item) for place in places]
    return [int.from_bytes(array[at : at + size], "little", signed=True) for at in places]


def _numbers(words: Ints, column: TableColumn) -> Cells:
    kind = np.dtype(f"<{_NUMBERS[column.root]}")
    numbers = words.view(kind)[:: _WORD // kind.itemsize]
    if column.root == "BOOLEAN" or (column.root == "BIGINT" and _is_inexact(words)):
        return numbers.astype(object)
    doubles = numbers.astype(np.float64)
    return doubles * DAY if column.root == "DATE" else doubles / 10.0**column.scale


def _is_inexact(whole: Ints) -> bool:
    return bool(((whole >= EXACT) | (whole <= -EXACT)).any())


def _texts(data: bytes, starts: Ints, words: Ints) -> NDArray[Any]:
    """Up to seven bytes stand in the word itself, whose highest bit says so."""
    texts = np.empty(len(words), object)
    is_short: Bools = words < 0
    distinct, places = np.unique(words[is_short], return_inverse=True)
    texts[is_short] = np.array([_short_text(of.tobytes()) for of in distinct], object)[places]
    first = _WORD * starts[~is_short] + (words[~is_short] >> 32)
    last = first + (words[~is_short] & 0xFFFFFFFF)
    encoded = map(data.__getitem__, map(slice, first.tolist(), last.tolist()))
    texts[~is_short] = list(map(_text, encoded))
    return texts


def _short_text(word: bytes) -> str:
    return _text(word[: word[-1] & 0x7F])


def _text(encoded: bytes) -> str:
    return encoded.decode(errors="replace")
