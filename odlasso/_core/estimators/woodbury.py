"""One update of P = S⁻¹ by Woodbury's identity, and what follows from it with no product by P."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.linalg.blas import dgemm, dtrmm

from odlasso._arrays import Floats
from odlasso._core.sums.moments import Growth


@dataclass(frozen=True)
class Woodbury:
    """The new P is ``inverse``, and the old one was decay · P + F Fᵀ, with F for ``factor``.

    For the growth's deviations D and the old P, F is P D R⁻¹, where RᵀR = decay · I + DᵀP D.
    ``inverse_root`` is R⁻¹. A row x is *solved* as P (x − mean).
    """

    growth: Growth
    inverse: Floats
    factor: Floats
    inverse_root: Floats

    @functools.cached_property
    def solved_window(self) -> Floats:
        """D has the rows about their own mean, and then a multiple of that mean's distance."""
        window = self.growth.window
        solved: Floats = self._gain[:, :-1] / np.sqrt(window.weights)
        solved += self._gain[:, -1:] * (self._shift * window.past_weight / window.weights.sum())
        return solved

    def solved_again(self, solved: Floats) -> Floats:
        """Rows that were solved before this window, for the new P and means. They are used up."""
        decay = self.growth.window.decay
        multiples = self.growth.deviations.T @ solved / decay
        multiples[-1] += self._shift
        return np.asarray(
            dgemm(-1.0, multiples.T, self._gain.T, 1 / decay, solved.T, overwrite_c=1).T
        )

    @functools.cached_property
    def _gain(self) -> Floats:
        """P D, for the new P."""
        return np.asarray(dtrmm(1.0, self.inverse_root, self.factor.T).T)

    @property
    def _shift(self) -> float:
        """The multiple of D's last column by which the means moved."""
        past, weight = self.growth.window.past_weight, self.growth.window.weights.sum()
        return float(np.sqrt(weight / (past + weight) / past))
