"""The variances and correlations of estimates that are weighted sums of the rows."""

from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.covariance.meat import of_features
from odlasso._core.covariance.protocol import Directions
from odlasso._core.learner import Learner
from odlasso._core.models.regression import Regression
from odlasso._core.questions.weighting import Weighting
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._core.watch.skewness import SKEWED


class Spread(NamedTuple):
    """Intervals and tests use ``cautious``, as in ``StandardErrors``."""

    variance: Floats
    cautious: Floats
    df: Floats


def spread_of(
    learner: Learner, weighting: Weighting, n_rows: Floats | float, lopsided: Floats | None = None
) -> Spread:
    """``n_rows`` is the most that each estimate is known to rest on.

    ``lopsided`` is each z's skewness over √N. If that is unknown, it is taken to be a mean's.
    """
    regression, contrasts, squares = learner.regression, weighting.contrasts, weighting.squares
    moments, fit = regression.moments, regression.fit
    directions = Directions(Pairs.apart(len(squares)), contrasts, squares, n_rows, restores=True)
    scores = regression.covariance.variance_along(moments, regression.residuals, fit, directions)
    noise, actual, df = fit.noise.sigma**2, scores.actual, scores.df
    skewness = 0.0 if moments.unit_noise else learner.watch.skewness.of_noise()
    if not moments.unit_noise:
        df = np.minimum(df, fit.noise.df)
    if skewness and scores.pooled is None:
        return _allowing_for(skewness, learner, contrasts, noise * actual, df)
    if skewness and scores.pooled is not None:
        lopsided = 1 / np.sqrt(scores.df) if lopsided is None else lopsided
        is_skewed = skewness * scores.dependence * lopsided > SKEWED
        actual = np.where(is_skewed, np.maximum(actual, scores.pooled), actual)
    return Spread(variance := noise * actual, variance, df)


def _allowing_for(
    skewness: float, learner: Learner, contrasts: Floats, variance: Floats, df: Floats
) -> Spread:
    """Classical errors keep no meat, so a z is judged as the features that make it up are."""
    moments, watch = learner.regression.moments, learner.watch
    assert watch.variance
    projections = watch.skewness.of_projections(moments)
    marked = skewness * projections > SKEWED
    parts = contrasts[:, :-1] ** 2 * moments.squares[:-1]
    total = parts.sum(axis=1) + contrasts[:, -1] ** 2 * moments.total_weight
    shares = parts[:, learner.targets.columns[marked]] / total[:, None]
    excess = shares @ np.fmax(watch.variance.robust_over_classical[marked] - 1, 0)
    counts = 1 / (shares**2 @ projections[marked] ** 2)
    return Spread(variance, variance * (1 + excess), np.fmin(df, counts.clip(min=1)))


def classical_products(moments: Moments, contrasts: Floats) -> Floats:
    """Σ w zzᵀ."""
    slopes, constant = of_features(contrasts), contrasts[:, -1]
    products = moments.gram.times(slopes) @ slopes.T
    return np.asarray(products + moments.total_weight * np.outer(constant, constant))


def correlations(regression: Regression, contrasts: Floats, products: Floats) -> Floats:
    """Under the model's ``cov_type``. ``products`` are their ``classical_products``."""
    pairs = Pairs.of_one_group(len(contrasts))
    directions = Directions(
        pairs, contrasts, pairs.laid_out(products.diagonal(), lambda _: products)
    )
    scores = regression.covariance.variance_along(
        regression.moments, regression.residuals, regression.fit, directions
    )
    return scaled_to_ones(pairs.block(scores.actual, ""))


def scaled_to_ones(covariance: Floats) -> Floats:
    scale = np.sqrt(covariance.diagonal())
    return np.asarray(covariance / scale / scale[:, None])


def welch_df(variances: Floats, df: Floats) -> Floats:
    """Of each row's sum."""
    shares = variances / variances.sum(axis=-1, keepdims=True)
    return np.asarray(1 / (shares**2 / df).sum(axis=-1))
