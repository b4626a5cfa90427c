"""The projections zᵣ: what is left of each target, once other features explain their part."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators.penalties import COLLINEAR, projection_penalty, projection_rule
from odlasso._core.solvers.active_set import Signs
from odlasso._core.solvers.lassos import Lassos
from odlasso._core.solvers.stepwise import Ragged, regress_each
from odlasso._core.sums.moments import Moments

# A projection keeps, in all, at most as much shrinkage as the lasso gives this many features.
_SHRUNK_FEATURES = 2
# A target is nearly collinear if so few features leave less than this share of its variance.
_FEW_FEATURES, _LITTLE_LEFT = 16, 0.3


@dataclass(frozen=True)
class Projections:
    """Row r of ``contrasts`` is the c with zᵣ = [X y] c: 1 at r, and the paper's −γᵣ elsewhere.

    ``squares`` is zᵣᵀzᵣ and ``with_target`` is zᵣᵀxᵣ, over all rows so far.
    """

    contrasts: csr_array
    squares: Floats
    with_target: Floats

    @classmethod
    def of(cls, lassos: Lassos, shrinkage: Floats, targets: Ints, width: int) -> "Projections":
        """At a ``shrinkage`` of 1 it is the lasso, and at 0 least squares on its support."""
        starts = np.concatenate(([0], np.cumsum(lassos.sizes + 1)))
        given_up = np.repeat(1 - shrinkage, lassos.sizes) * (lassos.refitted - lassos.shrunk)
        others = np.ones(starts[-1], np.bool_)
        others[starts[:-1]] = False
        values, columns = np.ones(starts[-1]), np.repeat(targets, lassos.sizes + 1)
        values[others], columns[others] = -(lassos.shrunk + given_up), lassos.columns
        contrasts = csr_array((values, columns, starts), shape=(len(targets), width))
        return cls(contrasts, *lassos.residual_products(shrinkage))

    def replacing(self, places: Ints, contrasts: csr_array, rss: Floats) -> "Projections":
        """With least-squares residuals for the targets at these places."""
        order = np.arange(len(self.squares))
        squares, with_target = self.squares.copy(), self.with_target.copy()
        order[places] = len(order) + np.arange(len(places))
        squares[places] = with_target[places] = rss
        return Projections(vstack((self.contrasts, contrasts), "csr")[order], squares, with_target)


def solve_projections(moments: Moments, targets: Ints, signs: Signs) -> Lassos:
    """Scaled lassos, so that each penalty falls with the noise of its own regression."""
    penalties = np.full(len(targets), projection_penalty(moments))
    return moments.lassos(targets, penalties, signs, scaled=True)


def relaxed(moments: Moments, targets: Ints, lassos: Lassos) -> Projections:
    """Moved from the lassos towards least squares on their supports.

    Shrinkage leaves zᵣ correlated with its neighbours. That shortens the interval, but it biases
    the estimate where the neighbours are many, or nearly equal to xᵣ.
    """
    left = _share_left(moments, targets, lassos)
    shrinkage = np.minimum(np.sqrt(left), _SHRUNK_FEATURES / lassos.sizes.clip(min=1))
    return Projections.of(lassos, shrinkage, targets, moments.width)


def completed(moments: Moments, targets: Ints, lassos: Lassos, groups: list[Ints]) -> Projections:
    """The relaxed projections, with least squares where a lasso is known to miss regressors.

    Those are the members of a group, and the targets that a few features nearly explain.
    """
    projections, left = relaxed(moments, targets, lassos), _share_left(moments, targets, lassos)
    place_of = np.full(moments.width, -1)
    place_of[targets] = np.arange(len(targets))
    alone = (left < _LITTLE_LEFT) & (lassos.sizes <= _FEW_FEATURES) & moments.varying[targets]
    sets = []
    for members in groups:
        if len(places := place_of[members][place_of[members] >= 0]):
            sets.append((members, places))
            alone[places] = False
    sets += [(targets[place], place) for place in np.flatnonzero(alone)[:, None]]
    return regressed(moments, targets, lassos, projections, sets, alone & (left >= COLLINEAR))


def regressed(
    moments: Moments,
    targets: Ints,
    lassos: Lassos,
    projections: Projections,
    sets: list[tuple[Ints, Ints]],
    tentative: Bools | None = None,
) -> Projections:
    """Regress the targets at each set's places on its features, their lasso's, and then stepwise.

    A ``tentative`` target keeps its projection unless the stepwise regression finds something.
    """
    if not sets:
        return projections
    features, places = (_ragged(lists) for lists in zip(*sets, strict=True))
    supports = lassos.sparse(lassos.shrunk, moments.width)[places.values].sorted_indices()
    sizes, columns, values, rss, added = regress_each(
        moments.gram.entries,
        moments.squares,
        projection_rule(moments),
        features,
        Ragged(places.starts, targets[places.values]),
        Ragged(supports.indptr.astype(np.int64), supports.indices.astype(np.int64)),
    )
    starts = np.concatenate(([0], np.cumsum(sizes)))
    contrasts = csr_array((values, columns, starts), shape=(len(sizes), moments.width))
    kept = (
        sizes == 0
        if tentative is None
        else (sizes == 0) | (tentative[places.values] & (added == 0))
    )
    better = np.flatnonzero(~kept)
    return projections.replacing(places.values[better], contrasts[better], rss[better])


def _share_left(moments: Moments, targets: Ints, lassos: Lassos) -> Floats:
    totals = moments.squares[targets]
    return np.divide(lassos.refitted_rss, totals, out=np.ones(len(totals)), where=totals > 0)


def _ragged(lists: Sequence[Ints]) -> Ragged:
    return Ragged(np.cumsum([0, *map(len, lists)]), np.concatenate(lists, dtype=np.int64))
