"""Generalised cross-validation: a fit's error on new rows, estimated from the sums alone."""

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.jit import inner_kernel
from odlasso._core.solvers.active_set import RSS_RESOLUTION
from odlasso._core.solvers.cholesky import dot
from odlasso._core.sums.moments import Moments


def best_fit(moments: Moments, slopes: Floats, excess: float) -> int:
    """The row of ``slopes`` with the least RSS / (1 − size / N)². Ties go to the first.

    A slope takes up σ² of independent noise, and of dependent noise ``excess`` more.
    """
    rss = residual_sums(moments, slopes)
    return _least(rss, slopes, float(moments.gram_rows), moments.squares.item(-1), excess)


def residual_sums(moments: Moments, slopes: Floats) -> Floats:
    """The RSS of each row of ``slopes``, about the means."""
    if moments.gram.is_factored:
        return moments.gram.forms(np.column_stack([-slopes, np.ones(len(slopes))]))
    rss = np.empty(len(slopes))
    _of_dense(moments.gram.dense().matrix, slopes, rss)
    return rss


@inner_kernel
def _of_dense(gram: Floats, slopes: Floats, rss: Floats) -> None:
    """One triangle is read once, since reading takes longer than the arithmetic."""
    rss[:] = gram[-1, -1]
    for j in range(slopes.shape[1]):
        for k in range(len(slopes)):
            slope = slopes[k, j]
            if slope != 0:
                below = dot(gram[j], slopes[k], j)
                rss[k] += slope * (2 * (below - gram[-1, j]) + slope * gram[j, j])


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
