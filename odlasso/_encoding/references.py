"""Taking categories against the reference levels that the user has chosen."""

import re
from collections.abc import Collection, Mapping

from msgspec.structs import replace

from odlasso._columns.cells import BOOLEANS, label
from odlasso._columns.names import column_in, folded
from odlasso._encoding.coding import Coding, Factor, level_of
from odlasso._encoding.levels import other_spellings
from odlasso._errors import OdlassoError, listing, suggestion

_OWN_REFERENCE = re.compile(r"[tT]reatment\([^)]|SAS")


def with_references(
    coding: Coding, wanted: Mapping[str, str], places: Collection[int], *, is_whole: bool
) -> Coding:
    """For the factors at these ``places``. Unless all rows were seen, a level may come yet."""
    for name, given in wanted.items():
        for place in _categories_of(coding, name):
            if place in places:
                coding = _against(coding, place, label(given), is_whole)
    return coding


def unused(coding: Coding, wanted: Mapping[str, str]) -> list[str]:
    """The names that are no category's, and cannot become one's."""
    pending = {
        folded(name) for of in coding.factors if of.pending for name in coding.inputs(of.code)
    }
    return [
        name
        for name in wanted
        if not _categories_of(coding, name) and folded(column_in(name)) not in pending
    ]


def no_category(names: list[str]) -> str:
    return f"--reference names {listing(names)}, which is not a categorical column of the model"


def differing(coding: Coding, wanted: Mapping[str, str]) -> list[str]:
    """The categories that have another reference."""
    return [
        name
        for name, given in wanted.items()
        for factor in map(coding.factors.__getitem__, _categories_of(coding, name))
        if coding.references.get(factor.name) not in (None, _spelt(label(given), factor))
    ]


def _categories_of(coding: Coding, name: str) -> list[int]:
    return [
        place
        for place, factor in enumerate(coding.factors)
        if factor.levels is not None and folded(column_in(factor.name)) == folded(column_in(name))
    ]


def _spelt(level: str, factor: Factor) -> str:
    """As the model has it: 2 for 2.0, say, or 1 for true."""
    as_number = [level_of(BOOLEANS[level.lower()])] if level.lower() in BOOLEANS else []
    spellings = (level, *other_spellings(level), *as_number)
    return next((each for each in spellings if each in (factor.levels or ())), level)


def _against(coding: Coding, place: int, given: str, is_whole: bool) -> Coding:
    factor = coding.factors[place]
    level, levels = _spelt(given, factor), factor.levels or ()
    parts = [part for block in coding.blocks for part in block.parts if part.factor == place]
    is_decided = _OWN_REFERENCE.search(factor.code) and coding.formula
    if any(of.contrasts or (is_decided and of.reference not in (None, level)) for of in parts):
        raise OdlassoError(
            f"--reference names {given!r}, but {factor.name} has its own contrasts; give only one"
        )
    if level not in levels:
        if is_whole or not factor.open:
            hint = suggestion(level, levels) or f" Its levels are {listing(levels, most=20)}."
            raise OdlassoError(f"--reference: {factor.name!r} has no level {level!r}.{hint}")
        is_awaited = any(part.reference is not None for part in parts)
        if is_awaited:
            coding = coding.with_factors({place: {"levels": (level, *levels), "awaited": True}})
    blocks = tuple(
        replace(
            block,
            parts=tuple(
                replace(part, reference=level)
                if part in parts and part.reference is not None
                else part
                for part in block.parts
            ),
        )
        for block in coding.blocks
    )
    return replace(coding, blocks=blocks)
