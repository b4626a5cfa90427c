"""Generalised cross-validation: a fit's error on new rows, estimated from the sums alone."""

import numpy as np

from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.solvers.active_set import RSS_RESOLUTION
from odlasso._core.sums.moments import Moments
from odlasso._data.batch import Floats


def best_fit(moments: Moments, slopes: Floats, excess: float) -> int:
    """The row of ``slopes`` with the least RSS / (1 − size / N)². Ties go to the first.

    A slope takes up σ² of independent noise, and of dependent noise ``excess`` more.
    """
    if moments.gram.is_factored:
        rss = moments.gram.forms(np.column_stack([-slopes, np.ones(len(slopes))]))
    else:
        rss = _residual_sums(moments.gram.dense().matrix, slopes)
    return _least(rss, slopes, float(moments.gram_rows), float(moments.squares[-1]), excess)


@kernel
def _residual_sums(gram: Floats, slopes: Floats) -> Floats:
    rss = np.empty(len(slopes))
    for k, own in enumerate(slopes):
        rss[k] = gram[-1, -1]
        for j in range(len(own)):
            if own[j] != 0:
                row, below = gram[j], 0.0
                for i in range(j):
                    below += row[i] * own[i]
                rss[k] += own[j] * (2 * (below - row[-1]) + own[j] * row[j])
    return rss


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
