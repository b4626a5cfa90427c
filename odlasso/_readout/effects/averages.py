"""Each segment's mean in each arm as a linear question, and how it varies with the rows drawn."""

from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.covariance.meat import of_features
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
    ``approximation`` the variance that its bounded state adds to their averages.
    """

    questions: Floats
    known: Floats
    rows: SegmentMeans | Floats
    approximation: Floats | float = 0.0


def compared(by_arm: Floats) -> Floats:
    """The arms' own, followed by the difference of each other arm from the control."""
    return np.concatenate([by_arm, by_arm[1:] - by_arm[0]])


def linear(moments: Moments, layout: Layout, sums: Floats) -> Averages:
    """A segment's sum of a feature is in the Gram matrix, as a product with its indicator."""
    weights, offsets = sums[[cells.WEIGHT, cells.OFFSETS]].sum(axis=2)
    shifts = np.zeros((len(weights), moments.width))
    if len(weights) > 1:
        slopes = of_features(layout.members[1 : len(weights)])
        shifts[1:, :-1] = moments.gram.times(slopes)[:, :-1]
        shifts[1:] /= np.where(weights[1:] > 0, weights[1:], np.inf)[:, None]
    rows = moments.origin + moments.mean + shifts
    rows[:, -1] = 1.0
    return Averages(
        layout.rows_in_arms(rows.T).transpose(0, 2, 1),
        np.ones((layout.n_arms, 1)) * (offsets / weights),
        SegmentMeans(weights / weights[0], shifts),
    )
