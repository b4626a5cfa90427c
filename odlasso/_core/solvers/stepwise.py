"""Forward stepwise regression on a Gram matrix S, for many targets that share some regressors.

A lasso admits a column by its correlation with the residual. Among nearly collinear columns that is
tiny, even where the column would explain most of what is left. Here a column enters by its
*partial* correlation, which does not depend on how collinear it is with those already in.

The columns in use, A, are orthonormalised in order: S[A, A] = L Lᵀ, and ``basis`` is L⁻¹ S[A, :].
The target is one of A. With v = L⁻¹ e for its unit vector e, its RSS on the others is 1/|v|².
"""

import math
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.solvers.rows import subtract_rows
from odlasso._core.solvers.symmetric import Entries, entry

# A column with a smaller share of its variance outside those in use depends on them.
_DEPENDENT = 1e-12


class Ragged(NamedTuple):
    """List i is values[starts[i] : starts[i + 1]]."""

    starts: Ints
    values: Ints


class Rule(NamedTuple):
    """A column enters if its squared partial correlation, times the spare rows, passes ``bar``.

    So does one of which the columns in use leave less than the share ``collinear``: such columns
    can matter together though none does alone. ``inverse_norm`` is 1/√S[j, j], and zero for a
    column that may not enter.
    """

    inverse_norm: Floats
    n_rows: float
    bar: float
    collinear: float
    most_added: int


class _Work(NamedTuple):
    """``outside`` is each column's sum of squares off A, and ``loading`` is vᵀ ``basis``."""

    used: Ints
    basis: Floats
    places: Ints
    multiples: Floats
    v: Floats
    row: Floats
    outside: Floats
    loading: Floats


@inner_kernel
def _append(gram: Entries, work: _Work, size: int, column: int, outside: float) -> None:
    for j in range(len(work.row)):
        work.row[j] = entry(gram, column, j)
    for i in range(size):
        work.multiples[i] = work.basis[i, column]
    new, norm = work.basis[size], math.sqrt(outside)
    subtract_rows(new, work.row, work.basis, work.places, work.multiples, size)
    for j in range(len(new)):
        new[j] /= norm
        work.outside[j] -= new[j] ** 2
    work.used[size], new[column], work.outside[column] = column, norm, 0.0


@inner_kernel
def _aim(work: _Work, size: int, place: int) -> float:
    """Make the column at ``place`` the target. Returns |v|²."""
    precision = 0.0
    for j in range(len(work.loading)):
        work.loading[j] = 0.0
    for i in range(size):
        value = 1.0 if i == place else 0.0
        for k in range(place, i):
            value -= work.basis[k, work.used[i]] * work.v[k]
        work.v[i] = value / work.basis[i, work.used[i]]
        precision += work.v[i] ** 2
        if i >= place:
            row, v = work.basis[i], work.v[i]
            for j in range(len(row)):
                work.loading[j] += v * row[j]
    for i in range(size):
        work.loading[work.used[i]] = 0.0
    return precision


@inner_kernel
def _gain(work: _Work, rule: Rule, column: int) -> float:
    """What a column would add to |v|²."""
    scale = rule.inverse_norm[column] ** 2
    return float(work.loading[column] ** 2 * scale / max(work.outside[column] * scale, _DEPENDENT))


@inner_kernel
def _best(work: _Work, rule: Rule) -> tuple[int, float]:
    column, best = 0, 0.0
    for j in range(len(work.row)):
        gain = _gain(work, rule, j)
        # Equal gains differ by rounding; they tie, and the first column wins.
        if gain > best * (1 + 1e-8):
            column, best = j, gain
    return column, best


@inner_kernel
def _most_collinear(work: _Work, rule: Rule) -> int:
    column, least = -1, rule.collinear
    for j in range(len(work.row)):
        share = work.outside[j] * rule.inverse_norm[j] ** 2
        if 100 * _DEPENDENT < share < least * (1 - 1e-4):
            column, least = j, share
    return column


@inner_kernel
def _extend(
    gram: Entries, work: _Work, rule: Rule, size: int, precision: float, given: Ints
) -> tuple[int, float, int]:
    """Add the given columns, then the best that pass. Returns the size, |v|² and the passes."""
    # A third of the spare rows stay spare. A fit that interpolates leaves only rounding.
    added, most = 0, size + 2 * (rule.n_rows - 1 - size) / 3
    for turn in range(len(given) + rule.most_added):
        if size + 1 > most:
            break
        if turn < len(given):
            column = given[turn]
        else:
            column, gain = _best(work, rule)
            if gain * (rule.n_rows - size) <= rule.bar * (precision + gain):
                column = _most_collinear(work, rule)
            if column < 0:
                break
            added += 1
        outside, least = work.outside[column], _DEPENDENT / rule.inverse_norm[column] ** 2
        if outside <= least and _gain(work, rule, column) < 1e-2 * precision:
            continue
        _append(gram, work, size, column, max(outside, least))
        work.v[size] = v = -work.loading[column] / work.basis[size, column]
        for j in range(len(work.row)):
            work.loading[j] += v * work.basis[size, j]
        work.loading[column] = 0.0
        size, precision = size + 1, precision + v * v
        if outside <= least:
            break
    return size, precision, added


@kernel
def regress_each(
    gram: Entries, squares: Floats, rule: Rule, shared: Ragged, targets: Ragged, given: Ragged
) -> tuple[Ints, Ints, Floats, Floats, Ints]:
    """Regress each of ``targets[i]`` on the rest of ``shared[i]``, ``given``, and what passes.

    ``given`` has a list for each target in turn. Returns the residuals as contrasts (their sizes,
    columns and values), their sums of squares, and how many columns passed. A target that depends
    on the shared columns before it has a size of zero.
    """
    count, width, room, total = len(targets.values), len(squares), 0, 0
    for group in range(len(shared.starts) - 1):
        for index in range(targets.starts[group], targets.starts[group + 1]):
            most = shared.starts[group + 1] - shared.starts[group] + rule.most_added
            most += given.starts[index + 1] - given.starts[index]
            room, total = max(room, most), total + most
    long, short = np.empty((4, width)), np.empty((2, room))
    used, places = np.empty(room, np.int64), np.arange(room)
    work = _Work(
        used, np.empty((room, width)), places, short[0], short[1], long[0], long[1], long[2]
    )
    sizes, added, rss = np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count)
    columns, values, end = np.empty(total, np.int64), np.empty(total), 0

    for group in range(len(shared.starts) - 1):
        _copy(squares, work.outside)
        # A literal 0 would have numba compile every callee twice.
        base = group - group
        for column in shared.values[shared.starts[group] : shared.starts[group + 1]]:
            if work.outside[column] > _DEPENDENT * squares[column]:
                _append(gram, work, base, column, work.outside[column])
                base += 1
        _copy(work.outside, long[3])
        for index in range(targets.starts[group], targets.starts[group + 1]):
            place = 0
            while place < base and used[place] != targets.values[index]:
                place += 1
            if place == base:
                continue
            _copy(long[3], work.outside)
            own = given.values[given.starts[index] : given.starts[index + 1]]
            size, precision, added[index] = _extend(
                gram, work, rule, base, _aim(work, base, place), own
            )
            for i in range(size - 1, -1, -1):
                value = work.v[i] / precision
                for k in range(i + 1, size):
                    value -= work.basis[i, used[k]] * values[end + k]
                columns[end + i], values[end + i] = used[i], value / work.basis[i, used[i]]
            sizes[index], rss[index], end = size, 1 / precision, end + size
    return sizes, columns[:end], values[:end], rss, added


@inner_kernel
def _copy(source: Floats, destination: Floats) -> None:
    for j in range(len(source)):
        destination[j] = source[j]
