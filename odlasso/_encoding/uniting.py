"""One coding for the rows of two, whose categories may have met other levels."""

from typing import NamedTuple

import msgspec

from odlasso._encoding.coding import POOL, Coding, Part
from odlasso._encoding.gaps import with_gaps
from odlasso._errors import OdlassoError, listing


class Swap(NamedTuple):
    """The indicator ``column`` of a ``family`` is to stand for the old reference, as ``name``."""

    column: str
    name: str
    family: list[str]


def united(ours: Coding, theirs: Coding) -> tuple[Coding, list[Swap]]:
    """With our references, and what the other model must swap to have them too."""
    empty, also_empty = ({of.name for of in each.factors if of.pending} for each in (ours, theirs))
    if empty != also_empty:
        raise OdlassoError(
            f"only one of the models has had a value of {listing(sorted(empty ^ also_empty))}; "
            "merge them once both have"
        )
    gappy = {of.code for each in (ours, theirs) for of in each.factors if of.indicator}
    known_to_them = set(theirs.features)
    ours, theirs = with_gaps(ours, gappy), with_gaps(theirs, gappy)
    if _bare(ours) != _bare(theirs):
        odd = {factor.name for factor in set(_bare(ours).factors) ^ set(_bare(theirs).factors)}
        raise OdlassoError(
            f"the models read {listing(sorted(odd))} differently, or only one has it"
            if odd
            else "the models have different responses, formulas or constants in their formulas, or "
            "their columns in another order"
        )
    levels = {}
    for place, (mine, other) in enumerate(zip(ours.factors, theirs.factors, strict=True)):
        if mine.open:
            levels[place] = both = [*dict.fromkeys([*(mine.levels or ()), *(other.levels or ())])]
            if POOL in both and set(mine.levels or ()) != set(other.levels or ()):
                raise OdlassoError(f"the models have pooled different levels of {mine.name!r}")

    swaps = []
    for block, their_block in zip(ours.blocks, theirs.blocks, strict=True):
        for part, their_part in zip(block.parts, their_block.parts, strict=True):
            if part.reference == their_part.reference:
                continue
            factor = ours.factors[part.factor]
            if len(block.parts) > 1 or block.scale != 1:
                raise OdlassoError(
                    f"in {block.term!r}, the models have different reference levels for "
                    f"{factor.name!r}, {part.reference!r} and {their_part.reference!r}; give both "
                    "the same one in the formula"
                )
            whole = ours.with_levels(levels)
            names = dict(zip(levels[part.factor], whole.names_of(Part(part.factor)), strict=True))
            assert part.reference is not None
            assert their_part.reference is not None
            known = [names[level] for level in theirs.marked(their_part)]
            known += known_to_them.intersection([factor.indicator])
            family = [*dict.fromkeys([*known, names[part.reference]])]
            swaps.append(Swap(names[part.reference], names[their_part.reference], family))
    arrived = {
        at: {"awaited": False}
        for at, of in enumerate(ours.factors)
        if of.awaited and _has_rows_of(theirs, at, ours.references[of.name])
    }
    merged = ours.with_levels(levels).with_factors(arrived)
    return msgspec.structs.replace(merged, keeps_gaps=ours.keeps_gaps or theirs.keeps_gaps), swaps


def _has_rows_of(coding: Coding, place: int, level: str) -> bool:
    factor = coding.factors[place]
    is_awaited = factor.awaited and coding.references[factor.name] == level
    return level in (factor.levels or ()) and not is_awaited


def _bare(coding: Coding) -> Coding:
    """Without what may differ: the levels, the references, and how cells were spelt."""
    replace = msgspec.structs.replace
    return replace(
        coding,
        columns=tuple(
            replace(column, kind="label", decimal=None, exact=False, text=False, logical=False)
            for column in coding.columns
        ),
        factors=tuple(
            replace(of, levels=(), awaited=False) if of.open else of for of in coding.factors
        ),
        blocks=tuple(
            replace(block, parts=tuple(replace(part, reference=None) for part in block.parts))
            for block in coding.blocks
        ),
        na_values=(),
        keeps_gaps=False,
        wanted=(),
        ids=(),
        formula=coding.formula and replace(coding.formula, names=(), n_rows=0),
    )
