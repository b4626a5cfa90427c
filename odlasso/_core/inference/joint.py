"""The test that all coefficients of a group are zero."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dsyevd

from odlasso._arrays import Floats
from odlasso._core.covariance.protocol import ScoreVariance
from odlasso._core.estimators.precision import invert_small
from odlasso._core.estimators.protocol import GroupScore
from odlasso._core.estimators.refit import inverse_root
from odlasso._core.gram.dense import SMALL
from odlasso._core.inference.significance import Looks
from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.solvers.cholesky import dot
from odlasso._result import GroupTest

NO_TEST = GroupTest(math.nan, 0, math.nan)
# From this times q^1.5 degrees of freedom, the noise in a robust matrix of q terms moves a Wald
# statistic by under a tenth of its deviation.
_DF_TO_INVERT = 10


# The variance of the scores of these combinations of a group's projections, if it is known.
Recombined = Callable[[Floats], ScoreVariance | None]


def classical_test(group: GroupScore, looks: Looks) -> GroupTest:
    if not (group.df >= 1 and _is_sound(group.covariance)):
        return NO_TEST
    statistic, size = _wald(group.score, group.covariance)
    return GroupTest(statistic, size, looks.joint_p_value(statistic, size, group.df))


def robust_test(
    group: GroupScore, scores: ScoreVariance, recombined: Recombined, looks: Looks
) -> GroupTest:
    """``scores`` has the group's own blocks, and its members' degrees of freedom."""
    matrices = group.covariance, scores.actual, scores.assumed
    if not (group.df >= 1 and all(map(_is_sound, matrices))):
        return NO_TEST
    if (df := _harmonic_mean(scores.df)) >= _DF_TO_INVERT * len(group.score) ** 1.5:
        return _robust_wald(group, scores, df, looks)
    return _rao_scott(group, scores, recombined, looks)


@inner_kernel
def _is_sound(covariance: Floats) -> bool:
    for i in range(len(covariance)):
        for j in range(len(covariance)):
            if not (math.isfinite(covariance[i, j]) and covariance[i, i] > 0):
                return False
    return True


@kernel
def _small_wald(score: Floats, covariance: Floats) -> float:
    """NaN if the covariance is nearly singular."""
    size, statistic = len(score), 0.0
    inverse_norm, inverse = np.empty(size), np.empty((size, size))
    for j in range(size):
        inverse_norm[j] = 1 / math.sqrt(covariance[j, j])
    if not invert_small(covariance, inverse_norm, inverse):
        return math.nan
    for j in range(size):
        statistic += score[j] * dot(inverse[j], score, size)
    return statistic


def _harmonic_mean(values: Floats) -> float:
    return float(len(values) / (1 / values).sum())


def _wald(score: Floats, covariance: Floats) -> tuple[float, int]:
    if len(score) <= SMALL and (statistic := _small_wald(score, covariance)) >= 0:
        return statistic, len(score)
    rotated = score @ inverse_root(covariance)
    return float(rotated @ rotated), len(rotated)


def _robust_wald(group: GroupScore, scores: ScoreVariance, df: float, looks: Looks) -> GroupTest:
    """The group's covariance is stretched as the scores' ``actual`` is to ``assumed``."""
    scale = np.sqrt(scores.assumed.diagonal())
    matrices = np.array([group.covariance, scores.actual, scores.assumed])
    covariance, actual, assumed = matrices / scale / scale[:, None]
    stretch = _power(covariance, 0.5) @ _power(assumed, -0.5)
    statistic, size = _wald(group.score / scale, stretch @ actual @ stretch.T)
    if df >= group.df:
        return GroupTest(statistic, size, looks.joint_p_value(statistic, size, group.df))
    # An estimated covariance matrix makes it Hotelling's T².
    spare = df - size + 1
    return GroupTest(statistic, size, looks.joint_p_value(statistic * spare / df, size, spare))


def _rao_scott(
    group: GroupScore, scores: ScoreVariance, recombined: Recombined, looks: Looks
) -> GroupTest:
    """The classical statistic, against the law that the robust covariance gives it.

    That is a sum of χ² weighted by the design effects (Rao and Scott, 1984). Only their sum and
    sum of squares are needed, so a matrix that is noisy or singular is never inverted.
    """
    classical, size = _wald(group.score, group.covariance)
    # Every member's projection rests on the reference level, however rare. The nearest orthonormal
    # ones rest on a level each.
    scale = np.sqrt(scores.assumed.diagonal())
    basis = _power(scores.assumed / scale / scale[:, None], -0.5) / scale
    if orthonormal := recombined(basis):
        effects, df, df_share = orthonormal.actual, orthonormal.df, orthonormal.df_share
    else:
        effects, df, df_share = basis @ scores.actual @ basis.T, scores.df, 1.0
    if not (total := float(effects.trace())) > 0 or _harmonic_mean(df) < scores.least_df:
        return NO_TEST
    statistic, own = classical * size / total, effects.diagonal() ** 2
    spare = min(total**2 / float((own / (df_share * df)).sum()), group.df)
    shape = total**2 / float(np.vdot(effects, effects) - (own / (df + 1)).sum())
    # Noise spreads the design effects out, which Huynh and Feldt's (1976) correction undoes.
    n_terms = scores.n_terms
    corrected = ((n_terms + 1) * shape - 2) / (n_terms - shape) if n_terms > shape else size
    shape = min(max(corrected, shape), size)
    return GroupTest(statistic, size, looks.joint_p_value(statistic * shape / size, shape, spare))


def _power(covariance: Floats, exponent: float) -> Floats:
    values, vectors, _ = dsyevd(covariance, lower=1)
    first = values.searchsorted(1e-12 * values[-1], "right")
    values, vectors = values[first:], vectors[:, first:]
    return np.asarray((vectors * values**exponent) @ vectors.T)
