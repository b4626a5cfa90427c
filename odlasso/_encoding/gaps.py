"""Factors in rows that lack one of their columns, for a coding that keeps such rows."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools
from odlasso._columns.rows import Rows, gaps_in
from odlasso._encoding.coding import GAP, Coding
from odlasso._errors import OdlassoError

# A matrix for the code of each factor and of the response: floats, or objects for a category. A
# factor with gaps in these rows has their indicator too, under ``gaps_of(code)``.
Values = dict[str, NDArray[Any]]


def gaps_of(code: str) -> str:
    """No code has a NUL."""
    return f"{code}\0"


def part_of(values: Values, rows: slice) -> Values:
    parts = ((code, own[rows]) for code, own in values.items())
    return {code: own for code, own in parts if not code.endswith(gaps_of("")) or own.any()}


def lacking(rows: Rows, columns: Sequence[str]) -> Bools:
    gaps = np.zeros(len(rows), np.bool_)
    for name in columns:
        gaps |= gaps_in(rows.columns[name])
    return gaps


def around_gaps(
    code: str, matrix: Callable[[str, Rows], NDArray[Any]], rows: Rows, columns: Sequence[str]
) -> Values:
    """The factor where it has all its ``columns``, and else 0 or the level of gaps.

    With nothing but gaps it has no columns, since nothing tells their number.
    """
    if not (gaps := lacking(rows, columns)).any():
        return {code: matrix(code, rows)}
    filled: NDArray[Any] = np.zeros((len(rows), 0))
    if not gaps.all():
        own = Rows({name: rows.columns[name] for name in columns}, rows.lines)
        present = matrix(code, own[~gaps])
        fill = GAP if present.dtype == object else 0.0
        filled = np.full((len(rows), present.shape[1]), fill, present.dtype)
        filled[~gaps] = present
    return {code: filled, gaps_of(code): gaps[:, None].astype(np.float64)}


def with_gaps(coding: Coding, codes: Collection[str]) -> Coding:
    """With a level or an indicator for the gaps of these factors. Earlier rows had none."""
    codes, changes = set(codes), dict[int, dict[str, Any]]()
    for place, factor in enumerate(coding.factors):
        if factor.code not in codes or factor.indicator or GAP in (factor.levels or ()):
            continue
        if factor.open:
            changes[place] = {"levels": (*(factor.levels or ()), GAP)}
            continue
        first, *others = coding.inputs(factor.code)
        is_category = factor.levels is not None or factor.name.startswith("C(")
        changes[place] = {"indicator": f"{factor.name if is_category or others else first}[{GAP}]"}
    return coding.with_factors(changes)


def with_gaps_of(coding: Coding, values: Values) -> Coding:
    if not coding.keeps_gaps:
        return coding
    return with_gaps(coding, [of.code for of in coding.factors if gaps_of(of.code) in values])


def unmarked(coding: Coding, values: Values, empty: Collection[str]) -> dict[int, OdlassoError]:
    """The rows that cannot be predicted, for a kind of gap that the model has never had.

    The keys of a file share a coding, so an indicator may be among the model's ``empty`` features.
    """
    return {
        row: OdlassoError(
            f"{factor.name!r} is missing, and the model was fitted with no missing value in that "
            "column"
        )
        for factor in coding.factors
        if gaps_of(factor.code) in values and not factor.open
        if not factor.indicator or factor.indicator in empty
        for row in np.flatnonzero(values[gaps_of(factor.code)]).tolist()
    }
