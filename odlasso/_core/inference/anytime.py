"""Intervals and tests that hold at every window at once.

They follow Lindon, Ham, Tingley and Bojinov, "Anytime-valid inference in linear models". The
evidence against a hypothesis is an e-value, which under it ever reaches 1/α with chance α at most.
"""

import math
from dataclasses import dataclass

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.jit import inner_kernel
from odlasso._core.sums.moments import Moments

# The paper's g. It keeps the intervals within twice the fixed ones from 200 rows to a million.
_PRIOR_ROWS = 200.0
# A statistic that forgets passes any bound in the end. With this, it holds for 20 half-lives.
_FORGETTING_DISCOUNT = 10.0
# The formulas reach their normal limit smoothly.
_MOST_DF = 1e12


@dataclass
class EveryLook:
    """``prior_share`` is g / (g + n), and ``discount`` divides each e-value.

    >>> looks = EveryLook(11.58 / 111.58)
    >>> print(f"{looks.critical_values(0.95, np.array([92.0]))[0]:.3f}")
    3.104
    """

    prior_share: float
    discount: float = 1.0
    bias_allowance: float = 1.0

    @classmethod
    def at(cls, moments: Moments) -> "EveryLook":
        share = _PRIOR_ROWS / (_PRIOR_ROWS + moments.effective_rows)
        return cls(share, _FORGETTING_DISCOUNT if moments.forgets else 1.0, moments.bias_allowance)

    def critical_values(self, level: float, df: Floats) -> Floats:
        """Infinite while no t could be evidence enough."""
        df, share = np.minimum(df, _MOST_DF), self.prior_share
        gap = -np.expm1(math.log(share * ((1 - level) / self.discount) ** 2) / (df + 1))
        room = 1 - gap - share
        squares: Floats = np.divide(df * gap, room, out=np.full(len(df), np.inf), where=room > 0)
        squares *= self.bias_allowance
        return np.sqrt(squares)

    def p_values(self, statistics: Floats, df: Floats) -> Floats:
        return self._p_values(statistics**2, 1.0, df)

    def joint_p_value(self, statistic: float, size: float, df: float) -> float:
        return float(
            self._p_values(np.array([statistic]), float(size), np.array([df], np.float64))[0]
        )

    def _p_values(self, squares: Floats, size: float, df: Floats) -> Floats:
        squares /= self.bias_allowance
        _to_p_values(squares, size, df, self.prior_share, self.discount)
        return squares


@inner_kernel
def _to_p_values(squares: Floats, size: float, df: Floats, share: float, discount: float) -> None:
    for i in range(len(squares)):
        own = min(df[i], _MOST_DF)
        ratio = min(squares[i] / own, 1e300)
        evidence = (own + size) * (math.log1p(ratio) - math.log1p(share * ratio))
        log_e = (size * math.log(share) + evidence) / 2 - math.log(discount)
        squares[i] = np.nan if math.isnan(squares[i] + df[i]) else math.exp(-max(log_e, 0.0))
