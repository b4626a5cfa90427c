"""The scores zᵣᵢ eᵢ of an estimator that projects each window once, and never again."""

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.covariance import hac
from odlasso._core.covariance.lag_sums import LagSums
from odlasso._core.covariance.protocol import (
    Covariance,
    PastScores,
    ScoreVariance,
    fading,
    with_fitted_row,
)
from odlasso._core.covariance.residuals import Errors, Residuals
from odlasso._core.estimators.protocol import Fit, Step
from odlasso._core.state.axes import PAIRS, TARGETS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._settings import CovType


class WindowedScores(Covariance):
    """With row weights w: ``assumed`` is Σ w z², ``weighted`` Σ w²z², and ``observed`` Σ (w z e)².

    ``fourth`` is Σ (w z)⁴, which tells how few rows a target's evidence rests on.
    """

    assumed: Floats = field("scores.assumed", PAIRS, merge=Merge.NEVER)
    weighted: Floats = field("scores.weighted", PAIRS, merge=Merge.NEVER)
    observed: Floats = field("scores.observed", PAIRS, merge=Merge.NEVER)
    fourth: Floats = field("scores.fourth", TARGETS, merge=Merge.NEVER)

    def __init__(self, pairs: Pairs, cov_type: CovType) -> None:
        super().__init__(n_targets=pairs.n_targets, n_pairs=pairs.size)
        self._pairs, self._cov_type = pairs, cov_type
        self.lags = LagSums(pairs) if cov_type == "hac" else None

    def start_from(
        self, moments: Moments, residuals: Residuals, past: PastScores, squares: Floats
    ) -> None:
        """Take the past scores of contrasts whose Σ w z² is ``squares``."""
        self.assumed, self.weighted = squares.copy(), past.weighted.copy()
        if past.observed is not None and past.counts is not None:
            self.fourth = self.weighted[: len(self.fourth)] ** 2 / past.counts
            self.observed = past.observed
        if self.lags:
            independent = self.weighted * (residuals.current_rss / moments.n_recent)
            self.lags.products[:], self.observed = self.observed - independent, independent

    def add(self, moments: Moments, step: Step, errors: Errors) -> None:
        z, window, products = step.z, step.window, self._pairs.products
        decay, weighted_z = window.decay, z * window.weights if window.weighted else z
        once = products(weighted_z, z)
        twice = products(weighted_z, z * window.recency) if moments.forgets else once
        self.assumed = decay * self.assumed + once
        self.weighted = decay**2 * self.weighted + twice
        if self._cov_type == "classical":
            return
        scores, squares = weighted_z * errors.values, weighted_z**2 / window.precisions
        self.observed = decay**2 * errors.revision * self.observed + products(scores, scores)
        self.fourth = decay**4 * self.fourth + np.einsum("ij,ij->i", squares, squares)
        if self.lags:
            self.lags.add(scores, decay * np.sqrt(errors.revision))

    def variance(self, moments: Moments, residuals: Residuals, fit: Fit | None) -> ScoreVariance:
        pairs, own = self._pairs, slice(len(self.fourth))
        faded = fading(pairs, moments.usual_recency, self.assumed, self.weighted)
        if self._cov_type == "classical":
            return ScoreVariance(faded * self.weighted, self.assumed, np.full(own.stop, np.inf))
        # The count of ``Sandwich``.
        df = np.nan_to_num(self.weighted[own] ** 2 / self.fourth, nan=1.0, posinf=1.0).clip(min=1)
        observed, n_terms = self.observed, moments.effective_rows
        if self.lags:
            bandwidth = residuals.bandwidth(moments)
            long_run = observed + self.lags.at(bandwidth)
            observed, df = hac.small_sample(moments, bandwidth, long_run, observed, df)
            n_terms = hac.n_blocks(moments, bandwidth)
        observed = observed * np.divide(moments.n_recent, residuals.current_rss)
        actual = with_fitted_row(pairs, observed, self.weighted, df)
        return ScoreVariance(faded * actual, self.assumed, df, n_terms=n_terms)
