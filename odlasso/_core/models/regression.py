"""A weighted linear regression: the sums, the fit that is read from them, and its noise."""

from odlasso._core.covariance.classical import Classical
from odlasso._core.covariance.clustered import Clustered
from odlasso._core.covariance.protocol import Covariance
from odlasso._core.covariance.residuals import Errors, Residuals
from odlasso._core.covariance.sandwich import Sandwich
from odlasso._core.covariance.windowed import WindowedScores
from odlasso._core.estimators.default import Default
from odlasso._core.estimators.paper import Paper
from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.protocol import Estimator, Step
from odlasso._core.estimators.rank_capped import RankCapped
from odlasso._core.footprint import starts_factored
from odlasso._core.solvers.active_set import RSS_RESOLUTION
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._core.sums.window import Window
from odlasso._core.watch.fitted import FittedWindow
from odlasso._data.batch import Batch
from odlasso._data.features import Targets
from odlasso._settings import ModelSettings


class Regression:
    """No part holds another. Each is handed all that it reads.

    ``truncated`` is for a saved model whose Gram matrix has been cut to ``max_rank``.
    """

    def __init__(
        self, settings: ModelSettings, targets: Targets, n_features: int, truncated: bool = False
    ) -> None:
        self._settings, self._targets = settings, targets
        self.moments = Moments(
            n_features,
            standardised=settings.preset != "paper",
            factored=starts_factored(settings, n_features),
            half_life=settings.half_life,
            max_rank=settings.max_rank,
            truncated=truncated,
            unit_noise=settings.family != "gaussian" and settings.cov_type == "classical",
        )
        self.residuals = Residuals()
        self.estimator, self.covariance = self._parts()

    def take(self, batch: Batch, path: LassoPath) -> FittedWindow:
        """A window of the linear model."""
        moments, y = self.moments, batch.y if batch.offsets is None else batch.y - batch.offsets
        window = moments.window_of(batch.X, y, batch.weights, batch.clusters)
        step, errors = self.add(window, path)
        return FittedWindow(
            moments,
            step.slopes,
            self.noise,
            step.fit,
            window.columns,
            step.centred,
            window.precisions,
            window.precisions,
            errors.values,
            step.contrasts,
        )

    @property
    def noise(self) -> float:
        """The mean squared residual."""
        moments = self.moments
        return (
            max(self.residuals.current_rss, RSS_RESOLUTION * moments.squares[-1]) / moments.n_recent
        )

    def add(self, window: Window, path: LassoPath | None = None) -> tuple[Step, Errors]:
        """Accumulate, fit, and learn the noise. Intervals are the read-out: ``summary.py``."""
        if isinstance(self.estimator, Default) and self.moments.would_truncate(window):
            self.estimator, self.covariance = self._capped(self.estimator)
        growth = self.moments.add(window, self.estimator.wants_increment(window))
        step = self.estimator.update(self.moments, growth, path)
        errors = self.residuals.add(self.moments, step)
        self.covariance.add(self.moments, step, errors)
        return step, errors

    def _parts(self) -> tuple[Estimator, Covariance]:
        settings, targets, n_features = self._settings, self._targets, self.moments.n_features
        pairs, cov_type = Pairs(targets), settings.cov_type
        if settings.preset == "paper":
            return Paper(targets, n_features, settings.penalty_grid), WindowedScores(
                pairs, cov_type
            )
        if self.moments.truncated:
            return RankCapped(targets, n_features), WindowedScores(pairs, cov_type)
        default = Default(targets, n_features, settings.method)
        if cov_type == "classical":
            return default, Classical(self.moments, pairs)
        if cov_type == "clustered":
            return default, Clustered(self.moments, pairs)
        return default, Sandwich(self.moments, targets, cov_type)

    def _capped(self, default: Default) -> tuple[Estimator, Covariance]:
        """Go on window by window, from sums that are read off the Gram matrix while it is whole."""
        moments = self.moments
        estimator = RankCapped(self._targets, moments.n_features)
        scores = WindowedScores(Pairs(self._targets), self._settings.cov_type)
        if moments.n_rows:
            assert isinstance(self.covariance, Classical | Sandwich)
            contrasts = estimator.start_from(moments, default.projection_signs)
            fit, squares = default.fit(moments), estimator.sums.squares
            scores.start_from(moments, self.residuals, self.covariance, contrasts, fit, squares)
        return estimator, scores
