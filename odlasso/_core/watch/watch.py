"""The watches of one model."""

from dataclasses import replace

import numpy as np

from odlasso._core.covariance.clustered import Clustered
from odlasso._core.covariance.protocol import Covariance
from odlasso._core.footprint import starts_factored
from odlasso._core.sums.moments import Moments
from odlasso._core.watch.drift import Drift
from odlasso._core.watch.extremes import Extremes
from odlasso._core.watch.fitted import FittedWindow
from odlasso._core.watch.variance import UnequalVariance
from odlasso._data.batch import Floats
from odlasso._data.features import Targets
from odlasso._settings import ModelSettings


class Watch:
    """``columns`` are the features that it watches, and y. A wide model watches its targets."""

    def __init__(self, settings: ModelSettings, targets: Targets, n_features: int) -> None:
        self._whole = not starts_factored(settings, n_features)
        self.columns = np.append(
            np.arange(n_features) if self._whole else targets.columns, n_features
        )
        self.extremes = Extremes(len(self.columns))
        self.drift = Drift(self.columns, serial=settings.cov_type == "hac")
        self.variance = (
            UnequalVariance(targets.columns) if settings.cov_type == "classical" else None
        )

    # A column that has not varied divides zero by zero, and is then no evidence.
    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def add(self, fitted: FittedWindow, window: int, covariance: Covariance) -> None:
        part = fitted
        if not self._whole:
            part = replace(
                fitted, columns=fitted.columns[self.columns], centred=fitted.centred[self.columns]
            )
        self.extremes.add(part, window)
        if fitted.moments.truncated:
            # The fit has seen only part of the past, and its errors would pass for a change.
            self.drift.since[:] = 0
            return
        self.drift.add(part, window, self.by_cluster(fitted.moments, covariance))
        if self.variance:
            self.variance.add(fitted)

    def by_cluster(self, moments: Moments, covariance: Covariance) -> Floats | None:
        """The variance of all scores so far, where rows are clustered."""
        if isinstance(covariance, Clustered):
            return covariance.squared_scores(moments).take(self.columns)
        return None
