"""CSV and TSV: finding the delimiter, and splitting lines into cells."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import BinaryIO

from odlasso._columns.cells import Decimal, is_value
from odlasso._columns.feedback import Note
from odlasso._columns.settings import ColumnSettings
from odlasso._errors import OdlassoError
from odlasso._sources.files.formats.base import NOTHING_DECLARED, Chunk
from odlasso._sources.files.formats.grid import Grid, Row
from odlasso._sources.files.formats.text import Text

_WORTH_PYARROW = 500_000
_CANDIDATES = "\t;,|"  # the earlier wins a tie
_SPELLED = {"tab": "\t", "\\t": "\t", "space": " "}
_DECLARED = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)


class Delimited:
    """The first pass notes the numbers of each clean stretch in ``scratch``, for later passes."""

    is_typed, categories, declared = False, (), NOTHING_DECLARED

    def __init__(
        self, text: Text, scratch: BinaryIO, settings: ColumnSettings, note: Note, every_row: bool
    ) -> None:
        self._text, self._scratch = text, scratch
        self._delimiter = _given(settings.delimiter) or _detected(text.head())
        self._grid = Grid(self._rows, lambda: text.done, settings, note, every_row)
        self.names = self._grid.names
        self.usual_decimal: Decimal | None = None if self._delimiter == ";" else "point"

    def chunks(self, note: Note) -> Iterator[Chunk]:
        header, delimiter = list(map(str, self._grid.header)), self._delimiter
        # Loading pyarrow takes longer than reading a small file.
        if self._text.size < _WORTH_PYARROW or delimiter == " " or not delimiter.isascii():
            yield from self._grid.chunks(note)
            return
        from odlasso._sources.files.formats.clean import Layout, Reader

        with self._text.opened() as lines:
            layout = Layout(delimiter, len(self.names), header)
            yield from self._grid.chunks(note, Reader(lines, layout, self._scratch, _split))

    def _rows(self) -> Iterator[Row]:
        return _split(self._text.lines(), self._delimiter)


def _split(lines: Iterable[str], delimiter: str, skipped: Callable[[], int] = int) -> Iterator[Row]:
    """``skipped`` counts the lines that were read elsewhere."""
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    own = 1
    try:
        for cells in reader:
            line, spans_lines = own + skipped(), reader.line_num > own
            if spans_lines and _swallows_rows(cells, delimiter):
                raise OdlassoError(f"line {line:,} opens a quote that it does not close")
            if cells and not cells[0].startswith(("```", "sep=")):
                yield line, cells
            own = reader.line_num + 1
    except csv.Error as error:
        line = own + skipped()
        raise OdlassoError(f"line {line:,} may open a quote and not close it: {error}") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines holds rows of the table rather than prose."""
    for cell in cells:
        for line in cell.split("\n")[1:]:
            pieces = line.split(delimiter)
            if len(pieces) >= max(len(cells), 2) and any(map(is_value, pieces)):
                return True
    return False


def _given(delimiter: str | None) -> str | None:
    if delimiter is None:
        return None
    character = _SPELLED.get(delimiter.lower(), delimiter)
    if len(character) != 1 or character in '"\r\n':
        raise OdlassoError(f"--delimiter takes one character, 'tab' or 'space', not {delimiter!r}")
    return character


def _detected(head: list[str]) -> str:
    # csv.Sniffer is misled by titles and by decimal commas.
    if head and (declared := _DECLARED.fullmatch(head[0])):
        return declared[1]
    scores = {candidate: _score(head, candidate) for candidate in _CANDIDATES}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] or not _score(head, " ") else " "


def _score(head: list[str], delimiter: str) -> float:
    """High if the rows come out equally long, with no other delimiter left in their cells."""
    try:
        rows = [row for row in csv.reader(head, delimiter=delimiter, skipinitialspace=True) if row]
    except csv.Error:
        return 0.0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths or widths.total() < len(rows) / 10:
        return 0.0
    cells = [cell for row in rows[-20:] for cell in islice(row, 50)]
    clean = sum(set(cell).isdisjoint(_CANDIDATES) or is_value(cell) for cell in cells)
    return max(widths.values()) / len(rows) + clean / len(cells)
