"""Robust errors for a fit that is a function of the sums: ``hc`` and ``hac``."""

import math
from dataclasses import replace

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.covariance import hac
from odlasso._core.covariance.classical import Classical
from odlasso._core.covariance.hc import White
from odlasso._core.covariance.protocol import (
    Covariance,
    Directions,
    PastScores,
    ScoreVariance,
    fading,
    usual_weight,
    with_fitted_row,
    with_own_noise,
)
from odlasso._core.covariance.residuals import Errors, Residuals
from odlasso._core.covariance.smoothed import LongRun
from odlasso._core.estimators.protocol import Fit, Merger, Step
from odlasso._core.gram.dense import Contrasts
from odlasso._core.jit import inner_kernel
from odlasso._core.state.axes import TARGETS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._data.features import Targets
from odlasso._settings import CovType

# Residuals in the meat are out of date by a known sum of squares. To be safe, assume that all of it
# lies on this share of the rows, the very ones that a coefficient rests on.
_CONCENTRATION = 1 / 8


@inner_kernel
def _recount(
    z: Floats,
    rows: tuple[Floats, Floats],
    totals: Floats,
    recency: float,
    counts: Floats,
    past: Floats,
) -> None:
    """Bring ``counts`` up to date, from shares of the ``totals``, whose squares cannot overflow.

    Each z becomes its row's share, and ``past`` gets the earlier rows', which have this
    ``recency``. ``rows`` are the window's weights and recencies.
    """
    for target, shares in enumerate(z):
        total = totals[target] if totals[target] > 0 else np.inf
        taken = added = fourth = 0.0
        for i in range(len(shares)):
            share = shares[i] ** 2 * rows[0][i] / total
            shares[i] = recent = share * rows[1][i]
            taken, added, fourth = taken + share, added + recent, fourth + recent**2
        past[target] = max(1 - taken, 0.0) * recency
        fourth += past[target] ** 2 / counts[target]
        counts[target] = (past[target] + added) ** 2 / max(fourth, 1e-300)


@inner_kernel
def _stale_roots(stale: float, weighted: Floats, actual: Floats, roots: Floats) -> None:
    """It at most doubles a variance, and never takes it past the classical one."""
    for i in range(len(roots)):
        to_classical = weighted[i] / actual[i]
        factor = np.fmin(1 + stale / _CONCENTRATION * to_classical, np.fmin(to_classical, 2.0))
        roots[i] = math.sqrt(factor) if factor > 1 else 1.0


class Sandwich(Covariance):
    """``counts`` is, per target, Satterthwaite's number of rows that its evidence rests on.

    That is (Σ w²z²)² / Σ w⁴z⁴: N/3 for a normal column, and 1 for a dummy with one nonzero row.
    """

    counts: Floats = field(
        "sandwich.counts",
        TARGETS,
        merge=Merge.CUSTOM,
        start=1.0,
        of_zeros=lambda _, moments: moments.effective_rows if moments.n_rows else 1.0,
    )

    def __init__(self, moments: Moments, targets: Targets, cov_type: CovType) -> None:
        self._pairs = pairs = Pairs(targets)
        super().__init__(n_targets=pairs.n_targets)
        self._columns = targets.columns
        self.classical = Classical(moments, pairs)
        self.estimator = LongRun(moments) if cov_type == "hac" else White(moments)
        self.time_spread = hac.TimeSpread(n_targets=pairs.n_targets) if cov_type == "hac" else None

    def add(self, moments: Moments, step: Step, errors: Errors) -> None:
        self.classical.add(moments, step, errors)
        self.estimator.add(moments, step, errors)
        self._count(moments, step, errors)

    def _count(self, moments: Moments, step: Step, errors: Errors) -> None:
        """The past's Σ z² is known for today's z. Its count is taken to be what it was."""
        assert step.fit
        window, totals = step.window, step.fit.squares[: len(self.counts)]
        shares = step.woodbury.solved_window[self._columns] if step.woodbury else step.z.copy()
        rows, past = (window.weights, window.recency.copy()), np.empty(len(totals))
        _recount(shares, rows, totals, window.decay * moments.usual_recency, self.counts, past)
        if self.time_spread:
            self.time_spread.add(past, shares, errors.bandwidth)
        self._keep_counts(moments, self.counts, totals)

    def _combine(self, other: "Sandwich", merger: Merger) -> None:
        fit, totals = merger.fit, merger.fit.squares[: len(self.counts)]
        ours, theirs = (
            rows.forms(fit.contrasts) / np.where(totals > 0, totals, np.inf)
            for rows in (merger.ours, merger.theirs)
        )
        fourth = ours**2 / self.counts + theirs**2 / other.counts
        self._keep_counts(merger.moments, (ours + theirs) ** 2 / fourth.clip(min=1e-300), totals)

    def _keep_counts(self, moments: Moments, counts: Floats, totals: Floats) -> None:
        # An early fit spreads a rare indicator's z over other rows, so its own count is a limit.
        counts = np.fmin(counts, moments.indicator_rows[self._columns])
        # If a column has not varied yet, its z will one day be the same in all of these rows.
        self.counts = np.where(totals > 0, np.maximum(counts, 1.0), moments.effective_rows)

    def past_scores(
        self,
        moments: Moments,
        residuals: Residuals,
        fit: Fit,
        contrasts: Contrasts,
        squares: Floats,
    ) -> PastScores:
        observed = self.estimator.observed(moments, self._pairs, contrasts, fit, residuals)
        return PastScores(
            self.classical.weighted(self._pairs, contrasts, squares), observed, self.counts
        )

    def squared_scores(self, moments: Moments, residuals: Residuals) -> Floats | None:
        return self.estimator.squared_scores(moments, residuals)

    def variance(self, moments: Moments, residuals: Residuals, fit: Fit | None) -> ScoreVariance:
        assert fit
        limit = self.time_spread.df if self.time_spread else np.inf
        projections = self._pairs, fit.contrasts, fit.squares
        observed = self._carried(moments, residuals, fit)
        return self._variance(
            moments, residuals, fit, *projections, self.counts, limit, observed=observed
        )

    def _carried(self, moments: Moments, residuals: Residuals, fit: Fit) -> Floats | None:
        """The targets' ``observed``, where only their groups' blocks are left to find."""
        own = self.estimator.carried(moments, fit, residuals) if fit.is_least_squares else None
        if own is None:
            return None

        def block_of(members: Ints) -> Floats:
            pairs = Pairs.of_one_group(len(members))
            found = self.estimator.observed(moments, pairs, fit.contrasts[members], fit, residuals)
            return pairs.block(found, "")

        return self._pairs.laid_out(own[self._columns], block_of)

    def variance_along(
        self, moments: Moments, residuals: Residuals, fit: Fit, directions: Directions
    ) -> ScoreVariance:
        pairs, contrasts, squares, n_rows, restores = directions
        units = contrasts / np.sqrt(squares[: pairs.n_targets, None])
        counts = self.estimator.counts(moments, units)
        correction = np.ones(len(counts))
        if restores and isinstance(self.estimator, White):
            correction = self.estimator.leverage_correction(moments, fit, units, counts)
        df = np.maximum(np.minimum(counts, n_rows) / correction, 1.0)
        projections, by_pair = (pairs, contrasts, squares), pairs.outer(np.sqrt(correction))
        return self._variance(moments, residuals, fit, *projections, df, np.inf, correction=by_pair)

    def orthonormal_variance(
        self, moments: Moments, residuals: Residuals, fit: Fit, contrasts: Floats, columns: Ints
    ) -> ScoreVariance | None:
        if self.time_spread:
            return None
        size, counts = len(contrasts), self.estimator.counts(moments, contrasts)
        counts = np.fmin(counts, moments.indicator_rows[columns]).clip(min=1)
        projections = Pairs.of_one_group(size), contrasts, np.append(np.ones(size), np.eye(size))
        restored = 1 - fit.noise.df / moments.effective_rows
        found = self._variance(moments, residuals, fit, *projections, counts, np.inf, restored)
        return replace(found, df_share=(counts - 1).clip(min=1) / counts)

    def _variance(
        self,
        moments: Moments,
        residuals: Residuals,
        fit: Fit,
        pairs: Pairs,
        contrasts: Contrasts,
        squares: Floats,
        df: Floats,
        most_df: Floats | float,
        restored: float = 0.0,
        correction: Floats | float = 1.0,
        observed: Floats | None = None,
    ) -> ScoreVariance:
        """A joint test gives ``restored``, the share that ``observed`` has had back already."""
        own, n_terms = slice(pairs.n_targets), moments.effective_rows
        weighted = self.classical.weighted(pairs, contrasts, squares)
        if observed is None:
            observed = self.estimator.observed(moments, pairs, contrasts, fit, residuals)
        observed *= correction * np.divide(moments.n_recent, residuals.current_rss)
        # An exact fit leaves nothing to observe, and rounding can leave less.
        np.fmax(observed[own], 0.0, out=observed[own])
        if self.time_spread:
            bandwidth = residuals.bandwidth(moments)
            observed, df = hac.small_sample(moments, bandwidth, observed, weighted, df)
            df, n_terms = np.fmin(df, most_df), hac.n_blocks(moments, bandwidth)
        if restored:
            # The allowances for one interval are generous, which would bias a sum of many terms.
            actual = with_own_noise(pairs, observed, weighted, (1 / df - restored).clip(min=0))
        else:
            actual = with_fitted_row(pairs, observed, weighted, df)
            if moved := self.estimator.moved(moments, fit.slopes):
                roots = np.empty(pairs.n_targets)
                _stale_roots(np.divide(moved, residuals.current_rss), weighted, actual, roots)
                actual *= pairs.outer(roots)
        faded = fading(pairs, usual_weight(moments, fit), squares, weighted)
        return ScoreVariance(actual * faded, squares, df, (weighted * faded)[own], n_terms=n_terms)
