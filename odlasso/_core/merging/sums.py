"""Adding up moments, and what each side's rows are to the merged ones."""

import copy
from dataclasses import dataclass

import numpy as np

from odlasso._core.sums.dense import Contrasts, DenseGram
from odlasso._core.sums.factored import FactoredGram
from odlasso._core.sums.moments import Gram, Moments
from odlasso._data.batch import Floats


@dataclass(frozen=True)
class Side:
    """One model's ``moments``. Its means lie ``offset`` from the merged means."""

    moments: Moments
    offset: Floats

    def products(self, contrast: Floats) -> Floats:
        """Σ w x (x·c) over its rows, about the merged means."""
        between = self.moments.total_weight * (self.offset @ contrast) * self.offset
        return np.asarray(self.moments.gram.times(contrast[None])[0] + between)

    def forms(self, contrasts: Contrasts) -> Floats:
        """Σ w (x·c)² for each contrast c, likewise."""
        between = self.moments.total_weight * (contrasts @ self.offset) ** 2
        return np.asarray(self.moments.gram.forms(contrasts) + between).clip(min=0)

    def rss(self, slopes: Floats) -> float:
        return float(self.forms(np.append(-slopes, 1.0)[None])[0])


def add_moments(moments: Moments, other: Moments) -> tuple[Side, Side]:
    """Both have one origin. As for a window, no large sums are subtracted."""
    before, shift = copy.deepcopy(moments), other.mean - moments.mean
    if other.n_rows:
        moments.n_rows += other.n_rows
        moments.n_recent += other.n_recent
        moments.squared_recency += other.squared_recency
        moments.total_weight += other.total_weight
        share = other.total_weight / moments.total_weight
        moments.mean = moments.mean + share * shift
        moments.gram = added(moments.gram, other.gram)
        if before.n_rows:
            moments.gram.add(np.sqrt(before.total_weight * share) * shift[:, None], 1.0)
        if isinstance(moments.gram, FactoredGram) and moments.gram.rank > moments.width:
            moments.gram = moments.gram.dense()
        moments.squares = moments.gram.diagonal()
        assert moments.values
        assert other.values
        np.minimum(moments.values.lowest, other.values.lowest, out=moments.values.lowest)
        np.maximum(moments.values.highest, other.values.highest, out=moments.values.highest)
        moments.values.zeros += other.values.zeros
    return Side(before, before.mean - moments.mean), Side(other, other.mean - moments.mean)


def added(gram: Gram, other: Gram) -> Gram:
    """``gram`` is used up."""
    if isinstance(other, FactoredGram):
        gram.add(other.factor, 1.0)
        return gram
    dense = gram if isinstance(gram, DenseGram) else gram.dense()
    dense.matrix += other.matrix
    return dense
