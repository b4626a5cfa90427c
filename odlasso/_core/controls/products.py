"""Sums of products of wide rows: a Gram matrix, or the meat of a sandwich."""

import copy
from typing import TypeVar

import numpy as np
from scipy.linalg.blas import dsymm, dsyr2k, dsyrk
from scipy.linalg.lapack import dtpttr, dtrttp
from scipy.sparse import csr_array

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.controls.wide_rows import WideRows
from odlasso._core.jit import inner_kernel
from odlasso._core.state.axes import COLUMNS, Axis
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.state.stateful import Stateful

_Count = TypeVar("_Count", int, Ints)

CONTROLS = Axis(lambda _: 0, grows=True)
_PAIRS = Axis(lambda _: 0, grows=True)
# BLAS multiplies about so many times as fast as a loop that scatters its products.
_DENSE_SPEED = 16


@inner_kernel
def _add_cross(left: WideRows, right: WideRows, cross: Floats) -> None:
    for i in range(len(left.dense)):
        for entry in range(left.starts[i], left.starts[i + 1]):
            own, one, other = cross[left.controls[entry]], left.values[entry], right.values[entry]
            for j in range(len(own)):
                own[j] += (one * right.dense[i, j] + other * left.dense[i, j]) / 2


@inner_kernel
def _add_pairs(starts: Ints, controls: Ints, left: Floats, right: Floats, triangle: Floats) -> None:
    for i in range(len(starts) - 1):
        for a in range(starts[i], starts[i + 1]):
            for b in range(starts[i], a + 1):
                high, low = max(controls[a], controls[b]), min(controls[a], controls[b])
                place = np.uint64((high * (high + 1) >> 1) + low)
                triangle[place] += (left[a] * right[b] + left[b] * right[a]) / 2


class Products(Stateful):
    """A symmetric matrix in three blocks. That of the controls is its lower ``triangle``, by rows,
    so that a new control only adds to its end.
    """

    dense: Floats = field("dense", COLUMNS, COLUMNS, merge=Merge.BY_HOLDER, holds=Holds.PRODUCTS)
    cross: Floats = field("cross", CONTROLS, COLUMNS, merge=Merge.BY_HOLDER, holds=Holds.PRODUCTS)
    triangle: Floats = field("triangle", _PAIRS, merge=Merge.BY_HOLDER)

    def __init__(self, name: str, n_features: int) -> None:
        super().__init__(n_features=n_features)
        self.save_under(name)

    @property
    def n_controls(self) -> int:
        return len(self.cross)

    def copy(self) -> "Products":
        own = copy.copy(self)
        own.dense, own.cross, own.triangle = (
            self.dense.copy(),
            self.cross.copy(),
            self.triangle.copy(),
        )
        return own

    def fits(self, n_controls: int) -> bool:
        return (len(self.cross), len(self.triangle)) == (n_controls, _n_pairs(n_controls))

    def upper(self) -> Floats:
        """The controls' block for LAPACK: in Fortran's order, and zeros below the diagonal."""
        if not self.n_controls:
            return np.zeros((0, 0), order="F")
        return np.asarray(dtpttr(self.n_controls, self.triangle)[0])

    def diagonal_places(self) -> Ints:
        return np.asarray(np.arange(1, self.n_controls + 1).cumsum() - 1)

    def grow(self, n_controls: int) -> None:
        """By controls that were 0 in all rows so far."""
        if added := n_controls - self.n_controls:
            self.cross = np.pad(self.cross, ((0, added), (0, 0)))
            self.triangle = np.pad(self.triangle, (0, _n_pairs(n_controls) - len(self.triangle)))

    def append_constants(self, values: Floats) -> None:
        """Controls that had these values in all rows so far. The first control is a constant 1."""
        ones = np.append(self.triangle[_n_pairs(np.arange(self.n_controls))], values)
        ones[self.n_controls :] *= self.triangle[0]
        rows = (value * ones[: self.n_controls + at + 1] for at, value in enumerate(values))
        self.triangle = np.concatenate([self.triangle, *rows])
        self.cross = np.vstack([self.cross, np.outer(values, self.cross[0])])

    def keep_only(self, kept: Bools) -> None:
        self.cross, self.triangle = self.cross[kept], dtrttp(self.upper()[np.ix_(kept, kept)])[0]

    def add(self, left: WideRows, right: WideRows) -> None:
        """The symmetric part of Σ left rightᵀ. Both have the same controls in each row."""
        dense = left.dense.T @ right.dense
        self.dense += (dense + dense.T) / 2
        _add_cross(left, right, self.cross)
        shape = len(left.dense), self.n_controls
        if _DENSE_SPEED * int((left.sizes**2).sum()) <= shape[0] * shape[1] ** 2:
            _add_pairs(left.starts, left.controls, left.values, right.values, self.triangle)
            return
        one = csr_array((left.values, left.controls, left.starts), shape).toarray().T
        if right is left:
            self.triangle += dtrttp(dsyrk(1.0, one))[0]
        else:
            other = csr_array((right.values, left.controls, left.starts), shape).toarray().T
            self.triangle += dtrttp(dsyr2k(0.5, one, other))[0]

    def add_squares(self, rows: WideRows, weights: Floats) -> None:
        rooted = rows.scaled(np.sqrt(weights))
        self.add(rooted, rooted)

    def absorb(self, other: "Products", places: Ints) -> None:
        """The other's controls have these ``places`` among ours."""
        self.dense += other.dense
        self.cross[places] += other.cross
        for row, end in enumerate(other.diagonal_places() + 1):
            own = places[: row + 1]
            high, low = np.maximum(own, own[-1]), np.minimum(own, own[-1])
            self.triangle[_n_pairs(high) + low] += other.triangle[end - len(own) : end]

    def partialled(self, coefficients: Floats) -> Floats:
        """The sums that the rows' own ``partialled`` would have given."""
        if not self.n_controls:
            return self.dense.copy()
        half = coefficients.T @ (self.cross - dsymm(0.5, self.upper(), coefficients))
        return np.asarray(self.dense - half - half.T)


def _n_pairs(count: _Count) -> _Count:
    return count * (count + 1) // 2
