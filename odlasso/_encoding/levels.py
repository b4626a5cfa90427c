"""The levels of a model's categories, as its stream brings new ones."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from odlasso._columns.cells import BOOLEANS
from odlasso._columns.rows import Rows
from odlasso._data.features import members_of
from odlasso._encoding.coding import GAP, POOL, Coding, Factor
from odlasso._encoding.encoder import levels_in
from odlasso._encoding.gaps import Values, with_gaps, with_gaps_of
from odlasso._errors import listing


def grown(coding: Coding, values: Values, most: int) -> Coding:
    """With the window's gaps and new levels, up to ``most`` in a factor, and a pool for the rest.

    Once there is a pool it takes every new level, so that no level's rows are ever in two columns.
    """
    coding, changes = with_gaps_of(coding, values), dict[int, dict[str, Any]]()
    for place, factor in enumerate(coding.factors):
        known = factor.levels or ()
        if factor.awaited and coding.references[factor.name] in levels_in(values[factor.code]):
            changes[place] = {"awaited": False}
        if not factor.open or POOL in known:
            continue
        if len(levels := [*dict.fromkeys([*known, *levels_in(values[factor.code])])]) > len(known):
            kept = levels[: max(most + (GAP in known), len(known))]
            changes.setdefault(place, {})["levels"] = (*kept, *[POOL] * (kept != levels))
    return coding.with_factors(changes)


def at_first(coding: Coding, most: int, wanted: Iterable[str]) -> Coding:
    """Within ``most`` levels, and with the levels and terms that the ``wanted`` features name."""
    changed, references, wanted = {}, coding.references, list(wanted)
    pieces = [piece for name in wanted for piece in (name, *name.split(":"))]
    if coding.keeps_gaps:
        indicators = with_gaps(coding, [factor.code for factor in coding.factors]).factors
        coding = with_gaps(coding, [of.code for of in indicators if of.indicator in pieces])
    for place, factor in enumerate(coding.factors):
        if factor.open:
            start, levels = f"{factor.name}[", list(factor.levels or ())
            named = [
                p[len(start) : -1]
                for p in pieces
                if p.startswith(start) and p.find("]") == len(p) - 1
            ]
            needed = {references.get(factor.name), GAP, *named}
            kept = [level for at, level in enumerate(levels) if at < most or level in needed]
            pool = [POOL] if len(kept) < len(levels) else []
            changed[place] = list(dict.fromkeys([*kept, *named, *pool]))
    coding = coding.with_levels(changed)
    empty = [block.term for block in coding.blocks if not all(map(coding.names_of, block.parts))]
    unseen_yet = tuple(f"{factor.name}[" for factor in coding.factors if factor.pending)
    awaited = (
        name
        for name in wanted
        if members_of(name, empty) or any(of.startswith(unseen_yet) for of in name.split(":"))
    )
    return msgspec.structs.replace(coding, wanted=tuple(dict.fromkeys(awaited)))


def news(before: Coding, after: Coding) -> list[str]:
    told, earlier = [], {factor.code: factor for factor in before.factors}
    for new in after.factors:
        old = earlier[new.code]
        known = {POOL, *(old.levels or ()), *[GAP] * old.pending}
        if added := [level for level in new.levels or () if level not in known]:
            told.append(f"new_level: {new.name!r} has gained {listing(added)}")
        if new.indicator and not old.indicator:
            told.append(
                f"new_level: {new.name!r} has had its first missing value, so the model has gained "
                f"the indicator {new.indicator!r}"
            )
    return list(dict.fromkeys(told))


def respelt(coding: Coding, rows: Rows) -> Rows:
    """With the model's own spelling of levels that files and tables write differently."""
    columns = dict(rows.columns)
    for factor in coding.factors:
        name = factor.name if factor.name in columns else factor.name[2:-1].partition(",")[0]
        if factor.levels and name in columns and columns[name].dtype == object:
            spellings = {other: of for of in factor.levels for other in other_spellings(of)}
            spellings |= {level: level for level in factor.levels}
            columns[name] = np.array(
                [spellings.get(of, of) for of in columns[name].tolist()], object
            )
    return replace(rows, columns=columns)


def other_spellings(level: str) -> list[str]:
    """
    >>> other_spellings("2.0"), other_spellings("TRUE"), other_spellings("north")
    (['2', '2.0'], ['true', 'True', 'TRUE'], [])
    """
    if (whole := level.removesuffix(".0")).removeprefix("-").isdecimal():
        return [whole, f"{whole}.0"]
    return [level.lower(), level.title(), level.upper()] if level.lower() in BOOLEANS else []


def rows_beyond(factor: Factor, values: Values) -> list[int]:
    """Those with none of its levels."""
    known = set(factor.levels or ())
    return [row for row, level in enumerate(levels_in(values[factor.code])) if level not in known]


def unseen(coding: Coding, values: Values) -> dict[str, str]:
    """For each factor with levels that the model has had no rows of, the start of a remark."""
    told = {}
    for factor in coding.factors:
        known = set(factor.levels or ())
        if (
            factor.open
            and (new := set(levels_in(values[factor.code])) - known)
            and (POOL not in known or (new := new & {GAP} if coding.keeps_gaps else set()))
        ):
            told[factor.name] = (
                f"the model has had no rows of {listing(sorted(new))} in {factor.name!r}"
            )
    return told
