"""Generalised cross-validation: a fit's error on new rows, estimated from the sums alone."""

import numpy as np

from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.solvers.active_set import RSS_RESOLUTION
from odlasso._core.solvers.cholesky import dot
from odlasso._core.sums.moments import Moments
from odlasso._data.batch import Floats


def best_fit(moments: Moments, slopes: Floats, excess: float) -> int:
    """The row of ``slopes`` with the least RSS / (1 − size / N)². Ties go to the first.

    A slope takes up σ² of independent noise, and of dependent noise ``excess`` more.
    """
    facts = float(moments.gram_rows), float(moments.squares[-1]), excess
    if moments.gram.is_factored:
        rss = moments.gram.forms(np.column_stack([-slopes, np.ones(len(slopes))]))
        return _least(rss, slopes, *facts)
    return _least_of_dense(moments.gram.dense().matrix, slopes, *facts)


@kernel
def _least_of_dense(
    gram: Floats, slopes: Floats, n_rows: float, total: float, excess: float
) -> int:
    """One triangle is read once, since reading takes longer than the arithmetic."""
    rss = np.full(len(slopes), gram[-1, -1])
    for j in range(slopes.shape[1]):
        for k in range(len(slopes)):
            slope = slopes[k, j]
            if slope != 0:
                below = dot(gram[j], slopes[k], j)
                rss[k] += slope * (2 * (below - gram[-1, j]) + slope * gram[j, j])
    return _least(rss, slopes, n_rows, total, excess)


@inner_kernel
def _least(rss: Floats, slopes: Floats, n_rows: float, total: float, excess: float) -> int:
    best, least = 0, np.inf
    for k, own in enumerate(slopes):
        size = 1.0
        for slope in own:
            size += slope != 0
        risk = max(rss[k], RSS_RESOLUTION * total) / (1 - size / n_rows) ** 2 + 2 * size * excess
        if size < n_rows and risk < least * (1 - 1e-9):
            best, least = k, risk
    return best
