"""What every format has in common."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Protocol

from odlasso._columns.cells import Cells, Decimal
from odlasso._columns.feedback import Note
from odlasso._columns.profile import Declared

CHUNK_CELLS = 200_000
CHUNK_ROWS = 10_000
NOTHING_DECLARED: Mapping[str, Declared] = MappingProxyType({})


@dataclass(frozen=True)
class Chunk:
    """Some rows by column. ``lines`` numbers them, and ``done`` is the share of the file read."""

    columns: dict[str, Cells]
    lines: Sequence[int]
    done: float

    def column(self, name: str) -> Cells:
        return self.columns[name] if name in self.columns else [""] * len(self.lines)


class Source(Protocol):
    @property
    def names(self) -> Sequence[str] | None:
        """The columns, if they are known before the whole file is read."""

    @property
    def usual_decimal(self) -> Decimal | None:
        """What 1.234 means in such a file when no other cell tells."""

    @property
    def is_typed(self) -> bool:
        """Whether the format has a null of its own, so that text is never a code for it."""

    @property
    def categories(self) -> Collection[str]:
        """The columns that the format marks as categorical."""

    @property
    def declared(self) -> Mapping[str, Declared]:
        """What else its schemas and envelopes have said of columns, once all has been read."""

    def chunks(self, note: Note) -> Iterator[Chunk]:
        """Read from the start; may be called again."""


def rows_per_chunk(width: int) -> int:
    return max(16, min(CHUNK_ROWS, CHUNK_CELLS // max(width, 1)))
