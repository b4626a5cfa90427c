"""The rows of one of two models that have been merged."""

from dataclasses import dataclass

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.gram.dense import Contrasts
from odlasso._core.sums.moments import Moments


@dataclass(frozen=True)
class Partition:
    """That model's own ``moments``. Its means lie ``offset`` from the merged means."""

    moments: Moments
    offset: Floats

    @classmethod
    def of(cls, moments: Moments, merged: Moments) -> "Partition":
        return cls(moments, moments.mean - merged.mean)

    def products(self, contrast: Floats) -> Floats:
        """Σ w x (x·c) over its rows, about the merged means."""
        between = self.moments.total_weight * (self.offset @ contrast) * self.offset
        return np.asarray(self.moments.gram.times(contrast[None])[0] + between)

    def forms(self, contrasts: Contrasts) -> Floats:
        """Σ w (x·c)² for each contrast c, likewise."""
        between = self.moments.total_weight * (contrasts @ self.offset) ** 2
        return np.asarray(self.moments.gram.forms(contrasts) + between).clip(min=0)

    def rss(self, slopes: Floats) -> float:
        return float(self.forms(np.append(-slopes, 1.0)[None])[0])
