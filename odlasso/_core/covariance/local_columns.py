"""Candidates for *local* columns: sums of a few features that are 0 in most clusters.

A feature may be one, as ``arm:pilot`` is. Under another coding it is what a feature leaves of a
linear relation that holds in most buckets. The buckets' means show any such relation, unless the
features are too many, as with fixed effects, or the design is balanced. The two usual ones are
found even then: a multiple of another feature, as where ``pilot`` is 1 or 2, and a sum of nested
ones, which leaves ``x − x:b − x:c`` in a rare reference level.

The constant counts as the last feature here.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf
from scipy.sparse import csr_array

from odlasso._arrays import Floats, Ints
from odlasso._core.sums.moments import Moments

ROUNDING = 1e-9
# Enough that the right partner stands out from one that agrees by chance.
_N_PROBES = 9


def candidates(moments: Moments, means: Floats) -> csr_array:
    """One a row, led by the features themselves. ``means`` are the buckets', from zero."""
    sums = [(np.array([column]), np.ones(1)) for column in range(moments.n_features)]
    sums += _less_any_others(means) + _less_a_multiple(moments, means) + _less_the_nested(moments)
    columns, weights = map(np.concatenate, zip(*sums, strict=True))
    starts = np.cumsum([0, *(len(of) for of, _ in sums)])
    return csr_array((weights, columns, starts), (len(sums), moments.width))


def _less_any_others(means: Floats) -> list[tuple[Ints, Floats]]:
    """By the relations among the buckets, without the quarter that has the most leverage."""
    if len(means) >= (n_usual := 3 * means.shape[1] // 4):
        return []
    factor, standardised = _factor_of(means[:-1])
    leverage = (solve_triangular(factor, standardised, lower=True) ** 2).sum(axis=0)
    usual = means[:, np.argsort(leverage, kind="stable")[:n_usual]]
    is_related = np.append(_factor_of(usual[:-1])[0].diagonal() ** 2 < ROUNDING, False)
    related, others = np.flatnonzero(is_related), np.flatnonzero(~is_related)
    if not len(related):
        return []
    scale = np.linalg.norm(usual[others], axis=1)
    weights = np.linalg.lstsq(usual[others].T / scale, usual[related].T, rcond=None)[0].T / scale
    return [
        (np.append(own, others), np.append(1.0, -of))
        for own, of in zip(related, weights, strict=True)
    ]


def _factor_of(columns: Floats) -> tuple[Floats, Floats]:
    """Cholesky's, of these columns once standardised. A small pivot tells of a relation."""
    centred = columns - columns.mean(axis=1, keepdims=True)
    scale = np.linalg.norm(centred, axis=1)
    scale[scale <= ROUNDING * np.linalg.norm(columns, axis=1)] = np.inf
    centred /= scale[:, None]
    return ridged_factor(centred @ centred.T), centred


def ridged_factor(correlations: Floats) -> Floats:
    """The lower Cholesky factor, with the least ridge that lets related columns have one."""
    for ridge in (1e-12, 1e-6, 1.0):
        factor, failed = dpotrf(correlations + ridge * np.eye(len(correlations)), lower=True)
        if not failed:
            break
    return np.asarray(factor)


def _less_a_multiple(moments: Moments, means: Floats) -> list[tuple[Ints, Floats]]:
    """Two columns whose means keep one ratio in most of a few buckets may do so in most of all."""
    probes = means[:, np.arange(_N_PROBES) * means.shape[1] // _N_PROBES]
    probes = np.where(probes == 0, np.nan, probes)
    steps = (probes / np.roll(probes, 1, axis=1)).astype(np.float32)
    ordered = np.sort(steps, axis=0)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    columns, found = np.flatnonzero(np.isin(steps, repeated).any(axis=1)), []
    products, places = _products(moments, columns, columns), np.arange(len(columns))
    for own in places:
        ratios = np.sort(probes[columns[own]] / probes[columns], axis=1)
        n_known = np.isfinite(ratios).sum(axis=1)
        multiples = ratios[places, n_known // 2]
        n_kept = (np.abs(ratios / multiples[:, None] - 1) < ROUNDING).sum(axis=1)
        n_kept[(2 * n_kept <= n_known) | (places == own)] = 0
        # All balanced columns keep their ratios. The right partner leaves the least.
        left = multiples * (multiples * products.diagonal() - 2 * products[own])
        if n_kept[other := np.lexsort((left, -n_kept))[0]] > 1:
            found.append((columns[[own, other]], np.array([1.0, -multiples[other]])))
    return found


def _less_the_nested(moments: Moments) -> list[tuple[Ints, Floats]]:
    """Feature k is nested in j if it equals j wherever it is not 0, so that Σ xⱼxₖ = Σ xₖ²."""
    assert moments.values
    members, found = np.flatnonzero(moments.values.zeros[:-1]), []
    products = _products(moments, np.arange(moments.width), members)
    own = members, np.arange(len(members))
    is_nested = np.abs(products - products[own]) < ROUNDING * products[own]
    is_nested[own] = False
    for parent in np.flatnonzero(is_nested.sum(axis=1) > 1):
        nested = members[marked := is_nested[parent]]
        among = products[nested][:, marked]
        ridge = ROUNDING * np.diag(among.diagonal())
        weights = np.linalg.solve(among + ridge, products[parent, marked]).round()
        found.append((np.append(parent, nested), np.append(1.0, -weights)))
    return found


def _products(moments: Moments, left: Ints, right: Ints) -> Floats:
    """Σ w xⱼxₖ about zero."""
    mean, last = np.append((moments.origin + moments.mean)[:-1], 1.0), moments.n_features
    centred = moments.gram.block(left, right) * np.outer(left < last, right < last)
    return np.asarray(centred + moments.total_weight * np.outer(mean[left], mean[right]))
