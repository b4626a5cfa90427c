"""A model's large tables as a log of chunks, so that a checkpoint writes only what has changed.

Each write adds the rows that are new or have changed, and the next stretch of a *sweep* over all
rows. Once a sweep is whole, the chunks from before it are dropped. So no write is much larger than
its changes, and the log stays within ``MOST_COPIES`` of the tables.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from odlasso._arrays import Ints
from odlasso._core.controls.table import Table
from odlasso._errors import OdlassoError
from odlasso._model import OnlineDebiasedLasso
from odlasso._saved import container

MOST_COPIES = 3
# A sweep goes on by so many rows for each that has changed.
_SWEEP_SPEED = 2
# And at least so far, since opening a model reads every chunk apart.
_LEAST_SHARE, _LEAST_BYTES = 1 / 256, 2**16
_CHUNK_BYTES = 2**20


class TableLog(msgspec.Struct):
    """The chunks from ``first`` to ``end`` hold tables of these ``lengths``.

    The sweep began with the chunk ``sweep_start``, and has ``swept`` that share of the ``goals``,
    which were the lengths then.
    """

    first: int = 0
    end: int = 0
    lengths: dict[str, int] = {}
    sweep_start: int = 0
    swept: float = 0.0
    goals: dict[str, int] = {}

    @property
    def numbers(self) -> range:
        return range(self.first, self.end)

    def writes(self, model: OnlineDebiasedLasso) -> Iterator[tuple[int, bytes]]:
        """The chunks to put, by their numbers, and then empty ones for those to drop."""
        tables = _tables_of(model)
        changes = {table.name: table.take_changes() for table in tables}
        lengths = {table.name: table.n_rows for table in tables}
        # A table that was made anew, as for a new feature, knows none of its rows.
        is_known = {name: n_known for name, (_, n_known) in changes.items()} == self.lengths
        n_changed = sum(len(changes[of.name][0]) * _row_bytes(of) for of in tables)
        if is_known and not n_changed and lengths == self.lengths:
            return
        total = sum(of.n_rows * _row_bytes(of) for of in tables)
        step = max(max(_SWEEP_SPEED * n_changed, _LEAST_BYTES) / max(total, 1), _LEAST_SHARE)
        if step >= 1 or not is_known:
            self.sweep_start, self.swept, self.goals, step = self.end, 0.0, lengths, 1.0
        before, self.swept, self.lengths = self.swept, min(self.swept + step, 1.0), lengths
        for table in tables:
            (changed, n_known), goal = changes[table.name], self.goals[table.name]
            is_written = np.zeros(table.n_rows, np.bool_)
            is_written[int(before * goal) : math.ceil(self.swept * goal)] = True
            is_written[changed] = is_written[n_known:] = True
            for chunk in _chunks(table, np.flatnonzero(is_written)):
                yield self.end, chunk
                self.end += 1
        if self.swept == 1:
            yield from ((number, b"") for number in range(self.first, self.sweep_start))
            self.first, self.sweep_start = self.sweep_start, self.end
            self.swept, self.goals = 0.0, lengths

    def opened(self, head: bytes, chunks: Iterable[bytes | None]) -> OnlineDebiasedLasso:
        """From ``head_of`` the model, and the chunks of these ``numbers``."""
        version, meta, saved = container.unpack(head)
        arrays, n_written = dict(saved), dict.fromkeys(self.lengths, 0)
        try:
            for chunk in chunks:
                if not chunk:
                    raise ValueError("a chunk is missing")
                _, about, columns = container.unpack(chunk)
                length, rows = self.lengths[about["table"]], columns["rows"]
                n_written[about["table"]] += len(rows)
                for name in columns.keys() - {"rows"}:
                    if len(arrays[name]) != length:
                        arrays[name] = np.zeros((length, *saved[name].shape[1:]), saved[name].dtype)
                    arrays[name][rows] = columns[name]
            if any(n_written[name] < length for name, length in self.lengths.items()):
                raise ValueError("rows are missing")
        except (KeyError, IndexError, ValueError) as error:
            raise OdlassoError(f"the model's tables are corrupt: {error}") from None
        model = OnlineDebiasedLasso._of_parts(version, meta, arrays)
        for table in _tables_of(model):
            table.take_changes()
        return model


def has_tables(model: OnlineDebiasedLasso) -> bool:
    return bool(model._learner and model._learner.controlled)


def head_of(model: OnlineDebiasedLasso) -> bytes:
    """As ``to_bytes``, with no rows in any tables."""
    meta, arrays = model._parts()
    large = {field.name for table in _tables_of(model) for field in table.fields.values()}
    return container.pack(meta, {n: of[:0] if n in large else of for n, of in arrays.items()})


def _tables_of(model: OnlineDebiasedLasso) -> list[Table]:
    parts = model._fitted().walk() if has_tables(model) else ()
    return [part for part in parts if isinstance(part, Table)]


def _columns(table: Table) -> dict[str, Any]:
    return {field.name: getattr(table, name) for name, field in table.fields.items()}


def _row_bytes(table: Table) -> int:
    return sum(of.itemsize * math.prod(of.shape[1:]) for of in _columns(table).values())


def _chunks(table: Table, rows: Ints) -> Iterator[bytes]:
    size = max(_CHUNK_BYTES // _row_bytes(table), 1)
    for part in (rows[start : start + size] for start in range(0, len(rows), size)):
        columns = {name: values[part] for name, values in _columns(table).items()}
        yield container.pack({"table": table.name}, {"rows": part, **columns})
