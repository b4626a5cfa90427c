"""What the joint test of one group is made from."""

from dataclasses import replace

import numpy as np

from odlasso._arrays import Bools, Floats
from odlasso._core.covariance.protocol import ScoreVariance
from odlasso._core.estimators.protocol import Estimates
from odlasso._core.inference.errors import StandardErrors
from odlasso._core.inference.joint import NO_TEST, joint_test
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
    varying = regression.moments.varying[learner.targets.columns]
    varied = (varying & np.logical_not(estimates.separated))[members]
    members = members[varied]
    if not len(members) or unusable[members].any():
        return NO_TEST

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
    actual = assumed = pairs.among(scores.assumed, group, varied)
    if scores.actual is not scores.assumed:
        actual = pairs.among(scores.actual, group, varied)
    own = replace(scores, actual=actual, assumed=assumed, df=scores.df[members])
    return joint_test(estimates.group_score(group, varied), own, recombined, looks)
