"""One cell as a number or a label. Unlike a file's, it is judged alone, as it arrives."""

import functools
import math
from typing import Any

from odlasso._columns.cells import (
    BASE64,
    BOOLEANS,
    PLACEHOLDERS,
    Missing,
    label,
    looks_like_base64,
    number_in,
)
from odlasso._columns.column import Column
from odlasso._columns.levels import level_code
from odlasso._columns.settings import ColumnSettings
from odlasso._columns.tokens import as_cell
from odlasso._data.answers import outcome_of
from odlasso._data.inputs import LARGEST_VALUE
from odlasso._errors import ColumnError

LONGEST_TEXT = 256
_MISSING = "taken as missing"


class CellReader:
    def __init__(self, settings: ColumnSettings) -> None:
        self.missing, self._decimal = Missing(settings.na_values), settings.decimal
        # Producers often write JSON's own null in quotes.
        self.codes, self._in_text = self.missing.numbers, self.missing.in_text("null")
        self._label = functools.lru_cache(4096)(self._label_of)

    def value(self, cell: Any, column: Column) -> float | str:
        """Or a ``ColumnError`` that names the column."""
        kind = type(cell)
        if column.kind == "tokens":
            return self._tokens(as_cell(cell))
        if kind is str and len(cell) > LONGEST_TEXT:
            raise _fault(column, cell, f"longer than {LONGEST_TEXT} characters")
        if kind is float and cell != cell:
            raise _fault(column, cell, _MISSING)
        if column.holds_labels or column.kind == "id":
            if kind is not str and column.kind == "words":
                raise _fault(column, cell, "not text")
            text = cell if kind is str else str(cell).lower() if kind is bool else label(cell)
            if not (value := self._label(text, column.text)):
                raise _fault(column, cell, _MISSING)
            return level_code(value) if column.kind == "id" else value
        if kind is str and column.labels:
            cell = self._outcome_in(cell, column)
        elif kind is str:
            cell = self._number_in(cell, column)
        elif kind is bool and column.kind != "boolean":
            raise _fault(column, cell, "not a number")
        if not -LARGEST_VALUE <= cell <= LARGEST_VALUE:
            raise _fault(column, cell, f"not a number within ±{LARGEST_VALUE:g}")
        if cell in self.codes:
            raise _fault(column, cell, _MISSING)
        if column.kind == "boolean" and cell not in (0, 1):
            raise _fault(column, cell, "not true or false")
        return float(cell)

    def _tokens(self, cell: str) -> str:
        return "" if len(cell) < LONGEST_TEXT and not self._label(cell, True) else cell

    def _outcome_in(self, cell: str, column: Column) -> float:
        if not self._label(cell):
            raise _fault(column, cell, _MISSING)
        if (value := outcome_of(self._label(cell), column.labels)) is None:
            raise _fault(column, cell, f"not {' or '.join(map(repr, column.labels))}")
        return value

    def _label_of(self, text: str, is_text: bool = False) -> str:
        missing = self._in_text if is_text else self.missing
        return "" if missing.spells(text := label(text)) else text

    def _number_in(self, cell: str, column: Column) -> float:
        if not (text := self._label_of(cell)) or text.lower() in PLACEHOLDERS:
            raise _fault(column, cell, _MISSING)
        if column.kind == "boolean" and text.lower() in BOOLEANS:
            return BOOLEANS[text.lower()]
        if (number := number_in(text)) is None or number.unit not in ("", column.unit):
            what = "not true or false" if column.kind == "boolean" else "not a number"
            is_base64 = looks_like_base64([text])
            raise _fault(column, cell, what + f"; it may be {BASE64}" * is_base64)
        decimal = self._decimal or column.decimal
        value = number.comma if decimal == "comma" else number.point
        if value is None or (decimal is None and "," in text and number.comma is not None):
            raise _fault(
                column,
                cell,
                "ambiguous: its decimal mark could be a point or a comma; give --decimal",
            )
        return value


def _fault(column: Column, cell: Any, what: str) -> ColumnError:
    shown = repr(cell[:40]) if isinstance(cell, str) else str(cell).lower()[:40]
    # As in files, an infinite number is missing.
    is_gap = what == _MISSING or (type(cell) is float and math.isinf(cell))
    return ColumnError(
        f"the field {column.name!r} is {shown}, which is {what}", column.name, is_gap
    )
