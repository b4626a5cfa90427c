"""Rows of cells, from delimited text or a sheet, as chunks of named columns."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from odlasso._columns.cells import Cell, label
from odlasso._columns.feedback import Note, counted
from odlasso._columns.names import column_names, tidy
from odlasso._columns.settings import ColumnSettings
from odlasso._errors import OdlassoError
from odlasso._sources.files.formats.base import CHUNK_CELLS, Chunk, rows_per_chunk
from odlasso._sources.files.formats.header import (
    filled,
    header_position,
    holds_units,
    lacks_index_name,
)

if TYPE_CHECKING:
    from odlasso._sources.files.formats.clean import Reader, Stretch

Row = tuple[int, Sequence[Cell]]  # with its line number

_TOTAL = re.compile(r"(grand )?totals?:?|(sum|summe|gesamt|totale|totaal|итого|合计|合計):?", re.I)
_FOOT_ROWS = 5


class Grid:
    """With ``every_row``, a row that is empty or has one cell counts as a row of missing values."""

    def __init__(
        self,
        rows: Callable[[], Iterator[Row]],
        done: Callable[[], float],
        settings: ColumnSettings,
        note: Note,
        every_row: bool,
    ) -> None:
        self._rows, self._done, self._every_row = rows, done, every_row
        head = self._head()
        if not head:
            raise OdlassoError("the file is empty")
        cells = [row for _, row in head]
        position = header_position(cells, settings)
        self._start, self.header = head[position]
        if position:
            note(f"Took line {self._start} as the header, and skipped what stands above it.")
        below = cells[position + 1 :]
        if below and holds_units(below[0], below[1:3]):
            self._start = head[position + 1][0]
            note(f"Skipped line {self._start}, which holds units or labels and no numbers.")
        index = [""] if lacks_index_name(self.header, below) else []
        self.names = column_names([*index, *self.header], note)

    def chunks(self, note: Note, reader: "Reader | None" = None) -> Iterator[Chunk]:
        """A ``reader`` gives the same rows, but some of them in stretches."""
        size, rows = rows_per_chunk(len(self.names)), reader.rows() if reader else self._rows()
        body, held = self._body(rows, note), None
        while reader and reader.line <= self._start:
            next(rows)
        while True:
            part = (reader.stretch(size) if reader else None) or list(islice(body, size))
            if len(part) < size:
                break
            # Hold some back: only at the end can a row of totals be told from data.
            if held:
                yield self._chunk(held)
            held = part
        # That tells of the odd rows.
        next(body, None)
        last = reader.joined(held or [], part) if reader else None
        if last and not any(_total_in(cells) for _, cells in last.rows(-_FOOT_ROWS)):
            yield self._chunk(last)
        elif pending := _without_totals([*_rows_of(held or []), *_rows_of(part)], note):
            yield self._chunk(pending)

    def _head(self) -> list[Row]:
        head: list[Row] = []
        size = 0
        for row in islice((row for row in self._rows() if not _is_blank(row[1])), 100):
            head.append(row)
            size += len(row[1])
            if size > CHUNK_CELLS / 10 and len(head) >= 10:
                break
        return head

    def _body(self, rows: Iterator[Row], note: Note) -> Iterator[Row]:
        width = len(self.names)
        named_width = max(i for i, cell in enumerate(self.header, 1) if label(cell))
        oddities = _Oddities()
        for line, cells in rows:
            is_row = self._every_row and len(cells) >= min(width, 2)
            if line <= self._start or (_is_blank(cells) and not is_row):
                continue
            if cells == self.header or (len(cells) == 1 < named_width and not self._every_row):
                oddities.add("Skipped {} with only one cell or a repeat of the header", line)
                continue
            if len(cells) < named_width:
                oddities.add("Took the last cells as missing in {} shorter than the header", line)
            if len(cells) > width and not _is_blank(cells[width:]):
                raise OdlassoError(
                    f"line {line:,} has {len(cells)} cells but the header has {width}. Quote the "
                    "cells that contain the delimiter, or name the right one with --delimiter."
                )
            yield line, cells if len(cells) == width else [*cells, *[""] * width][:width]
        oddities.tell(note)

    def _chunk(self, rows: "list[Row] | Stretch") -> Chunk:
        if not isinstance(rows, list):
            return Chunk(dict(zip(self.names, rows.cells(), strict=True)), rows.lines, self._done())
        lines, cells = zip(*rows, strict=True)
        columns = zip(self.names, zip(*cells, strict=True), strict=True)
        return Chunk(dict(columns), lines, self._done())


class _Oddities:
    """One note for each kind of odd row, however many there are."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._first: dict[str, int] = {}

    def add(self, template: str, line: int) -> None:
        self._counts[template] += 1
        self._first.setdefault(template, line)

    def tell(self, note: Note) -> None:
        for template, line in self._first.items():
            rows = counted(self._counts[template], "row")
            note(f"{template.format(rows)}, first at line {line:,}.")


def _is_blank(cells: Sequence[Cell]) -> bool:
    return not any(map(label, cells))


def _rows_of(part: "list[Row] | Stretch") -> Sequence[Row]:
    return part if isinstance(part, list) else part.rows()


def _total_in(cells: Sequence[Cell]) -> bool:
    return any(_TOTAL.fullmatch(tidy(first)) for first in filled(cells)[:1])


def _without_totals(rows: list[Row], note: Note) -> list[Row]:
    for index in range(len(rows) - 1, max(len(rows) - 1 - _FOOT_ROWS, 0), -1):
        line, cells = rows[index]
        if not _total_in(cells):
            continue
        word = filled(cells)[0]
        column = list(map(label, cells)).index(word)
        is_category = sum(label(other[column]) == word for _, other in rows) > 1
        if not is_category:
            note(f"Skipped line {line:,}, a row of totals.")
            return rows[:index] + rows[index + 1 :]
    return rows
