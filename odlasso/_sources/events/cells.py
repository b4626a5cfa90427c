"""An event's used fields, as numbers and labels."""

from collections.abc import Sequence
from typing import Any

from odlasso._columns.cell_reader import CellReader
from odlasso._columns.column import Column
from odlasso._columns.settings import ColumnSettings
from odlasso._columns.times import millis_in, no_time
from odlasso._data.clusters import code_of
from odlasso._data.inputs import LARGEST_VALUE
from odlasso._data.roles import ROLES
from odlasso._errors import OdlassoError
from odlasso._settings import FamilyName
from odlasso._sources.events.fields import Fields, find


class EventCells:
    def __init__(self, settings: ColumnSettings, family: FamilyName) -> None:
        self._reader = CellReader(settings)
        self._roles = [
            (
                role,
                Column(name, "number" if role.kind == "number" else "label"),
                role.range_in(family),
            )
            for setting, name in settings.roles.items()
            for role in [ROLES[setting]]
        ]

    def read(self, fields: Fields, columns: Sequence[Column]) -> list[Any]:
        """A value for each column, or an ``OdlassoError`` that names the first bad field."""
        cells: list[Any] = []
        has_codes = bool(self._reader.codes)
        for column in columns:
            if (cell := fields.get(column.name)) is None:
                cell = find(fields, column.name, exact=column.exact)
            # Most cells are these, and a call for each would slow the job by a tenth.
            is_plain = type(cell) is float and column.kind == "number" and not has_codes
            if not (is_plain and -LARGEST_VALUE <= cell <= LARGEST_VALUE):
                cell = self._reader.value(cell, column)
            cells.append(cell)
        return cells

    def metadata(self, fields: Fields) -> dict[str, float]:
        """By role."""
        values: dict[str, float] = {}
        for role, column, allowed in self._roles:
            if role.kind == "time":
                if (time := millis_in(cell := find(fields, column.name))) is None:
                    raise OdlassoError(f"the field {no_time(column.name, cell)}")
                values[role.setting] = time
                continue
            (cell,) = self.read(fields, [column])
            if allowed and cell not in allowed:
                raise OdlassoError(f"the field {column.name!r} is {cell:g}; {allowed.rule}")
            values[role.setting] = code_of(cell) if role.kind == "id" else cell
        return values
