"""Whether coefficients have changed: the scores since some window should add up to nothing.

After a change they do not, until so many new rows have come that the old ones no longer matter.
"""

import math

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.covariance.meat import scores_of
from odlasso._core.models.fitted import Fitted, FittedWindow, WatchMerger
from odlasso._core.state.axes import WATCHED
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments
from odlasso._core.watch.blocks import ScoreBlocks
from odlasso._core.watch.stretches import Stretches, add_up, extend, follow, measure, spare

_STARTS = 16
_MOST_NAMED = 20
# Before this, a fit can be exact, and leave no variance to judge by.
FEWEST_ROWS = 50
_MOST_CORRELATION = 0.98
# What the blocks show beyond the first autocorrelation rests on few of them, and errs low.
_SLOW_MARGIN = 3.0
# A feature that those named explain has no direction of its own.
_LEAST_LEFT = 1e-6
# A stretch has two ends, and by simulation a lag is up to a third too low.
_MISPLACED = 3.0


class Drift(Stateful):
    """A column for each of the watched ``columns``, of which the last is for the intercept.

    ``scores``, ``variances`` and ``totals``, which is Σ w x, have a row for each window in
    ``starts``, and add up all since. ``squares``, ``lagged`` and ``last`` give the scores'
    autocorrelation. ``since`` is the window from which a coefficient differs, or 0.
    """

    starts: Ints = field("watch.drift.starts", _STARTS, merge=Merge.CUSTOM, start=0)
    scores: Floats = field("watch.drift.scores", _STARTS, WATCHED, merge=Merge.CUSTOM, fades=1)
    variances: Floats = field(
        "watch.drift.variances", _STARTS, WATCHED, merge=Merge.CUSTOM, fades=2
    )
    totals: Floats = field("watch.drift.totals", _STARTS, WATCHED, merge=Merge.CUSTOM, fades=1)
    squares: Floats = field("watch.drift.squares", WATCHED, merge=Merge.CUSTOM, fades=2)
    # Zero but under 'hac', which rules out merging.
    lagged: Floats = field("watch.drift.lagged", WATCHED, merge=Merge.KEEP)
    last: Floats = field("watch.drift.last", WATCHED, merge=Merge.KEEP)
    since: Ints = field("watch.drift.since", WATCHED, merge=Merge.CUSTOM, start=0)

    def __init__(self, columns: Ints, serial: bool) -> None:
        super().__init__(n_watched=len(columns))
        self._columns = columns
        self.blocks = ScoreBlocks(n_watched=len(columns)) if serial else None

    def add(
        self,
        fitted: FittedWindow,
        recency: Floats,
        window: int,
        ends: Ints,
        score_variances: Floats | None,
    ) -> Floats:
        """Test after each of the windows of ``Watch.add``. Returns the ``dependence``."""
        centred, information, moments = fitted.centred, fitted.information * recency, fitted.moments
        multiples, sums = information * fitted.residuals, np.empty((len(ends), 5, len(centred)))
        add_up(centred, multiples, information, ends, sums)
        if self.blocks:
            self.blocks.add(centred, fitted.information * fitted.residuals, moments.n_recent)
            first, last = scores_of(centred[:, [0, -1]], multiples[[0, -1]]).T
            self.lagged = fitted.decay**2 * self.lagged + sums[:, 2].sum(axis=0) + self.last * first
            self.last = last.copy()
        if fitted.decay < 1:
            for kept in (self.scores, self.totals, *[self.variances, self.squares] * 2):
                kept *= fitted.decay
        self._prepare(sums, len(multiples) / len(ends), fitted)
        dependence, done = self.dependence(moments, score_variances), 0
        # A score's variance has the square of its recency. Rows far fainter than the model's usual
        # ones hardly move it, and are given that one, so that they raise no alarm.
        noise = fitted.noise * max(float(recency @ recency / recency.sum()), moments.usual_recency)
        while done < len(ends):
            done += follow(self.stretches, sums[done:], noise, dependence, window + done)
            self.test(moments, window + done - 1, dependence)
        return dependence

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def _combine(self, other: "Drift", merger: WatchMerger) -> None:
        """The other model's rows are tested as one more window."""
        fitted, rows, windows = merger.fitted, merger.theirs, merger.windows
        contrast, weight = np.append(-fitted.slopes, 1.0), rows.moments.total_weight
        score, total = rows.products(contrast), weight * rows.offset
        expected = rows.moments.squares + total * rows.offset
        score[-1], expected[-1], total[-1] = weight * (rows.offset @ contrast), weight, weight
        score, expected, total = (values[self._columns] for values in (score, expected, total))
        # Its own squares are about its own means and fit, and so can be too small.
        observed = np.maximum(other.squares, fitted.noise * expected)
        sums = np.array([score, observed, 0 * score, expected, total])
        self._prepare(sums[None], rows.moments.n_rows, fitted)
        extend(self.stretches, sums, fitted.noise, windows.start)
        dependence = self.dependence(fitted.moments, merger.score_variances)
        self.test(fitted.moments, windows.start, dependence)
        if other.since.any() and len(windows) > 1:
            self._carry_changes(other, windows)

    def _carry_changes(self, other: "Drift", windows: range) -> None:
        """Keep the start that best shows a change within the other model, and the names."""
        used = slice(np.count_nonzero(other.starts))
        evidence = other.scores[used] ** 2 / other.variances[used] * (other.since > 0)
        best, place = np.nan_to_num(evidence).max(axis=1).argmax(), spare(self.starts, windows[-1])
        self.starts[place] = windows.start - 1 + other.starts[best]
        self.scores[place], self.totals[place] = other.scores[best], other.totals[best]
        self.variances[place] = other.variances[best]
        dated = np.where(other.since > 0, windows.start - 1 + other.since, 0)
        self.since = np.where(self.since > 0, self.since, dated)

    def _prepare(self, sums: Floats, n_rows: float, fitted: Fitted) -> None:
        """Count those of ``add_up``, for windows of so many rows, and centre their scores."""
        moments, (score, observed, _, expected, _) = fitted.moments, sums.swapaxes(0, 1)
        # The preset 'paper' fits no intercept.
        score[:, -1] *= moments.standardised
        self.squares += observed.sum(axis=0)
        is_full = np.count_nonzero(fitted.slopes) == moments.n_varying
        if not (fitted.fit and fitted.fit.is_least_squares and is_full):
            # A lasso leaves some of the signal in every window's scores.
            contrast = np.append(-fitted.slopes, 1.0)
            used = np.flatnonzero(contrast)
            usual = contrast[used] @ moments.gram.block(used, self._columns)
            usual = usual * (expected * moments.inverse_norm[self._columns] ** 2)
            score -= usual
            observed += usual**2 / n_rows

    def test(self, moments: Moments, window: int, dependence: Floats) -> None:
        if moments.n_rows >= FEWEST_ROWS:
            scores, bars = np.empty((2, np.count_nonzero(self.starts), len(self.since)))
            passes = measure(self.stretches, dependence, window, scores, bars)
            self.since = self._named(moments, scores, bars) if passes else 0 * self.since

    def beyond(self, lags: Floats, moments: Moments, dependence: Floats, window: int) -> Bools:
        """Whether each column's strongest stretch has more than the order alone could give it.

        ``lags`` has, for each start, the rows that may be on the wrong side of either end. They
        shift a sum by at most their number times a score's usual size.
        """
        scores, bars = np.empty((2, np.count_nonzero(self.starts), len(self.since)))
        measure(self.stretches, dependence, window, scores, bars)
        strongest = np.nan_to_num(np.abs(scores) / bars).argmax(axis=0)
        shift = _MISPLACED * lags[strongest] * np.sqrt(self.squares / moments.squared_recency)
        return np.asarray(np.abs(scores[strongest, np.arange(len(strongest))]) >= shift)

    @property
    def stretches(self) -> Stretches:
        sums = self.scores, self.variances, self.totals, self.squares
        return Stretches(self.starts, *sums, self.since)

    def dependence(self, moments: Moments, score_variances: Floats | None) -> Floats:
        """How many times the variance of independent scores a sum has.

        ``score_variances`` is the variance of all scores so far, where rows are in clusters.
        """
        if self.blocks:
            rho = np.minimum(np.fmax(self.lagged / self.squares, 0), _MOST_CORRELATION)
            ratios = (1 + rho) / (1 - rho)
            slow = self.blocks.variance_per_row * moments.squared_recency / self.squares
            return np.asarray(ratios + _SLOW_MARGIN * np.fmax(slow - ratios, 0))
        if score_variances is None:
            return np.full(len(self.since), moments.bias_allowance)
        return np.asarray(np.fmax(score_variances / self.squares, 1) * moments.bias_allowance)

    def _named(self, moments: Moments, scores: Floats, bars: Floats) -> Ints:
        """Forward selection, since a change shows in the scores of correlated features too.

        It moves the mean of y as well, so the intercept is named only where no feature is.
        """
        since, passing = np.zeros_like(self.since), (np.abs(scores) > bars).any(axis=0)
        inverse_norm = moments.inverse_norm[self._columns]
        columns = np.flatnonzero(passing & (inverse_norm > 0))
        inverse_norm, left, features = (
            inverse_norm[columns],
            np.ones(len(columns)),
            self._columns[columns],
        )
        standard, limits = scores[:, columns] * inverse_norm, bars[:, columns] * inverse_norm
        directions = np.zeros((0, len(columns)))
        while len(directions) < _MOST_NAMED:
            evidence = np.nan_to_num(np.abs(standard) / limits) * (left > _LEAST_LEFT)
            if not (open_ := (evidence > 1).any(axis=0)).any():
                break
            place = int((np.abs(standard[evidence.max(axis=1).argmax()]) * open_).argmax())
            since[columns[place]] = self.starts[evidence[:, place].argmax()]
            direction = moments.gram.block(features[[place]], features)[0] * inverse_norm
            direction = direction * inverse_norm[place] - directions[:, place] @ directions
            direction /= math.sqrt(left[place])
            standard -= np.outer(standard[:, place] / math.sqrt(left[place]), direction)
            left -= direction**2
            directions = np.vstack([directions, direction])
        if passing[-1] and not since.any():
            since[-1] = self.starts[np.nanargmax(np.abs(scores[:, -1]) / bars[:, -1])]
        # The first dating stands, for the starts thin out with age.
        return np.where((since > 0) & (self.since > 0), self.since, since)
