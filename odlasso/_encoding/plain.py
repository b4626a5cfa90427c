"""Learning a coding without a formula: numbers as they are, and indicators for categories."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from odlasso._columns.cells import number_in
from odlasso._columns.column import Column
from odlasso._columns.feedback import Note
from odlasso._columns.rows import Sample, refuse_huge
from odlasso._encoding.coding import Block, Coding, Factor, Part
from odlasso._errors import OdlassoError, listing

MOST_LEVELS = 5_000


def learn(
    sample: Sample, columns: Sequence[Column], orders: Mapping[str, Sequence[str]], note: Note
) -> Coding:
    """The first column is the response. ``orders`` has the levels that a type has declared."""
    # From the complete rows only: a level seen in no other would be a column of zeros.
    levels = {
        name: [*dict.fromkeys([*filter(seen.__contains__, orders[name]), *in_order(seen)])]
        for name, seen in _levels(sample).items()
    }
    coding = of_columns(columns, levels)
    note_categories(coding, note)
    return coding


def of_columns(columns: Sequence[Column], levels: dict[str, list[str]]) -> Coding:
    factors, blocks = [], []
    for place, name in enumerate(column.name for column in columns[1:]):
        if name in levels:
            factors.append(Factor(name, name, tuple(levels[name]), open=True))
            blocks.append(Block(name, (Part(place, reference=levels[name][0]),)))
        else:
            factors.append(Factor(name, name))
            blocks.append(Block(name, (Part(place, names=(name,)),)))
    return Coding(tuple(columns), columns[0].name, tuple(factors), tuple(blocks))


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
            f"{name!r} has over {MOST_LEVELS:,} different values, too many to code as categories"
        )


def _levels(sample: Sample) -> dict[str, set[str]]:
    seen: dict[str, set[str]] = {}
    for rows, _ in sample.rows():
        for name, values in rows.columns.items():
            refuse_huge(values, name, rows.lines)
            if values.dtype == object:
                seen.setdefault(name, set()).update(values)
                refuse_many_levels(name, len(seen[name]))
    return seen


def in_order(levels: Iterable[str]) -> list[str]:
    return sorted(levels, key=_numbers_first)


def _numbers_first(level: str) -> tuple[float, str]:
    number = number_in(level)
    return (number.point if number and number.point is not None else np.inf), level
