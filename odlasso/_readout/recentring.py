"""Reading a model at the means of all its rows: as its centres, and in its gaps.

The sums are about the first window's centres, and have 0 in a gap. That would let one window decide
the answer, and make a column such as a year nearly equal to its indicator, which hides it from a
lasso.
"""

import contextlib
import copy
from collections.abc import Iterator, Mapping

import numpy as np
from scipy import sparse

from odlasso._arrays import Bools, Floats
from odlasso._core.learner import Learner
from odlasso._core.recoding import mix_columns
from odlasso._core.sums.moments import Moments
from odlasso._encoding.coding import Coding
from odlasso._errors import listing
from odlasso._readout.centres import Centres
from odlasso._result import Result
from odlasso._result.fields import confirmed_among
from odlasso._saved.arrays import restored, state_of

# By feature. Unlike the moments, they are neither weighted nor forgotten.
ColumnSums = dict[str, float]
# A centre that has moved by so few standard deviations has only been rounded.
_ROUNDING = 1e-13
# If filling its gaps leaves a smaller share of a column's sum of squares, that has too few digits.
_RESOLVED = 1e-10


def sums_from_moments(learner: Learner) -> ColumnSums | None:
    """For a model that was saved without them. Only rows of equal weight tell them."""
    moments = learner.stored.moments
    is_plain = not learner.model.linearises and moments.standardised
    if not (is_plain and moments.total_weight == moments.n_rows == learner.n_total):
        return None
    return dict(zip(learner.features, by_place(learner, None).tolist(), strict=True))


def by_place(learner: Learner, sums: ColumnSums | None) -> Floats:
    """Without any, the weighted means stand in."""
    if sums is None:
        moments = learner.regression.moments
        return learner.n_total * (moments.origin + moments.mean)[:-1]
    return np.array([sums.get(name, 0.0) for name in learner.features])


def added(sums: ColumnSums, more: Mapping[str, float]) -> ColumnSums:
    return sums | {name: sums.get(name, 0.0) + value for name, value in more.items()}


def at_means(
    learner: Learner, centres: Centres, sums: ColumnSums | None
) -> contextlib.AbstractContextManager[Learner]:
    """The learner, or a copy, to read from while inside."""
    means = centres.means(by_place(learner, sums), learner.n_total)
    if centres.fills.any():
        means[centres.fills & _keep_zeros(learner.regression.moments, centres, means)] = 0.0
    if _is_stuck(learner, centres, sums):
        means[~centres.fills] = 0.0
    return _recentred(learner, centres, means) if means.any() else contextlib.nullcontext(learner)


def warn_of_learnt_centres(
    result: Result, learner: Learner, coding: Coding, centres: Centres, sums: ColumnSums | None
) -> None:
    is_stuck = _is_stuck(learner, centres, sums)
    resting = centres.resting | centres.moved if is_stuck else centres.resting
    names = [name for name in result.features if name in resting]
    if names and coding.formula and learner.n_total > coding.formula.n_rows:
        warning = (
            f"learnt_centre: the coefficients of {listing(names)} depend on a centre or bound that "
            f"{listing(centres.causes)} took from the first rows, so they are never confirmed; "
            "write that constant in the formula, as in I(x - 20) or bs(x, df=4, lower_bound=0)"
        )
        marks = confirmed_among(result, set(result.confirmed).difference(resting))
        vars(result).update(marks, warnings=(*result.warnings, warning))


def _is_stuck(learner: Learner, centres: Centres, sums: ColumnSums | None) -> bool:
    """The other estimators have projected each window for good, in the columns of its day."""
    moments = learner.stored.moments
    return sums is None or not moments.standardised or (moments.truncated and bool(centres.moved))


def _keep_zeros(moments: Moments, centres: Centres, means: Floats) -> Bools:
    """A yes or no stays one, with its gaps taken against no. So does what cannot be resolved."""
    is_amount = np.append((moments.varying & ~moments.two_valued)[:-1], False)
    # In the sums, the constant's place is y's.
    no_constant = sparse.diags_array(np.append(np.ones(moments.n_features), 0.0))
    filled = centres.columns - sparse.diags_array(means) @ centres.present
    left = moments.gram.forms(sparse.csr_array(filled @ no_constant))
    before = abs(centres.columns) @ (is_amount * moments.squares)
    return np.asarray((before == 0) | (left < _RESOLVED * before))


@contextlib.contextmanager
def _recentred(learner: Learner, centres: Centres, means: Floats) -> Iterator[Learner]:
    added, shift = centres.change(means)
    squares = learner.regression.moments.squares
    spread = np.sqrt(squares[:-1])
    if added is not None and (abs(added) @ spread > _ROUNDING * spread).any():
        learner = _copy_to_read(learner)
        mix_columns(learner, learner.stored.moments, added)
        learner.watch.extremes.forget_shrunk(squares, learner.regression.moments.squares)
    if not learner.stored.moments.truncated and learner.regression.moments.n_rows:
        # A fit that is made now is kept, so it must not see the moved origin.
        _ = learner.regression.fit
    # All is measured from the origin, so a column that only gains a constant needs no more.
    origins = {
        id(of.moments): (of.moments, of.moments.origin)
        for of in (learner.stored, learner.regression)
    }
    try:
        for moments, origin in origins.values():
            moments.origin = origin + np.append(shift, 0.0)
        yield learner
    finally:
        for moments, origin in origins.values():
            moments.origin = origin


def _copy_to_read(learner: Learner) -> Learner:
    """Controls may be large, and only what they leave is read."""
    if not (model := learner.controlled):
        return restored(learner.settings, learner.features, state_of(learner))
    shared = {id(of): of for of in (learner.settings, learner.targets)}
    left, learner = copy.deepcopy((model.regression, learner), shared | {id(model.controls): None})
    assert learner.controlled
    learner.controlled.stand_alone(left)
    return learner
