"""Passes over a family's rows, each in place of several of NumPy's. Columns are stored as rows."""

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.jit import inner_kernel

# So many rows of a few dozen features stay in the first cache.
_STRIP = 64


@inner_kernel
def transpose(X: Floats, origin: Floats, columns: Floats) -> None:
    """columns = (X − origin)ᵀ."""
    for top in range(0, len(X), _STRIP):
        first, end = np.uint64(top), np.uint64(min(top + _STRIP, len(X)))
        for j in range(len(columns)):
            row, zero = columns[j], origin[j]
            for i in range(first, end):
                row[i] = X[i, j] - zero


@inner_kernel
def widen_ranges(columns: Floats, shares: Floats, lowest: Floats, highest: Floats) -> None:
    """By the rows with a share above 0."""
    for j in range(len(columns)):
        row, low, high, n_beyond = columns[j], lowest[j], highest[j], 0
        # A count vectorises, and a minimum does not.
        for i in range(len(row)):
            n_beyond += (shares[i] > 0) & ((row[i] < low) | (row[i] > high))
        for i in range(len(row) if n_beyond else 0):
            if shares[i] > 0:
                low, high = min(low, row[i]), max(high, row[i])
        lowest[j], highest[j] = low, high


@inner_kernel
def add_cubes(columns: Floats, weights: Floats, cubes: Floats) -> None:
    for j in range(len(columns)):
        row, total = columns[j], 0.0
        for i in range(len(row)):
            total += row[i] * row[i] * row[i] * weights[i]
        cubes[j] += total


@inner_kernel
def add_leverages(columns: Floats, weights: Floats, leverages: Floats) -> None:
    """Each row's, were the columns orthogonal."""
    for j in range(len(columns)):
        row, squares = columns[j], 0.0
        for i in range(len(row)):
            squares += row[i] * row[i] * weights[i]
        scale = 1 / max(squares, 1e-300)
        for i in range(len(row)):
            leverages[i] += row[i] * row[i] * weights[i] * scale
