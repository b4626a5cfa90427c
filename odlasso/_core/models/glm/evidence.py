"""How many events each coefficient rests on, and what else a GLM's numbers must be read with."""

import math
from dataclasses import replace

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators.protocol import Estimates, GroupScore
from odlasso._core.estimators.refit import Refit
from odlasso._core.models.glm.events import EventCounts
from odlasso._core.models.glm.linearised import Linearised
from odlasso._core.models.glm.support import Support
from odlasso._core.models.point import Point
from odlasso._data.features import Targets

# The usual least for one coefficient, and a count from which Student's t is the normal law.
_FEW_EVENTS, _MANY, _COUNTLESS = 10, 100, 1e12
# A dispersion of less makes intervals a fifth too long.
_UNDERDISPERSED = 0.7
# A row's weight is off by about as much as its η has moved, and an error by half of that.
_LARGE_MOVE = 0.4
# Overdispersion is reported from this ratio of variances, at so many standard errors of its test.
_OVERDISPERSED, _CLEARLY = 1.2, 5.0
# On a steady stream the rows' errors mostly cancel, and leave a fifth of ``_gap``. Under drift
# they add up.
_LARGE_GAP, _LARGE_GAP_WITH_DRIFT = 1.5, 0.5


def by_events(
    estimates: Estimates, rows: Linearised, counts: EventCounts, targets: Targets, diverging: Bools
) -> Estimates:
    """A Wald statistic that rests on k events has about the tails of Student's t with k degrees.

    k is one over the squared skewness of the score, which for a rare level is its events.
    A coefficient is left out where it has no finite estimate, or rests on less than one event. A
    skewed number can seem to do so among any number of events, and then only has a wide interval.
    """
    columns, known = targets.columns, rows.moments.unit_noise
    events = (rows.moments.squares[:-1] / rows.skew**2 / counts.unit)[columns]
    is_few = (events < 1) & (rows.moments.two_valued[columns] | (counts.n_events < _FEW_EVENTS))
    separated = (diverging | counts.separating)[columns] | is_few
    events = np.fmin(events, _events_in_cells(rows, counts, columns, estimates, events))
    events = np.nan_to_num(events, nan=_COUNTLESS).clip(1, _COUNTLESS)

    def group_score(name: str, tested: Bools) -> GroupScore:
        group, own = estimates.group_score(name, tested), events[targets.groups[name][tested]]
        pooled = float(len(own) / np.mean(1 / own))
        return replace(group, df=pooled if known else min(pooled, group.df))

    assert estimates.fit
    intercept = estimates.intercept
    # Beside a slope without an estimate, so large a variance tells of a reference without events.
    if intercept and separated.any() and intercept.square * counts.unit > 2:
        intercept = None
    return replace(
        estimates,
        intercept=intercept,
        row_df=estimates.fit.noise.df,
        df=events if known else np.fmin(events, estimates.df),
        sigma=math.sqrt(rows.dispersion),
        group_score=group_score,
        separated=separated & ~estimates.collinear[columns],
    )


def _events_in_cells(
    rows: Linearised, counts: EventCounts, columns: Ints, estimates: Estimates, known: Floats
) -> Floats:
    """What an indicator's variance tells: that of a reference level with few events is large.

    A number that it is correlated with raises its variance too, and says nothing of events.
    """
    assert estimates.fit
    moments, two_valued = rows.moments, rows.moments.two_valued[:-1]
    span = (counts.highest.max(axis=0) - counts.lowest.min(axis=0))[columns]
    per_variance = np.where(two_valued[columns], 2 / span**2 / counts.unit, np.inf)
    events = per_variance / (estimates.variance / estimates.fit.noise.variance())
    has_numbers = np.count_nonzero(two_valued) < moments.n_varying
    if has_numbers and estimates.fit.is_least_squares and (events < known.clip(max=_MANY)).any():
        return np.asarray(
            per_variance / Refit(moments, np.flatnonzero(two_valued)).variances[columns]
        )
    return np.asarray(events)


def _gap(rows: Linearised, counts: EventCounts, moved: float) -> float:
    """About how many standard errors the linearisation of earlier rows can move an estimate."""
    noise = 1.0 if rows.moments.unit_noise else max(rows.dispersion, counts.unit)
    spread = rows.moments.total_weight * noise
    return moved / 2 / math.sqrt(spread)


def cautions(
    rows: Linearised, counts: EventCounts, support: Support, point: Point, drifting: bool
) -> list[str]:
    found = []
    score, variance = rows.excess
    is_clear = rows.moments.unit_noise and abs(score) > _CLEARLY * math.sqrt(variance + 1)
    if is_clear and rows.dispersion < _UNDERDISPERSED:
        found.append(
            f"underdispersion: y varies only {rows.dispersion:.2g} times as much as its family "
            "assumes, so these intervals are too long; if y is a share or a rate, give its number "
            "of trials or its exposure as the weight. Otherwise set cov_type to 'hc' (--cov-type "
            "hc)"
        )
    if is_clear and rows.dispersion > _OVERDISPERSED:
        found.append(
            f"overdispersion: y varies {rows.dispersion:.3g} times as much as its family allows, "
            "so these intervals are too short; set cov_type to 'hc' (--cov-type hc), unless each "
            "weight is a count of identical rows"
        )
    if support.dense and not support.everything:
        found.append(
            "not_sparse: many features matter, and there are too few events to fit them all, so "
            "the estimates may be biased; wait for more events, or use fewer features"
        )
    moved = rows.moved(point)
    is_far = _gap(rows, counts, moved) > (_LARGE_GAP_WITH_DRIFT if drifting else _LARGE_GAP)
    if is_far or moved > _LARGE_MOVE**2 * rows.moments.total_weight:
        found.append(
            "approximate: the coefficients have moved far since the earlier rows were summarised, "
            "so the estimates can be half a standard error or more from a fit of all rows at once, "
            "and the intervals too short or too long; if the rows come from a file, shuffle it, "
            "and if from a stream that drifts, set half_life"
        )
    return found
