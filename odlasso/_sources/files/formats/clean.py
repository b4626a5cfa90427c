"""Stretches of delimited text with nothing odd in them, which pyarrow reads ten times as fast.

Anything that the careful reader might read otherwise, or remark on, makes a stretch unclean.
"""

import functools
import pickle
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence, Sized
from csv import field_size_limit
from dataclasses import dataclass
from itertools import islice
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from odlasso._columns.cells import FEW, MISSING, Cell, Cells, Parsed, Plain
from odlasso._sources.files.formats.arrow_values import numbers_in
from odlasso._sources.files.formats.text import cleaned

_QUOTE, _NEWLINE, _POINT = b'"\n.'
_NUMBER = re.compile(r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?")
# A cell that starts so is not blank, whatever follows.
_SEEN = r"^[!-~]|^\pL"
# A point in one of these would count as a decimal mark.
_GAPS = frozenset(text for text in MISSING if "." not in text)

# Each column's numbers, where it holds nothing else.
Numbers = list[Plain | None]
Rows = Iterator[tuple[int, Sequence[Cell]]]


@dataclass(frozen=True)
class Layout:
    delimiter: str
    width: int
    header: Sequence[str]

    def split(self, text: str, n_lines: int) -> Any:
        """The columns as text, or None unless each line is one full row."""
        data = (text if text.endswith("\n") else text + "\n").encode(errors="replace")
        if b'"' in data and not _plainly_quoted(data, ord(self.delimiter)):
            return None
        names = [str(place) for place in range(self.width)]
        try:
            table = csv.read_csv(
                pa.BufferReader(data),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                csv.ParseOptions(delimiter=self.delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), check_utf8=False
                ),
            )
        except pa.ArrowException:
            return None
        if len(table) != n_lines or table[0].num_chunks > 1:
            return None
        columns = [column.chunk(0) for column in table.columns]
        if b" " in data:
            columns = [pc.ascii_ltrim(column, " ") for column in columns]
        return columns

    def numbers(self, columns: list[Any]) -> Numbers | None:
        """None if a row may be blank, a remark, or the header again."""
        numbers = list(map(_numbers, columns))
        odd = np.ones(len(columns[0]), np.bool_)
        for plain in filter(None, numbers):
            odd &= np.isnan(plain.values)
        if (
            numbers[0] is None
            and pc.any(pc.match_substring_regex(columns[0], "^(```|sep=)")).as_py()
        ):
            return None
        # A row with a number is not blank, and is the header only if that has numbers too.
        odd |= any(_NUMBER.fullmatch(name) for name in self.header)
        for column, name in zip(columns, self.header, strict=False):
            if odd.any():
                other = pc.and_(pc.match_substring_regex(column, _SEEN), pc.not_equal(column, name))
                odd &= ~other.to_numpy(zero_copy_only=False)
        if odd.any():
            return None
        return numbers


def _plainly_quoted(data: bytes, delimiter: int) -> bool:
    """Each pair of quotes holds one whole cell, which starts with no space and ends no line."""
    text = np.frombuffer(b"\n" + data + b"\n", np.uint8)
    quotes, ends = np.flatnonzero(text == _QUOTE), np.flatnonzero(text == _NEWLINE)
    if len(quotes) % 2 or b'" ' in data:
        return False
    opening, closing = quotes[::2], quotes[1::2]
    beside = np.concatenate([text[opening - 1], text[closing + 1]])
    on_one_line = np.array_equal(ends.searchsorted(opening), ends.searchsorted(closing))
    return on_one_line and bool(((beside == delimiter) | (beside == _NEWLINE)).all())


def _numbers(column: Any) -> Plain | None:
    first = next((cell for cell in column[:5].to_pylist() if cell not in _GAPS), "0")
    if not _NUMBER.fullmatch(first):
        return None
    try:
        numbers = column.cast(pa.float64())
    except pa.ArrowInvalid:
        try:
            numbers = _without_gaps(column).cast(pa.float64())
        except pa.ArrowInvalid:
            return None
    values = numbers_in(numbers)
    # Python and Arrow differ on how infinity and NaN may be spelt.
    if np.count_nonzero(np.isfinite(values)) < len(values) - numbers.null_count:
        return None
    _, offsets, text = column.buffers()
    size = np.frombuffer(offsets, np.int32)[len(column)]
    return Plain(values, np.count_nonzero(np.frombuffer(text or b"", np.uint8)[:size] == _POINT))


def _without_gaps(column: Any) -> Any:
    return pc.if_else(pc.is_in(column, pa.array(list(_GAPS))), None, column)


class Stretch:
    """Clean lines. Their text is split only if some cell is asked for."""

    def __init__(
        self, layout: Layout, text: str, lines: range, numbers: Numbers, columns: Any = None
    ) -> None:
        self.text, self.lines, self.numbers = text, lines, numbers
        self._columns: Callable[[], Any] = functools.cache(
            lambda: columns or layout.split(text, len(lines))
        )

    def __len__(self) -> int:
        return len(self.lines)

    def cells(self) -> Iterator[Cells]:
        for place, plain in enumerate(self.numbers):
            yield Parsed(len(self), plain, functools.partial(self._texts, place))

    def rows(self, start: int = 0) -> list[tuple[int, list[str]]]:
        columns = (column[start:].to_pylist() for column in self._columns())
        return list(zip(self.lines[start:], map(list, zip(*columns, strict=True)), strict=True))

    def _texts(self, place: int, count: int) -> list[str]:
        cells = self._columns()[place][:count]
        # By way of NumPy is far quicker, once pandas is loaded.
        return list(cells.to_pylist() if count <= FEW else cells.to_numpy(zero_copy_only=False))


class Reader:
    """One pass over the lines, each of which goes either to a stretch or to ``rows``.

    What the first pass finds is kept in ``scratch``, so that no later one parses a number again.
    """

    def __init__(
        self, lines: Iterator[str], layout: Layout, scratch: BinaryIO, split: Callable[..., Rows]
    ) -> None:
        self._lines, self._layout, self._scratch, self._split = lines, layout, scratch, split
        self._ahead: deque[str] = deque()
        self._in_stretches = 0
        # The next to be given.
        self.line = 1
        scratch.seek(0)

    def rows(self) -> Rows:
        return self._split(self._singly(), self._layout.delimiter, lambda: self._in_stretches)

    def stretch(self, size: int) -> Stretch | None:
        """The next so many lines, or all that are left, if they are clean."""
        self._ahead.extend(islice(self._lines, size - len(self._ahead)))
        lines = range(self.line, self.line + len(self._ahead))
        if stretch := lines and self._read("".join(self._ahead), lines, max(map(len, self._ahead))):
            self._ahead.clear()
            self.line, self._in_stretches = lines.stop, self._in_stretches + len(lines)
        return stretch or None

    def joined(self, first: Sized, second: Sized) -> Stretch | None:
        if not isinstance(first, Stretch) or not second:
            return first if isinstance(first, Stretch) else None
        if not isinstance(second, Stretch):
            return None
        return self._read(first.text + second.text, range(first.lines.start, second.lines.stop), 0)

    def _singly(self) -> Iterator[str]:
        while line := self._ahead.popleft() if self._ahead else next(self._lines, ""):
            self.line += 1
            yield cleaned(line)

    def _read(self, text: str, lines: range, longest: int) -> Stretch | None:
        columns = numbers = None
        try:
            numbers = pickle.load(self._scratch)  # our own file, which has no name
        except EOFError:
            is_plain = "\0" not in text and "\ufeff" not in text and longest < field_size_limit()
            if is_plain and (columns := self._layout.split(text, len(lines))):
                numbers = self._layout.numbers(columns)
            pickle.dump(numbers, self._scratch, protocol=5)
        return Stretch(self._layout, text, lines, numbers, columns) if numbers else None
