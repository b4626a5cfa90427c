"""The second pass: the chosen columns as numbers and labels, kept in a temporary file."""

import pickle
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._columns.feedback import Note, Progress, counted, tally
from odlasso._columns.names import as_flag
from odlasso._columns.readings import Labels, Reading
from odlasso._columns.rows import Rows, gaps_in
from odlasso._columns.times import times_in
from odlasso._data.roles import ROLES
from odlasso._encoding.selection import Named
from odlasso._errors import OdlassoError
from odlasso._sources.files.formats.base import Chunk, Source


class Spool:
    """Every later pass reads this, and parses no text again."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._key: str | None = None
        self._roles: dict[str, str] = {}
        self._size = 0
        self._gaps: dict[str, int] = {}
        self.total = 0
        self.complete = 0

    def fill(
        self,
        source: Source,
        readings: dict[str, Reading],
        metadata: dict[str, Reading],
        named: Named,
        keys: Labels,
        progress: Progress,
    ) -> None:
        self._key, self._roles = named.key, named.roles
        for chunk in source.chunks(lambda _: None):  # the survey has given the notes
            rows = Rows(
                {name: read(chunk.column(name)) for name, read in readings.items()},
                _as_array(chunk.lines),
                None if self._key is None else keys(chunk.column(self._key)),
                {role: self._metadata(chunk, role, read) for role, read in metadata.items()},
            )
            gaps = self._gaps_in(rows)
            for name, gap in gaps.items():
                self._gaps[name] = self._gaps.get(name, 0) + int(np.count_nonzero(gap))
            complete = ~np.any(list(gaps.values()), axis=0)
            self.total += len(rows)
            self.complete += int(complete.sum())
            pickle.dump((rows, complete), self._file, protocol=5)
            progress("Reading", chunk.done)
        self._size = self._file.tell()
        progress("Reading", 1.0)

    def rows(self) -> Iterator[tuple[Rows, float]]:
        """The complete rows, with the share of them that has been given."""
        for rows, complete, done in self._stored():
            if complete.any():
                yield rows if complete.all() else rows[complete], done

    def report_gaps(self, needed: set[str], flag: str, note: Note) -> None:
        """Say what was skipped. ``needed`` columns are never advised to be left out."""
        skipped = self.total - self.complete
        if not skipped:
            return
        advice = self._advice(needed, flag) if skipped > self.total / 2 else ""
        if not self.complete:
            raise OdlassoError(
                f"no complete row remains of {self.total:,}: values are missing in "
                f"{tally(self._gaps)}.{advice}"
            )
        note(
            f"Skipped {counted(skipped, 'row')} of {self.total:,} for missing values in "
            f"{tally(self._gaps)}.{advice}"
        )

    def _advice(self, needed: set[str], flag: str) -> str:
        """The emptiest columns, as many as must go to keep most of the rows that can be kept."""
        ranked = [name for name, count in self._gaps.items() if count and name not in needed]
        ranked.sort(key=lambda name: -self._gaps[name])
        gained = np.zeros(len(ranked) + 1, np.int64)
        for rows, _, _ in self._stored():
            gaps = self._gaps_in(rows)
            must_go = np.zeros(len(rows), np.int64)
            for rank, name in enumerate(ranked, 1):
                must_go[gaps[name]] = rank
            for name in needed & gaps.keys():
                must_go[gaps[name]] = -1
            gained += np.bincount(must_go[must_go >= 0], minlength=len(gained))
        kept = gained.cumsum()
        count = int(np.argmax(kept >= 0.75 * kept[-1]))
        if not count:
            return ""
        gain = counted(int(kept[count]), "row")
        if flag == "--formula":
            return f" To keep {gain}, take {', '.join(map(repr, ranked[:count]))} out of --formula."
        return f" To keep {gain}, add {as_flag(flag, ranked[:count])}"

    def _metadata(self, chunk: Chunk, role: str, read: Reading) -> Floats:
        values = read(chunk.column(name := self._roles[role]))
        return times_in(values, name, chunk.lines) if ROLES[role].kind == "time" else values

    def _gaps_in(self, rows: Rows) -> dict[str, Bools]:
        gaps = {name: gaps_in(values) for name, values in rows.columns.items()}
        if self._key is not None and rows.keys is not None:
            gaps[self._key] = gaps.get(self._key, False) | gaps_in(rows.keys)
        for role, name in self._roles.items():
            gaps[name] = gaps.get(name, False) | np.isnan(rows.metadata[role])
        return gaps

    def _stored(self) -> Iterator[tuple[Rows, Bools, float]]:
        position = 0
        while position < self._size:
            self._file.seek(position)
            rows, complete = pickle.load(self._file)  # our own file, which has no name
            position = self._file.tell()
            yield rows, complete, position / self._size


def _as_array(lines: Sequence[int]) -> Ints:
    return (
        np.arange(lines.start, lines.stop)
        if isinstance(lines, range)
        else np.array(lines, np.int64)
    )
