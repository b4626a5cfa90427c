"""The diagonal of the sandwich P M P under least squares, carried from window to window.

Finding it anew takes p³ operations. A window of n rows changes P and M by a rank of about n, and
following that takes 4 n p².
"""

import numpy as np
from scipy.linalg.blas import dgemm, dsymm

from odlasso._arrays import Floats
from odlasso._core.estimators.woodbury import Woodbury
from odlasso._core.state.axes import COLUMNS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful

# Rounding adds up to about so many times that of finding it anew, and no more.
_MOST_ROUNDING = 100.0


class SandwichDiagonal(Stateful):
    """``rounded`` adds up the earlier ``values``, whose rounding today's have inherited.

    Both are saved, so that a model that is opened again goes on with the same digits.
    """

    values: Floats = field("diagonal.values", COLUMNS, merge=Merge.REFIT)
    rounded: Floats = field("diagonal.rounded", COLUMNS, merge=Merge.REFIT)

    def __init__(self, n_features: int) -> None:
        super().__init__(n_features=n_features)

    @property
    def is_accurate(self) -> bool:
        return bool((self.rounded <= _MOST_ROUNDING * self.values).all())

    @property
    def is_new(self) -> bool:
        return not self.rounded.any()

    def follow(
        self, woodbury: Woodbury, meat: Floats, shift: Floats, decay: float, solved: Floats
    ) -> None:
        """``meat`` has M's lower triangle from before the window. ``solved`` is P times its scores.

        ``shift`` and ``decay`` are as for ``Meat.add``.
        """
        factor, of_rows = woodbury.factor.T, woodbury.growth.window.decay
        # All that P multiplies is stacked, so that P is read once.
        stacked = np.empty((len(factor) + 2, len(meat)))
        stacked[:-2] = dsymm(1.0, meat.T, factor.T, c=stacked[:-2].T, overwrite_c=1).T
        stacked[-2], stacked[-1] = shift, meat[-1] - meat[-1, -1] / 2 * shift
        mapped = stacked @ woodbury.inverse
        # P M P lost the diagonal of (2 · decay · P M F + F FᵀM F) Fᵀ, for the rows' decay.
        inner = stacked[:-2] @ factor.T
        left = dgemm(1.0, factor.T, inner.T, 2 * of_rows, mapped[:-2].T, overwrite_c=1)
        lost = np.einsum("ij,ij->j", left.T, factor)
        past = (self.values - lost) / of_rows**2 - 2 * mapped[-2] * mapped[-1]
        self.rounded = decay / of_rows**2 * (self.rounded + self.values)
        self.values = decay * past + np.einsum("ij,ij->i", solved, solved)
