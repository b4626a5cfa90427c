"""A Cholesky factor L that gains and loses one variable at a time, in O(size²).

The rows of its lower triangle are packed one after another into a flat array.
"""

import math

from odlasso._arrays import Floats
from odlasso._core.jit import inlined, inner_kernel


@inlined
def row_of(factor: Floats, i: int) -> Floats:
    start = i * (i + 1) // 2
    return factor[start : start + i + 1]


@inner_kernel
def dot(left: Floats, right: Floats, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@inner_kernel
def substitute(factor: Floats, i: int, vector: Floats) -> None:
    """Turn entry i of ``vector`` into that of L⁻¹ vector, as the entries before it have been."""
    row = row_of(factor, i)
    vector[i] = (vector[i] - dot(row, vector, i)) / row[i]


@inner_kernel
def solve_lower(factor: Floats, size: int, vector: Floats) -> None:
    """Overwrite ``vector`` with L⁻¹ vector. Rows go four at a time, since each alone is short."""
    for i in range(0, size - 3, 4):
        a, b, c, d = (
            row_of(factor, i),
            row_of(factor, i + 1),
            row_of(factor, i + 2),
            row_of(factor, i + 3),
        )
        sum_a = sum_b = sum_c = sum_d = 0.0
        for j in range(i):
            sum_a += a[j] * vector[j]
            sum_b += b[j] * vector[j]
            sum_c += c[j] * vector[j]
            sum_d += d[j] * vector[j]
        w = (vector[i] - sum_a) / a[i]
        x = (vector[i + 1] - sum_b - b[i] * w) / b[i + 1]
        y = (vector[i + 2] - sum_c - c[i] * w - c[i + 1] * x) / c[i + 2]
        z = (vector[i + 3] - sum_d - d[i] * w - d[i + 1] * x - d[i + 2] * y) / d[i + 3]
        vector[i], vector[i + 1], vector[i + 2], vector[i + 3] = w, x, y, z
    for i in range(size - size % 4, size):
        substitute(factor, i, vector)


@inner_kernel
def solve_upper(factor: Floats, size: int, vector: Floats) -> None:
    """Overwrite ``vector`` with L⁻ᵀ vector."""
    for i in range(size - 1, size - size % 4 - 1, -1):
        row = row_of(factor, i)
        vector[i] = value = vector[i] / row[i]
        for j in range(i):
            vector[j] -= value * row[j]
    for i in range(size - size % 4 - 4, -1, -4):
        a, b, c, d = (
            row_of(factor, i),
            row_of(factor, i + 1),
            row_of(factor, i + 2),
            row_of(factor, i + 3),
        )
        z = vector[i + 3] / d[i + 3]
        y = (vector[i + 2] - d[i + 2] * z) / c[i + 2]
        x = (vector[i + 1] - d[i + 1] * z - c[i + 1] * y) / b[i + 1]
        w = (vector[i] - d[i] * z - c[i] * y - b[i] * x) / a[i]
        vector[i], vector[i + 1], vector[i + 2], vector[i + 3] = w, x, y, z
        for j in range(i):
            vector[j] -= w * a[j] + x * b[j] + y * c[j] + z * d[j]


@inner_kernel
def delete(factor: Floats, size: int, position: int, cosines: Floats, sines: Floats) -> None:
    """Remove one variable, restoring the triangle with Givens rotations, which are handed back."""
    for i in range(position, size - 1):
        old, new = row_of(factor, i + 1), row_of(factor, i)
        for j in range(position):
            new[j] = old[j]
        left = rotate(old, new, position, i, cosines, sines)
        new[i] = radius = math.sqrt(left**2 + old[i + 1] ** 2)
        cosines[i], sines[i] = left / radius, old[i + 1] / radius


@inner_kernel
def rotate(
    old: Floats, new: Floats, start: int, stop: int, cosines: Floats, sines: Floats
) -> float:
    """Apply rotations ``start`` to ``stop`` to a row. Returns the entry that is left over."""
    left = float(old[start])
    for j in range(start, stop):
        right = old[j + 1]
        new[j] = cosines[j] * left + sines[j] * right
        left = cosines[j] * right - sines[j] * left
    return left
