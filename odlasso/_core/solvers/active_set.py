"""The compiled lasso solver: a primal active-set method on a Gram matrix S.

For a response column t it minimises, over the coefficients c of the other columns,

    ½ cᵀS c − S[t]·c + level · Σ scale[j] |c[j]|

In the scaled lasso (Sun and Zhang, 2012) the level is not given, but is a ratio times √RSS(c).

Either way, the optimum on a set of active columns with fixed signs has a closed form. Columns leave
when their coefficient reaches zero and enter when they violate the KKT conditions (Osborne,
Presnell and Turlach, 2000). So the answer is exact, and strong correlation does not slow it as it
does coordinate descent.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.solvers import cholesky
from odlasso._core.solvers.cholesky import dot
from odlasso._core.solvers.rows import subtract_rows

# A solution's signs, doubled where the coefficient is large among its fellows.
Signs = NDArray[np.int8]

# KKT violations below this, on the correlation scale, are rounding.
KKT_TOLERANCE = 1e-11
# A column with a smaller share of its variance outside the active columns depends on them.
_DEPENDENT = 1e-13
# A Gram matrix cannot resolve a residual sum of squares below this share of the total.
RSS_RESOLUTION = 1e-14


class Problem(NamedTuple):
    """``inverse_norm`` is 1/√S[j, j], and zero for a column that may not enter."""

    gram: Floats
    scale: Floats
    inverse_norm: Floats


class _Active(NamedTuple):
    """The active columns A in order of entry. Their number travels beside this, as ``size``.

    With S[A, A] = L Lᵀ, ``fit`` is L⁻¹ S[A, t] and ``pull`` is L⁻¹ (scale · sign), so that the
    optimum is L⁻ᵀ (fit − level · pull).
    """

    column: Ints
    sign: Floats
    coefficient: Floats
    factor: Floats
    fit: Floats
    pull: Floats
    direction: Floats
    cosines: Floats
    sines: Floats
    excess: Floats
    violators: Ints


@inner_kernel
def _try_append(
    problem: Problem, response: int, active: _Active, size: int, column: int, sign: float
) -> bool:
    """Make a column active at zero, unless it depends on those that are."""
    products, row = problem.gram[column], cholesky.row_of(active.factor, size)
    for i in range(size):
        row[i] = products[np.uint64(active.column[i])]
    cholesky.solve_lower(active.factor, size, row)
    outside = products[column] - dot(row, row, size)
    if outside <= _DEPENDENT * products[column] or size + 1 == len(active.column):
        return False
    row[size] = math.sqrt(outside)
    active.column[size], active.sign[size], active.coefficient[size] = column, sign, 0.0
    active.fit[size], active.pull[size] = products[response], sign * problem.scale[column]
    cholesky.substitute(active.factor, size, active.fit)
    cholesky.substitute(active.factor, size, active.pull)
    return True


@inner_kernel
def _advance(active: _Active, size: int, longest: float) -> tuple[int, float]:
    """Move along the direction; a coefficient that reaches zero stops the move and leaves."""
    direction, step, leaving = active.direction, longest, -1
    for i in range(size):
        if direction[i] * active.sign[i] < 0 and -active.coefficient[i] / direction[i] <= step:
            step, leaving = -active.coefficient[i] / direction[i], i
    if math.isinf(step):
        return size, 0.0
    for i in range(size):
        active.coefficient[i] += step * direction[i]
    if leaving < 0:
        return size, step
    cholesky.delete(active.factor, size, leaving, active.cosines, active.sines)
    cholesky.rotate(active.fit, active.fit, leaving, size - 1, active.cosines, active.sines)
    cholesky.rotate(active.pull, active.pull, leaving, size - 1, active.cosines, active.sines)
    for i in range(leaving, size - 1):
        active.column[i] = active.column[i + 1]
        active.sign[i] = active.sign[i + 1]
        active.coefficient[i] = active.coefficient[i + 1]
    return size - 1, step


@inner_kernel
def _least_squares_rss(total: float, active: _Active, size: int) -> float:
    return max(total - dot(active.fit, active.fit, size), RSS_RESOLUTION * total)


@inner_kernel
def _settle(
    total: float, penalty: float, scaled: bool, active: _Active, size: int
) -> tuple[int, float]:
    """Reach the optimum over the active columns. Returns how many remain, and the level."""
    while True:
        level, slack = penalty, 1.0
        if scaled:
            # RSS is that of least squares plus level²·|pull|², and level = penalty·√RSS.
            slack -= penalty**2 * dot(active.pull, active.pull, size)
            level *= math.sqrt(_least_squares_rss(total, active, size) / abs(slack))
        # Without slack these signs have no optimum, and shrinking is downhill all the way.
        bounded = slack > 0
        for i in range(size):
            active.direction[i] = (
                active.fit[i] - level * active.pull[i] if bounded else -active.pull[i]
            )
        cholesky.solve_upper(active.factor, size, active.direction)
        for i in range(size * bounded):
            active.direction[i] -= active.coefficient[i]
        remaining, _ = _advance(active, size, 1.0 if bounded else np.inf)
        if remaining == size:
            return size, level
        size = remaining


@inner_kernel
def _enter(
    problem: Problem, response: int, active: _Active, size: int, column: int, sign: float
) -> int:
    """Make a column active. A dependent one takes another's place, at an unchanged fit."""
    value = 0.0
    while not _try_append(problem, response, active, size, column, sign):
        row = cholesky.row_of(active.factor, size)
        for i in range(size):
            active.direction[i] = -sign * row[i]
        cholesky.solve_upper(active.factor, size, active.direction)
        remaining, step = _advance(active, size, np.inf)
        if remaining == size:
            return size
        size = remaining
        value += sign * step
    active.coefficient[size] = value
    return size + 1


@inner_kernel
def _find_violators(
    problem: Problem, response: int, level: float, active: _Active, size: int
) -> int:
    """The full KKT check. Lists the inactive columns that should enter, worst first."""
    (gram, scale, inverse_norm), excess, found = problem, active.excess, active.violators
    subtract_rows(excess, gram[response], gram, active.column, active.coefficient, size)
    for i in range(size):
        excess[active.column[i]] = 0.0
    excess[response] = 0.0
    tolerance, count = KKT_TOLERANCE * math.sqrt(gram[response, response]), 0
    for j in range(len(excess)):
        excess[j] = (abs(excess[j]) - level * scale[j]) * inverse_norm[j]
        count += excess[j] > tolerance
    # Most violators of a poor start are cured by the first few that enter.
    listed = j = 0
    most = min(count, 16 + size)
    while count:
        if excess[j] > tolerance:
            count -= 1
            place, listed = listed, min(listed + 1, most)
            # Equal columns differ by rounding; they tie, and the first goes first.
            while place > 0 and excess[found[place - 1]] + tolerance < excess[j]:
                found[place] = found[place - 1]
                place -= 1
            found[place] = j
        j += 1
    return listed


@inner_kernel
def _start(problem: Problem, response: int, warm: Signs, active: _Active) -> int:
    """Empty ``warm`` into the active set. Small coefficients go last, where leaving is cheap."""
    listed = 0
    for block in range(0, len(warm), 32):
        part, occupied = warm[block : block + 32], False
        for i in range(len(part)):
            occupied |= part[i] != 0
        for i in range(len(part) * occupied):
            active.violators[listed] = block + i
            listed += part[i] != 0
    # A literal 0 would have numba compile every callee twice.
    size, varies = response - response, problem.gram[response, response] > 0
    for magnitude in (2, 1):
        for column in active.violators[:listed]:
            if abs(warm[column]) == magnitude:
                if varies and problem.inverse_norm[column] > 0:
                    sign = warm[column] / magnitude
                    size += _try_append(problem, response, active, size, column, sign)
                warm[column] = 0
    return size


@inner_kernel
def _record_signs(problem: Problem, active: _Active, size: int, signs: Signs) -> None:
    total = 0.0
    for i in range(size):
        active.direction[i] = abs(active.coefficient[i]) * problem.scale[active.column[i]]
        total += active.direction[i]
    for i in range(size):
        signs[active.column[i]] = active.sign[i] * (1 + (2 * size * active.direction[i] > total))


@inner_kernel
def _solve(
    problem: Problem,
    response: int,
    penalty: float,
    scaled: bool,
    warm: Signs,
    active: _Active,
    max_rounds: int,
) -> tuple[int, float, bool]:
    """One lasso, from the signs in ``warm``. Returns its size, its level, and whether KKT holds."""
    gram, total = problem.gram, problem.gram[response, response]
    size = _start(problem, response, warm, active)
    size, level = _settle(total, penalty, scaled, active, size)
    for _ in range(max_rounds):
        count = _find_violators(problem, response, level, active, size) if total > 0 else 0
        if count == 0:
            return size, level, True
        for column in active.violators[:count]:
            products = gram[column]
            gradient = products[response]
            for i in range(size):
                gradient -= active.coefficient[i] * products[np.uint64(active.column[i])]
            excess = (abs(gradient) - level * problem.scale[column]) * problem.inverse_norm[column]
            # Rounding alone must not swap a column for its equal.
            if excess > KKT_TOLERANCE / 2 * math.sqrt(total):
                size = _enter(problem, response, active, size, column, math.copysign(1.0, gradient))
                size, level = _settle(total, penalty, scaled, active, size)
    return size, level, False


@kernel
def _grown(values: NDArray[Any], needed: int) -> NDArray[Any]:
    larger = np.empty(2 * needed, values.dtype)
    for i in range(len(values)):
        larger[i] = values[i]
    return larger


@kernel
def solve_each(
    problem: Problem,
    responses: Ints,
    penalties: Floats,
    scaled: bool,
    signs: Signs,
    max_size: int,
    max_rounds: int,
) -> tuple[Ints, Ints, Floats, Floats, Floats, Bools]:
    """One lasso per response, as the fields of ``lassos.Lassos``."""
    room, width = max_size + 1, len(problem.gram)
    floats = np.empty((7, room))
    active = _Active(
        np.empty(room, np.int64),
        floats[0],
        floats[1],
        np.empty(room * (room + 1) // 2),
        floats[2],
        floats[3],
        floats[4],
        floats[5],
        floats[6],
        np.empty(width),
        np.empty(width + 1, np.int64),
    )
    sizes, converged = np.empty(len(responses), np.int64), np.empty(len(responses), np.bool_)
    columns, shrunk, refitted = np.empty(0, np.int64), np.empty(0), np.empty(0)
    measures, end = np.empty((len(responses), 4)), 0
    for index, response in enumerate(responses):
        size, level, converged[index] = _solve(
            problem, response, penalties[index], scaled, signs[index], active, max_rounds
        )
        _record_signs(problem, active, size, signs[index])
        measures[index, 0] = level
        measures[index, 1] = _least_squares_rss(problem.gram[response, response], active, size)
        measures[index, 2] = level**2 * dot(active.pull, active.pull, size)
        measures[index, 3] = level * dot(active.pull, active.fit, size)
        cholesky.solve_upper(active.factor, size, active.fit)
        sizes[index], start, end = size, end, end + size
        if end > len(columns):
            columns = _grown(columns, end)
            shrunk, refitted = _grown(shrunk, end), _grown(refitted, end)
        for i in range(size):
            columns[start + i] = active.column[i]
            shrunk[start + i] = active.coefficient[i]
            refitted[start + i] = active.fit[i]
    return sizes, columns[:end], shrunk[:end], refitted[:end], measures, converged
