"""The inverse of the features' Gram matrix S, and how it follows S from window to window."""

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dpotri, dtrtri

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators.identification import UNRESOLVED, correlations, pivoted_cholesky
from odlasso._core.estimators.woodbury import Woodbury
from odlasso._core.gram.dense import SMALL, DenseGram
from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.solvers.cholesky import dot
from odlasso._core.solvers.symmetric import add_products, mirror_lower_triangle
from odlasso._core.state.axes import FEATURES
from odlasso._core.state.fields import field, symmetric_field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Growth, Moments

# Below this many features, inverting anew is as quick as updating.
WORTH_UPDATING = 150
# A small matrix with a larger variance inflation is left to LAPACK, which can pivot.
_MOST_INFLATION = 1e5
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
    if moments.gram.is_factored:
        return moments.n_features + 3
    return moments.n_varying + (1 if moments.unit_noise else 3)


@inner_kernel
def _scatter(block: Floats, columns: Ints, matrix: Floats) -> None:
    for i in range(len(columns)):
        source, row = block[i], matrix[columns[i]]
        for j in range(len(columns)):
            row[np.uint64(columns[j])] = source[j]


@kernel
def invert_small(gram: Floats, inverse_norm: Floats, inverse: Floats) -> bool:
    """By Gauss-Jordan elimination on the correlation scale. False if S is near a relation."""
    # Rows are padded, so that their loops are whole vectors with no remainder.
    size, padded = len(gram), np.uint64(-(-len(gram) // 16) * 16)
    work, pivot = np.zeros((size, np.int64(padded))), np.empty(padded)
    for i in range(size):
        for j in range(size):
            work[i, j] = gram[i, j] * inverse_norm[i] * inverse_norm[j]
    for k in range(size):
        if inverse_norm[k] == 0:
            continue
        left = work[k, k]
        if not left * _MOST_INFLATION > 1:
            return False
        for j in range(padded):
            pivot[j] = work[k, j] / left
        # That leaves −multiple / left in column k, where the inverse grows.
        pivot[k] = 1 + 1 / left
        for i in range(size):
            multiple = work[i, k]
            for j in range(padded):
                work[i, j] -= multiple * pivot[j]
        pivot[k] = 1 / left
        for j in range(padded):
            work[k, j] = pivot[j]
    for i in range(size):
        if not work[i, i] < _MOST_INFLATION:
            return False
        for j in range(i + 1):
            inverse[j, i] = inverse[i, j] = work[i, j] * inverse_norm[i] * inverse_norm[j]
    return True


@inner_kernel
def regress_on(gram: Floats, inverse: Floats, response: int, slopes: Floats, work: Floats) -> float:
    """A column's slopes on the basis, refined once against S itself. Returns the RSS."""
    cross, size, rss = gram[response], len(gram), gram[response, response]
    for j in range(size):
        slopes[j] = dot(inverse[j], cross, size)
    for j in range(size):
        work[j] = cross[j] - dot(gram[j], slopes, size)
    for j in range(size):
        step = dot(inverse[j], work, size)
        rss -= slopes[j] * (cross[j] + work[j]) + step * work[j]
        slopes[j] += step
    return float(rss)


class Precision(Stateful):
    """``matrix`` inverts S on a *basis*, and is zero elsewhere, y's row included.

    The basis is the features that vary, less one for each linear relation among them.
    ``collinear`` marks all the features in a relation.
    """

    matrix: Floats = symmetric_field("precision", merge=Merge.REFIT)
    collinear: Bools = field("precision.collinear", FEATURES, merge=Merge.REFIT, start=False)

    def __init__(self, n_features: int) -> None:
        super().__init__(n_features=n_features)

    @classmethod
    def of(cls, moments: Moments) -> "Precision":
        precision, columns = cls(moments.n_features), np.flatnonzero(moments.inverse_norm)
        if moments.width <= SMALL and isinstance(moments.gram, DenseGram):
            if invert_small(moments.gram.matrix, moments.inverse_norm, precision.matrix):
                return precision
            precision.matrix[:] = 0.0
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
        inverse *= inverse_norm
        inverse *= inverse_norm[:, None]
        # Last, since only one triangle is saved and the other must not differ by rounding.
        mirror_lower_triangle(inverse)
        _scatter(inverse, columns, precision.matrix)
        return precision

    def following(self, moments: Moments, growth: Growth) -> tuple["Precision", Woodbury | None]:
        """The inverse after a window, and the update if one gave it. This one is used up."""
        window = growth.window
        if updated := self._update(growth):
            woodbury, leverage = updated
            gentle = window.decay == 1 and leverage < _GENTLE_LEVERAGE
            due = moments.n_rows // window.n_rows % _PROBE_EVERY == 0
            if ((gentle and not due) or self._is_accurate(moments)) and self._holds(moments):
                # A row of no weight leaves no trace in the update.
                return self, woodbury if window.weights.all() else None
            del updated, woodbury
        # The old matrix is freed before the new one is made.
        self.matrix = np.zeros((0, 0))
        return Precision.of(moments), None

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.matrix.diagonal()))

    def regress(self, moments: Moments, response: int) -> tuple[Floats, float]:
        slopes, work = np.empty(moments.width), np.empty(moments.width)
        return slopes, regress_on(moments.gram.dense().matrix, self.matrix, response, slopes, work)

    def _update(self, growth: Growth) -> tuple[Woodbury, float] | None:
        """By Woodbury's identity, for S ← decay · S + D Dᵀ.

        With the new rows' largest leverage on the old. None where an update would not pay.
        """
        deviations, decay = growth.deviations, growth.window.decay
        if self.rank < max(WORTH_UPDATING, 3 * deviations.shape[1]) or decay < 0.1:
            return None
        mapped = deviations.T @ self.matrix
        inner = mapped @ deviations
        if not (leverage := float(np.abs(inner).max())) < _LARGEST_LEVERAGE * decay:
            return None
        root, failed = dpotrf(inner + decay * np.eye(len(inner)))
        if failed:
            return None
        inverse_root = dtrtri(root)[0]
        factor = dtrmm(1.0, inverse_root, mapped.T, side=1, overwrite_b=1)
        add_products(self.matrix, 1 / decay, factor, -1 / decay)
        return Woodbury(growth, self.matrix, factor, inverse_root), leverage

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
        slopes = (cross := moments.gram.rows(dependent)) @ self.matrix
        gradient = cross - moments.gram.times(slopes)
        rss = moments.squares[dependent] - (slopes * (cross + gradient)).sum(axis=1)
        involved = (np.abs(slopes) * norm > np.sqrt(UNRESOLVED) * norm[dependent, None]).any(axis=0)
        involved[dependent] = True
        persist = (rss < 1e-2 * UNRESOLVED * moments.squares[dependent]).all()
        return bool(persist and np.array_equal(involved[:-1], self.collinear))
