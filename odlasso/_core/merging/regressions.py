"""Adding up two regressions. Each side's residuals are first moved to the merged fit."""

import numpy as np

from odlasso._core.covariance.clustered import Clustered
from odlasso._core.covariance.hc import White
from odlasso._core.covariance.residuals import revision_of
from odlasso._core.covariance.sandwich import Sandwich
from odlasso._core.estimators.default import Default
from odlasso._core.estimators.protocol import Fit
from odlasso._core.merging.sums import Side, add_moments, added
from odlasso._core.models.regression import Regression
from odlasso._core.sums.moments import Moments

Sides = tuple[Side, Side]


def add_regressions(ours: Regression, theirs: Regression) -> None:
    """Both have one origin, and the same features. ``theirs`` is used up."""
    moments, residuals = ours.moments, ours.residuals
    sides = add_moments(moments, theirs.moments)
    if not moments.n_rows:
        return
    assert isinstance(ours.estimator, Default)
    fit = ours.estimator.refit(moments)

    residuals.lagged = sum(
        each.residuals.autocorrelation * side.rss(fit.slopes)
        for each, side in zip((ours, theirs), sides, strict=True)
    )
    residuals.window_rss += theirs.residuals.window_rss
    residuals.current_rss, residuals.last = max(fit.noise.rss, 0.0), theirs.residuals.last

    if isinstance(ours.covariance, Sandwich) and isinstance(theirs.covariance, Sandwich):
        _add_sandwiches(ours.covariance, theirs.covariance, sides, moments, fit)
    if isinstance(ours.covariance, Clustered) and isinstance(theirs.covariance, Clustered):
        _add_clusters(ours.covariance, theirs.covariance, sides, fit)


def _add_sandwiches(
    ours: Sandwich, theirs: Sandwich, sides: Sides, moments: Moments, fit: Fit
) -> None:
    totals = fit.squares[: len(ours.counts)]
    shares = [side.forms(fit.contrasts) / np.where(totals > 0, totals, np.inf) for side in sides]
    fourth = shares[0] ** 2 / ours.counts + shares[1] ** 2 / theirs.counts
    ours.keep_counts(moments, sum(shares) ** 2 / fourth.clip(min=1e-300), totals)

    white, other = ours.estimator, theirs.estimator
    assert isinstance(white, White)
    assert isinstance(other, White)
    for each, side in zip((white, other), sides, strict=True):
        residuals = np.append(-fit.slopes, 1.0) @ (each.held - moments.mean[:, None])
        now = max(side.rss(fit.slopes) - float(each.held_weights @ residuals**2), 0.0)
        revision = revision_of(each.folded_rss, now, fit.noise.rss)
        each.meat.add(moments, -side.offset, revision, np.empty((moments.width, 0)))
        each.folded_rss = now
    white.meat.gram = added(white.meat.gram, other.meat.gram)
    white.note_slopes(moments, other.past_slopes, 1.0, other.folded_weight)
    white.fit_variation += other.fit_variation
    white.folded_rss += other.folded_rss

    room, weights = len(white.held_weights), np.append(white.held_weights, other.held_weights)
    order = np.argsort(weights == 0, kind="stable")
    white.held, white.held_weights = np.hstack([white.held, other.held])[:, order], weights[order]
    white.fold_down_to(moments, fit, room)
    white.held, white.held_weights = white.held[:, :room].copy(), white.held_weights[:room].copy()


def _add_clusters(ours: Clustered, theirs: Clustered, sides: Sides, fit: Fit) -> None:
    """A cluster has the same bucket in every model, so one may have rows on both sides."""
    for each, side in zip((ours, theirs), sides, strict=True):
        each.follow(fit.slopes, side.moments.mean, Side(side.moments, 0 * side.offset).products)
    weights = ours.weights + theirs.weights
    share, shift = theirs.weights / weights.clip(min=1e-300), theirs.means - ours.means
    between = ours.weights * share * (np.append(-fit.slopes, 1.0) @ shift)
    ours.within += theirs.within + shift * between
    ours.means += share * shift
    ours.weights = weights
    ours.squared_weights += theirs.squared_weights
