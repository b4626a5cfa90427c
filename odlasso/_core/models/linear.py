"""The linear model, whose rows are a regression as they stand."""

import numpy as np

from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.protocol import Estimates
from odlasso._core.models.fitted import Fitted, FittedWindow
from odlasso._core.models.point import Point
from odlasso._core.models.protocol import Model
from odlasso._core.models.regression import Regression
from odlasso._core.sums.forgetting import Ageing
from odlasso._core.sums.moments import Moments
from odlasso._data.batch import Batch

BINARY = (
    "binary_response: y is only ever 0 or 1, so a linear model's classical standard errors can be "
    "far too small"
)


class Linear(Model):
    linearises = False

    def __init__(self, regression: Regression) -> None:
        super().__init__()
        self.rows = regression

    @property
    def regression(self) -> Regression:
        return self.rows

    @property
    def stored(self) -> Regression:
        return self.rows

    @property
    def n_rows(self) -> int:
        return self.rows.moments.n_rows

    @property
    def fitted(self) -> Fitted:
        return Fitted(self.rows.moments, self.rows.fit.slopes, self.rows.noise, self.rows.fit)

    @property
    def current_point(self) -> Point:
        moments = self.rows.moments
        return Point.through(moments.mean, self.rows.fit.slopes)

    def take(
        self, batch: Batch, ageing: Ageing, path: LassoPath | None, point: Point | None
    ) -> FittedWindow:
        moments = self.rows.moments
        y = batch.y if batch.offsets is None else batch.y - batch.offsets
        window = moments.window_of(batch.X, y, batch.weights, batch.clusters, ageing)
        step, errors = self.rows.add(window, path)
        return FittedWindow(
            moments,
            step.slopes,
            self.rows.noise,
            step.fit,
            window.columns,
            step.centred,
            window.precisions,
            window.precisions,
            errors.values,
            step.contrasts,
            ageing.decay,
        )

    def absorb(self, other: "Linear", path: LassoPath, other_path: LassoPath) -> Moments:
        theirs = other.rows.moments
        if self.n_rows:
            contrast = np.append(-path.lasso, 1.0)
            missed = contrast @ theirs.mean - path.intercepts[path.chosen]
            rss = max(theirs.gram.forms(contrast[None])[0], 0.0) + theirs.total_weight * missed**2
            path.prediction_error = float(rss) / theirs.n_rows
        else:
            path.prediction_error = other_path.prediction_error
        self.merge(other)
        self.rows.refit(path)
        return theirs

    def estimates(self, path: LassoPath) -> Estimates:
        return self.rows.estimates(path)

    def cautions(self, drifting: bool) -> list[str]:
        if not is_binary_with_classical_errors(self.rows):
            return []
        return [f"{BINARY}; set family to 'binomial' (--family binomial), or cov_type to 'hc'"]


def is_binary_with_classical_errors(regression: Regression) -> bool:
    if regression.is_robust or not (moments := regression.moments).values:
        return False
    zero, values = -moments.origin[-1], moments.values
    return bool(
        values.lowest[-1] == zero and values.highest[-1] - zero == 1 and moments.two_valued[-1]
    )
