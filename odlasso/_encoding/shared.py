"""Encoding a window once for the models of several responses."""

import numpy as np
from msgspec.structs import replace

from odlasso._arrays import Floats
from odlasso._columns.rows import Rows
from odlasso._encoding import encoder
from odlasso._encoding.coding import Coding
from odlasso._encoding.faults import Faults, evaluated
from odlasso._encoding.gaps import Values
from odlasso._settings import FamilyName


class Encoder:
    """A window's factors, and then its X."""

    def evaluated(self, coding: Coding, rows: Rows, family: FamilyName) -> tuple[Values, Faults]:
        return evaluated(coding, rows, family)

    def matrix(self, coding: Coding, values: Values, features: tuple[str, ...]) -> Floats:
        """Of the ``values`` that were evaluated last."""
        return encoder.matrix_of(coding, values, features)


class SharedEncoder(Encoder):
    """It repeats its last answers for a window that differs only in its response."""

    def __init__(self) -> None:
        self._evaluated: tuple[Coding, Rows, Values] | None = None
        self._matrix: tuple[Coding, tuple[str, ...], Floats] | None = None

    def evaluated(self, coding: Coding, rows: Rows, family: FamilyName) -> tuple[Values, Faults]:
        if self._evaluated:
            earlier, seen, values = self._evaluated
            if _are_alike(coding, earlier) and _have_same_covariates(coding, rows, seen):
                own, faults = evaluated(replace(coding, factors=(), blocks=()), rows, family)
                return values | own, faults
        values, faults = evaluated(coding, rows, family)
        factors = {code: of for code, of in values.items() if code != coding.response}
        self._evaluated, self._matrix = None if faults else (coding, rows, factors), None
        return values, faults

    def matrix(self, coding: Coding, values: Values, features: tuple[str, ...]) -> Floats:
        last = self._matrix
        if not (last and _are_alike(coding, last[0]) and features == last[1]):
            last = self._matrix = coding, features, encoder.matrix_of(coding, values, features)
        return last[2]


def _are_alike(one: Coding, other: Coding) -> bool:
    """A factor's code means a column by its place among the formula's names."""
    assert one.formula
    assert other.formula
    return (
        (one.factors, one.blocks, one.keeps_gaps) == (other.factors, other.blocks, other.keeps_gaps)
        and one.formula.names == other.formula.names
        and one.formula.constants == other.formula.constants
    )


def _have_same_covariates(coding: Coding, one: Rows, other: Rows) -> bool:
    pairs = (
        (one.columns[name], other.columns[name])
        for factor in coding.factors
        for name in coding.inputs(factor.code)
    )
    return len(one) == len(other) and all(
        a.dtype == b.dtype
        and (np.array_equal(a, b) if a.dtype == object else a.tobytes() == b.tobytes())
        for a, b in pairs
    )
