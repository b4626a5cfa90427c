"""White's variance within the levels of an id, Σ w² (x − x̄)(x − x̄)ᵀ σᵢ², about today's means.

A new row adds its own deviation to the score. It also moves its level's mean, and so the weight of
each earlier row, which takes their Σ w² σᵢ² and Σ w² (x − x̄) σᵢ². Each σᵢ² is estimated without
bias from the level's third row on. The residuals of two rows are equal in size, so theirs cannot be
told apart until then (Stock and Watson, 2008).
"""

from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.controls.absorbed.groups import Deviations, Groups
from odlasso._core.controls.products import Products
from odlasso._core.controls.table import Table, column
from odlasso._core.controls.wide_rows import WideRows
from odlasso._core.jit import inlined, inner_kernel
from odlasso._core.state.axes import COLUMNS
from odlasso._core.state.rules import Holds


class Noise(NamedTuple):
    """The arrays of ``LevelNoise``, or those of the rows that join it."""

    counts: Ints
    totals: Floats
    moments: Floats
    of_pairs: Floats


@inlined
def _moment_factor(count: int, weight: float, other_weight: float, residual: float) -> float:
    """Times what a group has kept, its first moment. ``residual`` is the other group's from it.

    A far lighter row is too noisy to tell much.
    """
    return -min(weight, 2 * other_weight) * residual if count == 2 else 1.0


@inlined
def _total_of_one(weight: float, other_weight: float, other_total: float, residual: float) -> float:
    """A row's w² σ². Beside far lighter rows, the unbiased estimate would be mostly their noise."""
    unbiased = weight**2 * (residual**2 - other_total / other_weight**2)
    plain = weight**2 * other_weight / (weight + other_weight) * residual**2
    return plain + min(1.0, other_weight / weight / 2) * (unbiased - plain)


@inner_kernel
def _add(kept: Noise, new: Noise, found: Deviations, residuals: Floats, partner: WideRows) -> None:
    """The meat grows by the symmetric part of each deviation times its ``partner``."""
    rows = found.rows
    for i, level in enumerate(found.groups):
        old, added, residual = found.earlier[i], found.added[i], residuals[i]
        n_old, n_new, share = kept.counts[level], new.counts[i], added / (old + added)
        ours, theirs, score = kept.totals[level], new.totals[i], old * share * residual
        keep = _moment_factor(n_old, old, added, residual)
        take = _moment_factor(n_new, added, old, -residual) if n_old else 1.0
        if n_old == n_new == 1:
            ours, theirs, shift = (old + added) * score * residual, 0.0, score
        else:
            if n_old == 1:
                ours = _total_of_one(old, added, theirs, residual)
            elif n_new == 1 and n_old:
                theirs = _total_of_one(added, old, ours, residual)
            shift = (1 - share) * theirs - share * ours
        kept.counts[level], kept.totals[level] = n_old + n_new, ours + theirs
        for j in range(rows.dense.shape[1]):
            one, other, own = (
                keep * kept.moments[level, j],
                take * new.moments[i, j],
                rows.dense[i, j],
            )
            partner.dense[i, j] = score**2 * own + 2 * ((1 - share) * other - share * one)
            kept.moments[level, j] = one + other + shift * own
        for entry in range(rows.starts[i], rows.starts[i + 1]):
            pair, source, own = found.pairs[entry], found.sources[entry], rows.values[entry]
            one, other = keep * kept.of_pairs[pair], take * new.of_pairs[source] * (source >= 0)
            partner.values[entry] = score**2 * own + 2 * ((1 - share) * other - share * one)
            kept.of_pairs[pair] = one + other + shift * own


class PairNoise(Table):
    moments: Floats = column("moments")


class LevelNoise(Table):
    """Beside each level and each of its pairs: the ``counts`` of rows, the ``totals`` of w² σ², and
    their first ``moments``. While a level has two rows, its score stands in for the last.
    """

    counts: Ints = column("counts", start=0)
    totals: Floats = column("totals")
    moments: Floats = column("moments", COLUMNS, holds=Holds.PRODUCTS)

    def __init__(self, n_features: int) -> None:
        super().__init__("absorbed.noise", n_features)
        self.pairs = PairNoise("absorbed.noise.pairs")
        self.meat = Products("absorbed.meat", n_features)

    @staticmethod
    def of_rows(rows: WideRows) -> Noise:
        """Of rows that each stand for themselves."""
        count = len(rows.dense)
        zeros = np.zeros(count), np.zeros_like(rows.dense), np.zeros_like(rows.values)
        return Noise(np.ones(count, np.int64), *zeros)

    def of_levels(self, levels: Ints, pairs: Ints) -> Noise:
        own = self.counts[levels], self.totals[levels], self.moments[levels]
        return Noise(*own, self.pairs.moments[pairs])

    def add(self, levels: Groups, found: Deviations, residuals: Floats, new: Noise) -> None:
        self.resize(levels.n_rows)
        self.pairs.resize(levels.pairs.n_rows)
        self.mark(found.groups)
        self.pairs.mark(found.pairs)
        rows = found.rows
        partner = rows._replace(dense=np.empty_like(rows.dense), values=np.empty_like(rows.values))
        kept = Noise(self.counts, self.totals, self.moments, self.pairs.moments)
        _add(kept, new, found, residuals, partner)
        self.meat.add(rows, partner)

    def is_sound(self, levels: Groups, n_controls: int) -> bool:
        sizes = (self.n_rows, self.pairs.n_rows) == (levels.n_rows, levels.pairs.n_rows)
        return sizes and self.meat.fits(n_controls)
