"""The one encoder: rows and a coding in, X and y out."""

import functools
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools, Floats, Ints
from odlasso._columns.column import Column
from odlasso._columns.rows import Rows
from odlasso._encoding.coding import ALIAS, GAP, POOL, Coding, Formula, Part, level_of
from odlasso._encoding.gaps import Values, around_gaps, gaps_of

if TYPE_CHECKING:
    from odlasso._encoding.formula.expressions import Expressions


def evaluate(coding: Coding, rows: Rows) -> Values:
    matrix = _column if coding.formula is None else _expressions(coding.formula).matrix
    response = matrix(coding.response, rows) if coding.response else np.zeros((len(rows), 1))
    values = {coding.response: response}
    for factor in coding.factors:
        if not coding.keeps_gaps:
            values[factor.code] = matrix(factor.code, rows)
            continue
        own = _not_learnt if factor.pending else matrix
        values |= around_gaps(factor.code, own, rows, coding.inputs(factor.code))
        if factor.levels is not None and not values[factor.code].shape[1]:
            values[factor.code] = np.full((len(rows), 1), GAP, object)
    return values


def _column(name: str, rows: Rows) -> NDArray[Any]:
    return rows.columns[name][:, None]


def _not_learnt(code: str, rows: Rows) -> Floats:
    """A factor stays pending only if none of its values so far was finite."""
    return np.full((len(rows), 1), np.nan)


def without_response(coding: Coding) -> Coding:
    """For rows whose y is unknown, or comes apart from them. It is then zeros."""
    return msgspec.structs.replace(coding, response="")


def columns_used(coding: Coding) -> list[Column]:
    codes = [*filter(None, [coding.response]), *(factor.code for factor in coding.factors)]
    names = {name for code in codes for name in coding.inputs(code)}
    names.update(coding.control_columns)
    return [column for column in coding.columns if column.name in names]


def computed_response(coding: Coding) -> str | None:
    """Its expression, unless it is a column as it stands."""
    is_computed = coding.formula and not ALIAS.fullmatch(coding.response)
    return coding.shown(coding.response) if is_computed else None


def _expressions(formula: Formula) -> "Expressions":
    # It loads pandas and formulaic.
    from odlasso._encoding.formula.expressions import Expressions

    return Expressions.of(formula)


def defined(values: NDArray[Any]) -> Bools:
    """The rows in which a factor is a level or a finite number."""
    if values.dtype != object:
        return np.asarray(np.isfinite(values).all(axis=1))
    return np.asarray(((values == values) & (values != None)).all(axis=1))  # noqa: E711


def all_defined(values: Values) -> Bools:
    return np.asarray(np.all([defined(each) for each in values.values()], axis=0))


def levels_in(values: NDArray[Any]) -> list[str]:
    listed: list[Any] = values[:, 0].tolist()
    if all(type(value) is str for value in set(listed)):
        return listed
    return [value if type(value) is str else level_of(value) for value in listed]


def matrices(coding: Coding, values: Values) -> tuple[Floats, Floats]:
    """A level that the coding lacks counts as its factor's pool, which must then exist."""

    @functools.cache
    def places(factor: int) -> Ints:
        place_of = {level: at for at, level in enumerate(coding.factors[factor].levels or ())}
        # Without a level of their own, gaps come after all levels, where every column is 0.
        place_of.setdefault(GAP, len(place_of))
        found = levels_in(values[coding.factors[factor].code])
        for level in set(found).difference(place_of):
            place_of[level] = place_of[POOL]
        return np.fromiter(map(place_of.__getitem__, found), np.int64, len(found))

    def columns(part: Part) -> Floats:
        factor = coding.factors[part.factor]
        if part.marks_gaps:
            return values.get(gaps_of(factor.code), np.zeros((len(y), 1)))
        if factor.levels is None:
            own = values[factor.code]
            if factor.pending or not own.shape[1]:
                return np.zeros((len(y), len(part.names or ())))
            return own if own.shape[1] == len(part.kept) else own[:, part.kept]
        if part.names is not None:
            return np.vstack([part.contrasts, np.zeros(len(part.names))])[places(part.factor)]
        marked = np.flatnonzero([level != part.reference for level in factor.levels])
        return np.equal.outer(places(part.factor), marked).astype(np.float64)

    y, blocks = values[coding.response][:, 0], []
    for block in coding.all_blocks:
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
