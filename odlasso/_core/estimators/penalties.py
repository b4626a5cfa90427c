"""The default's penalties, as multiples of λ₀ = √(log p / N).

docs/reference/method.md gives the reasons.
"""

import math

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.solvers.stepwise import Rule
from odlasso._core.sums.moments import Moments

GRID = np.array([2.0, 1.4, 1.0, 0.7, 0.5, 0.35])
_SUPPORT = 1.4
_PROJECTION = 1.6
_SUPPORT_STEPWISE = 2.0
_MOST_ADDED = 32
# With less than this share of its variance left, a feature is too collinear for a lasso to judge.
COLLINEAR = 0.05


def prediction_grid(moments: Moments, sigma: float) -> Floats:
    return np.asarray(GRID * (sigma * _base(moments)))


def support_penalty(moments: Moments) -> float:
    return _SUPPORT * _base(moments)


def projection_penalty(moments: Moments) -> float:
    """The correlation below which a projection ignores a feature. From 1 up, it ignores all."""
    return _PROJECTION * _base(moments)


def support_rule(moments: Moments) -> Rule:
    """So strict that chance seldom passes it: each false member of T makes σ too small."""
    return _rule(moments, _SUPPORT_STEPWISE, 0.0)


def projection_rule(moments: Moments) -> Rule:
    return _rule(moments, _PROJECTION, COLLINEAR)


def _rule(moments: Moments, multiple: float, collinear: float) -> Rule:
    n_rows = float(moments.gram_rows)
    bar, most_added = (multiple * _base(moments)) ** 2 * n_rows, min(int(n_rows / 6), _MOST_ADDED)
    return Rule(moments.inverse_norm, n_rows, bar, collinear, most_added)


def _base(moments: Moments) -> float:
    return math.sqrt(math.log(max(moments.n_candidates, 2)) / moments.gram_rows)
