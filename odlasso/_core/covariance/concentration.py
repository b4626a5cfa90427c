"""How few buckets of clusters an estimate rests on, where its own sums there cannot tell.

The projection z of ``arm:pilot`` adds up to 0 in the one pilot store, as its scores do. But z is
made of *local* columns, whose sums do show where they lie. They are taken from the most local on,
and each has the share of z that it adds to those before it.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import csr_array

from odlasso._arrays import Floats
from odlasso._core.covariance.local_columns import ROUNDING, candidates, ridged_factor
from odlasso._core.gram.dense import Contrasts
from odlasso._core.sums.moments import Moments

# Chance alone makes a column up to so many times as uneven as the buckets are.
_BY_CHANCE = 2.0


class Local(NamedTuple):
    """All are 0 for most z. One that lies in n buckets has a ``rarity`` of about 1/n.

    The fit has ``taken`` that share of its squared scores. No scaling brings back what is
    ``scoreless``, which is all of them in a single bucket.
    """

    rarity: Floats
    taken: Floats
    scoreless: Floats


class Concentration:
    """For the buckets that have rows, with their ``means`` from the origin."""

    def __init__(self, moments: Moments, weights: Floats, means: Floats) -> None:
        means = np.vstack([means[:-1] + moments.origin[:-1, None], np.ones(len(weights))])
        shares, columns = weights / weights.sum(), candidates(moments, means)
        self._chance = _BY_CHANCE * shares @ shares
        slopes = columns.copy()
        slopes.data[slopes.indices == moments.n_features] = 0.0
        squares = moments.gram.forms(slopes)
        places = _places(moments, columns, squares, columns @ means, shares)

        # Rounded, so that no tie is broken by the order of the rows.
        unevenness = (places**2).sum(axis=1).round(6)
        local = np.flatnonzero((unevenness > self._chance) & (squares > 0))
        local = local[np.argsort(-unevenness[local], kind="stable")]
        self._places, self._unevenness = places[local], unevenness[local] - self._chance
        self._loadings = _orthonormal_loadings(moments, slopes[local], squares[local])

    def of(self, contrasts: Contrasts, squares: Floats) -> Local:
        """``squares`` is each Σ w z²."""
        shares = np.asarray(contrasts @ self._loadings.T) ** 2 / squares[:, None]
        shares /= shares.sum(axis=1, keepdims=True).clip(min=1)
        rarity = ((shares @ self._places) ** 2).sum(axis=1) - self._chance
        return Local(*np.fmax([rarity, shares @ self._unevenness, shares @ self._unevenness**2], 0))


def _places(
    moments: Moments, columns: csr_array, squares: Floats, means: Floats, shares: Floats
) -> Floats:
    """Each column's share of its variation in each bucket. What cannot be placed is left out."""
    assert moments.values
    low, high = (
        np.append((of + moments.origin)[:-1], 1.0)
        for of in (moments.values.lowest, moments.values.highest)
    )
    largest = np.abs(columns @ (high + low)) / 2 + abs(columns) @ (high - low) / 2
    sizes = np.abs(means) / largest[:, None]
    sizes[~(sizes > ROUNDING)] = 0.0
    # This is exact for an indicator. A column of the clusters' own has no such variation.
    places = shares * sizes * (1 - sizes).clip(min=0)
    is_constant = places.sum(axis=1) <= ROUNDING * (sizes @ shares)
    places[is_constant] = (shares * sizes)[is_constant]

    # A balanced column's sums are 0 too. But what fills many rows cannot lie in few buckets.
    variances, overall = squares / moments.total_weight, means @ shares
    filled = (variances + overall**2) / largest**2
    is_feature = np.arange(len(places)) < moments.n_features
    places[~is_feature & (filled > (sizes > 0) @ shares + ROUNDING)] = 0.0
    filled[is_feature] = 1 - moments.values.zeros[:-1] / moments.n_rows
    places[is_feature & ~places.any(axis=1), 0] = 1.0
    places /= places.sum(axis=1, keepdims=True)
    excess = (places**2).sum(axis=1) * filled / shares.max()
    places /= np.sqrt(excess.clip(min=1))[:, None]

    # A number varies wherever it fills rows. Its means show if it is far larger in one bucket.
    numbers = np.flatnonzero(~moments.two_valued[:-1])
    within = places[numbers] + filled[numbers, None] * (shares - places[numbers])
    between = shares * (means - overall[:, None])[numbers] ** 2 / variances[numbers, None]
    places[numbers] = between + (1 - between.sum(axis=1, keepdims=True)) * within
    return np.asarray(places)


def _orthonormal_loadings(moments: Moments, slopes: csr_array, squares: Floats) -> Floats:
    """Gram-Schmidt on these columns, and then each one's products with all of the model's."""
    if not len(squares):
        return np.empty((0, moments.width))
    scale = np.sqrt(squares)[:, None]
    products = moments.gram.times(slopes) / scale
    factor = ridged_factor(slopes @ products.T / scale)
    return np.asarray(solve_triangular(factor, products, lower=True, check_finite=False))
