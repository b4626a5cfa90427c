"""The test that all coefficients of a group are zero."""

import math
from collections.abc import Callable

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.covariance.protocol import ScoreVariance
from odlasso._core.estimators.protocol import GroupScore
from odlasso._core.estimators.refit import inverse_root
from odlasso._core.inference.significance import Looks
from odlasso._result import GroupTest

NO_TEST = GroupTest(math.nan, 0, math.nan)
# From this times q^1.5 degrees of freedom, the noise in a robust matrix of q terms moves a Wald
# statistic by under a tenth of its deviation.
_DF_TO_INVERT = 10


# The variance of the scores of these combinations of a group's projections, if it is known.
Recombined = Callable[[Floats], ScoreVariance | None]


def joint_test(
    group: GroupScore, scores: ScoreVariance, recombined: Recombined, looks: Looks
) -> GroupTest:
    """``scores`` has the group's own blocks, and its members' degrees of freedom."""
    matrices = np.array([group.covariance, scores.actual, scores.assumed])
    is_sound = np.isfinite(matrices).all() and matrices.diagonal(0, 1, 2).min() > 0
    if not (is_sound and group.df >= 1):
        return NO_TEST
    if scores.actual is scores.assumed:
        statistic, size = _wald(group.score, group.covariance)
        return GroupTest(statistic, size, looks.joint_p_value(statistic, size, group.df))
    if (df := _harmonic_mean(scores.df)) >= _DF_TO_INVERT * len(group.score) ** 1.5:
        return _robust_wald(group, scores, df, looks)
    return _rao_scott(group, scores, recombined, looks)


def _harmonic_mean(values: Floats) -> float:
    return float(len(values) / (1 / values).sum())


def _wald(score: Floats, covariance: Floats) -> tuple[float, int]:
    rotated = score @ inverse_root(covariance)
    return float(rotated @ rotated), len(rotated)


def _robust_wald(group: GroupScore, scores: ScoreVariance, df: float, looks: Looks) -> GroupTest:
    """The group's covariance is stretched as the scores' ``actual`` is to ``assumed``."""
    scale = np.sqrt(scores.assumed.diagonal())
    covariance, actual, assumed = (
        matrix / scale / scale[:, None]
        for matrix in (group.covariance, scores.actual, scores.assumed)
    )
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
    values, vectors = np.linalg.eigh(covariance)
    kept = slice(values.searchsorted(1e-12 * values[-1], "right"), None)
    return np.asarray((vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T)
