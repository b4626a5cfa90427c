"""Finding, from the sums, the columns that encode one term.

The levels of a category explain each other through many small correlations, which a lasso drops.
They show as columns that are never *on* in the same row, as do a number's slopes within each level.
Shares of a whole, and the pieces of a spline, show as neighbours whose sum hardly varies.
"""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf
from scipy.special import chdtri, fdtrc

from odlasso._arrays import Floats, Ints
from odlasso._core.estimators.identification import correlations
from odlasso._core.estimators.refit import inverse_root
from odlasso._core.jit import kernel
from odlasso._core.solvers.symmetric import Entries, entry
from odlasso._core.sums.moments import Moments

# A column is tried against this many sets, the latest first, which bounds a wide model's time.
_SETS_TRIED = 64
_LONGEST_SUM = 128
# A sum is steady if it has under this share of the least variance that chance would give it.
_STEADY = 0.6


def find_categorical_groups(moments: Moments) -> list[Ints]:
    """Disjoint sets of features, whose members are to be projected off each other exactly.

    *Broad* sets cover most rows. They make one group together if that leaves half the rows spare,
    so crossed and nested categories are exact too. Rare indicators that miss each other by chance
    cover few rows, and stay in small groups, which cost little.
    """
    offset, coverage = _offsets(moments)
    # Each feature's broad set, named by one of its members.
    labels, narrow = np.full(moments.width, -1), []
    for run in _steady_runs(moments):
        labels[run] = run[0]
    varying = moments.inverse_norm > 0
    for members in _disjoint(moments, np.flatnonzero(varying & (coverage < 1)), offset):
        placed = labels[members] >= 0
        if placed.mean() >= 0.5:
            _join(labels, members)
        elif coverage[members[~placed]].sum() >= 0.5:
            _join(labels, members[~placed])
        else:
            narrow.append(members)
    if _overlapping(moments, indicators := np.flatnonzero(varying & moments.two_valued)):
        _join(labels, indicators)
    if 0 < np.count_nonzero(labels >= 0) <= moments.gram_rows / 2:
        _join(labels, np.flatnonzero(labels >= 0))

    narrow = [left for members in narrow if len(left := members[labels[members] < 0]) > 1]
    free, broad = varying & (labels < 0), []
    for members in narrow:
        free[members] = False
    for label in np.unique(labels[labels >= 0]):
        members = np.flatnonzero(labels == label)
        parents = _explained_by(moments, members, np.flatnonzero(free))
        free[parents] = False
        broad.append(np.append(members, parents))
    return broad + narrow


def _join(labels: Ints, members: Ints) -> None:
    """Make one set of these features, and of all the sets that they are in."""
    labels[(labels >= 0) & np.isin(labels, labels[members])] = labels[members] = members[0]


def _overlapping(moments: Moments, indicators: Ints) -> bool:
    """Whether some combination of them varies less than any of independent columns would.

    That shows a category whose levels overlap a little, or are scattered among other indicators.
    The bar is just under the least eigenvalue that chance gives (Marchenko and Pastur, 1967).
    """
    if len(indicators) < 3 or (ratio := len(indicators) / moments.gram_rows) > 0.8:
        return False
    matrix = correlations(moments, indicators)
    np.fill_diagonal(matrix, 1 - 0.8 * (1 - math.sqrt(ratio)) ** 2)
    return bool(dpotrf(matrix.T, overwrite_a=1, clean=0)[1])


def _offsets(moments: Moments) -> tuple[Floats, Floats]:
    """Each column's mean above its *off* value, and the share of rows in which it is on.

    Off is the lower value of a column that takes only two, however it was scaled, and else zero.
    """
    values, shares = moments.values, moments.share_high
    assert values
    two = ~np.isnan(shares)
    offset = np.where(two, moments.mean - values.lowest, moments.mean + moments.origin)
    coverage = np.where(two, shares, 1 - values.zeros / moments.n_rows)
    # Balanced levels cover exactly half, and rounding must not decide which side that is.
    return offset, coverage + 1e-9


def _disjoint(moments: Moments, candidates: Ints, offset: Floats) -> list[Ints]:
    """Sets of two or more, of which no two are on together."""
    if len(candidates) < 2:
        return []
    offset = offset * math.sqrt(moments.total_weight)
    labels = _first_fit(
        moments.gram.entries, candidates, offset, np.sqrt(moments.squares + offset**2)
    )
    return [candidates[labels == label] for label in np.flatnonzero(np.bincount(labels) > 1)]


@kernel
def _first_fit(gram: Entries, candidates: Ints, offset: Floats, norms: Floats) -> Ints:
    """Label each candidate with the latest set to all of whose members it is orthogonal."""
    labels, earlier = np.empty(len(candidates), np.int64), np.empty(len(candidates), np.int64)
    # The last member of each set. ``earlier`` leads from there to the others.
    latest, n_sets = np.empty(_SETS_TRIED + 1, np.int64), 0
    for index, i in enumerate(candidates):
        labels[index], earlier[index], place = index, -1, 0
        while place < n_sets:
            member = latest[place]
            while member >= 0:
                j = candidates[member]
                if abs(entry(gram, i, j) + offset[i] * offset[j]) > 1e-9 * norms[i] * norms[j]:
                    break
                member = earlier[member]
            if member < 0:
                labels[index], earlier[index] = labels[latest[place]], latest[place]
                break
            place += 1
        n_sets = min(max(n_sets, place + 1), _SETS_TRIED)
        for k in range(place, 0, -1):
            latest[k] = latest[k - 1]
        latest[0] = index
    return labels


def _steady_runs(moments: Moments) -> list[Ints]:
    """Runs of shares or indicators, whose sum varies far less than independent ones' would."""
    assert moments.values
    positive = moments.values.lowest + moments.origin >= 0
    columns = np.flatnonzero((positive | moments.two_valued) & (moments.inverse_norm > 0))
    longest = min(int(moments.gram_rows) - 3, _LONGEST_SUM)
    if min(len(columns), longest) < 3:
        return []
    df = moments.gram_rows - 1
    bar = _STEADY * chdtri(df, 1 - 0.01 / moments.n_candidates) / df
    ratios, ends = _steadiest(moments.gram.entries, columns, longest)
    runs, taken = [], np.zeros(len(columns), np.bool_)
    order = np.argsort(ratios.round(9), kind="stable")
    for start in order[ratios[order] < bar]:
        if not taken[run := slice(start, ends[start] + 1)].any():
            taken[run] = True
            runs.append(columns[run])
    return runs


@kernel
def _steadiest(gram: Entries, columns: Ints, longest: int) -> tuple[Floats, Ints]:
    """For each start, the least variance of a run's sum over its sum of variances, and its end."""
    count = len(columns)
    ratios, ends, sums = np.ones(count), np.arange(count), np.zeros((2, count))
    for start in range(count - 1, -1, -1):
        own, products = entry(gram, columns[start], columns[start]), 0.0
        for end in range(start, min(start + longest, count)):
            products += entry(gram, columns[start], columns[end])
            sums[0, end] += 2 * products - own
            sums[1, end] += own
            if end > start + 1 and sums[0, end] < (ratios[start] - 1e-9) * sums[1, end]:
                ratios[start], ends[start] = sums[0, end] / sums[1, end], end
    return ratios, ends


def _explained_by(moments: Moments, members: Ints, others: Ints) -> Ints:
    """Those that the group mostly explains, and not by chance: a number beside its slopes."""
    spare = moments.gram_rows - len(members) - 1
    if spare < 2 or not len(others):
        return others[:0]
    rows = moments.gram.rows(members)
    explained = ((rows[:, others].T @ inverse_root(rows[:, members])) ** 2).sum(axis=1)
    left = (moments.squares[others] - explained).clip(min=1e-14 * explained)
    chance = fdtrc(len(members), spare, explained / len(members) * spare / left)
    found = others[(explained > left) & (chance < 0.01 / len(others))]
    return found if len(found) <= spare / 4 else others[:0]
