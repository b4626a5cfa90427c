"""The linear model with absorbed ids or sparse controls."""

import math

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.controls.absorbed.ids import Absorbed
from odlasso._core.controls.buckets import Buckets
from odlasso._core.controls.protocol import Arriving, Controls, Partialled
from odlasso._core.controls.reliance import ClusterReliance, RowReliance
from odlasso._core.controls.sparse.selection import SparseControls
from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.protocol import Estimates
from odlasso._core.models.fitted import Fitted, FittedWindow
from odlasso._core.models.linear import BINARY, is_binary_with_classical_errors
from odlasso._core.models.partialled import KnownMeat, PartialledMoments, PartialledRegression
from odlasso._core.models.point import Point
from odlasso._core.models.protocol import Model
from odlasso._core.models.regression import Regression
from odlasso._core.state.stateful import Swap
from odlasso._core.sums.forgetting import Ageing
from odlasso._core.sums.moments import Moments
from odlasso._data.batch import Batch, ControlKind
from odlasso._data.features import Targets
from odlasso._settings import ModelSettings

_FEWEST_ROWS = 5


class Controlled(Model):
    """Of ``rows``, only the moments are used: those of the features and y as they came."""

    linearises = False

    def __init__(
        self, settings: ModelSettings, targets: Targets, rows: Regression, kind: ControlKind
    ) -> None:
        super().__init__()
        self._settings, self._targets, self.rows, self.kind = settings, targets, rows, kind
        n_features, cov_type = rows.moments.n_features, settings.cov_type
        self.controls: Controls = (Absorbed if kind == "absorbed" else SparseControls)(
            n_features, cov_type
        )
        self.buckets = Buckets() if cov_type == "clustered" else None
        self.by_cluster = ClusterReliance(n_features=n_features) if self.buckets else None
        self.by_row = RowReliance(n_features=n_features) if cov_type == "hc" else None
        self._regression: PartialledRegression | None = None
        self._watched: PartialledRegression | None = None

    @property
    def regression(self) -> PartialledRegression:
        if self._regression is None:
            moments = self.rows.moments
            left = self.controls.partialled(moments) if moments.n_rows else None
            nothing = Partialled(np.zeros((moments.width, moments.width)), 1)
            self._regression = self._regression_of(left or nothing)
        return self._regression

    @property
    def watched(self) -> Regression:
        return self._watched or self.regression

    @property
    def stored(self) -> Regression:
        return self.rows

    @property
    def raw_moments(self) -> Moments:
        return self.rows.moments

    @property
    def n_rows(self) -> int:
        return self.rows.moments.n_rows

    @property
    def fitted(self) -> Fitted:
        left = self.regression
        return Fitted(left.moments, left.fit.slopes, left.noise, left.fit)

    @property
    def current_point(self) -> Point:
        return Point.through(self.rows.moments.mean, self.regression.fit.slopes)

    def take(
        self, batch: Batch, ageing: Ageing, path: LassoPath | None, point: Point | None
    ) -> FittedWindow:
        assert path
        moments, buckets = self.rows.moments, None
        y = batch.y if batch.offsets is None else batch.y - batch.offsets
        moments.add(window := moments.window_of(batch.X, y, batch.weights))
        if self.buckets and batch.clusters is not None:
            buckets, moves = self.buckets.admit(batch.clusters)
            self._regroup(moves)
        arriving = Arriving(batch, window.columns.T.copy(), window.weights, buckets)
        taken = self.controls.add(arriving, moments, path.lasso)
        if reliance := self.by_cluster or self.by_row:
            reliance.add(arriving, taken)
        if not math.isnan(path.penalty) and (n_told := np.count_nonzero(taken.weights)):
            path.prediction_error = float(taken.weights @ taken.errors**2) / n_told
        self._regression, self._watched = None, self._regression_of(taken.so_far)
        left, fit, columns = self._watched, self._watched.fit, taken.rows.T.copy()
        self._keep_fit(path, fit.slopes)
        residuals = columns[-1] - fit.slopes @ columns[:-1]
        return FittedWindow(
            left.moments,
            fit.slopes,
            left.noise,
            fit,
            window.columns,
            columns,
            taken.weights,
            taken.weights,
            residuals,
            fit.contrasts,
            1.0,
        )

    def contributions(self, batch: Batch) -> Floats:
        """What each row's controls add to its prediction."""
        moments, slopes = self.rows.moments, self.regression.fit.slopes
        usual = moments.mean[-1] - slopes @ moments.mean[:-1]
        return np.asarray(self.controls.contributions(batch, moments, slopes) - usual)

    def absorb(self, other: "Controlled", path: LassoPath, other_path: LassoPath) -> Moments:
        theirs = other.regression.moments
        if self.buckets and other.buckets:
            for each, moves in zip((self, other), self.buckets.unite(other.buckets), strict=True):
                each._regroup(moves)
        self.rows.moments.merge(other.rows.moments)
        self._merge_all(other, None, besides=[self.rows])
        self._regression = self._watched = None
        self._keep_fit(path, self.regression.fit.slopes)
        path.prediction_error = other_path.prediction_error
        # The controls take out the difference between the two models' means.
        theirs.mean = self.rows.moments.mean.copy()
        return theirs

    def estimates(self, path: LassoPath) -> Estimates:
        estimates, left = self.regression.estimates(path), self.regression.moments
        estimates.explained = (self.rows.moments.varying & ~left.varying)[self._targets.columns]
        if self.kind == "sparse":
            estimates.method = "debiased_lasso"
        return estimates

    @property
    def obstacle(self) -> str | None:
        left = self.regression.moments
        if left.gram_rows >= max(_FEWEST_ROWS, left.n_varying + 3):
            is_explained = self.rows.moments.varying[-1] and not left.varying[-1]
            return "constant_response: the controls explain all of y" if is_explained else None
        return (
            f"too_few_rows: of {self.n_rows:,} rows, the controls leave {left.gram_rows - 1:,.0f} "
            f"degrees of freedom for {left.n_features} features. Each level of an absorbed id uses "
            "one"
        )

    def cautions(self, drifting: bool) -> list[str]:
        is_binary = is_binary_with_classical_errors(self.regression)
        return [*self.regression.warnings, *[f"{BINARY}; set cov_type to 'hc'"] * is_binary]

    def stand_alone(self, left: PartialledRegression) -> None:
        """For a copy without the controls, whose regression is to follow a recoding."""
        self.left = self._regression = left

    def after_swap(self, moments: Moments, swap: Swap) -> None:
        self._regression = self._watched = None

    def _regroup(self, moves: Ints | None) -> None:
        if moves is not None and self.by_cluster:
            self.by_cluster.regroup(moves)
            self.controls.regroup(moves)

    def _keep_fit(self, path: LassoPath, slopes: Floats) -> None:
        mean = self.rows.moments.mean
        path.slopes[:], path.intercepts[:], path.penalty = (
            slopes,
            mean[-1] - slopes @ mean[:-1],
            0.0,
        )

    def _regression_of(self, left: Partialled) -> PartialledRegression:
        moments, by_cluster = self.rows.moments, self.by_cluster
        reliance = by_cluster or self.by_row
        counts = reliance.counts(left.n_rows) if reliance else np.ones(moments.n_features)
        counts = np.fmin(counts, left.most_counts).clip(min=1)
        covariance = KnownMeat(self._targets, left.meat, counts, by_cluster)
        own = PartialledMoments(moments, left)
        return PartialledRegression(self._settings, self._targets, own, covariance, left.warnings)
