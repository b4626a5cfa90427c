"""Questions of an estimator that projects each window once, and keeps no products across groups."""

import numpy as np
from scipy.linalg import eigh

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators.paper import Paper
from odlasso._core.estimators.penalties import projection_penalty
from odlasso._core.estimators.rank_capped import RankCapped
from odlasso._core.inference.errors import StandardErrors
from odlasso._core.learner import Learner
from odlasso._core.questions.spread import scaled_to_ones
from odlasso._core.questions.weighting import is_balanced
from odlasso._core.sums.pairs import Pairs


def correlations(learner: Learner, errors: StandardErrors, places: Ints) -> tuple[Floats, bool]:
    """Of these targets' estimates, and whether they hold under the model's ``cov_type``.

    Within a group they were kept. Elsewhere today's projections give the classical ones.
    """
    for name, members in learner.targets.groups.items():
        if np.isin(places, members).all():
            own = (members == places[:, None]).argmax(axis=1)
            block = Pairs(learner.targets).block(errors.scores.actual, name)
            return scaled_to_ones(block[np.ix_(own, own)]), True
    estimator, moments = _estimator(learner), learner.regression.moments
    today = estimator.contrasts(moments, learner.path, places)
    products = today @ estimator.sums.cross[places].T
    values, vectors = eigh(np.nan_to_num(scaled_to_ones(products + products.T)))
    nearest = scaled_to_ones((vectors * values.clip(min=0)) @ vectors.T)
    return nearest, learner.settings.cov_type == "classical" or len(places) == 1


def is_sound(learner: Learner, weights: Floats, places: Ints, squares: Floats) -> Bools:
    """``weights`` are those of these targets. ``squares`` is each sum's Σ w z²."""
    sums, moments = _estimator(learner).sums, learner.regression.moments
    missed = sums.cross[places] / sums.own_cross[places, None]
    missed[np.arange(len(places)), learner.targets.columns[places]] = 0.0
    worst = np.abs(missed * moments.inverse_norm).max(axis=1) / unit_errors(learner, places)
    usual = max(projection_penalty(moments), worst.max(initial=0.0))
    return is_balanced(moments, weights @ missed, squares, usual)


def unit_errors(learner: Learner, places: Ints) -> Floats:
    """The classical ones, for σ = 1."""
    sums = _estimator(learner).sums
    return np.asarray((np.sqrt(sums.own_squares) / np.abs(sums.own_cross))[places])


def _estimator(learner: Learner) -> Paper | RankCapped:
    estimator = learner.regression.estimator
    assert isinstance(estimator, Paper | RankCapped)
    return estimator
