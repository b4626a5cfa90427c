"""How many events each coefficient rests on, and what else a GLM's numbers must be read with."""

import math
from dataclasses import replace

import numpy as np

from odlasso._core.estimators.protocol import Estimates, GroupScore
from odlasso._core.models.glm.model import Glm
from odlasso._data.batch import Bools, Floats, Ints
from odlasso._data.features import Targets

# Overdispersion is told from this ratio of variances, and this many standard errors of its test.
_OVERDISPERSED, _CLEARLY = 1.2, 5.0
# On a steady stream the rows' errors mostly cancel, and leave a fifth of ``gap_of``. Under drift
# they add up.
_LARGE_GAP, _LARGE_GAP_WITH_DRIFT = 1.5, 0.5


def read_as_glm(glm: Glm, targets: Targets, estimates: Estimates) -> Estimates:
    """A Wald statistic that rests on k events has about the tails of Student's t with k degrees.

    Less than one event is no evidence at all.
    """
    columns, known = targets.columns, glm.current.moments.unit_noise
    events = _events_behind(glm, columns, estimates)
    separated = (glm.diverging | glm.events.separating)[columns] | (events < 1)

    def group_score(name: str, tested: Bools) -> GroupScore:
        group, own = estimates.group_score(name, tested), events[targets.groups[name][tested]]
        pooled = float(len(own) / np.mean(1 / own))
        return replace(group, df=pooled if known else min(pooled, group.df))

    likelihood = estimates.method == "least_squares" and glm.support.everything
    return replace(
        estimates,
        method="least_squares" if likelihood else "debiased_lasso",
        df=events.clip(min=1) if known else np.fmin(events.clip(min=1), estimates.df),
        sigma=math.sqrt(glm.current.dispersion),
        group_score=group_score,
        separated=separated & ~estimates.collinear[columns],
        converged=estimates.converged and glm.converged,
    )


def _events_behind(glm: Glm, columns: Ints, estimates: Estimates) -> Floats:
    """One over the squared skewness of the score, which for a rare level is its events.

    An indicator's own variance is a second limit: it tells of a reference level with few events.
    """
    rows, counts = glm.current, glm.events
    events = rows.moments.squares[columns] / rows.skew[columns] ** 2
    span = (counts.highest.max(axis=0) - counts.lowest.min(axis=0))[columns]
    assert estimates.fit
    variance = estimates.variance / estimates.fit.noise.variance()
    own = np.where(rows.moments.two_valued[columns], 2 / (variance * span**2), np.inf)
    return np.asarray(np.nan_to_num(np.fmin(events, own) / counts.unit, nan=1e12).clip(max=1e12))


def gap_of(glm: Glm) -> float:
    """About how many standard errors the linearisation of earlier rows can move an estimate."""
    rows = glm.current
    noise = 1.0 if rows.moments.unit_noise else max(rows.dispersion, glm.events.unit)
    spread = rows.moments.total_weight * noise
    return rows.moved(glm.point) / 2 / math.sqrt(spread)


def cautions(glm: Glm, cov_type: str, drifting: bool) -> list[str]:
    rows, found = glm.current, []
    score, variance = rows.excess
    if (
        cov_type == "classical"
        and rows.dispersion > _OVERDISPERSED
        and score > _CLEARLY * math.sqrt(variance + 1)
    ):
        found.append(
            f"overdispersion: y varies {rows.dispersion:.3g} times as much as its family allows, "
            "so these intervals are too short; set cov_type to 'hc' (--cov-type hc), unless "
            "weights count rows that were merged"
        )
    if glm.support.dense and not glm.support.everything:
        found.append(
            "not_sparse: many features matter, and there are too few events to fit them all, so "
            "the estimates may be biased"
        )
    if gap_of(glm) > (_LARGE_GAP_WITH_DRIFT if drifting else _LARGE_GAP):
        found.append(
            "approximate: the fit has moved far since earlier rows were added to the sums, so the "
            "estimates can be half a standard error or more from a fit of all rows at once; "
            "shuffle a file, or set half_life for a stream that drifts"
        )
    return found
