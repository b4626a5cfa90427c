"""Each segment's mean in each arm as a linear question, and how it varies with the rows drawn."""

from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.covariance.meat import of_features
from odlasso._core.learner import Learner
from odlasso._core.sums.moments import Moments
from odlasso._readout.effects import cells
from odlasso._readout.effects.layout import Layout


class SegmentMeans(NamedTuple):
    """Each segment's ``share`` of the weight, and how far its mean row is from that of all rows."""

    share: Floats
    shifts: Floats

    def row_variance(
        self, moments: Moments, layout: Layout, slopes: Floats, noise: Floats, count: int
    ) -> Floats:
        """Of the predictions with these ``slopes``, within each segment. A category's is pooled.

        Each of the ``count`` fitted slopes adds ``noise`` by its own error, which is taken off.
        """
        whole = moments.gram.forms(slopes) / moments.total_weight
        found = np.empty((len(slopes), len(self.share)))
        found[:, 0] = whole - count * noise
        for places in layout.categories.values():
            between = (slopes @ self.shifts[places].T) ** 2 @ self.share[places]
            spare = max(count - np.count_nonzero(self.share[places]) + 1, 0)
            found[:, places] = (whole - between - spare * noise)[:, None]
        return np.asarray(np.fmax(found, 0))


class Averages(NamedTuple):
    """By arm and segment, a mean is its ``known`` part plus the answer to its question.

    For a family, ``rows`` is the variance over rows of the ``compared`` predictions, and
    ``approximation`` the variance that its bounded state adds to their averages. Under controls,
    that is the variance of the known part.
    """

    questions: Floats
    known: Floats
    rows: SegmentMeans | Floats
    approximation: Floats | float = 0.0


def compared(by_arm: Floats) -> Floats:
    """The arms' own, followed by the difference of each other arm from the control."""
    return np.concatenate([by_arm, by_arm[1:] - by_arm[0]])


def linear(learner: Learner, layout: Layout, sums: Floats) -> Averages:
    """A segment's sum of a column is in the Gram matrix, as a product with its indicator."""
    moments = learner.model.raw_moments
    weights, offsets = sums[[cells.WEIGHT, cells.OFFSETS]].sum(axis=2)
    shifts = np.zeros((len(weights), moments.width))
    if len(weights) > 1:
        shifts[1:] = moments.gram.times(of_features(layout.members[1 : len(weights)]))
        shifts[1:] /= np.where(weights[1:] > 0, weights[1:], np.inf)[:, None]
    rows = moments.origin + moments.mean + shifts
    responses, rows[:, -1] = rows[:, -1].copy(), 1.0
    questions = layout.rows_in_arms(rows.T).transpose(0, 2, 1)
    known = np.ones((layout.n_arms, 1)) * (offsets / weights)
    means = SegmentMeans(weights / weights[0], of_features(shifts))
    if not learner.controlled:
        return Averages(questions, known, means)
    # Each segment has controls of its own, so its means start from that of its own y.
    of_y = np.eye(moments.width)[-1:]
    spread = moments.squares[-1] * learner.regression.covariance.design_effects(moments, of_y)
    variance = spread / moments.total_weight * sums[cells.SQUARED_WEIGHT].sum(axis=1) / weights**2
    is_mean = np.arange(2 * layout.n_arms - 1) < layout.n_arms
    return Averages(questions - rows, known + responses, means, np.outer(is_mean, variance))
