"""The paper's running sums of the projections, each window projected with the γᵣ of its day."""

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.sparse import csr_array

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators.protocol import Step
from odlasso._core.estimators.restricted import Products
from odlasso._core.jit import inner_kernel
from odlasso._core.solvers.active_set import Signs
from odlasso._core.solvers.lassos import Lassos
from odlasso._core.solvers.rows import subtract_rows
from odlasso._core.state.axes import COLUMNS, PAIRS, TARGETS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._core.sums.window import Window
from odlasso._data.features import Targets

# A multiplication takes about this many times as long in a sparse product as in BLAS.
_SPARSE_SLOWDOWN = 5


@inner_kernel
def _add_contrasts(
    cross: Floats,
    decay: float,
    contrasts: tuple[Ints, Ints, Floats],
    increment: Floats,
    shifts: tuple[Floats, Floats],
    scratch: Floats,
) -> None:
    """cross = decay · cross − contrasts @ increment + the outer product of the two shifts."""
    (starts, columns, values), (z_shift, shift) = contrasts, shifts
    for target in range(len(cross)):
        row, start, own = cross[target], starts[target], z_shift[target]
        # Every contrast has a first term. Taking it here reads two cold rows side by side.
        first, weight = increment[columns[start]], values[start]
        for j in range(len(row)):
            scratch[j] = decay * row[j] + own * shift[j] - weight * first[j]
        rest = slice(start + 1, starts[target + 1])
        subtract_rows(row, scratch, increment, columns[rest], values[rest], len(values[rest]))


class ProjectionSums(Stateful):
    """``cross`` is Σ zᵣᵀ[X y], the paper's A beside its a. ``squares`` is Σ zᵣᵀzₛ, its q.

    ``signs`` is all that a warm start needs of the last projections, and its size is fixed.
    """

    signs: Signs = field("projections.signs", TARGETS, COLUMNS, merge=Merge.NEVER, start=np.int8(0))
    mean: Floats = field("projections.mean", TARGETS, merge=Merge.NEVER)
    cross: Floats = field("projections.cross", TARGETS, COLUMNS, merge=Merge.NEVER)
    squares: Floats = field("projections.squares", PAIRS, merge=Merge.NEVER)
    converged: Bools = field("projections.converged", TARGETS, merge=Merge.NEVER, start=True)

    def __init__(self, targets: Targets, n_features: int) -> None:
        self.targets = targets
        self.pairs = pairs = Pairs(targets)
        super().__init__(n_features=n_features, n_targets=pairs.n_targets, n_pairs=pairs.size)

    @property
    def own_cross(self) -> Floats:
        """A[r, r]."""
        return np.asarray(self.cross[np.arange(len(self.cross)), self.targets.columns])

    @property
    def own_squares(self) -> Floats:
        """q[r]."""
        return self.squares[: len(self.cross)]

    def wants_increment(self, window: Window) -> bool:
        """Whether ``add`` is likely to be quicker from the window's own Gram matrix."""
        return (
            2 * len(self.cross) >= self.cross.shape[1] > 200
            and window.n_rows >= 4 * _SPARSE_SLOWDOWN
        )

    def add(self, lassos: Lassos, step: Step) -> None:
        window, contrasts, z, growth = step.window, step.contrasts, step.z, step.growth
        assert isinstance(contrasts, csr_array)
        data = growth.deviations
        self.signs, self.converged = lassos.signs, lassos.converged
        self.mean, deviations = window.merged(z, self.mean)
        if growth.increment is not None and _SPARSE_SLOWDOWN * contrasts.nnz < z.size:
            # zᵀX is C·(XᵀX), except that z has a running mean, and so a shift, of its own.
            shift = np.ascontiguousarray(data[:, -1])
            shifts = deviations[:, -1] - contrasts @ shift, shift
            negated = (
                contrasts.indptr.astype(np.int64),
                contrasts.indices.astype(np.int64),
                -contrasts.data,
            )
            _add_contrasts(
                self.cross, window.decay, negated, growth.increment, shifts, np.empty(len(data))
            )
        else:
            dgemm(
                1.0,
                data.T,
                deviations.T,
                beta=window.decay,
                c=self.cross.T,
                trans_a=1,
                overwrite_c=1,
            )
        self.squares *= window.decay
        self.squares += self.pairs.products(deviations, deviations)

    def start_from(self, moments: Moments, contrasts: csr_array, signs: Signs) -> None:
        """Take the sums that these contrasts would have made, had they projected every row."""
        self.signs, self.cross = signs, np.ascontiguousarray(moments.gram.times(contrasts))
        self.squares = self.pairs.forms(moments.gram, contrasts)

    def products(self) -> Products:
        return Products(lambda columns: self.cross[:, columns], self.own_cross, self.squares)
