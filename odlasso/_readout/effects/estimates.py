"""The estimates of the means and of their differences, with their variances."""

from typing import NamedTuple

import numpy as np

from odlasso._arrays import Bools, Floats
from odlasso._core.estimators.debiased_lasso import DebiasedLasso
from odlasso._core.estimators.least_squares import LeastSquares
from odlasso._core.estimators.refit import Refit
from odlasso._core.inference.errors import StandardErrors
from odlasso._core.learner import Learner
from odlasso._core.models.glm.model import Glm
from odlasso._core.questions import weighting
from odlasso._core.questions.spread import Spread, spread_of
from odlasso._core.questions.weighting import Weighting
from odlasso._readout.effects import averages, cells
from odlasso._readout.effects.averages import Averages, SegmentMeans, compared
from odlasso._readout.effects.family_sums import FamilySums, Today
from odlasso._readout.effects.layout import Layout

# What a coefficient that no row tells of might be worth, in deviations of y or on a family's link.
_UNKNOWN_EFFECT = 2.0


class Estimates(NamedTuple):
    """Each array has a row for each of the ``compared`` arms, and a column for each segment.

    What is unknown is NaN. ``is_unmatched`` marks what has rows, but unlike the others.
    """

    estimate: Floats
    variance: Floats
    cautious: Floats
    df: Floats
    contrasts: Floats
    is_unmatched: Bools

    @property
    def with_control(self) -> Floats:
        """The covariance of each difference with the control's mean."""
        n_arms = (len(self.cautious) + 1) // 2
        of_control, of_difference = self.cautious[0], self.cautious[n_arms:]
        bound = np.sqrt(of_control * of_difference)
        covariance = (self.cautious[1:n_arms] - of_control - of_difference) / 2
        return np.asarray(np.fmin(np.fmax(covariance, -bound), bound))


def estimates_of(
    learner: Learner,
    errors: StandardErrors,
    layout: Layout,
    sums: Floats,
    family_sums: FamilySums | None,
) -> Estimates:
    """``errors`` are the coefficients'."""
    model, moments = learner.model, learner.regression.moments
    totals = sums[cells.WEIGHT].sum(axis=1)
    if isinstance(model, Glm):
        assert family_sums
        averaged = family_sums.averages(Today.of(layout, model), totals)
        counts, fewest = cells.events(sums, model.events.unit), 1
    else:
        averaged, counts, fewest = averages.linear(learner, layout, sums), sums[cells.ROWS], 2
    counts = counts.T[: layout.n_arms]
    is_seen = counts >= fewest - 0.5
    is_seen = np.concatenate([is_seen, is_seen[1:] & is_seen[0]])
    questions = (compared(averaged.questions) * is_seen[:, :, None]).reshape(-1, moments.width)

    found, fit = _weighting(learner, layout, questions)
    n_rows, lopsided = _shape_of(np.maximum(counts, 1))
    segments = layout.members[: len(totals)]
    n_rows = np.fmin(n_rows, learner.regression.covariance.clusters_among(moments, segments))
    spread = spread_of(learner, found, n_rows.ravel(), lopsided.ravel())
    variance, cautious, df = spread = Spread(*np.reshape(spread, (3, *is_seen.shape)))
    _take_coefficients(spread, learner, errors, layout)
    of_mean = sums[cells.SQUARED_WEIGHT].sum(axis=1) / totals**2
    added = _row_variance(learner, layout, averaged, fit, variance[:, 0]) * of_mean
    added, is_matched = added + averaged.approximation, is_seen
    if len(found.unknown):
        unknown = _unknown_part(learner, layout, found).reshape(is_seen.shape)
        added, is_matched = added + unknown, is_seen & (unknown <= cautious)
    estimate = found.estimate.reshape(is_seen.shape) + compared(averaged.known)
    estimate[~is_matched] = added[~is_matched] = np.nan
    contrasts = found.contrasts.reshape(*is_seen.shape, -1)
    return Estimates(
        estimate, variance + added, cautious + added, df, contrasts, is_seen & ~is_matched
    )


def _weighting(
    learner: Learner, layout: Layout, questions: Floats
) -> tuple[Weighting, LeastSquares | Refit]:
    """With few rows, every cell still has a mean of its own. The lasso chooses the covariates."""
    moments, fit = learner.regression.moments, learner.regression.fit
    if isinstance(fit, LeastSquares):
        return weighting.exact(moments, fit, questions), fit
    assert isinstance(fit, DebiasedLasso)
    return weighting.balanced(moments, np.union1d(fit.support, layout.design), questions)


def _take_coefficients(
    spread: Spread, learner: Learner, errors: StandardErrors, layout: Layout
) -> None:
    """An effect that is a coefficient must not have a second interval."""
    if learner.regression.fit.is_least_squares and not learner.model.linearises:
        for arm, feature in layout.plain_arms.items():
            for at in np.flatnonzero((learner.targets.columns == feature) & (errors.reported > 0)):
                own = layout.n_arms + arm - 1, 0
                spread.variance[own] = errors.reported[at] ** 2
                spread.cautious[own], spread.df[own] = errors.cautious[at] ** 2, errors.df[at]


def _row_variance(
    learner: Learner, layout: Layout, averaged: Averages, fit: LeastSquares | Refit, noise: Floats
) -> Floats:
    """Of one row's predictions, with what clusters add. The rows are a sample too.

    ``noise`` is the variance of the estimates for all rows.
    """
    moments, covariance = learner.model.raw_moments, learner.regression.covariance
    slopes = compared(layout.slopes_in_arms(np.append(fit.slopes, 0.0)))
    slopes[:, -1] = 0.0
    design_effects = np.ones(len(slopes)) * covariance.design_effects(moments, slopes)
    if isinstance(rows := averaged.rows, SegmentMeans):
        count = np.count_nonzero(fit.variances[layout.of_treatment]) // (layout.n_arms - 1) - 1
        rows = rows.row_variance(moments, layout, slopes, noise / design_effects, max(count, 0))
    else:
        # Through a link, a difference varies with all that either mean does.
        design_effects[layout.n_arms :] = design_effects.max()
    return np.asarray(rows * design_effects[:, None])


def _shape_of(counts: Floats) -> tuple[Floats, Floats]:
    """Satterthwaite's number of rows, and the skewness, for plain means and their differences."""
    parts = 1 / counts
    arms, control = parts[1:], parts[0]
    n_rows = (arms + control) ** 2 / (arms**3 + control**3)
    lopsided = np.abs(arms - control) / np.sqrt(arms + control)
    return np.vstack([counts, n_rows]), np.vstack([np.sqrt(parts), lopsided])


def _unknown_part(learner: Learner, layout: Layout, found: Weighting) -> Floats:
    """A variance for the rows whose like an arm has not had, such as the first of a rare level.

    Their coefficient is left out, which moves an average by their share of it.
    """
    moments = learner.model.raw_moments
    assert moments.values
    spans = np.append((moments.values.highest - moments.values.lowest)[:-1], 1.0)
    spans = layout.spans_in_arms(spans)
    shares = found.missed / np.where(spans > 0, spans, np.inf)[found.unknown]
    unit = 1.0 if learner.model.linearises else moments.squares[-1] / moments.total_weight
    return np.asarray(_UNKNOWN_EFFECT**2 * unit * (shares**2).sum(axis=1))
