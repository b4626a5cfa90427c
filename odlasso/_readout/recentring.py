"""Reading a model at the mean of all its rows, and not at that of its first window."""

from collections.abc import Mapping

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.inference.summary import summarise
from odlasso._core.learner import Learner
from odlasso._core.recoding import mix_columns
from odlasso._encoding.coding import Coding
from odlasso._errors import listing
from odlasso._readout.centres import Centres
from odlasso._result import Result
from odlasso._saved.arrays import restored, state_of

# By feature. Unlike the moments, they are neither weighted nor forgotten.
ColumnSums = dict[str, float]
# A centre that has moved by so few standard deviations has only been rounded.
_ROUNDING = 1e-13


def sums_from_moments(learner: Learner) -> ColumnSums | None:
    """For a model that was saved without them. Only rows of equal weight tell them."""
    moments = learner.stored.moments
    is_plain = not learner.model.linearises and moments.standardised
    if not (is_plain and moments.total_weight == moments.n_rows == learner.n_total):
        return None
    sums = learner.n_total * (moments.origin + moments.mean)[:-1]
    return dict(zip(learner.features, sums.tolist(), strict=True))


def added(sums: ColumnSums, more: Mapping[str, float]) -> ColumnSums:
    return sums | {name: sums.get(name, 0.0) + value for name, value in more.items()}


def summary_at_means(
    learner: Learner, coding: Coding, centres: Centres, sums: ColumnSums | None
) -> Result:
    moments, resting = learner.stored.moments, centres.resting
    # The other estimators have projected each window for good, in the columns of its day.
    if sums is None or not moments.standardised or (moments.truncated and centres.moved):
        result, resting = summarise(learner), resting | centres.moved
    else:
        by_place = np.array([sums.get(name, 0.0) for name in learner.features])
        result = _recentred(learner, centres, centres.offsets(by_place, learner.n_total))
    assert coding.formula
    if learner.n_total > coding.formula.n_rows and (
        names := [name for name in result.features if name in resting]
    ):
        warning = (
            f"learnt_centre: {listing(names)} depend on where {listing(centres.causes)} had its "
            "zero in the first rows, and are not confirmed; write the constants out, as in "
            "I(x - 20) or bs(x, df=4, lower_bound=0)"
        )
        confirmed = tuple(name for name in result.confirmed if name not in resting)
        vars(result).update(confirmed=confirmed, warnings=(*result.warnings, warning))
    return result


def _recentred(learner: Learner, centres: Centres, offsets: Floats) -> Result:
    added, shift = centres.change(offsets)
    spread = np.sqrt(learner.regression.moments.squares[:-1] / learner.n_total)
    if added is not None and (abs(added) @ spread > _ROUNDING * spread).any():
        learner = restored(learner.settings, learner.features, state_of(learner))
        mix_columns(learner, learner.stored.moments, added, centres.change(-offsets)[0])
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
        return summarise(learner)
    finally:
        for moments, origin in origins.values():
            moments.origin = origin
