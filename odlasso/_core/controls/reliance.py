"""How many rows or clusters each estimate rests on, which decides its degrees of freedom."""

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.controls.buckets import regrouped
from odlasso._core.controls.protocol import Arriving, Taken, inverse_of
from odlasso._core.state.axes import COLUMNS, FEATURES
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.state.stateful import Stateful
from odlasso._data.clusters import N_BUCKETS


def _informations(taken: Taken) -> Floats:
    """w z² for each feature and row, where z is what the fit of its day leaves of the feature."""
    inverse = inverse_of(taken.so_far.gram[:-1, :-1])
    own = np.where(inverse.diagonal() > 0, inverse.diagonal(), np.inf)
    return np.asarray((inverse / own[:, None] @ taken.rows[:, :-1].T) ** 2 * taken.weights)


def _equal_parts(total: Floats, squares: Floats, most: float) -> Floats:
    """Satterthwaite's number. Without any evidence, all have a part."""
    counts = np.divide(total**2, squares, out=np.full(len(total), float(most)), where=squares > 0)
    return np.asarray(counts.clip(1, max(most, 1)))


class RowReliance(Stateful):
    totals: Floats = field("reliance.totals", FEATURES, merge=Merge.ADD)
    squares: Floats = field("reliance.squares", FEATURES, merge=Merge.ADD)

    def add(self, window: Arriving, taken: Taken) -> None:
        informations = _informations(taken)
        self.totals += informations.sum(axis=1)
        self.squares += (informations**2).sum(axis=1)

    def counts(self, n_rows: float) -> Floats:
        return _equal_parts(self.totals, self.squares, n_rows)


class ClusterReliance(Stateful):
    """By bucket. Their ``weights`` and their ``totals`` of w [X y] give the errors of means."""

    informations: Floats = field("reliance.informations", FEATURES, N_BUCKETS, merge=Merge.ADD)
    weights: Floats = field("reliance.weights", N_BUCKETS, merge=Merge.ADD)
    totals: Floats = field(
        "reliance.totals", COLUMNS, N_BUCKETS, merge=Merge.ADD, holds=Holds.PRODUCTS
    )

    @property
    def n_clusters(self) -> int:
        return int(np.count_nonzero(self.weights))

    def add(self, window: Arriving, taken: Taken) -> None:
        assert window.buckets is not None
        np.add.at(self.informations.T, window.buckets, _informations(taken).T)
        self.weights += np.bincount(window.buckets, window.weights, N_BUCKETS)
        np.add.at(self.totals.T, window.buckets, window.rows * window.weights[:, None])

    def regroup(self, moves: Ints) -> None:
        for name in self.fields:
            setattr(self, name, regrouped(getattr(self, name), moves))

    def before_moving_origin(self, shift: Floats) -> None:
        self.totals += np.outer(shift, self.weights)

    def counts(self, n_rows: float) -> Floats:
        parts = self.informations
        return _equal_parts(parts.sum(axis=1), (parts**2).sum(axis=1), self.n_clusters)

    def between(self) -> Floats:
        """The covariance of the totals over all clusters."""
        means = self.totals.sum(axis=1) / self.weights.sum()
        deviations = self.totals - np.outer(means, self.weights)
        return np.asarray(deviations @ deviations.T)
