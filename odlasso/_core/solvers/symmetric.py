"""Symmetric matrices. BLAS computes one triangle, and the solvers read whole rows."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk

from odlasso._arrays import Floats
from odlasso._core.jit import inner_kernel
from odlasso._core.solvers.cholesky import dot

_TILE = 8


class Entries(NamedTuple):
    """A Gram matrix for a kernel: ``values`` itself, or if ``factored``, values @ values.T."""

    values: Floats
    factored: bool


@inner_kernel
def entry(gram: Entries, i: int, j: int) -> float:
    if gram.factored:
        return dot(gram.values[i], gram.values[j], gram.values.shape[1])
    return float(gram.values[i, j])


@inner_kernel
def mirror_lower_triangle(matrix: Floats) -> None:
    size = len(matrix)
    for top in range(0, size, _TILE):
        bottom = min(top + _TILE, size)
        # A strip of rows is read in order, and fills one cache line of each row above it.
        done = top if bottom - top == _TILE else 0
        for j in range(np.uint64(done)):
            for offset in range(_TILE):
                below = np.uint64(top + offset)
                matrix[j, below] = matrix[below, j]
        for i in range(top, bottom):
            for k in range(done, i):
                matrix[k, i] = matrix[i, k]


def add_products(matrix: Floats, decay: float, factor: Floats, sign: float = 1.0) -> None:
    """matrix = decay · matrix + sign · factor @ factor.T, in place."""
    add_to_lower_triangle(matrix, decay, factor, sign)
    mirror_lower_triangle(matrix)


def add_to_lower_triangle(matrix: Floats, decay: float, factor: Floats, sign: float = 1.0) -> None:
    # The transposes are the Fortran-ordered views that BLAS updates without a copy.
    if not factor.size:
        factor = np.zeros((len(matrix), 1))
    by_rows = factor.flags.c_contiguous
    dsyrk(sign, factor.T if by_rows else factor, decay, matrix.T, trans=by_rows, overwrite_c=1)
