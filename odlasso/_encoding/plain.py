"""Learning a coding without a formula: numbers as they are, and indicators for categories."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from odlasso._columns.cells import number_in
from odlasso._columns.column import Column
from odlasso._columns.feedback import Note
from odlasso._columns.names import with_absorbed
from odlasso._columns.rows import Sample, gaps_in, refuse_huge
from odlasso._encoding.coding import Block, Coding, Factor, Part
from odlasso._encoding.gaps import with_gaps
from odlasso._errors import OdlassoError, listing

MOST_LEVELS = 5_000


def learn(sample: Sample, columns: Sequence[Column], orders: Mapping[str, Sequence[str]]) -> Coding:
    """The first column is the response. ``orders`` has the levels that a type has declared."""
    # From the usable rows only: a level seen in no other would be a column of zeros.
    seen, gappy = _seen(sample, [column.name for column in columns])
    levels = {name: ordered(of, orders[name]) for name, of in seen.items()}
    pending = {column.name for column in columns if column.name not in seen}
    return with_gaps(of_columns(columns, levels, pending), gappy)


def of_columns(
    columns: Sequence[Column], levels: Mapping[str, Sequence[str]], pending: Collection[str] = ()
) -> Coding:
    factors, blocks = [], []
    for place, name in enumerate(column.name for column in columns[1:]):
        factor, part = of_column(place, name, levels.get(name))
        if name in pending:
            factor, part = Factor(name, name, pending=True), Part(place, names=())
        factors.append(factor)
        blocks.append(Block(name, (part,)))
    return Coding(tuple(columns), columns[0].name, tuple(factors), tuple(blocks))


def of_column(place: int, name: str, levels: Sequence[str] | None) -> tuple[Factor, Part]:
    if levels:
        return Factor(name, name, tuple(levels), open=True), Part(place, reference=levels[0])
    return Factor(name, name), Part(place, names=(name,))


def note_categories(coding: Coding, note: Note) -> None:
    levels = {factor.name: factor.levels for factor in coding.factors if factor.levels}
    if single := [name for name, of in levels.items() if len(of) == 1]:
        note(f"Left out {listing(single, most=20)}: one category only.")
    if references := {name: of for name, of in coding.references.items() if name not in single}:
        pairs = ", ".join(f"{name!r} against {level!r}" for name, level in references.items())
        note(f"Coded categories as indicators, each against a reference level: {pairs}.")
    for name, of in levels.items():
        if alike := lookalikes(of):
            note(f"In {name!r}, {listing(alike)} look alike but are kept as separate categories.")


def lookalikes(levels: Sequence[str]) -> list[str]:
    """They are not merged: AA and Aa can well be two categories."""
    cores = {level: "".join(level.casefold().split()).rstrip(".") for level in levels}
    spellings = Counter(cores.values())
    return [level for level, core in cores.items() if spellings[core] > 1]


def refuse_many_levels(name: str, count: int) -> None:
    if count > MOST_LEVELS:
        raise OdlassoError(
            f"{name!r} has over {MOST_LEVELS:,} different values, too many to code as categories. "
            f"To control for it, absorb it, as in {with_absorbed(name)!r}, or name it in "
            "sparse_controls"
        )


def _seen(sample: Sample, names: Sequence[str]) -> tuple[dict[str, set[str]], set[str]]:
    """The levels, if any, of each column that has values; and the columns that have gaps."""
    seen: dict[str, set[str]] = {}
    gappy = set()
    for rows, _ in sample.rows():
        for name in filter(rows.columns.__contains__, names):
            values = rows.columns[name]
            refuse_huge(values, name, rows.lines)
            if (gaps := gaps_in(values)).any():
                gappy.add(name)
            if not gaps.all():
                seen.setdefault(name, set()).update(values[~gaps] if values.dtype == object else ())
                refuse_many_levels(name, len(seen[name]))
    return seen, gappy


def ordered(levels: Collection[str], declared: Sequence[str] = ()) -> list[str]:
    """The first is the reference."""
    known = filter(levels.__contains__, declared)
    return [*dict.fromkeys([*known, *sorted(levels, key=_numbers_first)])]


def _numbers_first(level: str) -> tuple[float, str]:
    number = number_in(level)
    return (number.point if number and number.point is not None else np.inf), level
