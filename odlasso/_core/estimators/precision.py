"""The inverse of the features' Gram matrix S, and how it follows S from window to window."""

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dpotri, dtrtri

from odlasso._core.estimators.identification import UNRESOLVED, correlations, pivoted_cholesky
from odlasso._core.jit import inner_kernel
from odlasso._core.solvers.symmetric import add_products, mirror_lower_triangle
from odlasso._core.sums.dense import DenseGram
from odlasso._core.sums.moments import Growth, Moments
from odlasso._data.batch import Floats, Ints

# Below this many features, inverting anew is as quick as updating.
_WORTH_UPDATING = 150
# An updated inverse is given up once it has this relative error.
_ACCURACY = 1e-9
# An update loses about as many digits as a new row's leverage on the old rows has.
_LARGEST_LEVERAGE = 1e4
# Below this, and without forgetting, an update adds only rounding, so few need to be checked.
_GENTLE_LEVERAGE, _PROBE_EVERY = 1.0, 8


def rows_to_invert(moments: Moments) -> int:
    """That leaves two degrees of freedom, if the noise needs any.

    A factored model has no room for a dense inverse.
    """
    if not isinstance(moments.gram, DenseGram):
        return moments.n_features + 3
    return int(np.count_nonzero(moments.inverse_norm)) + (1 if moments.unit_noise else 3)


@inner_kernel
def _scatter(block: Floats, columns: Ints, matrix: Floats) -> None:
    for i in range(len(columns)):
        source, row = block[i], matrix[columns[i]]
        for j in range(len(columns)):
            row[np.uint64(columns[j])] = source[j]


class Precision:
    """``matrix`` inverts S on a *basis*, and is zero elsewhere, y's row included.

    The basis is the features that vary, less one for each linear relation among them.
    ``collinear`` marks all the features in a relation.
    """

    def __init__(self, width: int) -> None:
        self.matrix = np.zeros((width, width))
        self.collinear = np.zeros(width - 1, np.bool_)

    @classmethod
    def of(cls, moments: Moments) -> "Precision":
        precision, columns = cls(moments.width), np.flatnonzero(moments.inverse_norm)
        if not len(columns):
            return precision
        factor, failed = dpotrf(correlations(moments, columns).T, overwrite_a=1, clean=0)
        if not failed:
            factor, failed = dpotri(factor, overwrite_c=1)
        if failed or not factor.diagonal().max() < 1 / UNRESOLVED:
            pivoted = pivoted_cholesky(moments, columns)
            columns, precision.collinear[pivoted.involved] = pivoted.basis, True
            factor, _ = dpotri(pivoted.factor)
        inverse, inverse_norm = factor.T, moments.inverse_norm[columns]
        mirror_lower_triangle(inverse)
        inverse *= inverse_norm
        inverse *= inverse_norm[:, None]
        _scatter(inverse, columns, precision.matrix)
        return precision

    def following(self, moments: Moments, growth: Growth) -> "Precision":
        """The inverse after a window. This one is used up."""
        window = growth.window
        if (leverage := self._update(growth)) is not None:
            gentle = window.decay == 1 and leverage < _GENTLE_LEVERAGE
            due = moments.n_rows // window.n_rows % _PROBE_EVERY == 0
            if ((gentle and not due) or self._is_accurate(moments)) and self._holds(moments):
                return self
        self.matrix = np.zeros((0, 0))
        return Precision.of(moments)

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.matrix.diagonal()))

    def regress(self, moments: Moments, responses: Ints) -> tuple[Floats, Floats]:
        """Each response's slopes on the basis, refined once against S itself, and its RSS."""
        cross = moments.gram.rows(responses)
        slopes = cross @ self.matrix
        gradient = cross - moments.gram.times(slopes)
        step = gradient @ self.matrix
        explained = slopes * (cross + gradient) + step * gradient
        return slopes + step, moments.squares[responses] - explained.sum(axis=1)

    def _update(self, growth: Growth) -> float | None:
        """By Woodbury's identity, for S ← decay · S + D Dᵀ.

        Returns the new rows' largest leverage on the old, or None where an update would not pay.
        """
        deviations, decay = growth.deviations, growth.window.decay
        if self.rank < max(_WORTH_UPDATING, 3 * deviations.shape[1]) or decay < 0.1:
            return None
        mapped = deviations.T @ self.matrix
        inner = mapped @ deviations
        if not (leverage := float(np.abs(inner).max())) < _LARGEST_LEVERAGE * decay:
            return None
        root, failed = dpotrf(inner + decay * np.eye(len(inner)))
        if failed:
            return None
        factor = dtrmm(1.0, dtrtri(root)[0], mapped.T, side=1, overwrite_b=1)
        add_products(self.matrix, 1 / decay, factor, -1 / decay)
        return leverage

    def _is_accurate(self, moments: Moments) -> bool:
        # Any vector that is not aligned with the data would do as a probe.
        probe = np.cos(np.arange(len(self.matrix))) * (self.matrix.diagonal() != 0)
        back = moments.gram.times(probe[None] * moments.inverse_norm)[0] @ self.matrix
        return bool(np.abs(back * np.sqrt(moments.squares) - probe).max() < _ACCURACY)

    def _holds(self, moments: Moments) -> bool:
        """Whether ``of`` would still choose the same basis."""
        basis, norm = self.matrix.diagonal() != 0, np.sqrt(moments.squares)
        varying = moments.inverse_norm > 0
        inflation = self.matrix.diagonal() * moments.squares
        if (basis & ~varying).any() or not inflation.max() < 1e-3 / UNRESOLVED:
            return False
        if not len(dependent := np.flatnonzero(varying & ~basis)):
            return True
        slopes, rss = self.regress(moments, dependent)
        involved = (np.abs(slopes) * norm > np.sqrt(UNRESOLVED) * norm[dependent, None]).any(axis=0)
        involved[dependent] = True
        persist = (rss < 1e-2 * UNRESOLVED * moments.squares[dependent]).all()
        return bool(persist and np.array_equal(involved[:-1], self.collinear))
