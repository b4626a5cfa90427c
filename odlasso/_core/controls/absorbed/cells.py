"""Clustered errors under absorbed ids, where a level's rows may lie in several clusters.

A *cell* is the rows of one level in one bucket of clusters. A level's score is that within its
cells, and that between them. The second changes with the level's mean, so it is taken off the
buckets before the level gets new rows, and put back after.
"""

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.controls.absorbed.groups import Groups, members
from odlasso._core.controls.buckets import BucketScores
from odlasso._core.controls.table import Lists, column
from odlasso._core.controls.wide_rows import WideRows
from odlasso._core.jit import inner_kernel
from odlasso._data.clusters import N_BUCKETS

_BUCKET_BITS = 8
_BUCKET_MASK = 2**_BUCKET_BITS - 1


@inner_kernel
def _subtract_means(
    means: WideRows, starts: Ints, buckets: Ints, multiples: Floats, dense: Floats, controls: Floats
) -> None:
    """Each level's, times the multiple of each of its cells, from that cell's bucket."""
    for level in range(len(means.dense)):
        for cell in range(starts[level], starts[level + 1]):
            for j in range(len(dense) - 1):
                dense[j, buckets[cell]] -= multiples[cell] * means.dense[level, j]
        for entry in range(means.starts[level], means.starts[level + 1]):
            own, value = controls[means.controls[entry]], means.values[entry]
            for cell in range(starts[level], starts[level + 1]):
                own[buckets[cell]] -= multiples[cell] * value


class Cells(Groups):
    """A key has the cell's level and its bucket. ``multiples`` is what its mean, less that of its
    level, was multiplied by in the scores.
    """

    multiples: Floats = column("multiples")

    def __init__(self, n_features: int) -> None:
        super().__init__("absorbed.cells", n_features)
        self.scores = BucketScores(n_features)
        self._of_levels = Lists()

    @property
    def levels(self) -> Ints:
        return np.asarray(self.keys >> _BUCKET_BITS)

    @property
    def buckets(self) -> Ints:
        return np.asarray(self.keys & _BUCKET_MASK)

    def regroup(self, moves: Ints) -> None:
        self.keys += moves[self.buckets] - self.buckets
        self.scores.regroup(moves)
        self.mark_all()

    def take_off(self, levels: Groups, touched: Ints) -> None:
        """The scores between the cells of these levels."""
        touched, starts, cells = self._of_split(levels, touched)
        if len(cells):
            self._add_between(levels.as_rows(touched)[0], starts, cells, -self.multiples[cells])

    def put_back(self, levels: Groups, touched: Ints, effects: Floats, contrast: Floats) -> None:
        """By the fit whose residuals are a row's ``partialled(effects) @ contrast``."""
        touched, starts, cells = self._of_split(levels, touched)
        if not len(cells):
            return
        means, sizes = levels.as_rows(touched)[0], np.diff(starts)
        own = self.as_rows(cells)[0].partialled(effects) @ contrast
        residuals = own - (means.partialled(effects) @ contrast).repeat(sizes)
        # A cell is judged against its level's other cells, as by the jackknife. About a mean that
        # it is part of, half of a cluster's shock would be lost in a level of two rows.
        weights, whole = self.weights[cells], levels.weights[touched].repeat(sizes)
        self.multiples[cells] = weights * residuals / (1 - weights / whole).clip(min=1e-9)
        self.mark(cells)
        self._add_between(means, starts, cells, self.multiples[cells])

    def add_within(
        self,
        levels: Ints,
        buckets: Ints,
        rows: WideRows,
        weights: Floats,
        effects: Floats,
        contrast: Floats,
        most_entries: int,
    ) -> None:
        """Rows of these levels, or another model's cells."""
        cells = self.admit(levels << _BUCKET_BITS | buckets)
        while len(cells):
            found = self.add(cells, rows, weights, len(effects), most_entries)
            residuals, done = found.rows.partialled(effects) @ contrast, len(found.groups)
            self.scores.add_scores(found.rows, buckets[:done], found.weights * residuals)
            cells, buckets, weights = cells[done:], buckets[done:], weights[done:]
            rows = rows.after(done)

    def suits(self, levels: Groups, n_controls: int) -> bool:
        return bool(
            self.is_sound(n_controls)
            and len(self.scores.control_scores) == n_controls
            and (
                (self.keys >= 0) & (self.levels < levels.n_rows) & (self.buckets < N_BUCKETS)
            ).all()
        )

    def _of_split(self, levels: Groups, touched: Ints) -> tuple[Ints, Ints, Ints]:
        """Those of the levels that have several cells, where their cells start, and the cells."""
        lists = self._of_levels
        lists.link(self.keys[lists.n_linked :] >> _BUCKET_BITS, levels.n_rows)
        touched = touched[np.diff(members(lists, touched)[0]) > 1]
        return touched, *members(lists, touched)

    def _add_between(self, means: WideRows, starts: Ints, cells: Ints, multiples: Floats) -> None:
        scores, buckets = self.scores, self.keys[cells] & _BUCKET_MASK
        scores.add_scores(self.as_rows(cells)[0], buckets, multiples)
        _subtract_means(means, starts, buckets, multiples, scores.scores, scores.control_scores)
