"""A weighted linear regression: the sums, the fit that is read from them, and its noise."""

import copy
from typing import TypeVar

from odlasso._core.covariance.classical import Classical
from odlasso._core.covariance.clustered import Clustered
from odlasso._core.covariance.protocol import Covariance
from odlasso._core.covariance.residuals import Errors, Residuals
from odlasso._core.covariance.sandwich import Sandwich
from odlasso._core.covariance.windowed import WindowedScores
from odlasso._core.estimators.default import Default
from odlasso._core.estimators.gcv import best_fit
from odlasso._core.estimators.paper import Paper
from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.protocol import Estimates, Estimator, Fit, Merger, Step
from odlasso._core.estimators.rank_capped import RankCapped
from odlasso._core.solvers.active_set import RSS_RESOLUTION
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._core.sums.partition import Partition
from odlasso._core.sums.window import Window
from odlasso._data.features import Targets
from odlasso._families.family import FAMILIES
from odlasso._settings import ModelSettings

_Owner = TypeVar("_Owner")


class Regression(Stateful):
    """No part refers to its parent or its siblings. Each is handed all that it reads.

    ``truncated`` is for a saved model whose Gram matrix has been cut to ``max_rank``.
    """

    def __init__(
        self,
        settings: ModelSettings,
        targets: Targets,
        n_features: int,
        *,
        factored: bool,
        truncated: bool,
    ) -> None:
        super().__init__()
        self._settings, self._targets = settings, targets
        is_known = FAMILIES[settings.family].dispersion is not None
        self.moments = Moments(
            n_features,
            standardised=settings.preset != "paper",
            factored=factored,
            forgets=settings.half_life is not None,
            max_rank=settings.max_rank,
            truncated=truncated,
            unit_noise=is_known and settings.cov_type == "classical",
        )
        self.residuals = Residuals(settings.cov_type == "hac" and settings.preset != "paper")
        self._default: Default | None = None
        self.estimator, self.covariance = self._parts()

    @property
    def default(self) -> Default:
        """The estimator, unless that goes window by window."""
        assert self._default
        return self._default

    @property
    def has_fit(self) -> bool:
        return self._default is not None

    @property
    def fit(self) -> Fit:
        return self.default.fit(self.moments)

    @property
    def is_robust(self) -> bool:
        return self._settings.cov_type != "classical"

    @property
    def noise(self) -> float:
        """The mean squared residual."""
        least = RSS_RESOLUTION * self.moments.squares[-1]
        return float(max(self.residuals.current_rss, least) / self.moments.n_recent)

    def copy_of(self, owner: _Owner) -> _Owner:
        """A deep copy of what holds this regression. The settings and targets never change."""
        return copy.deepcopy(owner, {id(of): of for of in (self._settings, self._targets)})

    def add(self, window: Window, path: LassoPath | None = None) -> tuple[Step, Errors]:
        """Accumulate, fit, and learn the noise. Intervals are the read-out: ``summary.py``."""
        if self._default and self.moments.would_truncate(window):
            self.estimator, self.covariance = self._capped()
        growth = self.moments.add(window, self.estimator.wants_increment(window))
        step = self.estimator.update(self.moments, growth, path)
        errors = self.residuals.add(self.moments, step)
        self.covariance.add(self.moments, step, errors)
        if path and self._default:
            path.note_error(window.columns, window.precisions.copy())
            self.refit(path)
        return step, errors

    def refit(self, path: LassoPath) -> None:
        """The default's lassos, and the one that all rows so far show to predict best."""
        moments, tuning = self.moments, self.default.tuning(self.moments)
        path.solve(moments, tuning)
        path.choose(moments, tuning, best_fit(moments, path.slopes, self.excess_noise()))

    def excess_noise(self, variance: float | None = None) -> float:
        """How much more a slope takes up of dependent noise, than of independent noise.

        That has this ``variance``, or else the residuals'.
        """
        moments = self.moments
        variances = self.covariance.squared_scores(moments, self.residuals)
        if variances is None or not moments.n_varying:
            return 0.0
        observed = float(variances @ moments.inverse_norm**2) / moments.n_varying
        return max(observed - moments.usual_recency * (variance or self.noise), 0.0)

    def merge(self, other: "Regression", context: object = None) -> None:
        """The moments go first, since the other parts move their residuals to the merged fit."""
        moments, before = self.moments, copy.deepcopy(self.moments)
        moments.merge(other.moments)
        if moments.n_rows:
            partitions = Partition.of(before, moments), Partition.of(other.moments, moments)
            merger = Merger(moments, self.default.refit(moments), *partitions)
            self._merge_all(other, merger, besides=[moments])

    def estimates(self, path: LassoPath) -> Estimates:
        return self.estimator.read(self.moments, path, self.residuals.rss)

    def _parts(self) -> tuple[Estimator, Covariance]:
        settings, targets, n_features = self._settings, self._targets, self.moments.n_features
        pairs, cov_type = Pairs(targets), settings.cov_type
        if settings.preset == "paper":
            paper = Paper(targets, n_features, settings.penalty_grid)
            return paper, WindowedScores(pairs, cov_type)
        if self.moments.truncated:
            return RankCapped(targets, n_features), WindowedScores(pairs, cov_type)
        self._default = default = Default(targets, n_features, settings.method)
        if cov_type == "classical":
            return default, Classical(self.moments, pairs)
        if cov_type == "clustered":
            return default, Clustered(self.moments, targets)
        return default, Sandwich(self.moments, targets, cov_type)

    def _capped(self) -> tuple[Estimator, Covariance]:
        """Go on window by window, from sums that are read off the Gram matrix while it is whole."""
        moments, residuals = self.moments, self.residuals
        estimator = RankCapped(self._targets, moments.n_features)
        scores = WindowedScores(Pairs(self._targets), self._settings.cov_type)
        if moments.n_rows:
            contrasts = estimator.start_from(moments, self.default.projection_signs)
            squares = estimator.sums.squares
            past = self.covariance.past_scores(moments, residuals, self.fit, contrasts, squares)
            scores.start_from(moments, residuals, past, squares)
        self._default = None
        return estimator, scores
