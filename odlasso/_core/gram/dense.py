"""A Gram matrix, held whole."""

from typing import Protocol, TypeAlias

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.sparse import csr_array

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.solvers.active_set import Problem, Signs
from odlasso._core.solvers.cholesky import dot
from odlasso._core.solvers.lassos import Lassos, solve_dense
from odlasso._core.solvers.symmetric import (
    Entries,
    add_products,
    add_to_lower_triangle,
    mirror_lower_triangle,
)

# Up to this width, the overhead of calls costs more than their arithmetic: see ``fast_path.py``.
SMALL = 80
# For so few, BLAS takes longer to pack the matrix than a loop takes to multiply by it.
_FEW_CONTRASTS = 12
# Linear combinations of the columns of [X y], one a row.
Contrasts: TypeAlias = csr_array | Floats


@kernel
def add_small(gram: Floats, deviations: Floats, total: Floats) -> None:
    """total = gram + D Dᵀ, exactly symmetric."""
    np.dot(deviations, deviations.T, total)
    for j in range(len(gram)):
        for k in range(j + 1):
            total[j, k] = total[k, j] = total[j, k] + gram[j, k]


@inner_kernel
def _decay_and_add(total: Floats, decay: float, increment: Floats) -> None:
    for i in range(len(total)):
        total[i] = decay * total[i] + increment[i]


@kernel
def _shift_and_decay(matrix: Floats, shift: Floats, decay: float) -> None:
    """Of the lower triangle."""
    partner = np.empty(len(matrix))
    for j in range(len(matrix)):
        partner[j] = matrix[-1, j] - matrix[-1, -1] / 2 * shift[j]
    for i in range(len(matrix)):
        row, own_shift, own_partner = matrix[i], shift[i], partner[i]
        for j in range(i + 1):
            row[j] = decay * (row[j] - (own_shift * partner[j] + own_partner * shift[j]))


@inner_kernel
def _sum_of_squares(matrix: Floats, scale: Floats) -> float:
    total = 0.0
    for i in range(len(matrix)):
        row, below = matrix[i], 0.0
        for j in range(i):
            below += (row[j] * scale[j] * scale[i]) ** 2
        total += 2 * below + (row[i] * scale[i] * scale[i]) ** 2
    return total


@inner_kernel
def _gather(matrix: Floats, rows: Ints, columns: Ints, block: Floats) -> None:
    for i in range(len(rows)):
        source, row = matrix[rows[i]], block[i]
        for j in range(len(columns)):
            row[j] = source[np.uint64(columns[j])]


@inner_kernel
def _sparse_forms(matrix: Floats, starts: Ints, columns: Ints, values: Floats, out: Floats) -> None:
    for index in range(len(out)):
        total = 0.0
        for i in range(starts[index], starts[index + 1]):
            row, inner = matrix[columns[i]], 0.0
            for k in range(starts[index], starts[index + 1]):
                inner += values[k] * row[np.uint64(columns[k])]
            total += values[i] * inner
        out[index] = total


@inner_kernel
def _dense_forms(matrix: Floats, contrasts: Floats, out: Floats) -> None:
    """One triangle is read once, since reading takes longer than the arithmetic."""
    out[:] = 0.0
    for j in range(len(matrix)):
        for k in range(len(out)):
            own = contrasts[k, j]
            out[k] += own * (2 * dot(matrix[j], contrasts[k], j) + own * matrix[j, j])


class _Gram(Protocol):
    def dense(self) -> "DenseGram": ...


class DenseGram:
    """``lower`` is the matrix for those who read only its lower triangle. The other may lag."""

    is_factored = False

    def __init__(self, width: int) -> None:
        self.lower, self._is_mirrored = np.zeros((width, width)), True

    @property
    def matrix(self) -> Floats:
        if not self._is_mirrored:
            mirror_lower_triangle(self.lower)
            self._is_mirrored = True
        return self.lower

    @matrix.setter
    def matrix(self, matrix: Floats) -> None:
        self.lower, self._is_mirrored = matrix, True

    @property
    def entries(self) -> Entries:
        return Entries(self.matrix, False)

    def add(self, deviations: Floats, decay: float) -> None:
        add_products(self.matrix, decay, deviations)

    def add_apart(self, deviations: Floats, decay: float) -> Floats:
        """The same, but hand back what was added. That takes a second matrix for a moment."""
        increment = np.empty_like(self.matrix)
        add_products(increment, 0.0, deviations)
        _decay_and_add(self.matrix.ravel(), decay, increment.ravel())
        return increment

    def shift_and_add(self, shift: Floats, deviations: Floats, decay: float) -> None:
        """``add``, once each column has lost ``shift`` times the last column."""
        _shift_and_decay(self.lower, shift, decay)
        add_to_lower_triangle(self.lower, 1.0, deviations)
        self._is_mirrored = False

    def dense(self) -> "DenseGram":
        return self

    def added_to(self, gram: _Gram) -> "DenseGram":
        """``gram`` is used up."""
        total = gram.dense()
        total.matrix += self.matrix
        return total

    def diagonal(self) -> Floats:
        return self.lower.diagonal().copy()

    def rows(self, rows: Ints) -> Floats:
        return self.matrix[rows]

    def block(self, rows: Ints, columns: Ints) -> Floats:
        block = np.empty((len(rows), len(columns)))
        _gather(self.matrix, rows, columns, block)
        return block

    def times(self, contrasts: Contrasts) -> Floats:
        return np.asarray(contrasts @ self.matrix)

    def forms(self, contrasts: Contrasts) -> Floats:
        """cᵀ G c for each contrast c."""
        if isinstance(contrasts, csr_array):
            forms = np.empty(contrasts.shape[0])
            starts, columns = contrasts.indptr.astype(np.int64), contrasts.indices.astype(np.int64)
            _sparse_forms(self.matrix, starts, columns, contrasts.data, forms)
            return forms
        if len(contrasts) <= _FEW_CONTRASTS:
            forms = np.empty(len(contrasts))
            _dense_forms(self.lower, np.array(contrasts, order="C"), forms)
            return forms
        # G is symmetric, so one triangle of it does, at half the cost.
        half = dtrmm(2.0, self.lower.T, contrasts.T).T
        half -= contrasts * self.lower.diagonal()
        return np.asarray(np.einsum("ij,ij->i", half, contrasts))

    def sum_of_squares(self, scale: Floats) -> float:
        """Of all entries, once each column is multiplied by ``scale``."""
        return _sum_of_squares(self.matrix, scale)

    def solve(
        self,
        scale: Floats,
        inverse_norm: Floats,
        responses: Ints,
        penalties: Floats,
        signs: Signs,
        scaled: bool,
        max_size: int,
    ) -> Lassos:
        problem = Problem(self.matrix, scale, inverse_norm)
        return solve_dense(problem, responses, penalties, signs, scaled, max_size)
