"""The test that all levels of a category have the same effects."""

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.estimators.refit import inverse_root
from odlasso._core.inference.joint import NO_TEST
from odlasso._core.inference.summary import looks_of
from odlasso._core.learner import Learner
from odlasso._core.questions.spread import classical_products, scaled_to_ones
from odlasso._readout.effects.estimates import Estimates
from odlasso._result import GroupTest

_DF_TO_TRUST = 5.0


def segment_test(learner: Learner, found: Estimates, n_arms: int, levels: Ints) -> GroupTest:
    """Wald's, on the effects that are known, with the tails of small cells made normal."""
    is_known = found.cautious[n_arms:, levels] > 0
    is_tested = is_known.sum(axis=1) > 1
    arms, places = np.nonzero(is_known & is_tested[:, None])
    if not len(arms):
        return NO_TEST
    tested = n_arms + arms, levels[places]
    errors, with_control = np.sqrt(found.cautious[tested]), found.with_control[arms, tested[1]]
    moments, own_df = learner.regression.moments, found.df[tested]
    correlations = scaled_to_ones(classical_products(moments, found.contrasts[tested]))
    # A level's effects share its control, whose noise may be unlike theirs. That is believed as far
    # as there is evidence. Between levels, robust correlations would be little but noise.
    robust = (-(with_control + with_control[:, None]) / 2 / errors / errors[:, None]).clip(-1, 1)
    trust = (places == places[:, None]) / (1 + _DF_TO_TRUST / np.minimum(own_df, own_df[:, None]))
    correlations += trust * (robust - correlations)
    np.fill_diagonal(correlations, 1.0)
    if not np.isfinite(correlations).all():
        return NO_TEST
    gaps = found.estimate[tested] - found.estimate[tested[0], 0]
    root = inverse_root(correlations) / (errors * _to_normal(gaps / errors, own_df))[:, None]
    whitened, common = (
        found.estimate[tested] @ root,
        (arms == is_tested.nonzero()[0][:, None]) @ root,
    )
    explained = common @ whitened @ inverse_root(common @ common.T)
    if (size := len(whitened) - len(explained)) < 1:
        return NO_TEST
    statistic = max(float(whitened @ whitened - explained @ explained), 0.0)
    return GroupTest(statistic, size, looks_of(learner).joint_p_value(statistic, size, np.inf))


def _to_normal(statistics: Floats, df: Floats) -> Floats:
    """How many times its normal score each t is, by Wallace's (1959) approximation."""
    squares = np.fmax(statistics**2, 1e-12) / df
    ratios = squares / np.log1p(squares) / (1 - 0.5 / df)
    return np.asarray(np.sqrt(np.fmax(ratios, 1)))
