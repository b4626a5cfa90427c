"""The confounding that the controls outside the working set leave."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from odlasso._arrays import Floats, Ints
from odlasso._core.controls.sparse.candidates import COUNT, Candidates, Residuals

# Each control adds about one row's variance to the estimate of what is left. So the many with
# fewer rows than this are only tested, since subtracting theirs would widen every interval.
_FEWEST_ROWS = 50
# But where a confounder has been found, others that are up to so many times as rare are likely.
_RARER = 8
# In standard errors, for one feature. People look at every window, and there are two tests.
_CLEARLY = 3.5
# What must hold at every look allows for it from so many errors sooner.
_SOONER = 2.0


class Leftover(NamedTuple):
    """What is to be taken off the features' Σ w z e, its ``variance``, and whether any is seen.

    ``suspected`` is the square of a further bias that chance would hardly show.
    """

    bias: Floats
    variance: Floats
    is_clear: bool
    suspected: Floats


def leftover_of(
    candidates: Candidates, overall: Residuals, confounders: Floats, probe_totals: Floats
) -> Leftover:
    """``confounders`` has the rows of each that has been found."""
    counts = candidates.sums[:, COUNT]
    fewest = min(_FEWEST_ROWS, confounders.min(initial=np.inf) / _RARER)
    places = np.flatnonzero(counts > 1)
    is_common = counts[places] >= fewest
    bar = -ndtri(ndtr(-_CLEARLY) / (len(overall.means) - 1))

    def total_of(own: Ints) -> tuple[Floats, Floats]:
        terms = candidates.leftovers(own, overall)
        design_effect = candidates.design_effect(own, overall, probe_totals)
        return terms.sum(axis=0), terms.T @ terms * design_effect

    (bias, variance), of_rare = total_of(places[is_common]), total_of(places[~is_common])
    totals = np.square([bias, bias + of_rare[0]])
    variances = variance.diagonal() + np.outer([0, 1], of_rare[1].diagonal())
    suspected = (totals - (bar - _SOONER) ** 2 * variances).max(axis=0).clip(min=0)
    return Leftover(bias, variance, bool((totals > bar**2 * variances).any()), suspected)
