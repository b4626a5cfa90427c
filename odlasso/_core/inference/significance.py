"""From estimates and variances to intervals and p-values."""

import math
from typing import Protocol

import numpy as np
from scipy.special import ndtr, stdtr

# For single numbers, these spare the overhead of a ufunc.
from scipy.special.cython_special import chdtrc, fdtrc, ndtri, stdtrit

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import inner_kernel
from odlasso._settings import Adjustment


class Looks(Protocol):
    """How often the results may be looked at, which decides what counts as evidence."""

    def critical_values(self, level: float, df: Floats) -> Floats:
        """One for each of ``df``."""

    def p_values(self, statistics: Floats, df: Floats) -> Floats: ...

    def joint_p_value(self, statistic: float, size: float, df: float) -> float:
        """For a Wald statistic that is ``size`` times an F."""


class OneLook:
    """Student's t and F, or the normal and χ² where the degrees of freedom are infinite."""

    def critical_values(self, level: float, df: Floats) -> Floats:
        tail, values = (1 - level) / 2, np.empty(len(df))
        if _expand_quantiles(-ndtri(tail), df, values):
            # The exact quantile is slow, and most targets share their degrees of freedom.
            listed = df[few := np.isnan(values)].tolist()
            known = {of: -stdtrit(of, tail) for of in set(listed)}
            values[few] = [known[of] for of in listed]
        return values

    def p_values(self, statistics: Floats, df: Floats) -> Floats:
        below = np.copysign(statistics, -1.0)
        tails: Floats = (
            ndtr(below) if math.isinf(df[0]) and np.isinf(df).all() else stdtr(df, below)
        )
        return tails + tails

    def joint_p_value(self, statistic: float, size: float, df: float) -> float:
        size, statistic = float(size), float(statistic)
        if math.isinf(df):
            return float(chdtrc(size, statistic))
        return float(fdtrc(size, float(df), statistic / size))


@inner_kernel
def _expand_quantiles(z: float, df: Floats, values: Floats) -> int:
    """Student's from the normal ``z``, by Fisher's series in 1 / df.

    Where that is not exact to rounding it leaves NaN, and returns how often.
    """
    q, n_left = z * z, 0
    terms = (
        (q + 1) / 4,
        ((5 * q + 16) * q + 3) / 96,
        (((3 * q + 19) * q + 17) * q - 15) / 384,
        ((((79 * q + 776) * q + 1482) * q - 1920) * q - 945) / 92160,
        (((((27 * q + 339) * q + 930) * q - 1782) * q - 765) * q + 17955) / 368640,
    )
    for i in range(len(df)):
        excess, is_exact = 0.0, df[i] > 50 * (q + 2)
        for place in range(len(terms) - 1, -1, -1):
            excess = (excess + terms[place]) / df[i]
        values[i], n_left = z + z * excess if is_exact else np.nan, n_left + (not is_exact)
    return n_left


def confirmed(p_value: Floats, level: float) -> dict[int, float]:
    """From p-values for every look: the positions that pass Holm's test, with their adjusted ones.

    A NaN counts as a test too, for a later look may have it.

    >>> confirmed(np.array([0.5, 0.01, np.nan]), 0.95)
    {1: 0.03}
    """
    values = adjusted(np.fmin(p_value, 1.0), "holm")
    passed = (values <= 1 - level).nonzero()[0]
    return dict(zip(passed.tolist(), values[passed].tolist(), strict=True))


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
