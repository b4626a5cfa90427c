"""How columns become features, as plain data that is saved with a model.

A *factor* is a column or an expression of a formula. A *part* is a factor as some columns of
numbers: itself, its indicators, or its contrasts. A *block* is the product of some parts.
"""

import functools
import itertools
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from odlasso._columns.column import Column
from odlasso._data.batch import ControlKind
from odlasso._data.features import members_of

# The level that stands for all that came after there was no more room. No label has a NUL.
POOL = "\0"
# A model needs a feature, and a category has none while it has one level.
STAND_IN = "(no feature yet)"
# The level of a category's gaps, and the end of the name of any other factor's indicator of them.
GAP = "(missing)"
# What stands for a column in the code of a formula's factor.
ALIAS = re.compile(r"_column(\d+)_")
_WHOLE = re.compile(r"(-?\d+)\.0")


class Factor(msgspec.Struct, frozen=True, omit_defaults=True):
    """``code`` is a column's name, or with a formula one of its expressions.

    A category has ``levels``, and may gain more if it is ``open``. Its reference is ``awaited``
    while no row has had that. Any other factor is 0 in a gap, and once it has had one,
    ``indicator`` names the column that marks them. It is ``pending`` while it has had nothing else.
    """

    code: str
    name: str
    levels: tuple[str, ...] | None = None
    open: bool = False
    awaited: bool = False
    indicator: str | None = None
    pending: bool = False


class Part(msgspec.Struct, frozen=True, omit_defaults=True):
    """Without ``names``, it is an indicator for each level but ``reference``.

    Otherwise it is a row of ``contrasts`` for each level, the factor's ``kept`` columns, or if it
    ``marks_gaps`` the factor's indicator of those.
    """

    factor: int
    reference: str | None = None
    names: tuple[str, ...] | None = None
    contrasts: tuple[tuple[float, ...], ...] = ()
    kept: tuple[int, ...] = (0,)
    marks_gaps: bool = False


class Block(msgspec.Struct, frozen=True, omit_defaults=True):
    term: str
    parts: tuple[Part, ...]
    scale: float = 1.0


class Formula(msgspec.Struct, frozen=True):
    """``names`` are the columns that there were, and ``others`` those that ``.`` stood for.

    With ``trims``, as in files, the level "2.0" is called 2 even if it is text. ``meant`` is the
    text as it was read, and with a treatment's terms, where that differs. ``n_rows`` is those that
    it was learnt from.
    """

    text: str
    target: str | None
    names: tuple[str, ...]
    others: tuple[str, ...]
    constants: Any
    trims: bool = True
    meant: str | None = None
    n_rows: int = 0

    @property
    def in_force(self) -> str:
        return self.meant or self.text


class Experiment(msgspec.Struct, frozen=True):
    """The codes of the treatment's factor and of the segments'."""

    treatment: str
    segments: tuple[str, ...] = ()


class Coding(msgspec.Struct, frozen=True, omit_defaults=True, dict=True):
    """``roles`` names the columns of weights, offsets and the like, by their settings.

    ``wanted`` are terms that inference was asked for before they had any column. ``ids`` are the
    columns outside the model that are watched for repeats. ``absorbed`` has the columns of each
    absorbed id, the large one first, and ``sparse`` those of the sparse controls.
    """

    columns: tuple[Column, ...]
    response: str
    factors: tuple[Factor, ...]
    blocks: tuple[Block, ...]
    formula: Formula | None = None
    roles: dict[str, str] = msgspec.field(default_factory=dict, name="sides")
    na_values: tuple[str, ...] = ()
    keeps_gaps: bool = False
    wanted: tuple[str, ...] = ()
    ids: tuple[str, ...] = ()
    experiment: Experiment | None = None
    absorbed: tuple[tuple[str, ...], ...] = ()
    sparse: tuple[str, ...] = ()

    def inputs(self, code: str) -> list[str]:
        """The columns that a factor or the response is made from."""
        if self.formula is None:
            return [code]
        return [self.formula.names[int(place)] for place in dict.fromkeys(ALIAS.findall(code))]

    @property
    def control_kind(self) -> ControlKind | None:
        return "absorbed" if self.absorbed else "sparse" if self.sparse else None

    @property
    def control_columns(self) -> list[str]:
        return [*itertools.chain(*self.absorbed), *self.sparse]

    @functools.cached_property
    def column_names(self) -> frozenset[str]:
        return frozenset(column.name for column in self.columns)

    @functools.cached_property
    def optional_columns(self) -> frozenset[str]:
        """Those that may have gaps."""
        if not self.keeps_gaps:
            return frozenset(self.sparse)
        return self.column_names.difference(self.response_inputs)

    @functools.cached_property
    def response_inputs(self) -> list[str]:
        return self.inputs(self.response)

    @functools.cached_property
    def reading(self) -> bytes:
        """It is equal for codings that read an event alike."""
        optional = sorted(self.optional_columns)
        return msgspec.msgpack.encode((self.columns, self.ids, optional, self.formula is None))

    @functools.cached_property
    def has_pending(self) -> bool:
        return any(factor.pending for factor in self.factors)

    @functools.cached_property
    def awaits_only_types(self) -> bool:
        """Whether each pending factor has a column of unknown type."""
        unknown = {column.name for column in self.columns if column.kind == "unknown"}
        return all(unknown.intersection(self.inputs(of.code)) for of in self.factors if of.pending)

    def shown(self, code: str) -> str:
        if (formula := self.formula) is None:
            return code
        return ALIAS.sub(lambda alias: formula.names[int(alias[1])], code)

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
    def all_blocks(self) -> Sequence[Block]:
        """Each block, followed by its products with the indicators of gaps."""
        if not any(factor.indicator for factor in self.factors):
            return self.blocks
        return [block for block in self._with_indicators if not self._is_constant(block)]

    @property
    def constant_features(self) -> dict[str, float]:
        """The indicators of pending factors, which are no features yet, with their one value."""
        constant = filter(self._is_constant, self._with_indicators)
        return {self.features_of(block)[0]: block.scale for block in constant}

    @functools.cached_property
    def features(self) -> tuple[str, ...]:
        return tuple(name for block in self.all_blocks for name in self.features_of(block))

    @functools.cached_property
    def model_features(self) -> tuple[str, ...]:
        """With a column of zeros for each term that must be there, and has none yet."""
        awaited = (name for name in self.wanted if not members_of(name, self.features))
        return (*self.features, *awaited) or (STAND_IN,)

    @property
    def n_features(self) -> int:
        """Counted without making their names, which could be millions."""
        sizes = ((len(self.names_of(part)) for part in of.parts) for of in self.all_blocks)
        return max(sum(map(math.prod, sizes)), 1)

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The features of each term that has a category, and two or more."""
        members: dict[str, list[str]] = {}
        categorical = set()
        for block in self.all_blocks:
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
        return self.with_factors({place: {"levels": tuple(of)} for place, of in levels.items()})

    def with_factors(self, changes: Mapping[int, Mapping[str, Any]]) -> "Coding":
        """With these new values in the factors at these places."""
        if not changes:
            return self
        factors = tuple(
            replace(factor, **changes[place]) if place in changes else factor
            for place, factor in enumerate(self.factors)
        )
        return replace(self, factors=factors)

    def names_of(self, part: Part) -> Sequence[str]:
        if part.names is not None:
            return part.names
        name, levels = self.factors[part.factor].name, self.marked(part)
        if self.formula and self.formula.trims:
            levels = [whole[1] if (whole := _WHOLE.fullmatch(level)) else level for level in levels]
        pool = "(pooled)" if "(other)" in (self.factors[part.factor].levels or ()) else "(other)"
        return [f"{name}[{pool if level == POOL else level}]" for level in levels]

    @functools.cached_property
    def _with_indicators(self) -> list[Block]:
        found: dict[Hashable, Block] = {}
        for place, block in enumerate(self.blocks):
            found[place] = block
            choices = (
                (False, True) if self.factors[p.factor].indicator else (False,) for p in block.parts
            )
            for marked in itertools.islice(itertools.product(*choices), 1, None):
                # Terms such as x and I(x**2) share their indicator.
                if variant := self._marking(block, marked):
                    found.setdefault(frozenset(of.names or of for of in variant.parts), variant)
        return list(found.values())

    def _marking(self, block: Block, marked: Sequence[bool]) -> Block | None:
        """With indicators in place of the ``marked`` parts. None if that is 0 in every row."""
        parts: dict[Hashable, Part] = {}
        names, present = [], set()
        for part, is_marked in zip(block.parts, marked, strict=True):
            factor = self.factors[part.factor]
            if is_marked:
                assert factor.indicator
                part = Part(part.factor, names=(factor.indicator,), marks_gaps=True)
            else:
                present.add(factor.indicator)
            parts.setdefault(factor.indicator if is_marked else part, part)
            names.append(factor.indicator if is_marked and factor.levels is None else factor.name)
        if not present.isdisjoint(parts):
            return None
        return Block(":".join(filter(None, names)), tuple(parts.values()), block.scale)

    def _is_constant(self, block: Block) -> bool:
        return all(of.marks_gaps and self.factors[of.factor].pending for of in block.parts)


def level_of(value: object) -> str:
    """A level as text, whatever a formula made it of.

    >>> level_of(3.0), level_of(-0.0), level_of("a"), level_of(True)
    ('3', '0', 'a', 'True')
    """
    if isinstance(value, float):
        return str(value + 0.0).removesuffix(".0")
    return str(value)
