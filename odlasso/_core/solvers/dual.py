"""Coordinate descent on the lasso's dual, for when few coefficients are zero and S⁻¹ is known.

With the gradient g = S[t] − S c, the coefficients are c = S⁻¹ (S[t] − g). The optimum holds g at
its bound wherever c is nonzero, so only the zeros' g need be found. Their problem is also well
conditioned where the features share a factor, which slows the primal descent to a crawl.
"""

import math

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.solvers.active_set import Problem
from odlasso._core.solvers.rows import subtract_rows

# A coefficient this close to zero, in units of its bound, joins the sweeps.
_NEAR = 0.25


@inner_kernel
def _sweep(block: Floats, bounds: Floats, gradient: Floats, slopes: Floats) -> float:
    """Returns the largest step, squared, in units of the fit."""
    largest = 0.0
    for i in range(len(gradient)):
        row = block[i]
        moved = min(max(gradient[i] + slopes[i] / row[i], -bounds[i]), bounds[i])
        step = moved - gradient[i]
        if step != 0:
            gradient[i] = moved
            largest = max(largest, step * step * row[i])
            for j in range(len(slopes)):
                slopes[j] -= step * row[j]
    return largest


@kernel
def descend_dual(
    problem: Problem,
    inverse: Floats,
    response: int,
    level: float,
    slopes: Floats,
    tolerance: float,
    sweeps: int,
) -> bool:
    """Replace ``slopes`` by the optimum, if so many sweeps reach it. True if they do."""
    gram, scale, inverse_norm = problem
    width = len(gram)
    gradient, current, steps = np.empty(width), np.zeros(width), np.empty(width)
    chosen, bounds, size = np.empty(width, np.int64), level * scale, response - response
    for j in range(len(slopes)):
        if slopes[j] != 0 and inverse_norm[j] > 0:
            chosen[size], steps[size], current[j] = j, slopes[j], slopes[j]
            size += 1
    subtract_rows(gradient, gram[response], gram, chosen, steps, size)
    # Start from the old signs: put the gradient within its bounds, and let the slopes follow.
    size = 0
    for j in range(len(slopes)):
        if inverse_norm[j] > 0 and (current[j] != 0 or abs(gradient[j]) > bounds[j]):
            moved = math.copysign(bounds[j], current[j] if current[j] != 0 else gradient[j])
            chosen[size], steps[size], gradient[j] = j, moved - gradient[j], moved
            size += 1
    while True:
        subtract_rows(current, current.copy(), inverse, chosen, steps, size)
        size, worst = 0, 0.0
        for j in range(len(slopes)):
            if inverse_norm[j] > 0:
                wanted = gradient[j] + current[j] / inverse[j, j]
                step = min(max(wanted, -bounds[j]), bounds[j]) - gradient[j]
                worst = max(worst, step * step * inverse[j, j])
                if abs(wanted) < (1 + _NEAR) * bounds[j] or step != 0:
                    chosen[size] = j
                    size += 1
        if worst <= tolerance**2:
            break
        if sweeps <= 0:
            return False
        sweeps = _descend_on(
            inverse, chosen[:size], bounds, gradient, current, steps, tolerance, sweeps
        )
    for j in range(len(slopes)):
        at_bound = abs(gradient[j]) == bounds[j] and gradient[j] * current[j] > 0
        slopes[j] = current[j] if at_bound and inverse_norm[j] > 0 else 0.0
    return True


@kernel
def _descend_on(
    inverse: Floats,
    chosen: Ints,
    bounds: Floats,
    gradient: Floats,
    slopes: Floats,
    steps: Floats,
    tolerance: float,
    sweeps: int,
) -> int:
    """Sweep over a compact copy. The gradient's moves go in ``steps``. Returns sweeps left."""
    size = len(chosen)
    block, vectors = np.empty((size, size)), np.empty((3, size))
    for i, column in enumerate(chosen):
        vectors[0, i], vectors[1, i], vectors[2, i] = (
            bounds[column],
            gradient[column],
            slopes[column],
        )
        row, copy = inverse[column], block[i]
        for j in range(size):
            copy[j] = row[np.uint64(chosen[j])]
    while sweeps > 0:
        sweeps -= 1
        if _sweep(block, vectors[0], vectors[1], vectors[2]) <= (0.3 * tolerance) ** 2:
            break
    for i, column in enumerate(chosen):
        steps[i], gradient[column] = vectors[1, i] - gradient[column], vectors[1, i]
    return sweeps
