"""The Gram matrix of [X y] as F Fᵀ, which is smaller while there are fewer rows than features.

This is Remark 1 of the paper. F is rotated to principal components only to be truncated: until
then any factor will do, and appending to it costs nothing.
"""

import numpy as np
from scipy.linalg import eigh

from odlasso._arrays import Floats, Ints
from odlasso._core.gram.dense import Contrasts, DenseGram
from odlasso._core.solvers.active_set import KKT_TOLERANCE, Problem, Signs
from odlasso._core.solvers.lassos import Lassos, solve_dense
from odlasso._core.solvers.symmetric import Entries
from odlasso._settings import ModelSettings

# Lassos are solved this many at a time, on the columns that any of them needs.
_TOGETHER = 32
_MAX_ROUNDS = 100
_CHUNK = 2048
# A dense Gram matrix of this many features takes 200 MB. Below that, it is worth its speed.
_WIDE = 5000


def starts_factored(settings: ModelSettings, n_features: int) -> bool:
    capped = settings.max_rank is not None and settings.max_rank <= n_features
    return capped or (settings.targets is not None and n_features >= _WIDE)


class FactoredGram:
    """``factor`` has a row for each column of [X y]."""

    is_factored = True

    def __init__(self, width: int) -> None:
        self.factor = np.zeros((width, 0))

    @property
    def rank(self) -> int:
        return int(self.factor.shape[1])

    @property
    def entries(self) -> Entries:
        return Entries(np.ascontiguousarray(self.factor), True)

    def shift_and_add(self, shift: Floats, deviations: Floats, decay: float) -> None:
        self.factor -= np.outer(shift, self.factor[-1])
        self.add(deviations, decay)

    def add(self, deviations: Floats, decay: float) -> None:
        self.factor = np.concatenate((self.factor, deviations), axis=1)
        if decay != 1:
            self.factor[:, : self.rank - deviations.shape[1]] *= np.sqrt(decay)

    def truncate(self, rank: int, scale: Floats) -> None:
        """Keep the leading principal components of the features, each multiplied by ``scale``.

        y has no say, so what is left is still a regression with independent noise, on fewer rows.
        """
        self.factor = self.factor @ eigh(self._inner(scale), check_finite=False)[1][:, -rank:]

    def _inner(self, scale: Floats) -> Floats:
        """Fᵀ F, with each row of F multiplied by ``scale``."""
        products = np.zeros((self.rank, self.rank))
        for start in range(0, len(scale), _CHUNK):
            part = self.factor[start : start + _CHUNK] * scale[start : start + _CHUNK, None]
            products += part.T @ part
        return products

    def dense(self) -> DenseGram:
        gram = DenseGram(len(self.factor))
        gram.add(self.factor, 0.0)
        return gram

    def added_to(self, gram: "DenseGram | FactoredGram") -> "DenseGram | FactoredGram":
        """``gram`` is used up."""
        gram.add(self.factor, 1.0)
        return gram

    def diagonal(self) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", self.factor, self.factor))

    def rows(self, rows: Ints) -> Floats:
        return np.asarray(self.factor[rows] @ self.factor.T)

    def block(self, rows: Ints, columns: Ints) -> Floats:
        left = self.factor[rows]
        return np.asarray(left @ (left if columns is rows else self.factor[columns]).T)

    def times(self, contrasts: Contrasts) -> Floats:
        return np.asarray((contrasts @ self.factor) @ self.factor.T)

    def forms(self, contrasts: Contrasts) -> Floats:
        return np.asarray(((contrasts @ self.factor) ** 2).sum(axis=1))

    def sum_of_squares(self, scale: Floats) -> float:
        return float((self._inner(scale) ** 2).sum())

    def solve(
        self,
        scale: Floats,
        inverse_norm: Floats,
        responses: Ints,
        penalties: Floats,
        signs: Signs,
        scaled: bool,
        max_size: int,
    ) -> Lassos:
        """Solve on a dense block of the columns in use, and widen it until KKT holds for all."""

        def together(part: slice) -> Lassos:
            own, warm, wanted = responses[part], signs[part], np.zeros(0, np.int64)
            for _ in range(_MAX_ROUNDS):
                used = np.unique(np.concatenate((own, wanted, np.flatnonzero(warm.any(axis=0)))))
                problem = Problem(self.block(used, used), scale[used], inverse_norm[used])
                inside = np.ascontiguousarray(warm[:, used])
                place = np.searchsorted(used, own)
                found = solve_dense(
                    problem, place, penalties[part], inside, scaled, min(max_size, len(used))
                )
                warm[:, used] = found.signs
                found = found._replace(columns=used[found.columns], signs=warm)
                wanted = self._violators(found, own, used, scale, inverse_norm)
                if not len(wanted):
                    return found
            return found._replace(converged=np.zeros(len(own), np.bool_))

        starts = range(0, len(responses), _TOGETHER)
        return Lassos.joined([together(slice(start, start + _TOGETHER)) for start in starts])

    def _violators(
        self, lassos: Lassos, responses: Ints, used: Ints, scale: Floats, inverse_norm: Floats
    ) -> Ints:
        """None if KKT holds everywhere; else each failing lasso's worst and nearest columns."""
        residuals = self.factor[responses] - lassos.sparse(lassos.shrunk, len(scale)) @ self.factor
        excess = np.abs(residuals @ self.factor.T)
        excess -= lassos.levels[:, None] * scale
        excess *= inverse_norm
        excess[:, used] = excess[:, inverse_norm == 0] = -np.inf
        tolerances = KKT_TOLERANCE * np.linalg.norm(self.factor[responses], axis=1)
        wanted = [np.zeros(0, np.int64)]
        for row, size, tolerance in zip(excess, lassos.sizes, tolerances, strict=True):
            if row.max() > tolerance:
                count = min(16 + size, len(row))
                wanted.append(np.argpartition(row, -count)[-count:])
        return np.concatenate(wanted)
