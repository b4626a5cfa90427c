"""Whether the noise is larger in the very rows that a coefficient rests on."""

import math
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import inner_kernel
from odlasso._core.models.fitted import FittedWindow
from odlasso._core.state.axes import TARGETS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful

# Errors that should be a fifth larger make a 95% interval cover 0.90.
_CLEARLY_LARGER = 1.2
_CAUTION = 10.0


class Sums(NamedTuple):
    leverage: Floats
    observed: Floats
    observed_squares: Floats
    totals: Floats


@inner_kernel
def add_variances(
    sums: Sums,
    z: Floats,
    squares: Floats,
    n_rows: float,
    information: Floats,
    residuals: Floats,
    recency: Floats,
) -> None:
    """``squares`` is each z's Σ w z² over all ``n_rows``."""
    for target in range(len(z)):
        row, scale = z[target], n_rows / squares[target] if squares[target] > 0 else 0.0
        leverage = observed = observed_squares = 0.0
        for i in range(len(row)):
            h = row[i] ** 2 * scale * information[i] * recency[i]
            hq = h * (information[i] * residuals[i] ** 2)
            leverage, observed, observed_squares = (
                leverage + h,
                observed + hq,
                observed_squares + hq**2,
            )
        sums.leverage[target] += leverage
        sums.observed[target] += observed
        sums.observed_squares[target] += observed_squares
    for i in range(len(residuals)):
        # The first row of an absorbed level tells nothing.
        sums.totals[0] += recency[i] * (information[i] > 0)
        sums.totals[1] += information[i] * residuals[i] ** 2 * recency[i]


@inner_kernel
def _ratios(sums: tuple[Floats, ...], unit_noise: bool, ratios: Floats) -> None:
    leverage, squares, observed_squares, totals = sums
    noise = 1.0 if unit_noise else totals[1] / totals[0]
    bar = 2 * math.log(_CAUTION * (len(ratios) + 10))
    for target in range(len(ratios)):
        observed = squares[target]
        excess = observed / (leverage[target] * noise)
        # The likelihood ratio of a χ² with a degree of freedom for each row that counts. A normal
        # test could never be sure where a few rows dominate, which is where the errors are worst.
        n_rows = observed**2 / observed_squares[target]
        is_sure = excess > _CLEARLY_LARGER**2 and n_rows * (excess - 1 - math.log(excess)) > bar
        ratios[target] = math.sqrt(excess) if is_sure else 0.0


class UnequalVariance(Stateful):
    """With a row's leverage h = w z², scaled to a mean of one, and its squared residual q = w e².

    Per target, ``leverage`` is Σ h, ``observed`` Σ h q, and ``observed_squares`` Σ (h q)².
    ``totals`` is the number of rows, and Σ q.
    """

    leverage: Floats = field("watch.spread.leverage", TARGETS, merge=Merge.ADD, fades=1)
    observed: Floats = field("watch.spread.observed", TARGETS, merge=Merge.ADD, fades=1)
    observed_squares: Floats = field("watch.spread.doubt", TARGETS, merge=Merge.ADD, fades=2)
    totals: Floats = field("watch.spread.totals", 2, merge=Merge.ADD, fades=1)

    def __init__(self, targets: Ints) -> None:
        super().__init__(n_targets=len(targets))

    def add(self, fitted: FittedWindow, recency: Floats, z: Floats, squares: Floats) -> None:
        if (decay := fitted.decay) < 1:
            for sums, power in zip(self.sums, (1, 1, 2, 1), strict=True):
                sums *= decay**power
        rows = np.array(fitted.information), fitted.residuals, recency
        add_variances(self.sums, z, squares, fitted.moments.n_recent, *rows)

    @property
    def robust_over_classical(self) -> Floats:
        """Of each target's variance."""
        return np.asarray(self.observed / self.leverage * (self.totals[0] / self.totals[1]))

    @property
    def sums(self) -> Sums:
        return Sums(self.leverage, self.observed, self.observed_squares, self.totals)

    def ratios(self, unit_noise: bool) -> Floats:
        """Robust errors over classical ones, where they are larger beyond doubt. Else zero."""
        ratios = np.empty(len(self.observed_squares))
        _ratios(
            (self.leverage, self.observed, self.observed_squares, self.totals), unit_noise, ratios
        )
        return ratios
