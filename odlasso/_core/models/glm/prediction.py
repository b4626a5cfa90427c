"""The fit that a GLM predicts with: the lasso that is best by Akaike's criterion.

Generalised cross-validation would rest on Pearson's χ², which one unlikely row can decide.
"""

import math
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.estimators.gcv import residual_sums
from odlasso._core.estimators.path import LassoPath
from odlasso._core.models.glm.linearised import Linearised
from odlasso._core.models.glm.raw import RawRows
from odlasso._core.models.regression import Regression
from odlasso._families.family import GlmFamily


class Fits(NamedTuple):
    """``regression`` has both the ``folded`` and the ``held`` rows."""

    family: GlmFamily
    folded: Linearised
    held: RawRows
    regression: Regression

    def refit(self, path: LassoPath, dispersion: float, separated: Floats) -> None:
        """``separated`` has the slopes that have no finite estimate, and else zeros."""
        moments = self.regression.moments
        tuning = self.regression.default.tuning(moments, math.sqrt(dispersion))
        path.solve(moments, tuning)
        self._keep(path, separated)
        taken_up = moments.usual_recency * dispersion + self.regression.excess_noise(dispersion)
        risks = self._deviances(path) + 2 * taken_up * np.count_nonzero(path.slopes, axis=1)
        # Equal fits can differ by rounding; they tie, and ties go to the largest penalty.
        least = risks.min()
        path.choose(moments, tuning, int(np.argmax(risks <= least + 1e-9 * abs(least))))
        self._keep(path, separated)

    def _keep(self, path: LassoPath, separated: Floats) -> None:
        """A separated slope has so little information that a lasso would drop it."""
        if len(kept := np.flatnonzero(separated)):
            means = self.regression.moments.mean[kept]
            path.intercepts += (path.slopes[:, kept] - separated[kept]) @ means
            path.slopes[:, kept] = separated[kept]

    def _deviances(self, path: LassoPath) -> Floats:
        """Exact for the held rows. A quadratic underrates the harm of shrinking a strong fit."""
        deviances, moments, held = np.zeros(len(path.slopes)), self.folded.moments, self.held
        if moments.n_rows:
            missed = moments.mean[-1] - path.slopes @ moments.mean[:-1] - path.intercepts
            rss = residual_sums(moments, path.slopes) + moments.total_weight * missed**2
            deviances += self.folded.pending_decay * rss
        if len(held):
            etas = path.intercepts[:, None] + path.slopes @ held.columns + held.offsets
            deviances += [self.family.deviance(held.y, eta, held.weights) for eta in etas]
        return deviances
