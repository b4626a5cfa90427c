"""Each fit's error on new rows, estimated from the sums alone."""

from typing import NamedTuple

import numpy as np

from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.solvers.active_set import RSS_RESOLUTION
from odlasso._core.solvers.cholesky import dot
from odlasso._core.sums.moments import Moments
from odlasso._data.batch import Floats


class Optimism(NamedTuple):
    """How much noise a parameter takes up.

    It is the ``known`` amount, and unless that ``is_all``, also σ² as each fit's own RSS shows it.
    """

    known: float = 0.0
    is_all: bool = False


def best_fit(moments: Moments, slopes: Floats, optimism: Optimism) -> int:
    """The row of ``slopes`` that is best by generalised cross-validation, or by Mallows' Cₚ.

    Ties go to the first.
    """
    n_rows = np.inf if optimism.is_all else float(moments.gram_rows)
    facts = n_rows, float(moments.squares[-1]), optimism.known
    if moments.gram.is_factored:
        rss = moments.gram.forms(np.column_stack([-slopes, np.ones(len(slopes))]))
        return _least(rss, slopes, *facts)
    return _least_of_dense(moments.gram.dense().matrix, slopes, *facts)


@kernel
def _least_of_dense(gram: Floats, slopes: Floats, n_rows: float, total: float, known: float) -> int:
    """One triangle is read once, since reading takes longer than the arithmetic."""
    rss = np.full(len(slopes), gram[-1, -1])
    for j in range(slopes.shape[1]):
        for k in range(len(slopes)):
            slope = slopes[k, j]
            if slope != 0:
                below = dot(gram[j], slopes[k], j)
                rss[k] += slope * (2 * (below - gram[-1, j]) + slope * gram[j, j])
    return _least(rss, slopes, n_rows, total, known)


@inner_kernel
def _least(rss: Floats, slopes: Floats, n_rows: float, total: float, known: float) -> int:
    best, least = 0, np.inf
    for k, own in enumerate(slopes):
        size = 1.0
        for slope in own:
            size += slope != 0
        risk = max(rss[k], RSS_RESOLUTION * total) / (1 - size / n_rows) ** 2 + 2 * size * known
        if size < n_rows and risk < least * (1 - 1e-9):
            best, least = k, risk
    return best
