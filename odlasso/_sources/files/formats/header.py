"""Finding the row that names the columns, among titles, remarks and units."""

from collections.abc import Sequence
from decimal import Decimal
from statistics import median_high

from odlasso._columns.cells import MISSING, Cell, is_value, label
from odlasso._columns.names import folded
from odlasso._columns.settings import ColumnSettings
from odlasso._errors import OdlassoError

Rows = Sequence[Sequence[Cell]]


def filled(cells: Sequence[Cell]) -> list[str]:
    return [text for text in map(label, cells) if text]


def header_position(rows: Rows, settings: ColumnSettings) -> int:
    """Of the rows down to the first with data, the one with names the user gave, or the fullest."""
    sizes = [len(filled(row)) for row in rows]
    usual = median_high(sizes[len(rows) // 2 :])
    data = [i for i, row in enumerate(rows) if sizes[i] >= 0.75 * usual and any(map(is_value, row))]
    wanted = set(map(folded, settings.named_columns))

    def merit(index: int) -> tuple[bool, int, int]:
        names = set(map(folded, filled(rows[index])))
        return sizes[index] > usual / 2, len(names & wanted), len(names)

    first_data = data[0] if data else len(rows)
    # Details of an export can pass for data in a narrow table, so look on for the user's names.
    reach = data[5] if len(data) > 5 else len(rows)
    best = max(range(reach), key=merit)
    wide, known, _ = merit(best)
    if wide and known:
        return best
    best = max(range(first_data), key=merit, default=0)
    if first_data and (merit(best)[0] or not data):
        return best
    below = rows[first_data + 1] if first_data + 1 < len(rows) else rows[first_data]
    if any(
        _is_word(cell) and is_value(under)
        for cell, under in zip(rows[first_data], below, strict=False)
    ):
        return first_data
    raise OdlassoError(
        f"the table starts with data ({', '.join(filled(rows[first_data])[:3])[:80]}) "
        "and not with the names of its columns; add a header row"
    )


def holds_units(row: Sequence[Cell], below: Rows) -> bool:
    """Whether a row has no value of its own, but words above columns of numbers."""
    if not below or any(map(is_value, row)):
        return False
    return any(
        _is_word(cell) and all(index < len(other) and is_value(other[index]) for other in below)
        for index, cell in enumerate(row)
    )


def lacks_index_name(header: Sequence[Cell], below: Rows) -> bool:
    """Whether the rows start with a row name that the header leaves out, as R writes them."""
    if not below or any(len(row) != len(header) + 1 for row in below):
        return False
    if not any(label(row[-1]) for row in below):
        return False
    firsts = [label(row[0]) for row in below]
    if all(first.isdecimal() for first in firsts):
        # int() takes time as the square of the digits, and refuses over 4,300.
        return firsts == sorted(set(firsts), key=Decimal)
    return len(set(firsts)) == len(firsts) and all(map(_is_word, firsts))


def _is_word(cell: Cell) -> bool:
    return label(cell) not in MISSING and not is_value(cell)
