"""Coordinate descent, for a lasso with hundreds of nonzeros and a good start.

There a Cholesky factor costs size³, and a few dozen sweeps only size² each.
"""

import math

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.solvers.active_set import Problem
from odlasso._core.solvers.rows import subtract_rows

# A column this close to entering joins the sweeps, which mostly saves another round.
_NEAR = 0.85


@inner_kernel
def _sweep(block: Floats, thresholds: Floats, values: Floats, gradient: Floats) -> float:
    """Returns the largest step, squared, in units of the fit."""
    largest = 0.0
    for i in range(len(values)):
        row = block[i]
        pull = gradient[i] + row[i] * values[i]
        step = math.copysign(max(abs(pull) - thresholds[i], 0.0), pull) / row[i] - values[i]
        if step != 0:
            values[i] += step
            largest = max(largest, step * step * row[i])
            for j in range(len(values)):
                gradient[j] -= step * row[j]
    return largest


@kernel
def descend(
    problem: Problem, response: int, level: float, slopes: Floats, tolerance: float, sweeps: int
) -> bool:
    """Improve ``slopes`` in place, within so many sweeps. True if the full KKT check holds."""
    gram, scale, inverse_norm = problem
    gradient, chosen, values = (
        np.empty(len(gram)),
        np.empty(len(gram), np.int64),
        np.empty(len(gram)),
    )
    while True:
        size = response - response
        for j in range(len(slopes)):
            slopes[j] *= inverse_norm[j] > 0
            if slopes[j] != 0:
                chosen[size], values[size] = j, slopes[j]
                size += 1
        subtract_rows(gradient, gram[response], gram, chosen, values, size)
        size, worst = 0, 0.0
        for j in range(len(slopes)):
            threshold = level * scale[j]
            if slopes[j] != 0:
                excess = abs(gradient[j] - math.copysign(threshold, slopes[j]))
            else:
                excess = abs(gradient[j]) - threshold
            worst = max(worst, excess * inverse_norm[j])
            if inverse_norm[j] > 0 and excess > (_NEAR - 1) * threshold:
                chosen[size] = j
                size += 1
        if worst <= tolerance or sweeps <= 0:
            return worst <= tolerance
        sweeps = _descend_on(problem, chosen[:size], level, slopes, gradient, tolerance, sweeps)


@kernel
def _descend_on(
    problem: Problem,
    chosen: Ints,
    level: float,
    slopes: Floats,
    gradient: Floats,
    tolerance: float,
    sweeps: int,
) -> int:
    """Sweep over a compact copy of the chosen columns. Returns the sweeps that are left."""
    size = len(chosen)
    block, vectors = np.empty((size, size)), np.empty((3, size))
    for i, column in enumerate(chosen):
        vectors[0, i] = level * problem.scale[column]
        vectors[1, i], vectors[2, i] = slopes[column], gradient[column]
        row, copy = problem.gram[column], block[i]
        for j in range(size):
            copy[j] = row[np.uint64(chosen[j])]
    while sweeps > 0:
        sweeps -= 1
        if _sweep(block, vectors[0], vectors[1], vectors[2]) <= (0.3 * tolerance) ** 2:
            break
    for i, column in enumerate(chosen):
        slopes[column] = vectors[1, i]
    return sweeps
