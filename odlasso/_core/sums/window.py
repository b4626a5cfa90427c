"""One window of rows, and how it merges into running means and co-moments."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.jit import inner_kernel
from odlasso._core.solvers.cholesky import dot


@inner_kernel
def merge_into(
    values: Floats, weights: Floats, roots: Floats, past: float, mean: Floats, deviations: Floats
) -> None:
    """``Window.merged``, which changes ``mean`` in place. ``roots`` are those of the weights."""
    weight = 0.0
    for i in range(len(weights)):
        weight += weights[i]
    share = weight / (past + weight)
    for j in range(len(values)):
        row, out = values[j], deviations[j]
        own = dot(row, weights, len(row)) / weight
        for i in range(len(row)):
            out[i] = (row[i] - own) * roots[i]
        out[-1] = math.sqrt(past * share) * (own - mean[j])
        mean[j] += share * (own - mean[j])


@dataclass(frozen=True)
class Window:
    """``columns`` is measured from ``origin``, and has shape (p + 1, n).

    A row's ``precision`` is the inverse of its noise's variance, up to one factor. Without
    forgetting, every ``recency`` and ``decay`` are one. With it, the latest row's recency is one
    and all earlier sums shrink by ``decay``. ``past_weight`` is the earlier rows' total after that.
    ``clusters`` has the codes of the rows' clusters.
    """

    columns: Floats
    origin: Floats
    precisions: Floats
    recency: Floats
    decay: float
    past_weight: float
    centred: bool
    clusters: Floats | None = None

    @property
    def n_rows(self) -> int:
        return len(self.recency)

    @functools.cached_property
    def weights(self) -> Floats:
        return self.precisions * self.recency

    @functools.cached_property
    def weighted(self) -> bool:
        return bool((self.weights != 1).any())

    def about(self, mean: Floats) -> Floats:
        return self.columns - mean[:, None] if self.centred else self.columns

    def merged(self, values: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """The new running mean of ``values``, and D such that their co-moments grow by D Dᵀ.

        The last column of D carries the shift between the old mean and the window's (Chan, Golub
        and LeVeque, 1983). No large sums are subtracted, so no digits are lost.
        """
        if not self.centred:
            return mean, values * np.sqrt(self.weights) if self.weighted else values
        mean, deviations = mean.copy(), np.empty((len(values), self.n_rows + 1))
        roots, past = np.sqrt(self.weights), float(self.past_weight)
        merge_into(np.ascontiguousarray(values), self.weights, roots, past, mean, deviations)
        return mean, deviations

    def independent(self, deviations: Floats) -> Floats:
        """As few columns as give the same D Dᵀ.

        Centred rows add up to zero, so one reflection turns one of them into zeros. The very first
        window has no shift either.
        """
        if not self.centred:
            return deviations
        mirror = np.append(np.sqrt(self.weights / self.weights.sum()), 0.0)
        mirror[0] += 1
        reflected = deviations - np.outer(deviations @ mirror, mirror / mirror[0])
        return np.asarray(reflected[:, 1 : None if self.past_weight else -1])
