"""What the joint test of one group is made from."""

from dataclasses import replace

import numpy as np

from odlasso._arrays import Bools, Floats
from odlasso._core.covariance.protocol import ScoreVariance
from odlasso._core.estimators.protocol import Estimates
from odlasso._core.inference.errors import StandardErrors
from odlasso._core.inference.joint import NO_TEST, classical_test, robust_test
from odlasso._core.inference.significance import Looks
from odlasso._core.learner import Learner
from odlasso._core.sums.pairs import Pairs
from odlasso._result import GroupTest


def group_test(
    learner: Learner,
    group: str,
    estimates: Estimates,
    errors: StandardErrors,
    unusable: Bools,
    looks: Looks,
) -> GroupTest:
    """Test the members that can be: a level with no rows yet, or no events, is no obstacle."""
    regression, members, scores = learner.regression, learner.targets.groups[group], errors.scores
    tested = regression.moments.varying[learner.targets.columns[members]]
    if estimates.separated is not False:
        tested &= ~np.broadcast_to(estimates.separated, unusable.shape)[members]
    members = members[tested]
    if not len(members) or any(unusable[members].tolist()):
        return NO_TEST
    score = estimates.group_score(group, tested)
    if scores.actual is scores.assumed:
        return classical_test(score, looks)

    def recombined(basis: Floats) -> ScoreVariance | None:
        if not (fit := estimates.fit):
            return None
        contrasts, columns = basis @ fit.contrasts[members], learner.targets.columns[members]
        found = regression.covariance.orthonormal_variance(
            regression.moments, regression.residuals, fit, contrasts, columns
        )
        if not found or found.pooled is None:
            return None
        actual = Pairs.of_one_group(len(members)).block(found.actual, "")
        if errors.skewed is not None and errors.skewed[members].any():
            np.fill_diagonal(actual, np.fmax(actual.diagonal(), found.pooled))
        return replace(found, actual=actual)

    pairs = Pairs(learner.targets)
    actual, assumed = (pairs.among(of, group, tested) for of in (scores.actual, scores.assumed))
    own = replace(scores, actual=actual, assumed=assumed, df=scores.df[members])
    return robust_test(score, own, recombined, looks)
