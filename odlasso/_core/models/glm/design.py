"""The rows of a Newton step: a constant, and some features about a centre."""

import numpy as np
from scipy.linalg.blas import dsyr2, dsyrk
from scipy.sparse import csr_array

from odlasso._arrays import Floats

# Measured: with fewer features, or a larger share of nonzeros, BLAS is quicker.
_FEWEST_FEATURES, _MOST_NONZERO = 64, 0.05


class Design:
    """``columns`` and ``matrix`` have a row for each feature."""

    def __init__(self, columns: Floats, centre: Floats) -> None:
        self.matrix = np.empty((len(columns) + 1, columns.shape[1]))
        self.matrix[0] = 1.0
        np.subtract(columns, centre[:, None], out=self.matrix[1:])

    @staticmethod
    def of(columns: Floats, centre: Floats) -> "Design":
        is_sparse = len(columns) >= _FEWEST_FEATURES and (columns != 0).mean() <= _MOST_NONZERO
        return (SparseDesign if is_sparse else Design)(columns, centre)

    def predictions(self, theta: Floats) -> Floats:
        return theta @ self.matrix

    def total(self, weights: Floats) -> Floats:
        """Σ w x."""
        return self.matrix @ weights

    def products(self, weights: Floats, start: Floats) -> Floats:
        """The upper triangle of Σ w x xᵀ, added to a symmetric ``start``."""
        return np.asarray(dsyrk(1.0, (self.matrix * np.sqrt(weights)).T, 1.0, start.T, trans=1))


class SparseDesign(Design):
    """For the indicators of many levels. Centring would fill them, so the sums are centred."""

    def __init__(self, columns: Floats, centre: Floats) -> None:
        super().__init__(columns, centre)
        features, rows = np.divmod(np.flatnonzero(columns != 0), columns.shape[1])
        shape = self.matrix.shape
        self._columns = csr_array((columns[features, rows], (features + 1, rows)), shape)
        # Each column is the sparse one plus this.
        self._shift, self._rows = np.append(1.0, -centre), self._columns.T.tocsr()

    def predictions(self, theta: Floats) -> Floats:
        return np.asarray(self._rows @ theta + theta @ self._shift)

    def total(self, weights: Floats) -> Floats:
        return np.asarray(self._columns @ weights + weights.sum() * self._shift)

    def products(self, weights: Floats, start: Floats) -> Floats:
        products = ((self._columns * weights) @ self._rows).toarray() + start
        half = self._columns @ weights + weights.sum() / 2 * self._shift
        return np.asarray(dsyr2(1.0, half, self._shift, a=products.T, overwrite_a=1))
