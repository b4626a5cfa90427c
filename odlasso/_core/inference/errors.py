"""Standard errors, from the classical ones and the variance of the scores."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Bools, Floats
from odlasso._core.covariance.protocol import Directions, ScoreVariance
from odlasso._core.estimators.protocol import Estimates
from odlasso._core.learner import Learner
from odlasso._core.sums.pairs import Pairs
from odlasso._core.watch.skewness import SKEWED


class StandardErrors(NamedTuple):
    """Intervals and tests use ``cautious``, ``df`` and ``scores``.

    Only for a skewed estimate under classical errors is ``cautious`` not the ``reported`` error.
    """

    reported: Floats
    cautious: Floats
    df: Floats
    of_intercept: float
    scores: ScoreVariance
    skewed: Bools | None


def standard_errors(learner: Learner, estimates: Estimates) -> StandardErrors:
    """A skewed estimate is judged by the larger of its robust and its classical variance."""
    regression = learner.regression
    moments = regression.moments
    scores = plain = regression.covariance.variance(moments, regression.residuals, estimates.fit)
    noise = learner.watch.skewness.of_noise() if estimates.fit and not moments.unit_noise else 0.0
    skewed = None
    if noise:
        projections = learner.watch.skewness.of_projections(moments)
        if (marked := noise * projections * plain.dependence > SKEWED).any():
            scores, skewed = _allowing_for(marked, projections, learner, plain), marked
    cautious = reported = _errors(estimates, scores)
    if skewed is not None and plain.pooled is None:
        reported = _errors(estimates, plain)
    df = estimates.df if scores.actual is scores.assumed else np.minimum(estimates.df, scores.df)
    of_intercept = _intercept_error(learner, estimates, plain, 0.0 if skewed is None else noise)
    return StandardErrors(reported, cautious, df, of_intercept, scores, skewed)


def _errors(estimates: Estimates, scores: ScoreVariance) -> Floats:
    if scores.actual is scores.assumed:
        return np.sqrt(estimates.variance)
    own = slice(len(estimates.variance))
    return np.asarray(np.sqrt(estimates.variance * (scores.actual[own] / scores.assumed[own])))


def _allowing_for(
    skewed: Bools, projections: Floats, learner: Learner, scores: ScoreVariance
) -> ScoreVariance:
    df, n_terms = scores.df, scores.n_terms
    if scores.pooled is None:
        assert learner.watch.variance
        ratios = learner.watch.variance.robust_over_classical
        df = np.where(skewed, (1 / projections**2).clip(min=1), df)
        n_terms = learner.regression.moments.effective_rows
    else:
        ratios = scores.pooled / scores.actual[: len(skewed)]
    stretch = Pairs(learner.targets).outer(np.sqrt(np.where(skewed, np.fmax(ratios, 1), 1)))
    return replace(scores, actual=scores.actual * stretch, df=df, n_terms=n_terms)


def _intercept_error(
    learner: Learner, estimates: Estimates, of_targets: ScoreVariance, skewness: float
) -> float:
    if not (estimates.fit and estimates.intercept):
        return math.nan
    if of_targets.actual is of_targets.assumed:
        return estimates.fit.noise.sigma * math.sqrt(estimates.intercept.square)
    regression, (_, contrast, square) = learner.regression, estimates.intercept
    direction = Directions(Pairs.apart(1), contrast[None], np.array([square]))
    scores = regression.covariance.variance_along(
        regression.moments, regression.residuals, estimates.fit, direction
    )
    actual = float(scores.actual[0])
    if scores.pooled is not None and skewness > SKEWED * math.sqrt(scores.df[0]):
        actual = max(actual, scores.pooled[0])
    return estimates.fit.noise.sigma * math.sqrt(actual) if actual >= 0 else math.nan
