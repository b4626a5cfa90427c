"""What a kind of standard error does with a window, and what it reports."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.covariance.residuals import Errors, Residuals
from odlasso._core.estimators.protocol import Fit, Step
from odlasso._core.gram.dense import Contrasts
from odlasso._core.jit import inner_kernel
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs


@dataclass
class ScoreVariance:
    """The classical variance is to be multiplied by ``actual / assumed``, both laid out by pairs.

    ``assumed`` is Σ w z², for row weights w. ``actual`` is the variance of the score Σ w z e, over
    σ². ``df`` is, per target, the degrees of freedom that estimating it leaves. Where the
    two are one array, nothing was estimated.

    ``pooled`` is each target's ``actual`` were the noise alike in all rows, and ``dependence`` how
    many times that of independent rows it is. ``n_terms`` counts the independent terms that
    ``actual`` adds up. With less than ``least_df`` it shows too little for a joint test.
    ``df_share`` is the share of ``df`` that the fit has not taken up.
    """

    actual: Floats
    assumed: Floats
    df: Floats
    pooled: Floats | None = None
    dependence: Floats | float = 1.0
    n_terms: float = np.inf
    least_df: float = 0.0
    df_share: Floats | float = 1.0


class PastScores(NamedTuple):
    """Of some contrasts, by pairs: Σ w²z², and for robust errors Σ (w z e)² and its row counts."""

    weighted: Floats
    observed: Floats | None = None
    counts: Floats | None = None


class Directions(NamedTuple):
    """Any projections z = [x 1] · contrast, with their Σ w zzᵀ laid out by ``pairs``.

    Each rests on ``n_rows`` at most. With ``restores``, residuals are given back what the fit has
    taken from those very rows, and not only what it takes on average.
    """

    pairs: Pairs
    contrasts: Floats
    squares: Floats
    n_rows: Floats | float = np.inf
    restores: bool = False


class Covariance(Stateful, ABC):
    @abstractmethod
    def add(self, moments: Moments, step: Step, errors: Errors) -> None: ...

    @abstractmethod
    def variance(self, moments: Moments, residuals: Residuals, fit: Fit | None) -> ScoreVariance:
        """Of the targets. ``fit`` is None for an estimator that goes window by window."""

    def variance_along(
        self, moments: Moments, residuals: Residuals, fit: Fit, directions: Directions
    ) -> ScoreVariance:
        raise NotImplementedError

    def orthonormal_variance(
        self, moments: Moments, residuals: Residuals, fit: Fit, contrasts: Floats, columns: Ints
    ) -> ScoreVariance | None:
        """Of projections with Σ w zzᵀ = I, as one group, each near one of the ``columns``.

        None if it cannot count the rows that they rest on.
        """
        return None

    @property
    def obstacle(self) -> str | None:
        """A warning, while it can give no errors at all."""
        return None

    def squared_scores(self, moments: Moments, residuals: Residuals) -> Floats | None:
        """For dependent rows, the variance of Σ w x e: for each feature, and the intercept."""
        return None

    def clusters_behind(self, moments: Moments) -> Floats | None:
        """How many independent rows each column is worth, were a cluster's noise all the same."""
        return None

    def clusters_among(self, moments: Moments, indicators: Floats) -> Floats | float:
        """How many equal clusters the rows are worth for which [x 1] · indicator is 1."""
        return np.inf

    def design_effects(self, moments: Moments, slopes: Floats) -> Floats | float:
        """How many times that of independent rows the variance of the mean of x · slopes is."""
        return 1.0

    def past_scores(
        self,
        moments: Moments,
        residuals: Residuals,
        fit: Fit,
        contrasts: Contrasts,
        squares: Floats,
    ) -> PastScores:
        """What a model that ``max_rank`` is about to cut goes on from. ``squares`` is Σ w z²."""
        raise NotImplementedError


def fading(pairs: Pairs, usual: float, assumed: Floats, weighted: Floats) -> Floats:
    """A factor for ``actual``, that keeps Σ w²z² / Σ w z² from falling below the ``usual``.

    A column that has stopped varying rests on rows of little weight. Its variance would seem to
    stay small, though recent errors in the other columns now swamp it.
    """
    roots = np.empty(pairs.n_targets)
    _fading_roots(float(usual), assumed, weighted, roots)
    return pairs.outer(roots)


@inner_kernel
def _fading_roots(usual: float, assumed: Floats, weighted: Floats, roots: Floats) -> None:
    for i in range(len(roots)):
        factor = usual * (assumed[i] / weighted[i])
        roots[i] = math.sqrt(factor) if factor > 1 else 1.0


def usual_weight(moments: Moments, fit: Fit) -> float:
    """The least that is no sign of fading. A fit lowers the ratio a little, and so does chance."""
    return 0.8 * moments.usual_recency * max(fit.noise.df, 1) / moments.effective_rows


def with_fitted_row(pairs: Pairs, observed: Floats, weighted: Floats, df: Floats) -> Floats:
    """A fit takes up one row's residual, so a column on very few rows would seem noiseless."""
    return np.asarray(observed + weighted * pairs.outer(np.sqrt(1 / df)))


def with_own_noise(pairs: Pairs, observed: Floats, usual: Floats, lost: Floats) -> Floats:
    """For a joint test, give each term back the share that the fit has taken, which is ``lost``.

    ``usual`` is what the terms would be, were the noise alike in all rows. Rare levels may differ
    from that, and in a sum of many the bias would add up. So each is restored from its own
    residuals. One with under two rows borrows from the others, and most from the rarest.
    """
    own, taken = slice(pairs.n_targets), lost.clip(max=0.5)
    # The usual noise counts as one more observation, for there may be no other.
    typical = (1 + lost @ (observed[own] / usual[own])) / (1 + lost @ (1 - lost))
    borrowed = usual * pairs.outer(np.sqrt(typical * (lost - taken) / (1 - taken)))
    return np.asarray(observed / pairs.outer(np.sqrt(1 - taken)) + borrowed)
