"""Clustered errors in bounded state: the scores of each bucket of clusters.

Each cluster has a bucket of its own while there are enough. From then on all go by their hashes, so
the buckets never depend on the order of the rows. A union of clusters is a cluster too.

A bucket's score has two parts. That of its means is exact for any fit. That within it would need
the bucket's own Gram matrix to follow the fit, and takes its share of the pooled one.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array

from odlasso._arrays import Floats, Ints
from odlasso._core.covariance.concentration import Concentration
from odlasso._core.covariance.meat import of_features
from odlasso._core.covariance.protocol import Covariance, Directions, ScoreVariance, with_own_noise
from odlasso._core.covariance.residuals import Errors, Residuals
from odlasso._core.estimators.protocol import Fit, Merger, Step
from odlasso._core.gram.dense import Contrasts
from odlasso._core.state.axes import COLUMNS, FEATURES
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._core.sums.partition import Partition
from odlasso._data.clusters import FIRST_CODE, N_BUCKETS
from odlasso._data.features import Targets

# A bucket that the fit takes up wholly has no residual to restore.
_LEAST_LEFT = 0.05
# Noise in a kurtosis averages out in a joint test. One interval needs so many standard errors.
_CLEARLY = 2.0
# Levels that are one cluster each have 2 at most, and leave no residuals between clusters.
_LEAST_JOINT_DF = 2.5


def _remainders(codes: Floats) -> Ints:
    return codes.astype(np.int64) % N_BUCKETS


def _rarity(sums: Floats, squares: Floats, shares: Floats, margin: float) -> Floats:
    """About 1/n for a z that rests on n rows, from the kurtosis of its ``sums`` in the buckets.

    It counts by as much as it passes ``margin`` times its noise. ``squares`` is Σ w z².
    """
    powers = sums**2 / np.maximum((sums**2).sum(axis=1), squares)[:, None]
    even = float(shares @ shares)
    excess = (powers**2).sum(axis=1) - 3 * even * powers.sum(axis=1) ** 2
    return np.asarray(np.fmax(excess - margin * math.sqrt(24 * even**3), 0))


def _exclusive(moments: Moments, left: Ints, right: Ints) -> Floats:
    """1 for each pair of two-valued columns that are never both high, and else 0."""
    assert moments.values
    above = moments.mean - moments.values.lowest
    apart = moments.total_weight * np.outer(above[left], above[right])
    return 1.0 * (np.abs(moments.gram.block(left, right) + apart) < 1e-9 * apart)


class Clustered(Covariance):
    """Each array but ``slopes`` has a column for each bucket. ``means`` are from the origin.

    ``within`` is Σ w (x − x̄)(e − ē) about the bucket's means, for the residuals of ``slopes``.
    ``codes`` are those of the buckets' clusters in rising order, until they are ``hashed``.
    """

    codes: Floats = field("clusters.codes", N_BUCKETS, merge=Merge.CUSTOM, start=np.inf)
    hashed: bool = field("clusters.hashed", merge=Merge.CUSTOM, start=False)
    weights: Floats = field("clusters.weights", N_BUCKETS, merge=Merge.ADD, fades=1)
    squared_weights: Floats = field("clusters.squared_weights", N_BUCKETS, merge=Merge.ADD, fades=2)
    means: Floats = field(
        "clusters.means", COLUMNS, N_BUCKETS, merge=Merge.CUSTOM, holds=Holds.POSITIONS
    )
    within: Floats = field(
        "clusters.within", COLUMNS, N_BUCKETS, merge=Merge.CUSTOM, holds=Holds.PRODUCTS, fades=1
    )
    slopes: Floats = field("clusters.slopes", FEATURES, merge=Merge.CUSTOM, holds=Holds.SLOPES)

    def __init__(self, moments: Moments, targets: Targets) -> None:
        super().__init__(n_features=moments.n_features)
        self._pairs, self._columns = Pairs(targets), targets.columns
        self._known_for: tuple[Fit, Concentration] | None = None

    @property
    def obstacle(self) -> str | None:
        is_alone = np.count_nonzero(self.weights) < 2
        return "too_few_rows: all rows so far are in one cluster" if is_alone else None

    def add(self, moments: Moments, step: Step, errors: Errors) -> None:
        """Move the earlier rows to the new fit, and add the window's to their buckets."""
        window, contrast = step.window, np.append(-step.slopes, 1.0)
        assert window.clusters is not None
        buckets = self._admit(window.clusters)
        self.weights *= window.decay
        self.squared_weights *= window.decay**2
        self.within *= window.decay
        new = step.growth.deviations
        self._follow(
            moments,
            step.slopes,
            moments.mean - step.growth.shift,
            lambda change: moments.gram.times(change[None])[0] - new @ (change @ new),
        )

        met, place = np.unique(buckets, return_inverse=True)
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
        """A cluster may have rows in both models."""
        slopes = merger.fit.slopes
        for each, rows in ((self, merger.ours.moments), (other, merger.theirs.moments)):
            each._follow(rows, slopes, rows.mean, Partition.of(rows, rows).products)
        if other.hashed:
            self._hash()
        else:
            other._regroup(self._admit(other._known))
        share = other.weights / (self.weights + other.weights).clip(min=1e-300)
        shift = other.means - self.means
        between = self.weights * share * (np.append(-slopes, 1.0) @ shift)
        self.within += other.within + shift * between
        self.means += share * shift

    @property
    def _known(self) -> Floats:
        return self.codes[: np.searchsorted(self.codes, np.inf)]

    def _admit(self, codes: Floats) -> Ints:
        """The bucket of each, once any that are new have been given one."""
        if not self.hashed and len(united := np.union1d(self._known, codes)) > len(self._known):
            if len(united) > N_BUCKETS or united[0] < FIRST_CODE:
                self._hash()
            else:
                self._regroup(np.searchsorted(united, self._known))
                self.codes[: len(united)] = united
        return _remainders(codes) if self.hashed else np.searchsorted(self.codes, codes)

    def _hash(self) -> None:
        if not self.hashed:
            self._regroup(_remainders(self._known))
            self.hashed, self.codes[:] = True, np.inf

    def _regroup(self, places: Ints) -> None:
        """Move the first buckets to these places. Those that meet there become one."""
        old = slice(len(places))
        into = csr_array((np.ones(old.stop), (places, np.arange(old.stop))), (N_BUCKETS, old.stop))
        weights, means = self.weights[old], self.means[:, old]
        self.weights, self.squared_weights = into @ weights, into @ self.squared_weights[old]
        shares = weights / self.weights[places].clip(min=1e-300)
        self.means = (into @ (means * shares).T).T.copy()
        shift = means - self.means[:, places]
        between = shift * (weights * (np.append(-self.slopes, 1.0) @ shift))
        self.within = (into @ (self.within[:, old] + between).T).T.copy()

    def _follow(
        self, moments: Moments, slopes: Floats, mean: Floats, products: Callable[[Floats], Floats]
    ) -> None:
        """Move to other slopes. The rows have this ``mean``, and ``products`` is their Gram's."""
        change, self.slopes = np.append(slopes - self.slopes, 0.0), slopes.copy()
        between = self.means - mean[:, None]
        pooled = products(change) - between @ (self.weights * (change @ between))
        shares = np.tile(self._shares(), (moments.width, 1))
        # An indicator's variation within each bucket follows from its mean there.
        assert moments.values
        two = np.flatnonzero(moments.two_valued)
        low, high, means = (
            moments.values.lowest[two, None],
            moments.values.highest[two, None],
            self.means[two],
        )
        variation = (self.weights * (means - low) * (high - means)).clip(min=0)
        shares[two] = variation / variation.sum(axis=1, keepdims=True).clip(min=1e-300)
        # So does its covariance with another level of its category.
        changed = np.flatnonzero(change[two])
        moved = (means - low)[changed] * change[two[changed], None]
        crossed = self.weights * (means - low) * (_exclusive(moments, two, two[changed]) @ moved)
        pooled[two] += crossed.sum(axis=1)
        self.within[two] += crossed
        self.within -= pooled[:, None] * shares

    def _shares(self) -> Floats:
        """Each bucket's part of the variation within buckets. One of a single row has none."""
        spare = (self.weights - self.squared_weights / self.weights.clip(min=1e-300)).clip(min=0)
        total = spare.sum()
        return spare / total if total > 1e-9 * self.weights.sum() else np.zeros(N_BUCKETS)

    def squared_scores(self, moments: Moments, residuals: Residuals) -> Floats:
        """Σ (Σ w x e)² over the buckets, for each feature and then for the intercept."""
        between = self.means - moments.mean[:, None]
        residuals = self.weights * (np.append(-self.slopes, 1.0) @ between)
        scores = self.within + between * residuals
        scores[-1] = residuals
        return np.asarray(np.einsum("ij,ij->i", scores, scores))

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def clusters_behind(self, moments: Moments) -> Floats:
        totals = (self.means - moments.mean[:, None]) * self.weights
        return np.asarray(moments.total_weight * moments.squares / (totals**2).sum(axis=1))

    def variance(self, moments: Moments, residuals: Residuals, fit: Fit | None) -> ScoreVariance:
        assert fit
        return self._variance(moments, fit, self._pairs, fit.contrasts, fit.squares, self._columns)

    def variance_along(
        self, moments: Moments, residuals: Residuals, fit: Fit, directions: Directions
    ) -> ScoreVariance:
        pairs, contrasts, squares, n_rows, _ = directions
        slopes, constant = of_features(contrasts), contrasts[:, -1:]
        return self._variance(moments, fit, pairs, slopes, squares, None, constant, most_df=n_rows)

    def clusters_among(self, moments: Moments, indicators: Floats) -> Floats:
        positions = self.means + moments.origin[:, None]
        positions[-1] = 1.0
        totals = (indicators @ positions) * self.weights
        return np.asarray(totals.sum(axis=1) ** 2 / (totals**2).sum(axis=1))

    def design_effects(self, moments: Moments, slopes: Floats) -> Floats:
        totals = slopes @ ((self.means - moments.mean[:, None]) * self.weights)
        usual = self.squared_weights.sum() / self.weights.sum()
        return np.asarray(
            np.fmax((totals**2).sum(axis=1) / (usual * moments.gram.forms(slopes)), 1)
        )

    def orthonormal_variance(
        self, moments: Moments, residuals: Residuals, fit: Fit, contrasts: Floats, columns: Ints
    ) -> ScoreVariance:
        size, restored = len(contrasts), 1 / np.count_nonzero(self.weights)
        pairs, squares = Pairs.of_one_group(size), np.append(np.ones(size), np.eye(size))
        return self._variance(
            moments, fit, pairs, contrasts, squares, columns, restored=restored, margin=0.0
        )

    def _concentration(self, moments: Moments, fit: Fit) -> Concentration:
        """A fit stands for the sums that it was made from."""
        if not self._known_for or self._known_for[0] is not fit:
            used = self.weights > 0
            self._known_for = fit, Concentration(moments, self.weights[used], self.means[:, used])
        return self._known_for[1]

    def _variance(
        self,
        moments: Moments,
        fit: Fit,
        pairs: Pairs,
        contrasts: Contrasts,
        squares: Floats,
        columns: Ints | None,
        constant: Floats | float = 0.0,
        restored: float = 0.0,
        margin: float = _CLEARLY,
        most_df: Floats | float = np.inf,
    ) -> ScoreVariance:
        """After Bell and McCaffrey (2002): restore what the fit took, and count the clusters."""
        used, own = self.weights > 0, squares[: pairs.n_targets]
        weights, shares = self.weights[used], self._shares()[used]
        between = self.means[:, used] - moments.mean[:, None]
        leverage = weights * (1 / moments.total_weight + fit.hat_diagonal(between))
        left, z = (1 - leverage).clip(min=_LEAST_LEFT), contrasts @ between + constant
        totals = weights * (np.append(-fit.slopes, 1.0) @ between) / np.sqrt(left)
        within = contrasts @ self.within[:, used] / np.sqrt((1 - shares).clip(min=_LEAST_LEFT))
        local = self._concentration(moments, fit).of(contrasts, own)
        if not restored:
            # The fit takes half at most from two buckets or more.
            within /= np.sqrt(1 - local.taken.clip(max=0.5))[:, None]
        scores, noise = within + z * totals, float(fit.noise.variance())

        # What each bucket would add to a variance, were its rows all equally correlated.
        common = max(totals @ totals / noise - weights.sum(), 0.0) / (weights @ weights)
        usual = self.squared_weights.sum() / weights.sum()
        inside = (own - z**2 @ weights).clip(min=0)
        expected = np.outer(inside, shares) + z**2 * (weights + common * weights**2)
        total = expected.sum(axis=1)
        counts = np.nan_to_num(1 / ((expected / total[:, None]) ** 2).sum(axis=1), nan=1.0)
        # A row adds w z² to a variance, so a heavy one must not count as w²z².
        typical = (self.squared_weights[used] / weights).clip(min=1e-300)
        rarity = _rarity(z * weights / np.sqrt(typical), own, shares, margin)
        rarity = np.fmax(rarity, local.rarity)
        if columns is not None:
            rarity = np.fmax(rarity, 1 / moments.indicator_rows[columns])
        # ``counts`` has seen the part of z that lies between the buckets.
        rarity *= (not_between := 1 - (1 - inside / own) ** 2)
        df = np.minimum(1 / (1 / counts + rarity), np.fmin(most_df, len(weights) - 1))
        df = df.clip(min=1)
        # A coefficient that rests on one cluster leaves it no residual, and would seem noiseless.
        lost = 1 / df
        if restored:
            # A joint test adds up many terms, so each must be unbiased. A row's own loss is not
            # among what the buckets' leverages restore.
            lost = np.sqrt((rarity + (lost - rarity - restored).clip(min=0) ** 2).clip(max=1))
        lost = np.fmax(lost, np.sqrt(local.scoreless * not_between))
        observed = pairs.products(scores, scores) / noise
        if restored:
            alike = squares * pairs.outer(np.sqrt(total / own))
            actual = with_own_noise(pairs, observed, alike, lost**2)
        else:
            actual = observed + squares * pairs.outer(np.sqrt(total / own) * lost)

        # A bucket may mix clusters, whose sizes are then unknown. The scores' design effect is at
        # most that of the residuals, and at most that of z.
        of_z = z**2 @ weights**2 / (own * usual)
        dependence = np.fmin(of_z, totals @ totals / noise / weights.sum()).clip(min=1)
        # A level of two clusters has one degree of freedom between them, and not two.
        df_share = 1 - (expected - np.outer(inside, shares)) @ (1 - left) / total
        n_terms = len(weights) - 1
        return ScoreVariance(
            actual, squares, df, own * dependence, dependence, n_terms, _LEAST_JOINT_DF, df_share
        )
