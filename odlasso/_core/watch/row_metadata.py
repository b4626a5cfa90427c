"""What the rows' weights and offsets have been like."""

import numpy as np

from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful
from odlasso._data.batch import Batch


class RowMetadata(Stateful):
    """A mean of k observations is seldom whole, but a row that stands for k equal ones is.

    Of the rows whose weight is not 1, ``n_means`` counts those with a fraction in y or the weight.
    The others would stand for ``n_repeats`` more rows.
    """

    n_means: int = field("metadata.n_means", merge=Merge.ADD, start=0)
    n_repeats: float = field("metadata.n_repeats", merge=Merge.ADD)
    n_offsets: int = field("metadata.n_offsets", merge=Merge.ADD, start=0)

    def add(self, batch: Batch) -> None:
        if batch.offsets is not None:
            self.n_offsets += int(np.count_nonzero(batch.offsets))
        if batch.weights is not None and (odd := batch.weights != 1).any():
            weights, y = batch.weights[odd], batch.y[odd]
            is_whole = (weights == weights.round()) & (y == y.round())
            self.n_means += int(np.count_nonzero(~is_whole))
            self.n_repeats += float((weights[is_whole] - 1).sum())
