"""The watches of one model."""

from dataclasses import replace

import numpy as np

from odlasso._core.covariance.protocol import Covariance
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments
from odlasso._core.watch.drift import Drift
from odlasso._core.watch.extremes import Extremes
from odlasso._core.watch.fitted import FittedWindow
from odlasso._core.watch.variance import UnequalVariance
from odlasso._data.batch import Floats
from odlasso._data.features import Targets
from odlasso._settings import ModelSettings


class Watch(Stateful):
    """``columns`` are the features that it watches, and y. A wide model watches its targets."""

    def __init__(
        self, settings: ModelSettings, targets: Targets, n_features: int, factored: bool
    ) -> None:
        super().__init__()
        self._whole = not factored
        self.columns = np.append(targets.columns if factored else np.arange(n_features), n_features)
        self.extremes = Extremes(self.columns)
        self.drift = Drift(self.columns, serial=settings.cov_type == "hac")
        is_classical = settings.cov_type == "classical"
        self.variance = UnequalVariance(targets.columns) if is_classical else None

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
        variances = covariance.squared_scores(moments)
        return None if variances is None else variances.take(self.columns)
