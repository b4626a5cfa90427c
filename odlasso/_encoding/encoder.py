"""The one encoder: rows and a coding in, X and y out."""

import functools
from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools, Floats, Ints
from odlasso._columns.column import Column
from odlasso._columns.rows import Rows
from odlasso._encoding.coding import POOL, Coding, Formula, Part, level_of

if TYPE_CHECKING:
    from odlasso._encoding.formula.expressions import Expressions

# A matrix for the code of each factor and of the response: floats, or objects for a category.
Values = dict[str, NDArray[Any]]


def evaluate(coding: Coding, rows: Rows) -> Values:
    codes = _codes(coding)
    blank = {} if coding.response else {coding.response: np.zeros((len(rows), 1))}
    if coding.formula is None:
        return blank | {code: rows.columns[code][:, None] for code in codes}
    return blank | _expressions(coding.formula).evaluate(codes, rows)


def without_response(coding: Coding) -> Coding:
    """For rows whose y is unknown, or comes apart from them. It is then zeros."""
    return msgspec.structs.replace(coding, response="")


def columns_used(coding: Coding) -> list[Column]:
    names: Collection[str] = set(codes := _codes(coding))
    if coding.formula:
        names = set(_expressions(coding.formula).terms.columns_in(codes).values())
    return [column for column in coding.columns if column.name in names]


def computed_response(coding: Coding) -> str | None:
    """Its expression, unless it is a column as it stands."""
    terms = coding.formula and _expressions(coding.formula).terms
    return terms.shown(terms.response) if terms and not terms.plain_response else None


def _codes(coding: Coding) -> list[str]:
    return [*filter(None, [coding.response]), *(factor.code for factor in coding.factors)]


def _expressions(formula: Formula) -> "Expressions":
    # It loads pandas and formulaic.
    from odlasso._encoding.formula.expressions import Expressions

    return Expressions.of(formula)


def defined(values: NDArray[Any]) -> Bools:
    """The rows in which a factor is a level or a finite number."""
    if values.dtype != object:
        return np.asarray(np.isfinite(values).all(axis=1))
    return np.array([all(v is not None and v == v for v in row) for row in values.tolist()], bool)


def all_defined(values: Values) -> Bools:
    return np.asarray(np.all([defined(each) for each in values.values()], axis=0))


def levels_in(values: NDArray[Any]) -> list[str]:
    return [value if type(value) is str else level_of(value) for value in values[:, 0].tolist()]


def matrices(coding: Coding, values: Values) -> tuple[Floats, Floats]:
    """A level that the coding lacks counts as its factor's pool, which must then exist."""

    @functools.cache
    def places(factor: int) -> Ints:
        place_of = {level: at for at, level in enumerate(coding.factors[factor].levels or ())}
        found = levels_in(values[coding.factors[factor].code])
        return np.array(
            [place_of[level if level in place_of else POOL] for level in found], np.int64
        )

    def columns(part: Part) -> Floats:
        factor = coding.factors[part.factor]
        if factor.levels is None:
            own = values[factor.code]
            return own if own.shape[1] == len(part.kept) else own[:, part.kept]
        if part.names is not None:
            return np.array(part.contrasts)[places(part.factor)]
        marked = np.flatnonzero([level != part.reference for level in factor.levels])
        return np.equal.outer(places(part.factor), marked).astype(np.float64)

    y, blocks = values[coding.response][:, 0], []
    for block in coding.blocks:
        product = columns(block.parts[0])
        for part in block.parts[1:]:
            pairs = columns(part)[:, :, None] * product[:, None, :]
            product = pairs.reshape(len(y), pairs.shape[1] * pairs.shape[2])
        blocks.append(product if block.scale == 1 else block.scale * product)
    return np.hstack([np.empty((len(y), 0)), *blocks]), y


def matrix_of(coding: Coding, values: Values, features: tuple[str, ...]) -> Floats:
    """X with just these features. One that the coding lacks is zeros."""
    X, y = matrices(coding, values)
    if (made := coding.features) == features:
        return X
    place_of = {name: place for place, name in enumerate(made)}
    return np.column_stack([X, np.zeros(len(y))])[:, [place_of.get(name, -1) for name in features]]
