"""From estimates and variances to intervals and p-values."""

import math
from typing import Protocol

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.jit import inner_kernel
from odlasso._settings import Adjustment


class Looks(Protocol):
    """How often the results may be looked at, which decides what counts as evidence."""

    def critical_values(self, level: float, df: Floats) -> Floats:
        """One for each of ``df``, or one for all."""

    def p_values(self, statistics: Floats, df: Floats) -> Floats: ...

    def joint_p_value(self, statistic: float, size: float, df: float) -> float:
        """For a Wald statistic that is ``size`` times an F."""


class OneLook:
    """Student's t and F, or the normal and χ² where the degrees of freedom are infinite."""

    def critical_values(self, level: float, df: Floats) -> Floats:
        # The quantile is slow, and most targets share their degrees of freedom.
        tail, listed = (1 - level) / 2, df.tolist()
        if listed.count(listed[0]) == len(listed) and math.isfinite(listed[0]):
            return np.asarray(-stdtrit(listed[0], tail))
        known = {of: -(ndtri(tail) if math.isinf(of) else stdtrit(of, tail)) for of in set(listed)}
        return np.fromiter(map(known.__getitem__, listed), np.float64, len(listed))

    def p_values(self, statistics: Floats, df: Floats) -> Floats:
        below = np.copysign(statistics, -1.0)
        tails: Floats = (
            ndtr(below) if math.isinf(df[0]) and np.isinf(df).all() else stdtr(df, below)
        )
        return tails + tails

    def joint_p_value(self, statistic: float, size: float, df: float) -> float:
        return float(
            chdtrc(size, statistic) if math.isinf(df) else fdtrc(size, df, statistic / size)
        )


def confirmed(p_value: Floats, level: float) -> Bools:
    """From p-values for every look. One that is NaN counts too, for a later look may have it."""
    return np.asarray(adjusted(np.fmin(p_value, 1.0), "holm") <= 1 - level)


def adjusted(p_value: Floats, method: Adjustment) -> Floats:
    """Adjust for the number of tests; a NaN is no test.

    >>> adjusted(np.array([0.01, 0.04, np.nan, 0.03]), "holm").tolist()
    [0.03, 0.06, nan, 0.06]
    """
    result = np.empty(len(p_value))
    _adjust(p_value, p_value.argsort(), method == "holm", method == "by", result)
    return result


@inner_kernel
def _adjust(p_value: Floats, order: Ints, holm: bool, dependent: bool, result: Floats) -> None:
    count, harmonic = 0, 0.0
    for place in order:
        result[place] = np.nan
        if p_value[place] <= 1:
            count += 1
            harmonic += 1 / count
    bound = 0.0 if holm else 1.0
    for rank in range(count):
        if holm:
            bound = max(bound, p_value[order[rank]] * (count - rank))
            result[order[rank]] = min(bound, 1.0)
        else:
            place, factor = order[count - 1 - rank], harmonic if dependent else 1.0
            bound = result[place] = min(bound, p_value[place] * count * factor / (count - rank))
