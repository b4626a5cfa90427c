"""The second pass: the chosen columns as numbers and labels, kept in a temporary file."""

import pickle
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import IO

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._columns.cells import label
from odlasso._columns.column import Column
from odlasso._columns.feedback import Note, counted, tally
from odlasso._columns.names import as_flag
from odlasso._columns.readings import Labels, Reading, id_numbers
from odlasso._columns.rows import Rows, gaps_in
from odlasso._columns.skips import Skips
from odlasso._columns.times import times_in
from odlasso._data.batch import DEFAULT_KEY, tells_nothing
from odlasso._data.roles import ROLES
from odlasso._encoding.design import Design
from odlasso._encoding.selection import Named
from odlasso._errors import OdlassoError
from odlasso._sources.events.envelopes import flattened_change
from odlasso._sources.files.formats.base import Chunk, Source


@dataclass(frozen=True)
class Readings:
    """Those of the columns, of the metadata by role, and of the keys."""

    columns: dict[Column, Reading]
    metadata: dict[str, Reading]
    keys: Labels


def fill(
    spools: "Sequence[Spool]", source: Source, named: Named, readings: Readings
) -> Iterator[float]:
    """There is a spool for each response, and no cell is read twice. Yields the share done."""
    designs = [spool.design for spool in spools]
    watched = {name for design in designs for name in design.ids}
    for chunk in source.chunks(lambda _: None):  # the survey has given the notes
        cells = {of: read(chunk.column(of.name)) for of, read in readings.columns.items()}
        ids = {name: id_numbers(chunk.column(name)) for name in watched}
        common, is_new = _without_columns(chunk, named, readings), _new_rows(chunk)
        for spool, design in zip(spools, designs, strict=True):
            rows = replace(
                common,
                columns={column.name: cells[column] for column in design.columns},
                ids=np.column_stack([ids[name] for name in design.ids]) if design.ids else None,
            )
            spool.add(rows, is_new)
        yield chunk.done


class Spool:
    """Every later pass reads this, and parses no text again. ``skips`` are by key."""

    def __init__(self, file: IO[bytes], named: Named, design: Design) -> None:
        self._file, self._named, self.design = file, named, design
        # No row can do without these.
        self.required = {*design.response_columns, *named.roles.values(), named.key or ""}
        self._gaps: Counter[str] = Counter()
        self.skips: defaultdict[str, Skips] = defaultdict(Skips)
        self._size = self._n_changes = self._n_idle = self.total = self.complete = 0

    def add(self, rows: Rows, is_new: Bools | None) -> None:
        if is_new is not None:
            self._n_changes += int(np.count_nonzero(~is_new))
            rows = rows[is_new]
        gaps = self._gaps_in(rows)
        self._gaps.update({name: int(np.count_nonzero(gap)) for name, gap in gaps.items()})
        complete = ~np.any(list(gaps.values()), axis=0)
        idle = self._idle(rows) & complete
        self._n_idle += int(idle.sum())
        self.total += len(rows)
        self.complete += int((complete := complete & ~idle).sum())
        for key, count in _by_key(rows, np.ones(len(rows), np.bool_)).items():
            self.skips[key].n_rows += count
        self.skip(rows, gaps, is_gap=True)
        self.skip(rows, {self._named.roles.get("exposure", ""): idle}, is_gap=False)
        pickle.dump((rows, complete), self._file, protocol=5)
        self._size = self._file.tell()

    def skip(self, rows: Rows, causes: dict[str, Bools], *, is_gap: bool) -> None:
        """Count the rows that these columns or terms cost each key."""
        if not (causes := {name: marked for name, marked in causes.items() if marked.any()}):
            return
        for key, count in _by_key(rows, np.any(list(causes.values()), axis=0)).items():
            self.skips[key].n_skipped += count
        for name, marked in causes.items():
            for key, count in _by_key(rows, marked).items():
                self.skips[key].blame(name, count, is_gap=is_gap)

    def rows(self) -> Iterator[tuple[Rows, float]]:
        """The usable rows, with the share of them that has been given."""
        for rows, complete, done in self._stored():
            if complete.any():
                yield rows if complete.all() else rows[complete], done

    def report(self, note: Note) -> None:
        """Say what was skipped."""
        if self._n_changes:
            note(
                f"Skipped {counted(self._n_changes, 'row')} that Debezium marks as changes other "
                "than inserts."
            )
        if self._n_idle:
            note(f"Skipped {counted(self._n_idle, 'row')} with no exposure and no events.")
        skipped = self.total - self.complete - self._n_idle
        advice = self._advice() if skipped > self.total / 2 else ""
        if not self.complete:
            raise OdlassoError(
                f"no complete row remains of {self.total:,}: values are missing in "
                f"{tally(self._gaps)}.{advice}"
                if skipped
                else "no row of the file can be used"
            )
        if skipped:
            note(
                f"Skipped {counted(skipped, 'row')} of {self.total:,} for missing values in "
                f"{tally(self._gaps)}.{advice}"
            )

    def _idle(self, rows: Rows) -> Bools:
        if "exposure" not in rows.metadata:
            return np.zeros(len(rows), np.bool_)
        responses = (rows.columns[name] for name in self.design.response_columns)
        idle = [tells_nothing(rows.metadata["exposure"], y) for y in responses]
        return np.asarray(np.all(idle, axis=0))

    def _advice(self) -> str:
        """The emptiest columns, as many as must go to keep most of the rows that can be kept."""
        needed = self.required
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
        keeping = " --missing indicator keeps rows with gaps."
        if self.design.terms:
            names = ", ".join(map(repr, ranked[:count]))
            return f"{keeping} To keep {gain}, take {names} out of --formula."
        return f"{keeping} To keep {gain}, add {as_flag('--drop', ranked[:count])}"

    def _gaps_in(self, rows: Rows) -> dict[str, Bools]:
        """Those that cost a row."""
        design, named = self.design, self._named
        optional = design.optional_columns
        names = (name for name in rows.columns if name not in optional)
        gaps = {name: gaps_in(rows.columns[name]) for name in names}
        if named.key is not None and rows.keys is not None:
            gaps[named.key] = gaps.get(named.key, False) | gaps_in(rows.keys)
        for role, name in named.roles.items():
            gaps[name] = gaps.get(name, False) | np.isnan(rows.metadata[role])
        return gaps

    def _stored(self) -> Iterator[tuple[Rows, Bools, float]]:
        position = 0
        while position < self._size:
            self._file.seek(position)
            rows, complete = pickle.load(self._file)  # our own file, which has no name
            position = self._file.tell()
            yield rows, complete, position / self._size


def _without_columns(chunk: Chunk, named: Named, readings: Readings) -> Rows:
    def metadata(role: str, read: Reading) -> Floats:
        values = read(chunk.column(name := named.roles[role]))
        return times_in(values, name, chunk.lines) if ROLES[role].kind == "time" else values

    keys = None if named.key is None else readings.keys(chunk.column(named.key))
    by_role = {role: metadata(role, read) for role, read in readings.metadata.items()}
    return Rows({}, _as_array(chunk.lines), keys, by_role)


def _new_rows(chunk: Chunk) -> Bools | None:
    """A dump of a change stream has updates and deletes too."""
    if "__op" not in chunk.columns and "__deleted" not in chunk.columns:
        return None
    marks = zip(*(map(label, chunk.column(of)) for of in ("__op", "__deleted")), strict=True)
    return np.array([flattened_change(op, deleted) is None for op, deleted in marks])


def _as_array(lines: Sequence[int]) -> Ints:
    return (
        np.arange(lines.start, lines.stop)
        if isinstance(lines, range)
        else np.array(lines, np.int64)
    )


def _by_key(rows: Rows, marked: Bools) -> dict[str, int]:
    if rows.keys is None:
        return {DEFAULT_KEY: int(np.count_nonzero(marked))}
    return Counter(rows.keys[marked].tolist())
