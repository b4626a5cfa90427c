"""An event's used fields, as numbers and labels."""

import contextlib
import math
from collections.abc import Collection, Sequence
from typing import Any

from odlasso._columns.cell_reader import CellReader
from odlasso._columns.column import Column
from odlasso._columns.names import NameIndex, folded, matching
from odlasso._columns.settings import ColumnSettings
from odlasso._columns.times import is_in_range, millis_in, no_time
from odlasso._data.clusters import code_of
from odlasso._data.roles import ROLES
from odlasso._encoding.coding import Coding
from odlasso._errors import ColumnError
from odlasso._families.family import FAMILIES
from odlasso._families.range import Range
from odlasso._settings import FamilyName
from odlasso._sources.events.fields import Annotations, Event, Fields, find, lookup

# A longer cell could be no level, and one more character shows that.
_LONGEST_UNTYPED = 257


class EventCells:
    def __init__(self, settings: ColumnSettings, family: FamilyName) -> None:
        self.reader, self._responses = CellReader(settings), FAMILIES[family].range
        self.roles = [
            (
                role,
                Column(name, "number" if role.kind == "number" else "label"),
                role.range_in(family),
            )
            for setting, name in settings.roles.items()
            for role in [ROLES[setting]]
        ]

    def read(
        self, event: Event, columns: Sequence[Column], optional: Collection[str] = ()
    ) -> list[Any]:
        """A value for each column, or a ``ColumnError`` that names the first bad field.

        An ``optional`` one may be a gap, as in ``Rows``. One of unknown type stays as it came.
        """
        fields = as_read_by(event, columns) if event.annotations else event.fields
        cells: list[Any] = []
        index = None
        for column in columns:
            cell: Any = fields.get(column.name)
            if cell is None and index is None:
                index = NameIndex(fields)
            if column.name in optional:
                cells.append(self._or_gap(fields, column, index))
            else:
                if cell is None:
                    cell = find(fields, column.name, exact=column.exact, index=index)
                cells.append(self.reader.value(cell, column))
        return cells

    def responses_of(self, coding: Coding) -> Range | None:
        """What the first column may hold. A formula's response is known only with its terms."""
        return None if coding.formula else self._responses

    def metadata(self, event: Event) -> dict[str, float]:
        """By role."""
        values: dict[str, float] = {}
        for role, column, allowed in self.roles:
            if role.kind == "time":
                values[role.setting] = _time_in(event, column)
                continue
            (cell,) = self.read(event, [column])
            if allowed and cell not in allowed:
                raise ColumnError(
                    f"the field {column.name!r} is {cell:g}; {allowed.rule}", column.name
                )
            values[role.setting] = code_of(cell) if role.kind == "id" else cell
        return values

    def _or_gap(self, fields: Fields, column: Column, index: NameIndex | None) -> Any:
        if column.kind == "unknown":
            return _untyped(fields, column, index)
        try:
            if (cell := lookup(fields, column.name, exact=column.exact, index=index)) is not None:
                return self.reader.value(cell, column)
        except ColumnError as error:
            if not error.is_gap:
                raise
        return "" if column.holds_labels else math.nan


def _untyped(fields: Fields, column: Column, index: NameIndex | None) -> Any:
    # A null may turn out to have stood for an object, whose fields are others.
    with contextlib.suppress(ColumnError):
        cell = lookup(fields, column.name, exact=column.exact, index=index)
        is_huge = type(cell) is int and abs(cell) >= 2**63
        return str(cell)[:_LONGEST_UNTYPED] if type(cell) is str or is_huge else cell
    return None


def as_read_by(event: Event, columns: Sequence[Column]) -> Fields:
    """Levels, clusters and fields that were learnt from a decimal as it was sent go on so."""
    notes, fields = event.annotations or Annotations(), event.fields
    if notes.faults:
        used = {folded(column.name) for column in columns}
        for name in (name for name in notes.faults if folded(name) in used):
            raise ColumnError(notes.faults[name], name)
    if not notes.sent:
        return fields
    as_sent = {folded(of.name) for of in columns if of.holds_labels and not of.logical}
    return fields | {
        name: cell
        for name, cell in notes.sent.items()
        if name not in fields or folded(name) in as_sent
    }


def _time_in(event: Event, column: Column) -> int:
    cell = find(as_read_by(event, [column]), column.name)
    times = event.annotations.times if event.annotations else {}
    found = matching(column.name, list(times)) if times else []
    if (millis := times[found[0]] if found else millis_in(cell)) is None or not is_in_range(millis):
        raise ColumnError(f"the field {no_time(column.name, cell)}", column.name)
    return millis
