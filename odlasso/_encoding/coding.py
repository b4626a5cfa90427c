"""How columns become features, as plain data that is saved with a model.

A *factor* is a column or an expression of a formula. A *part* is a factor as some columns of
numbers: itself, its indicators, or its contrasts. A *block* is the product of some parts.
"""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from odlasso._columns.column import Column

# The level that stands for all that came after there was no more room. No label has a NUL.
POOL = "\0"
# A model needs a feature, and a category has none while it has one level.
STAND_IN = "(no feature yet)"
_WHOLE = re.compile(r"(-?\d+)\.0")


class Factor(msgspec.Struct, frozen=True, omit_defaults=True):
    """``code`` is a column's name, or with a formula one of its expressions.

    A category has ``levels``, and may gain more if it is ``open``.
    """

    code: str
    name: str
    levels: tuple[str, ...] | None = None
    open: bool = False


class Part(msgspec.Struct, frozen=True, omit_defaults=True):
    """Without ``names``, it is an indicator for each level but ``reference``.

    Otherwise it is a row of ``contrasts`` for each level, or the factor's ``kept`` columns.
    """

    factor: int
    reference: str | None = None
    names: tuple[str, ...] | None = None
    contrasts: tuple[tuple[float, ...], ...] = ()
    kept: tuple[int, ...] = (0,)


class Block(msgspec.Struct, frozen=True, omit_defaults=True):
    term: str
    parts: tuple[Part, ...]
    scale: float = 1.0


class Formula(msgspec.Struct, frozen=True):
    """``names`` are the columns that there were, and ``others`` those that ``.`` stood for.

    With ``trims``, as in files, the level "2.0" is called 2 even if it is text.
    """

    text: str
    target: str | None
    names: tuple[str, ...]
    others: tuple[str, ...]
    constants: Any
    trims: bool = True


class Coding(msgspec.Struct, frozen=True):
    """``roles`` names the columns of weights, offsets and the like, by their settings."""

    columns: tuple[Column, ...]
    response: str
    factors: tuple[Factor, ...]
    blocks: tuple[Block, ...]
    formula: Formula | None = None
    roles: dict[str, str] = msgspec.field(default_factory=dict, name="sides")
    na_values: tuple[str, ...] = ()

    def marked(self, part: Part) -> list[str]:
        """The levels that have an indicator."""
        return [
            level for level in self.factors[part.factor].levels or () if level != part.reference
        ]

    def features_of(self, block: Block) -> list[str]:
        """The first part varies fastest."""
        names = [self.names_of(part) for part in reversed(block.parts)]
        return [":".join(reversed(each)) for each in itertools.product(*names)]

    @property
    def features(self) -> tuple[str, ...]:
        return tuple(name for block in self.blocks for name in self.features_of(block))

    @property
    def n_features(self) -> int:
        return sum(math.prod(len(self.names_of(p)) for p in b.parts) for b in self.blocks)

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The features of each term that has a category, and two or more."""
        members: dict[str, list[str]] = {}
        categorical = set()
        for block in self.blocks:
            members.setdefault(block.term, []).extend(self.features_of(block))
            if any(self.factors[part.factor].levels is not None for part in block.parts):
                categorical.add(block.term)
        return {t: tuple(names) for t, names in members.items() if t in categorical and names[1:]}

    @property
    def references(self) -> dict[str, str]:
        parts = (part for block in self.blocks for part in block.parts)
        return {self.factors[p.factor].name: p.reference for p in parts if p.reference is not None}

    def with_levels(self, levels: Mapping[int, Sequence[str]]) -> "Coding":
        """With these as all the levels of the open factors at these places."""
        factors = tuple(
            msgspec.structs.replace(factor, levels=tuple(levels[place]))
            if place in levels
            else factor
            for place, factor in enumerate(self.factors)
        )
        return msgspec.structs.replace(self, factors=factors)

    def names_of(self, part: Part) -> Sequence[str]:
        if part.names is not None:
            return part.names
        name, levels = self.factors[part.factor].name, self.marked(part)
        if self.formula and self.formula.trims:
            levels = [whole[1] if (whole := _WHOLE.fullmatch(level)) else level for level in levels]
        pool = "(pooled)" if "(other)" in (self.factors[part.factor].levels or ()) else "(other)"
        return [f"{name}[{pool if level == POOL else level}]" for level in levels]


def level_of(value: object) -> str:
    """A level as text, whatever a formula made it of.

    >>> level_of(3.0), level_of(-0.0), level_of("a"), level_of(True)
    ('3', '0', 'a', 'True')
    """
    if isinstance(value, float):
        return str(value + 0.0).removesuffix(".0")
    return str(value)
