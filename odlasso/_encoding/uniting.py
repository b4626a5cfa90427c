"""One coding for the rows of two, whose categories may have met other levels."""

from typing import NamedTuple

import msgspec

from odlasso._encoding.coding import POOL, Coding, Part
from odlasso._errors import OdlassoError, listing


class Swap(NamedTuple):
    """The indicator ``column`` of a ``family`` is to stand for the old reference, as ``name``."""

    column: str
    name: str
    family: list[str]


def united(ours: Coding, theirs: Coding) -> tuple[Coding, list[Swap]]:
    """With our references, and what the other model must swap to have them too."""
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
                    f"in {block.term!r}, the models take {factor.name!r} against different levels, "
                    f"{part.reference!r} and {their_part.reference!r}; name one in the formula"
                )
            whole = ours.with_levels(levels)
            names = dict(zip(levels[part.factor], whole.names_of(Part(part.factor)), strict=True))
            assert part.reference is not None
            assert their_part.reference is not None
            known = [names[level] for level in theirs.marked(their_part)]
            family = [*dict.fromkeys([*known, names[part.reference]])]
            swaps.append(Swap(names[part.reference], names[their_part.reference], family))
    return ours.with_levels(levels), swaps


def _bare(coding: Coding) -> Coding:
    """Without what may differ: the levels, the references, and how cells were spelt."""
    replace = msgspec.structs.replace
    return replace(
        coding,
        columns=tuple(
            replace(column, kind="label", decimal=None, exact=False, text=False)
            for column in coding.columns
        ),
        factors=tuple(replace(of, levels=()) if of.open else of for of in coding.factors),
        blocks=tuple(
            replace(block, parts=tuple(replace(part, reference=None) for part in block.parts))
            for block in coding.blocks
        ),
        na_values=(),
        formula=coding.formula and replace(coding.formula, names=()),
    )
