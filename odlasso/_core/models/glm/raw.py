"""Rows that have not been linearised for good."""

from dataclasses import dataclass

import numpy as np

from odlasso._data.batch import Batch, Bools, Floats


@dataclass
class RawRows:
    """``columns`` has a row for each feature, measured from the model's origin."""

    columns: Floats
    y: Floats
    precisions: Floats
    offsets: Floats
    buckets: Floats
    recency: Floats

    @classmethod
    def blank(cls, n_features: int, n_rows: int = 0) -> "RawRows":
        return cls(np.zeros((n_features, n_rows)), *np.zeros((5, n_rows)))

    @classmethod
    def of(cls, batch: Batch, origin: Floats, recency: Floats) -> "RawRows":
        columns = np.subtract(batch.X.T, origin[:, None], order="C")
        precisions, offsets, buckets = batch.every_extra()
        return cls(columns, batch.y, precisions, offsets, buckets, recency)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, which: Bools) -> "RawRows":
        return RawRows(*(values.compress(which, axis=-1) for values in vars(self).values()))

    def followed_by(self, later: "RawRows", decay: float) -> "RawRows":
        earlier = vars(self) | {"recency": decay * self.recency}
        pairs = zip(earlier.values(), vars(later).values(), strict=True)
        return RawRows(*(np.concatenate(pair, axis=-1) for pair in pairs))

    @property
    def weights(self) -> Floats:
        return self.precisions * self.recency
