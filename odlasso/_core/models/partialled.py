"""What controls leave of the features and y, as a regression that all of the inference can read."""

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.controls.protocol import Partialled
from odlasso._core.controls.reliance import ClusterReliance
from odlasso._core.covariance.protocol import Covariance, Directions, ScoreVariance
from odlasso._core.covariance.residuals import Errors, Residuals
from odlasso._core.estimators.least_squares import LeastSquares
from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.precision import Precision
from odlasso._core.estimators.protocol import Estimates, Fit, Step
from odlasso._core.models.regression import Regression
from odlasso._core.state.axes import COLUMNS, FEATURES
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._data.features import Targets
from odlasso._settings import ModelSettings

# A fit takes half at most from the scores of two rows or clusters, or more.
_MOST_RESTORED = 2.0
# An estimated meat may have no variance at all where very few rows inform it.
_LEAST_SHARE = 0.01


class PartialledMoments(Moments):
    """The means and the kinds of values are those of the rows as they came."""

    def __init__(self, raw: Moments, left: Partialled) -> None:
        super().__init__(raw.n_features, standardised=True, factored=False)
        self.n_rows, self.total_weight, self.values = raw.n_rows, raw.total_weight, raw.values
        self.origin, self.mean = raw.origin, raw.mean.copy()
        self.n_recent = self.squared_recency = float(left.n_rows)
        self.bias_allowance = left.bias_allowance
        self.gram.dense().matrix = left.gram.copy()
        self.squares, self._shares = self.gram.diagonal(), raw.share_high

    def _shares_high(self) -> Floats:
        return self._shares


class KnownMeat(Covariance):
    """``counts`` is, for each feature, the equal rows or clusters that its estimate rests on.

    Without a meat the errors are classical. With clusters, ``between`` is the covariance of the
    columns' totals, as they came. The constant's score is taken to be independent of the others.
    """

    meat: Floats = field("meat", COLUMNS, COLUMNS, merge=Merge.NEVER, holds=Holds.PRODUCTS)
    between: Floats = field("between", COLUMNS, COLUMNS, merge=Merge.NEVER, holds=Holds.PRODUCTS)
    counts: Floats = field("counts", FEATURES, merge=Merge.NEVER)

    def __init__(
        self,
        targets: Targets,
        meat: Floats | None,
        counts: Floats,
        by_cluster: ClusterReliance | None,
    ) -> None:
        super().__init__(n_features=len(counts))
        self._pairs, self._is_robust = Pairs(targets), meat is not None
        self._n_clusters = by_cluster.n_clusters if by_cluster else 0
        if by_cluster and self._n_clusters:
            self.between = by_cluster.between()
        self.meat, self.counts = self.meat if meat is None else meat.copy(), counts

    def add(self, moments: Moments, step: Step, errors: Errors) -> None:
        raise NotImplementedError

    @property
    def obstacle(self) -> str | None:
        return "too_few_rows: all rows so far are in one cluster" if self._n_clusters == 1 else None

    def squared_scores(self, moments: Moments, residuals: Residuals) -> Floats | None:
        return self.meat.diagonal() if self._n_clusters else None

    def clusters_behind(self, moments: Moments) -> Floats | None:
        return np.append(self.counts, self._n_clusters) if self._n_clusters else None

    def design_effects(self, moments: Moments, slopes: Floats) -> Floats:
        """``moments`` are those of the rows as they came."""
        independent = moments.total_weight / moments.n_rows * moments.gram.forms(slopes)
        return np.asarray(np.fmax(((slopes @ self.between) * slopes).sum(axis=1) / independent, 1))

    def variance(self, moments: Moments, residuals: Residuals, fit: Fit | None) -> ScoreVariance:
        assert isinstance(fit, LeastSquares)
        directions = Directions(self._pairs, fit.contrasts, fit.squares)
        return self.variance_along(moments, residuals, fit, directions)

    def orthonormal_variance(
        self, moments: Moments, residuals: Residuals, fit: Fit, contrasts: Floats, columns: Ints
    ) -> ScoreVariance:
        size = len(contrasts)
        squares = np.append(np.ones(size), np.eye(size))
        directions = Directions(Pairs.of_one_group(size), contrasts, squares)
        return self._robust(moments, fit, directions, self.counts[columns])

    def variance_along(
        self, moments: Moments, residuals: Residuals, fit: Fit, directions: Directions
    ) -> ScoreVariance:
        pairs, contrasts, squares, n_rows, _ = directions
        if not self._is_robust:
            return ScoreVariance(squares, squares, np.full(pairs.n_targets, np.inf))
        # Welch's number for a sum of coefficients, and at most that of its best-informed term.
        parts = (contrasts[:, :-1] @ moments.gram.dense().matrix[:-1, :-1]) ** 2 * fit.variances
        parts = np.column_stack([parts, contrasts[:, -1] ** 2 * moments.total_weight])
        shares = parts / parts.sum(axis=1, keepdims=True).clip(min=1e-300)
        each = np.append(self.counts, self._n_clusters or moments.n_rows)
        counts = np.fmin(1 / (shares**2 @ (1 / each)).clip(min=1e-300), shares @ each)
        return self._robust(moments, fit, directions, np.fmin(counts, n_rows).clip(min=1))

    def _robust(
        self, moments: Moments, fit: Fit, directions: Directions, counts: Floats
    ) -> ScoreVariance:
        pairs, contrasts, squares, _, _ = directions
        meat, own = self.meat / fit.noise.sigma**2, slice(pairs.n_targets)
        meat[-1] = meat[:, -1] = 0.0
        meat[-1, -1] = moments.total_weight
        if self._n_clusters:
            meat[-1, -1] = self.between[-1, -1] / fit.noise.sigma**2
        observed = pairs.products(contrasts @ meat, contrasts)
        observed[own] = np.fmax(observed[own], _LEAST_SHARE * squares[own] / counts)
        restored = np.fmin(counts / (counts - 1).clip(min=1e-9), _MOST_RESTORED)
        # What rests on one row or cluster leaves it no residual, and would seem noiseless.
        actual = observed * pairs.outer(np.sqrt(restored)) + squares * pairs.outer(counts**-1.5)
        n_terms = self._n_clusters - 1 if self._n_clusters else moments.effective_rows
        return ScoreVariance(actual, squares, (counts - 1).clip(min=1), squares[own], 1.0, n_terms)


class PartialledRegression(Regression):
    """It is made anew from the controls, takes no rows, and is never saved."""

    def __init__(
        self,
        settings: ModelSettings,
        targets: Targets,
        moments: PartialledMoments,
        covariance: KnownMeat,
        warnings: tuple[str, ...],
    ) -> None:
        Stateful.__init__(self)
        self._settings, self._targets = settings, targets
        self.moments, self.covariance, self.warnings = moments, covariance, warnings
        self.residuals = Residuals(seeks_slow_noise=False)
        self._solve()

    @property
    def has_fit(self) -> bool:
        return True

    @property
    def fit(self) -> LeastSquares:
        return self._fit

    def estimates(self, path: LassoPath) -> Estimates:
        return self._fit.estimates(self.moments)

    def after_mixing(self, moments: Moments, columns: Ints) -> None:
        self.moments.after_mixing(moments, columns)
        self._solve()

    def _solve(self) -> None:
        self._fit = LeastSquares(self.moments, Pairs(self._targets), Precision.of(self.moments))
        self.residuals.current_rss = max(self._fit.noise.rss, 0.0)
