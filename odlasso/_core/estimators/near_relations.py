"""Finding and mending projections that have missed a near relation.

That happens when many features explain a target together and none does alone, as a total and its
other parts do one part. The evidence is a regression that leaves far less than the projection.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import chdtri

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators.precision import Precision
from odlasso._core.estimators.projection import Projections
from odlasso._core.jit import kernel
from odlasso._core.solvers import cholesky
from odlasso._core.solvers.symmetric import Entries, entry
from odlasso._core.sums.moments import Moments

# A projection is replaced if another leaves this many times less, beyond what chance allows.
_MISSED = 4
_LONGEST_RUN = 64
# A run is looked into if its earlier columns leave less than this share of a later one.
_TIGHT = 0.1

# Features, and the places of the targets that are to be regressed on them.
Evidence = tuple[Ints, Ints]


def rss_bar(moments: Moments, projections: Projections, n_regressors: int) -> Floats:
    """Each target's RSS on so many other features, below which its projection has missed much."""
    by_chance = chdtri(moments.gram_rows - n_regressors, 1 - 0.01 / moments.n_candidates)
    spare = (moments.gram_rows - np.diff(projections.contrasts.indptr)).clip(min=1)
    return np.asarray(projections.squares / spare * by_chance / _MISSED)


def made_exact(
    moments: Moments, targets: Ints, projections: Projections, precision: Precision
) -> Projections:
    """By the regression on all other features, where there are rows enough for it."""
    diagonal = precision.matrix.diagonal()[targets]
    missed = diagonal * rss_bar(moments, projections, moments.n_varying) > 1
    if not len(places := np.flatnonzero(missed & ~precision.collinear[targets])):
        return projections
    contrasts = csr_array(precision.matrix[targets[places]] / diagonal[places, None])
    return projections.replacing(places, contrasts, 1 / diagonal[places])


def find_evidence(moments: Moments, targets: Ints, projections: Projections) -> list[Evidence]:
    """Among a few features at a time, which needs few rows. Each target is named at most once."""
    place_of, found = np.full(moments.width, -1), []
    place_of[targets] = np.arange(len(targets))
    for columns, better in (
        *_other_projections(moments, targets, projections, place_of),
        *_runs(moments, projections, place_of),
    ):
        missed = (place_of[columns] >= 0) & better
        if missed.any():
            found.append((columns, place_of[columns[missed]]))
            place_of[columns[missed]] = -1
    return found


def _other_projections(
    moments: Moments, targets: Ints, projections: Projections, place_of: Ints
) -> list[tuple[Ints, Bools]]:
    """A projection, solved for one of its regressors, is a projection of that regressor."""
    contrasts, squares = projections.contrasts, projections.squares
    owners = np.repeat(np.arange(len(targets)), np.diff(contrasts.indptr))
    places, tight = place_of[contrasts.indices], squares < _TIGHT * moments.squares[targets]
    better = np.sqrt(_MISSED * squares[owners]) < np.sqrt(squares[places]) * np.abs(contrasts.data)
    better &= (places >= 0) & tight[owners]
    found = sorted(set(owners[better]), key=targets.__getitem__)
    spans = (slice(*contrasts.indptr[owner : owner + 2]) for owner in found)
    return [(contrasts.indices[span].astype(np.int64), better[span]) for span in spans]


def _runs(moments: Moments, projections: Projections, place_of: Ints) -> list[tuple[Ints, Bools]]:
    """The columns of one term stand side by side in most tables, so try overlapping runs."""
    columns, scale = np.flatnonzero(moments.inverse_norm), moments.inverse_norm
    length = min(int(moments.gram_rows / 2), _LONGEST_RUN, len(columns))
    # From then on, ``made_exact`` has the degrees of freedom to find all that a run could.
    if length < 3 or moments.gram_rows >= len(columns) + _LONGEST_RUN:
        return []
    starts = [*range(0, len(columns) - length, length // 2), len(columns) - length]
    runs = columns[np.add.outer(starts, np.arange(length))]
    runs = runs[(place_of[runs] >= 0).any(axis=1)]
    bar, found = rss_bar(moments, projections, length), []
    for run in runs[_least_left(moments.gram.entries, scale, runs) < _TIGHT]:
        correlation = moments.gram.block(run, run) * scale[run] * scale[run, None]
        values, vectors = np.linalg.eigh(correlation)
        rss = moments.squares[run] / (vectors**2 @ (1 / values.clip(min=1e-13)))
        found.append((run, rss < bar[place_of[run]]))
    return found


@kernel
def _least_left(gram: Entries, scale: Floats, runs: Ints) -> Floats:
    """For each run, the least share of a column that those before it leave, down to ``_TIGHT``."""
    length, least = runs.shape[1], np.ones(len(runs))
    factor = np.empty(length * (length + 1) // 2)
    for index, run in enumerate(runs):
        for i in range(length):
            row = cholesky.row_of(factor, i)
            for k in range(i):
                row[k] = entry(gram, run[i], run[k]) * scale[run[i]] * scale[run[k]]
            cholesky.solve_lower(factor, i, row)
            left = 1 - cholesky.dot(row, row, i)
            least[index] = min(least[index], left)
            if left < _TIGHT:
                break
            row[i] = np.sqrt(left)
    return least
