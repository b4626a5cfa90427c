"""The confounding that the controls outside the working set leave."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from odlasso._arrays import Floats
from odlasso._core.controls.sparse.candidates import COUNT, Candidates, Residuals

# Each control adds about one row's variance to the estimate of what is left. So the many with
# fewer rows than this are only tested, since subtracting theirs would widen every interval.
_FEWEST_ROWS = 50
# But where a confounder has been found, others that are up to so many times as rare are likely.
_RARER = 8
# In standard errors, for one feature. People look at every window, and there are two tests.
_CLEARLY = 3.5


class Leftover(NamedTuple):
    """What is to be taken off the features' Σ w z e, its ``variance``, and whether any is seen."""

    bias: Floats
    variance: Floats
    is_clear: bool


def leftover_of(candidates: Candidates, overall: Residuals, confounders: Floats) -> Leftover:
    """``confounders`` has the rows of each that has been found."""
    counts = candidates.sums[:, COUNT]
    fewest = min(_FEWEST_ROWS, confounders.min(initial=np.inf) / _RARER)
    places = np.flatnonzero(counts > 1)
    is_common = counts[places] >= fewest
    common, rare = (candidates.leftovers(places[of], overall) for of in (is_common, ~is_common))
    bar = -ndtri(ndtr(-_CLEARLY) / common.shape[1])
    is_clear = any(
        (of.sum(axis=0) ** 2 > bar**2 * np.einsum("ij,ij->j", of, of)).any()
        for of in (common, rare)
    )
    return Leftover(common.sum(axis=0), common.T @ common, is_clear)
