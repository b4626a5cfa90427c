"""The watches of one model."""

import numpy as np

from odlasso._core.covariance.clustered import Clustered
from odlasso._core.covariance.protocol import Covariance
from odlasso._core.watch.drift import Drift
from odlasso._core.watch.extremes import Extremes
from odlasso._core.watch.seen import Seen
from odlasso._core.watch.spread import Spread
from odlasso._data.features import Targets
from odlasso._settings import CovType


class Watch:
    def __init__(self, cov_type: CovType, targets: Targets, n_features: int) -> None:
        self.extremes = Extremes(n_features + 1)
        self.drift = Drift(n_features + 1, serial=cov_type == "hac")
        self.spread = Spread(targets.columns) if cov_type == "classical" else None

    # A column that has not varied divides zero by zero, and is then no evidence.
    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def add(self, seen: Seen, window: int, covariance: Covariance) -> None:
        self.extremes.add(seen, window)
        if seen.moments.truncated:
            # The fit has seen only part of the past, and its errors would pass for a change.
            self.drift.since[:] = 0
            return
        by_cluster = (
            covariance.squared_scores(seen.moments) if isinstance(covariance, Clustered) else None
        )
        self.drift.add(seen, window, by_cluster)
        if self.spread:
            self.spread.add(seen)
