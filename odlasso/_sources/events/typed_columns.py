"""A field's cells in many events, as ``EventCells`` would read each of them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools, Floats
from odlasso._columns.cell_reader import CellReader
from odlasso._columns.column import Column
from odlasso._columns.readings import LARGEST_ID, id_number
from odlasso._columns.times import millis_in, millis_of_counts, millis_of_iso
from odlasso._data.clusters import code_of, codes_of_whole
from odlasso._data.inputs import LARGEST_VALUE
from odlasso._data.roles import Role
from odlasso._errors import ColumnError
from odlasso._families.range import Range
from odlasso._sources.events.field_columns import EXACT, Cells, FieldColumns, each_distinct

# The values, and the events that must be read alone to say what is wrong with them.
Typed = tuple[NDArray[Any], Bools]


def of_column(fields: FieldColumns, column: Column, reader: CellReader, *, optional: bool) -> Typed:
    """A gap is as in ``Rows``."""
    cells, nulls_are_gaps = fields.find(column.name, exact=column.exact)
    gap, fault = ("", None) if column.holds_labels else (math.nan, math.inf)

    def read(cell: Any) -> Any:
        if cell is None:
            return gap if optional and nulls_are_gaps else fault
        if column.kind == "unknown":
            return fault
        try:
            return reader.value(cell, column)
        except ColumnError as error:
            return gap if optional and error.is_gap else fault

    if column.holds_labels:
        labels = each_distinct(read, cells, object)
        return labels, np.asarray(labels == None)  # noqa: E711
    if column.kind == "id" and _are_plain_ids(cells, reader):
        values = codes_of_whole(cells.astype(np.int64))
    elif column.kind != "number":
        values = each_distinct(read, cells, float)
    else:
        numbers = _numbers_among(cells)
        is_plain = (np.abs(numbers) <= LARGEST_VALUE) & ~np.isin(numbers, _codes(reader))
        values = _completed(np.where(is_plain, numbers, np.nan), cells, read)
    return values, np.isinf(values)


def of_role(
    fields: FieldColumns, role: Role, column: Column, allowed: Range | None, reader: CellReader
) -> Typed:
    if role.kind == "time":
        millis = _times(fields.find(column.name)[0])
        return millis, np.isnan(millis)
    values, is_doubtful = of_column(fields, column, reader, optional=False)
    if allowed:
        is_doubtful[allowed.outside(values)] = True
    return each_distinct(code_of, values, float) if role.kind == "id" else values, is_doubtful


def of_id(fields: FieldColumns, name: str) -> Floats:
    cells = fields.cells.get(name, np.full(len(fields), np.nan))
    if cells.dtype == object:
        return np.fromiter(map(id_number, cells.tolist()), float)
    return np.where(np.abs(cells) < LARGEST_ID, cells, np.nan)


def _are_plain_ids(cells: Cells, reader: CellReader) -> bool:
    if cells.dtype == object or _codes(reader):
        return False
    return bool(((cells == np.floor(cells)) & (np.abs(cells) < EXACT)).all())


def _times(cells: Cells) -> Floats:
    if cells.dtype != object:
        return millis_of_counts(cells)
    return _completed(millis_of_iso(cells.tolist()), cells, lambda cell: _or_nan(millis_in(cell)))


def _or_nan(millis: int | None) -> float:
    return math.nan if millis is None else millis


def _completed(values: Floats, cells: Cells, read: Callable[[Any], float]) -> Floats:
    """Where the values are NaN, their cells are read one by one."""
    if len(rest := np.flatnonzero(np.isnan(values))):
        values[rest] = each_distinct(read, cells[rest], float)
    return values


def _numbers_among(cells: Cells) -> Floats:
    """With NaN for any other cell."""
    if cells.dtype != object:
        return cells
    is_number = np.fromiter(map({float, int}.__contains__, map(type, cells.tolist())), np.bool_)
    return np.where(is_number, cells, np.nan).astype(np.float64)


def _codes(reader: CellReader) -> list[float]:
    return [code for code in reader.codes if code is not None]
