"""Clustered errors in bounded state: the scores of each bucket of clusters.

A bucket's score has two parts. That of its means is exact for any fit. That within it would need
the bucket's own Gram matrix to follow the fit, and takes its share of the pooled one.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from odlasso._core.covariance.protocol import Covariance, ScoreVariance
from odlasso._core.covariance.residuals import Errors, Residuals
from odlasso._core.estimators.protocol import Fit, Merger, Step
from odlasso._core.state.axes import COLUMNS, FEATURES
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._core.sums.partition import Partition
from odlasso._data.batch import Floats
from odlasso._data.clusters import N_BUCKETS

# A bucket that the fit takes up wholly has no residual to restore.
_LEAST_LEFT = 0.05


class Clustered(Covariance):
    """Each array but ``slopes`` has a column for each bucket. ``means`` are from the origin.

    ``within`` is Σ w (x − x̄)(e − ē) about the bucket's means, for the residuals of ``slopes``.
    """

    weights: Floats = field("clusters.weights", N_BUCKETS, merge=Merge.ADD)
    squared_weights: Floats = field("clusters.squared_weights", N_BUCKETS, merge=Merge.ADD)
    means: Floats = field(
        "clusters.means", COLUMNS, N_BUCKETS, merge=Merge.CUSTOM, holds=Holds.POSITIONS
    )
    within: Floats = field(
        "clusters.within", COLUMNS, N_BUCKETS, merge=Merge.CUSTOM, holds=Holds.PRODUCTS
    )
    slopes: Floats = field("clusters.slopes", FEATURES, merge=Merge.CUSTOM, holds=Holds.SLOPES)

    def __init__(self, moments: Moments, pairs: Pairs) -> None:
        super().__init__(n_features=moments.n_features)
        self._pairs = pairs

    @property
    def obstacle(self) -> str | None:
        is_alone = np.count_nonzero(self.weights) < 2
        return "too_few_rows: all rows so far are of one cluster" if is_alone else None

    def add(self, moments: Moments, step: Step, errors: Errors) -> None:
        """Move the earlier rows to the new fit, and add the window's to their buckets."""
        window, contrast = step.window, np.append(-step.slopes, 1.0)
        assert window.buckets is not None
        self.weights *= window.decay
        self.squared_weights *= window.decay**2
        self.within *= window.decay
        new = step.growth.deviations
        self.follow(
            step.slopes,
            moments.mean - step.growth.shift,
            lambda change: moments.gram.times(change[None])[0] - new @ (change @ new),
        )

        met, place = np.unique(window.buckets.astype(np.int64), return_inverse=True)
        totals = csr_array((window.weights, (place, np.arange(window.n_rows))))
        past = self.weights[met]
        self.weights[met] += np.bincount(place, window.weights)
        self.squared_weights[met] += np.bincount(place, window.weights**2)
        shift = (totals @ (window.columns - self.means[:, met[place]]).T).T
        shift /= self.weights[met].clip(min=1e-300)
        self.means[:, met] += shift
        about = window.columns - self.means[:, met[place]]
        self.within[:, met] += (totals @ (about * (contrast @ about)).T).T
        self.within[:, met] += shift * (past * (contrast @ shift))

    def _combine(self, other: "Clustered", merger: Merger) -> None:
        """A cluster has the same bucket in every model, so one may have rows in both."""
        slopes = merger.fit.slopes
        for each, rows in ((self, merger.ours.moments), (other, merger.theirs.moments)):
            each.follow(slopes, rows.mean, Partition.of(rows, rows).products)
        share = other.weights / (self.weights + other.weights).clip(min=1e-300)
        shift = other.means - self.means
        between = self.weights * share * (np.append(-slopes, 1.0) @ shift)
        self.within += other.within + shift * between
        self.means += share * shift

    def follow(self, slopes: Floats, mean: Floats, products: Callable[[Floats], Floats]) -> None:
        """Move to other slopes. The rows have this ``mean``, and ``products`` is their Gram's."""
        change, self.slopes = np.append(slopes - self.slopes, 0.0), slopes.copy()
        between = self.means - mean[:, None]
        pooled = products(change) - between @ (self.weights * (change @ between))
        self.within -= np.outer(pooled, self._shares())

    def _shares(self) -> Floats:
        """Each bucket's part of the variation within buckets. One of a single row has none."""
        spare = (self.weights - self.squared_weights / self.weights.clip(min=1e-300)).clip(min=0)
        total = spare.sum()
        return spare / total if total > 1e-9 * self.weights.sum() else np.zeros(N_BUCKETS)

    def squared_scores(self, moments: Moments) -> Floats:
        """Σ (Σ w x e)² over the buckets, for each feature and then for the intercept."""
        between = self.means - moments.mean[:, None]
        residuals = self.weights * (np.append(-self.slopes, 1.0) @ between)
        scores = self.within + between * residuals
        scores[-1] = residuals
        return np.asarray(np.einsum("ij,ij->i", scores, scores))

    def variance(self, moments: Moments, residuals: Residuals, fit: Fit | None) -> ScoreVariance:
        """After Bell and McCaffrey (2002): restore what the fit took, and count the clusters."""
        assert fit
        pairs, used = self._pairs, self.weights > 0
        weights, shares = self.weights[used], self._shares()[used]
        between = self.means[:, used] - moments.mean[:, None]
        leverage = weights * (1 / moments.total_weight + fit.hat(between).diagonal())
        left, z = (1 - leverage).clip(min=_LEAST_LEFT), fit.contrasts @ between
        totals = weights * (np.append(-fit.slopes, 1.0) @ between) / np.sqrt(left)
        within = fit.contrasts @ self.within[:, used] / np.sqrt((1 - shares).clip(min=_LEAST_LEFT))
        scores, noise = within + z * totals, float(fit.noise.variance())

        # What each bucket would add to a variance, were its rows all equally correlated.
        common = max(totals @ totals / noise - weights.sum(), 0.0) / (weights @ weights)
        inside = (fit.squares[: len(z)] - z**2 @ weights).clip(min=0)
        expected = np.outer(inside, shares) + z**2 * (weights + common * weights**2)
        total = expected.sum(axis=1)
        counts = np.nan_to_num(1 / ((expected / total[:, None]) ** 2).sum(axis=1), nan=1.0)
        df = np.minimum(counts, len(weights) - 1).clip(min=1)
        # A coefficient that rests on one cluster leaves it no residual, and would seem noiseless.
        unseen = fit.squares * pairs.outer(np.sqrt(total / fit.squares[: len(z)]) / df)
        return ScoreVariance(pairs.products(scores, scores) / noise + unseen, fit.squares, df)
