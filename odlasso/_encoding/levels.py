"""The levels of a model's categories, as its stream brings new ones."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from odlasso._columns.cells import BOOLEANS
from odlasso._columns.rows import Rows
from odlasso._encoding.coding import POOL, Coding
from odlasso._encoding.encoder import Values, levels_in
from odlasso._encoding.plain import lookalikes
from odlasso._errors import listing


def grown(coding: Coding, values: Values, most: int) -> Coding:
    """With the window's new levels, up to ``most`` in a factor, and a pool for the rest.

    Once there is a pool it takes every new level, so that no level's rows are ever in two columns.
    """
    changed = {}
    for place, factor in enumerate(coding.factors):
        if not factor.open or POOL in (known := factor.levels or ()):
            continue
        if len(levels := [*dict.fromkeys([*known, *levels_in(values[factor.code])])]) > len(known):
            kept = levels[: max(most, len(known))]
            changed[place] = kept if kept == levels else [*kept, POOL]
    return coding.with_levels(changed) if changed else coding


def at_first(coding: Coding, most: int, wanted: Iterable[str]) -> Coding:
    """Within ``most`` levels, and with those that the ``wanted`` features name."""
    changed, references, wanted = {}, coding.references, list(wanted)
    for place, factor in enumerate(coding.factors):
        if factor.open:
            start, levels = f"{factor.name}[", list(factor.levels or ())
            pieces = (piece for name in wanted for piece in (name, *name.split(":")))
            named = [
                p[len(start) : -1]
                for p in pieces
                if p.startswith(start) and p.find("]") == len(p) - 1
            ]
            needed = {references.get(factor.name), *named}
            kept = [level for at, level in enumerate(levels) if at < most or level in needed]
            pool = [POOL] if len(kept) < len(levels) else []
            changed[place] = list(dict.fromkeys([*kept, *named, *pool]))
    return coding.with_levels(changed)


def news(before: Coding, after: Coding) -> list[str]:
    told = []
    for old, new in zip(before.factors, after.factors, strict=True):
        added = [level for level in (new.levels or ())[len(old.levels or ()) :] if level != POOL]
        if added:
            told.append(f"new_level: {new.name!r} has gained {listing(added)}")
    return told


def respelt(coding: Coding, rows: Rows) -> Rows:
    """With the model's own spelling of levels that files and tables write differently."""
    columns = dict(rows.columns)
    for factor in coding.factors:
        name = factor.name if factor.name in columns else factor.name[2:-1].partition(",")[0]
        if factor.levels and name in columns and columns[name].dtype == object:
            spellings = {other: of for of in factor.levels for other in _other_spellings(of)}
            spellings |= {level: level for level in factor.levels}
            columns[name] = np.array(
                [spellings.get(of, of) for of in columns[name].tolist()], object
            )
    return replace(rows, columns=columns)


def _other_spellings(level: str) -> list[str]:
    """
    >>> _other_spellings("2.0"), _other_spellings("TRUE"), _other_spellings("north")
    (['2', '2.0'], ['true', 'True', 'TRUE'], [])
    """
    if (whole := level.removesuffix(".0")).removeprefix("-").isdecimal():
        return [whole, f"{whole}.0"]
    return [level.lower(), level.title(), level.upper()] if level.lower() in BOOLEANS else []


def unseen(coding: Coding, values: Values) -> dict[str, str]:
    """For each factor with levels that the model has had no rows of, the start of a remark."""
    told = {}
    for factor in coding.factors:
        known = set(factor.levels or ())
        if (
            factor.open
            and POOL not in known
            and (new := set(levels_in(values[factor.code])) - known)
        ):
            told[factor.name] = (
                f"the model has had no rows of {listing(sorted(new))} in {factor.name!r}"
            )
    return told


def standing_warnings(coding: Coding) -> list[str]:
    warnings = []
    for factor in coding.factors:
        if factor.levels and POOL in factor.levels:
            warnings.append(
                f"pooled_levels: {factor.name!r} has {len(factor.levels) - 1:,} levels, and all "
                "others share one. If it is an identifier, drop it; else see max_levels"
            )
        if alike := lookalikes(factor.levels or ()):
            warnings.append(
                f"similar_levels: in {factor.name!r}, {listing(alike)} look alike, and are apart"
            )
    return warnings
