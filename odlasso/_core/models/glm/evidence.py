"""How many events each coefficient rests on, and what else a GLM's numbers must be read with."""

import math
from dataclasses import replace

import numpy as np

from odlasso._core.estimators.protocol import Estimates, GroupScore
from odlasso._core.models.glm.events import EventCounts
from odlasso._core.models.glm.linearised import Linearised, Point
from odlasso._core.models.glm.support import Support
from odlasso._data.batch import Bools, Floats, Ints
from odlasso._data.features import Targets

# Overdispersion is told from this ratio of variances, and this many standard errors of its test.
_OVERDISPERSED, _CLEARLY = 1.2, 5.0
# On a steady stream the rows' errors mostly cancel, and leave a fifth of ``_gap``. Under drift
# they add up.
_LARGE_GAP, _LARGE_GAP_WITH_DRIFT = 1.5, 0.5


def by_events(
    estimates: Estimates, rows: Linearised, counts: EventCounts, targets: Targets, diverging: Bools
) -> Estimates:
    """A Wald statistic that rests on k events has about the tails of Student's t with k degrees.

    Less than one event is no evidence at all.
    """
    columns, known = targets.columns, rows.moments.unit_noise
    events = _events_behind(rows, counts, columns, estimates)
    separated = (diverging | counts.separating)[columns] | (events < 1)

    def group_score(name: str, tested: Bools) -> GroupScore:
        group, own = estimates.group_score(name, tested), events[targets.groups[name][tested]]
        pooled = float(len(own) / np.mean(1 / own))
        return replace(group, df=pooled if known else min(pooled, group.df))

    assert estimates.fit
    return replace(
        estimates,
        row_df=estimates.fit.noise.df,
        df=events.clip(min=1) if known else np.fmin(events.clip(min=1), estimates.df),
        sigma=math.sqrt(rows.dispersion),
        group_score=group_score,
        separated=separated & ~estimates.collinear[columns],
    )


def _events_behind(
    rows: Linearised, counts: EventCounts, columns: Ints, estimates: Estimates
) -> Floats:
    """One over the squared skewness of the score, which for a rare level is its events.

    An indicator's own variance is a second limit: it tells of a reference level with few events.
    """
    events = rows.moments.squares[columns] / rows.skew[columns] ** 2
    span = (counts.highest.max(axis=0) - counts.lowest.min(axis=0))[columns]
    assert estimates.fit
    variance = estimates.variance / estimates.fit.noise.variance()
    own = np.where(rows.moments.two_valued[columns], 2 / (variance * span**2), np.inf)
    return np.asarray(np.nan_to_num(np.fmin(events, own) / counts.unit, nan=1e12).clip(max=1e12))


def _gap(rows: Linearised, counts: EventCounts, point: Point) -> float:
    """About how many standard errors the linearisation of earlier rows can move an estimate."""
    noise = 1.0 if rows.moments.unit_noise else max(rows.dispersion, counts.unit)
    spread = rows.moments.total_weight * noise
    return rows.moved(point) / 2 / math.sqrt(spread)


def cautions(
    rows: Linearised, counts: EventCounts, support: Support, point: Point, drifting: bool
) -> list[str]:
    found = []
    score, variance = rows.excess
    if (
        rows.moments.unit_noise
        and rows.dispersion > _OVERDISPERSED
        and score > _CLEARLY * math.sqrt(variance + 1)
    ):
        found.append(
            f"overdispersion: y varies {rows.dispersion:.3g} times as much as its family allows, "
            "so these intervals are too short; set cov_type to 'hc' (--cov-type hc), unless "
            "weights count rows that were merged"
        )
    if support.dense and not support.everything:
        found.append(
            "not_sparse: many features matter, and there are too few events to fit them all, so "
            "the estimates may be biased"
        )
    if _gap(rows, counts, point) > (_LARGE_GAP_WITH_DRIFT if drifting else _LARGE_GAP):
        found.append(
            "approximate: the fit has moved far since earlier rows were added to the sums, so the "
            "estimates can be half a standard error or more from a fit of all rows at once; "
            "shuffle a file, or set half_life for a stream that drifts"
        )
    return found
