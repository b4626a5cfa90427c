"""The intercept that belongs to the estimates: the mean of y where every feature is 0."""

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators.identification import UNRESOLVED
from odlasso._core.estimators.penalties import projection_penalty
from odlasso._core.estimators.precision import Precision
from odlasso._core.estimators.protocol import Intercept
from odlasso._core.estimators.refit import Refit
from odlasso._core.jit import kernel
from odlasso._core.solvers.cholesky import dot
from odlasso._core.sums.moments import Moments


def exact_intercept(moments: Moments, precision: Precision, slopes: Floats) -> Intercept | None:
    """That of least squares, unless the features make up a constant."""
    contrast, weight = np.empty(moments.width), float(moments.total_weight)
    estimate, square, n_fitted = _at_zero(
        precision.matrix, moments.origin, moments.mean, slopes, weight, contrast
    )
    is_whole = n_fitted == moments.n_features
    if is_whole or _reaches_zero(moments, contrast, precision.matrix.diagonal()[:-1] == 0):
        return Intercept(estimate, contrast, square)
    return None


@kernel
def _at_zero(
    inverse: Floats, origin: Floats, mean: Floats, slopes: Floats, weight: float, contrast: Floats
) -> tuple[float, float, int]:
    estimate, square, n_fitted = origin[-1] + mean[-1], 1 / weight, 0
    means = origin + mean
    contrast[:] = 0.0
    # From one triangle, since reading the matrix takes longer than the arithmetic.
    for j in range(len(slopes)):
        row, own = inverse[j], means[j]
        total = dot(row, means, j)
        for k in range(j):
            contrast[k] -= row[k] * own
        contrast[j] -= total + row[j] * own
        estimate, square = estimate - slopes[j] * own, square + own * (2 * total + row[j] * own)
        n_fitted += row[j] != 0
    contrast[-1] = 1 / weight
    return estimate, square, n_fitted


def projected_intercept(moments: Moments, support: Ints) -> Intercept | None:
    """That of the debiased lasso: the constant is projected off the features that explain it.

    Those are the selected ones, any whose mean is clearly not 0, and any that are never negative,
    for many rare levels make up a constant together. Too many of them leave no estimate.
    """
    assert moments.values
    means, varying = (moments.origin + moments.mean)[:-1], moments.varying[:-1]
    spread = np.sqrt(moments.squares[:-1] / moments.total_weight)
    needed = np.abs(means) > projection_penalty(moments) * spread
    needed |= (moments.values.lowest + moments.origin)[:-1] >= 0
    needed[support] = True
    if len(columns := np.flatnonzero(needed & varying)) > moments.gram_rows / 2:
        return None
    refit, contrast = Refit(moments, columns), np.zeros(moments.width)
    rotated = means[columns] @ refit.root
    contrast[columns], contrast[-1] = -refit.root @ rotated, 1 / moments.total_weight
    is_related = refit.root.shape[1] < len(columns)
    if not _reaches_zero(moments, contrast, needed & (~varying | is_related)):
        return None
    estimate = moments.origin[-1] + moments.mean[-1] - refit.slopes @ means
    return Intercept(float(estimate), contrast, float(contrast[-1] + rotated @ rotated))


def _reaches_zero(moments: Moments, contrast: Floats, checked: Bools) -> bool:
    """Whether z averages these features to 0. It cannot for a constant, or a full set of levels."""
    if not len(columns := np.flatnonzero(checked)):
        return True
    means = (moments.origin + moments.mean)[columns]
    left = means + moments.gram.rows(columns)[:, :-1] @ contrast[:-1]
    sizes = means**2 + moments.squares[columns] / moments.total_weight
    return bool((left**2 <= UNRESOLVED * sizes).all())
