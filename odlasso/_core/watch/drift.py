"""Whether coefficients have changed: the scores since some window should add up to nothing.

After a change they do not, until so many new rows have come that the old ones no longer matter.
"""

import math
from typing import NamedTuple

import numpy as np

from odlasso._core.covariance.meat import scores_of
from odlasso._core.estimators.least_squares import LeastSquares
from odlasso._core.jit import inner_kernel
from odlasso._core.sums.moments import Moments
from odlasso._core.watch.seen import Fitted, Seen
from odlasso._data.batch import Floats, Ints

_STARTS = 16
_MOST_NAMED = 20
# Before this, a fit can be exact, and leave no variance to judge by.
_FEWEST_ROWS = 50
# A name is dropped below this many standard deviations, well under the bar, so as not to flicker.
_STAYS = 3.0
# An exponent above one keeps the chance of any false alarm small on a stream without end.
_CAUTION, _EARLY_LOOKS, _EXPONENT = 15.0, 20, 1.2
_MOST_CORRELATION = 0.98
# A feature that those named explain has no direction of its own.
_LEAST_LEFT = 1e-6


@inner_kernel
def _add_up(centred: Floats, multiples: Floats, information: Floats, sums: Floats) -> None:
    """Of the scores s: Σ s, Σ s² and Σ sᵢ sᵢ₋₁. Then Σ w x² and Σ w x. A 1 stands for y."""
    for j in range(len(centred)):
        row, constant = centred[j], j == len(centred) - 1
        total = squares = lagged = expected = weight = before = 0.0
        for i in range(len(row)):
            x = 1.0 if constant else row[i]
            score = x * multiples[i]
            total, squares, lagged = total + score, squares + score**2, lagged + score * before
            expected, weight = expected + information[i] * x**2, weight + information[i] * x
            before = score
        sums[0, j], sums[1, j], sums[2, j], sums[3, j] = total, squares, lagged, expected
        sums[4, j] = weight


class Stretch(NamedTuple):
    """Of some rows' scores s, Σ s and Σ s². Then Σ w x² and Σ w x. A 1 stands in y's place."""

    score: Floats
    observed: Floats
    expected: Floats
    total: Floats
    n_rows: int
    decay: float = 1.0


class Drift:
    """A column for each of the watched ``columns``, of which the last is for the intercept.

    ``scores``, ``variances`` and ``totals``, which is Σ w x, have a row for each window in
    ``starts``, and add up all since. ``squares``, ``lagged`` and ``last`` give the scores'
    autocorrelation. ``since`` is the window from which a coefficient differs, or 0.
    """

    def __init__(self, columns: Ints, serial: bool) -> None:
        self._columns, self._serial, width = columns, serial, len(columns)
        self.starts = np.zeros(_STARTS, np.int64)
        self.scores = np.zeros((_STARTS, width))
        self.variances = np.zeros((_STARTS, width))
        self.totals = np.zeros((_STARTS, width))
        self.squares = np.zeros(width)
        self.lagged = np.zeros(width)
        self.last = np.zeros(width)
        self.since = np.zeros(width, np.int64)

    def add(self, seen: Seen, window: int, by_cluster: Floats | None) -> None:
        """``by_cluster`` is the variance of all scores so far, where rows are clustered."""
        centred, information = seen.centred, np.array(seen.information)
        multiples, sums = information * seen.residuals, np.empty((5, len(centred)))
        _add_up(centred, multiples, information, sums)
        if self._serial:
            first, last = scores_of(centred[:, [0, -1]], multiples[[0, -1]]).T
            self.lagged = seen.decay**2 * self.lagged + sums[2] + self.last * first
            self.last = last.copy()
        stretch = Stretch(sums[0], sums[1], sums[3], sums[4], len(multiples), seen.decay)
        self.add_stretch(stretch, seen, window, by_cluster)

    def add_stretch(
        self, stretch: Stretch, seen: Fitted, window: int, by_cluster: Floats | None
    ) -> None:
        fresh = self.spare(window)
        self.starts[fresh] = window
        # Places fill from the first.
        used = slice(np.count_nonzero(self.starts))
        sums = self.scores[used], self.variances[used], self.totals[used]
        for kept, added, power in zip(sums, self._scored(stretch, seen), (1, 2, 1), strict=True):
            kept[fresh] = 0.0
            if stretch.decay < 1:
                kept *= stretch.decay**power
            kept += added

        if seen.moments.n_rows < _FEWEST_ROWS:
            return
        # About each stretch's own means, or a level that is absent would repeat the intercept.
        scores, variances, totals = sums
        own = scores - totals * (scores[:, -1:] / totals[:, -1:])
        own[:, -1] = scores[:, -1]
        spreads = np.sqrt(variances * self._dependence(by_cluster) + 1e-300)
        looks = (np.count_nonzero(self.squares) + 1) * (window + _EARLY_LOOKS) ** _EXPONENT
        bars = np.where(self.since, _STAYS, math.sqrt(2 * math.log(_CAUTION * looks)))
        self.since = self._named(seen.moments, own, spreads * bars)

    def _scored(self, stretch: Stretch, seen: Fitted) -> tuple[Floats, Floats, Floats]:
        """The variance is the observed one, or Delyon's (2009) blend with the expected if larger.

        So neither heavy tails nor a window without events can pass for a change.
        """
        moments, (score, observed, expected, total, n_rows, decay) = seen.moments, stretch
        # The preset 'paper' fits no intercept.
        score[-1] *= moments.standardised
        self.squares = decay**2 * self.squares + observed
        if not (isinstance(seen.fit, LeastSquares) and seen.slopes.all()):
            # A lasso leaves some of the signal in every window's scores.
            contrast = np.append(-seen.slopes, 1.0)
            used = np.flatnonzero(contrast)
            usual = contrast[used] @ moments.gram.block(used, self._columns)
            usual *= expected * moments.inverse_norm[self._columns] ** 2
            score -= usual
            observed += usual**2 / n_rows
        return score, np.maximum(observed, (observed + 2 * seen.noise * expected) / 3), total

    def spare(self, window: int) -> int:
        """The start that is least missed, so that their ages stay spread like powers."""
        if not self.starts[-1]:
            return np.count_nonzero(self.starts)
        order = np.argsort(self.starts, kind="stable")
        ages = np.append(window + 1 - self.starts[order], 1)
        return int(order[1 + np.argmin(ages[:-2] / ages[2:])])

    def _dependence(self, by_cluster: Floats | None) -> Floats | float:
        """How many times the variance of independent scores a sum has."""
        if by_cluster is not None:
            return np.asarray(np.fmax(by_cluster / self.squares, 1.0))
        if self._serial:
            rho = np.nan_to_num(self.lagged / self.squares).clip(0, _MOST_CORRELATION)
            return np.asarray((1 + rho) / (1 - rho))
        return 1.0

    def _named(self, moments: Moments, scores: Floats, bars: Floats) -> Ints:
        """Forward selection, since a change shows in the scores of correlated features too.

        It moves the mean of y as well, so the intercept is named only where no feature is.
        """
        since = np.zeros_like(self.since)
        if not (passing := (np.abs(scores) > bars).any(axis=0)).any():
            return since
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
