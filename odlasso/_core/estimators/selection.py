"""T, the features that the debiased lasso takes to matter."""

import math
from dataclasses import dataclass

import numpy as np

from odlasso._arrays import Ints
from odlasso._core.estimators.penalties import support_penalty, support_rule
from odlasso._core.estimators.refit import Refit
from odlasso._core.solvers.active_set import Signs
from odlasso._core.solvers.stepwise import Ragged, regress_each
from odlasso._core.sums.moments import Moments

_PENALTY_STEP = 1.1
# Stepwise regression takes time as the square of this.
_MOST_TO_COMPLETE = 100


@dataclass(frozen=True)
class Selection:
    """``signs`` is the scaled lasso's solution, and the next one's warm start."""

    refit: Refit
    signs: Signs
    converged: bool


def select(moments: Moments, signs: Signs) -> Selection:
    """By the scaled lasso, and then by stepwise regression for what collinearity hid from it."""
    response, penalty = np.array([moments.response]), np.array([support_penalty(moments)])
    # With more features than rows, a dense signal would let T grow until no residual is left.
    most = moments.gram_rows / 2 if moments.n_candidates > moments.gram_rows - 3 else math.inf
    while (lasso := moments.lassos(response, penalty, signs, scaled=True)).sizes[0] > most:
        penalty, signs = penalty * _PENALTY_STEP, lasso.signs
    support = np.sort(lasso.columns)
    if not moments.truncated and len(support) <= min(moments.gram_rows / 3, _MOST_TO_COMPLETE):
        support = _completed(moments, support)
        if len(hidden := _hidden_by_gaps(moments, support)):
            support = _completed(moments, np.union1d(support, np.append(hidden, hidden + 1)))
    return Selection(Refit(moments, support), lasso.signs, bool(lasso.converged[0]))


def _completed(moments: Moments, support: Ints) -> Ints:
    response = Ragged(np.arange(2), np.array([moments.response]))
    given = Ragged(np.array([0, len(support)]), support)
    _, columns, *_ = regress_each(
        moments.gram.entries, moments.squares, support_rule(moments), response, response, given
    )
    return np.union1d(support, columns[1:])


def _hidden_by_gaps(moments: Moments, support: Ints) -> Ints:
    """Numbers that pass the stepwise bar only beside the next column, which marks their gaps.

    With 0 in its gaps, a year is nearly equal to that indicator, and alone neither explains y.
    """
    if (values := moments.values) is None:
        return support[:0]
    zeros, two_valued, squares = values.zeros[:-1], moments.two_valued[:-1], moments.squares
    may_mark = two_valued[1:] & (zeros[:-1] + zeros[1:] >= moments.n_rows)
    numbers = np.flatnonzero(may_mark & ~two_valued[:-1] & moments.varying[:-2])
    numbers = numbers[~(np.isin(numbers, support) & np.isin(numbers + 1, support))]
    if not len(numbers):
        return numbers
    products = moments.gram.block(numbers, numbers + 1).diagonal()
    numbers = numbers[2 * products**2 > squares[numbers] * squares[numbers + 1]]
    passes, bar = [], support_rule(moments).bar
    for number in numbers:
        without = np.union1d(support[support != number], [number + 1])
        before, after = (Refit(moments, of).noise for of in (without, np.append(without, number)))
        passes.append((before.rss - after.rss) * before.df > bar * before.rss)
    # T had at most a third of the rows, and stays within half.
    return np.asarray(numbers[np.array(passes, np.bool_)][: int(moments.gram_rows / 12)])
