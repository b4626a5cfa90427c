"""White's variance of the scores, Σ (w z e)², in bounded state.

A row's residual is fixed when the row is added to the meat, and the fit moves on. That matters most
for rows of high leverage, so a few of those are held back, and judged by today's fit.
"""

from collections.abc import Callable

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.covariance.meat import Meat, scores_of
from odlasso._core.covariance.residuals import Errors, Residuals, revision_of
from odlasso._core.estimators.protocol import Fit, Merger, Step
from odlasso._core.gram.dense import Contrasts
from odlasso._core.state.axes import COLUMNS, FEATURES, Axis
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs

_MOST_ROWS, _MOST_VALUES = 512, 2**17
# With so few coefficients for each row behind an estimate, their leverages are not worth finding.
_NEGLIGIBLE_LEVERAGE = 0.02
_LEAST_LEFT = 0.05


def rows_held(width: int) -> int:
    return min(_MOST_ROWS, _MOST_VALUES // width)


_HELD = Axis(lambda of: rows_held(of.n_features + 1))


class White(Stateful):
    """``held`` is measured from the model's origin; a place that is empty has no weight.

    The rest describe the rows in the meat. ``folded_rss`` is their RSS today. The slopes that gave
    their residuals have the mean ``past_slopes``, and ``fit_variation`` is the sum of squares of
    the fitted values about that mean's.
    """

    held: Floats = field("hc.held", COLUMNS, _HELD, merge=Merge.CUSTOM, holds=Holds.POSITIONS)
    held_weights: Floats = field("hc.held_weights", _HELD, merge=Merge.CUSTOM)
    folded_rss: float = field("hc.folded_rss", merge=Merge.ADD)
    folded_weight: float = field("hc.folded_weight", merge=Merge.CUSTOM)
    past_slopes: Floats = field("hc.past_slopes", FEATURES, merge=Merge.CUSTOM, holds=Holds.SLOPES)
    fit_variation: float = field("hc.spread", merge=Merge.ADD)

    def __init__(self, moments: Moments) -> None:
        super().__init__(n_features=moments.n_features)
        self.meat = Meat(moments)

    def add(self, moments: Moments, step: Step, errors: Errors) -> None:
        assert step.fit
        window, taken = step.window, self.held_weights > 0
        columns = np.hstack([self.held[:, taken], window.columns])
        weights = np.append(window.decay * self.held_weights[taken], window.weights)
        centred = columns - moments.mean[:, None]
        residuals = np.append(-step.slopes, 1.0) @ centred
        squares = weights * residuals**2

        past, now = window.decay * self.folded_rss, max(errors.rss - squares.sum(), 0.0)
        order, capacity = np.arange(len(weights)), len(self.held_weights)
        if len(weights) > capacity:
            order = np.argsort(-weights * step.fit.leverage(moments, centred), kind="stable")
        kept, folded = np.sort(order[:capacity]), order[capacity:]
        scores = scores_of(centred[:, folded], (weights * residuals)[folded])
        decay = window.decay**2 * revision_of(past, now, errors.rss)
        self.meat.add(moments, step.growth.shift, decay, scores)
        self._note_slopes(moments, step.slopes, window.decay, float(weights[folded].sum()))
        self.folded_rss = now + float(squares[folded].sum())
        self.held[:], self.held_weights[:] = 0.0, 0.0
        self.held[:, : len(kept)], self.held_weights[: len(kept)] = columns[:, kept], weights[kept]

    def _combine(self, other: "White", merger: Merger) -> None:
        """Each model's residuals are first moved to the merged fit."""
        moments, fit = merger.moments, merger.fit
        for each, rows in ((self, merger.ours), (other, merger.theirs)):
            residuals = np.append(-fit.slopes, 1.0) @ (each.held - moments.mean[:, None])
            now = max(rows.rss(fit.slopes) - float(each.held_weights @ residuals**2), 0.0)
            revision = revision_of(each.folded_rss, now, fit.noise.rss)
            each.meat.add(moments, -rows.offset, revision, np.empty((moments.width, 0)))
            each.folded_rss = now
        self._note_slopes(moments, other.past_slopes, 1.0, other.folded_weight)

        capacity, weights = len(self.held_weights), np.append(self.held_weights, other.held_weights)
        order = np.argsort(weights == 0, kind="stable")
        self.held, self.held_weights = np.hstack([self.held, other.held])[:, order], weights[order]
        self._fold_down_to(moments, fit, capacity)
        self.held = self.held[:, :capacity].copy()
        self.held_weights = self.held_weights[:capacity].copy()

    def before_widening(self, moments: Moments, fit: Callable[[], Fit], width: int) -> None:
        """A wider model holds fewer rows."""
        if moments.n_rows:
            self._fold_down_to(moments, fit(), rows_held(width))

    def _fold_down_to(self, moments: Moments, fit: Fit, capacity: int) -> None:
        """Hold at most so many rows, in the first places."""
        weights, centred = self.held_weights.copy(), self.held - moments.mean[:, None]
        if np.count_nonzero(weights) <= capacity:
            return
        order = np.argsort(-weights * fit.leverage(moments, centred), kind="stable")
        kept, folded = np.sort(order[:capacity]), order[capacity:]
        residuals = np.append(-fit.slopes, 1.0) @ centred[:, folded]
        scores = scores_of(centred[:, folded], weights[folded] * residuals)
        self.meat.add(moments, np.zeros(moments.width), 1.0, scores)
        self._note_slopes(moments, fit.slopes, 1.0, float(weights[folded].sum()))
        self.folded_rss += float(weights[folded] @ residuals**2)
        self.held[:, :capacity], self.held_weights[:capacity] = self.held[:, kept], weights[kept]
        self.held[:, capacity:], self.held_weights[capacity:] = 0.0, 0.0

    def _note_slopes(self, moments: Moments, slopes: Floats, decay: float, weight: float) -> None:
        self.folded_weight *= decay
        self.fit_variation *= decay
        if weight:
            share = weight / (self.folded_weight + weight)
            self.fit_variation += share * (self.moved(moments, slopes) - self.fit_variation)
            self.past_slopes += share * (slopes - self.past_slopes)
            self.folded_weight += weight

    def moved(self, moments: Moments, slopes: Floats) -> float:
        """About the sum of squares by which the residuals in the meat differ from today's."""
        shift = np.append(slopes - self.past_slopes, 0.0)
        per_row = float(moments.gram.times(shift[None])[0] @ shift) / moments.total_weight
        return self.fit_variation + self.folded_weight * per_row

    def counts(self, moments: Moments, contrasts: Floats) -> Floats:
        """Those of ``Sandwich``, for any z with Σ w z² = 1. Rows that it rests on are held."""
        shares = self._shares(moments, contrasts)
        held = np.einsum("ij,ij->i", shares, shares)
        rest = (1 - shares.sum(axis=1)).clip(min=0)
        return np.asarray(1 / (held + rest**2 / moments.effective_rows)).clip(min=1)

    def leverage_correction(
        self, moments: Moments, fit: Fit, contrasts: Floats, counts: Floats
    ) -> Floats:
        """The factor by which a fit takes more from the residuals behind each z than from others.

        A small arm with slopes of its own loses many rows' worth.
        """
        n_fitted = moments.gram_rows - fit.noise.df
        if n_fitted < _NEGLIGIBLE_LEVERAGE * np.fmin.reduce(counts):
            return np.ones(len(counts))
        centred, usual = self.held - moments.mean[:, None], n_fitted / moments.effective_rows
        leverage = self.held_weights * (1 / moments.total_weight + fit.hat_diagonal(centred))
        shares = self._shares(moments, contrasts)
        left = (1 - usual - shares @ (leverage - usual)).clip(min=_LEAST_LEFT)
        return np.asarray(np.fmax((1 - usual) / left, 1))

    def _shares(self, moments: Moments, contrasts: Floats) -> Floats:
        """w z² for each held row."""
        z = self._projected(moments, contrasts)
        z *= z
        z *= self.held_weights
        return z

    def _projected(self, moments: Moments, contrasts: Contrasts) -> Floats:
        """z for each held row. Centring the few contrasts is quicker than centring the rows."""
        z: Floats = contrasts[:, :-1] @ self.held[:-1]
        z += (contrasts @ np.append(-moments.mean[:-1], 1.0))[:, None]
        return z

    def squared_scores(self, moments: Moments, residuals: Residuals) -> None:
        """Its rows are independent."""

    def observed(
        self, moments: Moments, pairs: Pairs, contrasts: Contrasts, fit: Fit, _: Residuals
    ) -> Floats:
        of_residuals, scores = np.append(-fit.slopes, 1.0), self._projected(moments, contrasts)
        scores *= self.held_weights * (of_residuals @ self.held - of_residuals @ moments.mean)
        return pairs.forms(self.meat.gram, contrasts) + pairs.products(scores, scores)
