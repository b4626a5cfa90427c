"""Linear relations among the features, whose separate effects the data then cannot tell."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.sparse import csr_array

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.solvers.lassos import Lassos
from odlasso._core.state.axes import FEATURES
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments

# The sums cannot resolve a column of which others leave less than this share of the variance.
UNRESOLVED = 1e-10
# What rounding alone leaves of a column in an exact relation.
_ROUNDING = 1e-13
# Powers of a column this many deviations from zero can be closer than rounding to a relation.
_OFF_CENTRE = 10


@dataclass(frozen=True)
class Pivoted:
    """S[basis, basis] = RᵀR on the correlation scale, and the basis explains all other columns.

    ``involved`` is the support of the null space: those others, and all that explain them.
    """

    basis: Ints
    factor: Floats
    involved: Ints


def correlations(moments: Moments, columns: Ints) -> Floats:
    inverse_norm, matrix = moments.inverse_norm[columns], moments.gram.block(columns, columns)
    matrix *= inverse_norm
    matrix *= inverse_norm[:, None]
    np.fill_diagonal(matrix, 1.0)
    return matrix


def pivoted_cholesky(moments: Moments, columns: Ints, tolerance: float = UNRESOLVED) -> Pivoted:
    factor, pivots, rank, _ = dpstrf(correlations(moments, columns).T, tol=tolerance, overwrite_a=1)
    ordered, involved = columns[pivots - 1], np.arange(len(columns)) >= rank
    if involved.any():
        loadings = solve_triangular(factor[:rank, :rank], factor[:rank, rank:], check_finite=False)
        involved[:rank] = np.abs(loadings).max(axis=1) > np.sqrt(UNRESOLVED)
    return Pivoted(ordered[:rank], factor[:rank, :rank], ordered[involved])


def related_within(moments: Moments, columns: Ints) -> Ints:
    """Those in a relation. With too few rows one holds by chance, and the result is empty."""
    if 1 < len(columns) <= moments.gram_rows - 2:
        return pivoted_cholesky(moments, columns).involved
    return columns[:0]


def related_by_projection(moments: Moments, targets: Ints, fits: csr_array, rss: Floats) -> Ints:
    """The targets that a few columns explain wholly, and the columns that take a real part."""
    totals, sizes = moments.squares[targets], np.diff(fits.indptr)
    explained = (rss < UNRESOLVED * totals) & (sizes < moments.gram_rows - 2)
    if not (explained := explained & moments.varying[targets]).any():
        return targets[:0]
    parts = fits.data**2 * moments.squares[fits.indices]
    involved = np.repeat(explained, sizes) & (parts > UNRESOLVED * np.repeat(totals, sizes))
    return np.append(targets[explained], fits.indices[involved])


def maybe_inexact(moments: Moments, collinear: Bools) -> Bools:
    """The collinear features whose relation may only be too near for the sums to resolve."""
    if not np.count_nonzero(collinear):
        return collinear
    measured = collinear & ~moments.two_valued[:-1]
    if not len(columns := np.flatnonzero(measured)):
        return measured
    mean = (moments.origin + moments.mean)[columns]
    if (np.abs(mean) > _OFF_CENTRE * moments.scale[columns]).sum() > 2:
        return measured
    loose, strict = (
        len(pivoted_cholesky(moments, np.flatnonzero(collinear), tolerance).basis)
        for tolerance in (UNRESOLVED, _ROUNDING)
    )
    return measured & (strict > loose)


class Identification(Stateful):
    """The search for relations of the estimators that go window by window.

    New rows can only break a relation. So ``suspect``, the columns that may be in one, only
    shrinks, and on a full-rank design the work is done once. With fewer rows than suspects, only
    the indicators are searched together, and each target against its projection's columns.
    """

    suspect: Bools = field("identification.suspect", FEATURES, merge=Merge.NEVER, start=True)
    collinear: Bools = field("identification.collinear", FEATURES, merge=Merge.NEVER, start=False)

    def update(self, moments: Moments, lassos: Lassos, targets: Ints) -> None:
        varying = moments.varying[:-1]
        searched = self.suspect & varying
        exhaustive = searched.sum() <= moments.gram_rows - 2
        if not exhaustive:
            searched &= moments.two_valued[:-1]
        self.collinear[:] = False
        self.collinear[related_within(moments, np.flatnonzero(searched))] = True
        if exhaustive:
            self.suspect = self.collinear | ~varying
        fits = lassos.sparse(lassos.refitted, moments.width)
        self.collinear[related_by_projection(moments, targets, fits, lassos.refitted_rss)] = True
