"""Whether coefficients have changed: the scores since some window should add up to nothing.

After a change they do not, until so many new rows have come that the old ones no longer matter.
"""

import math

import numpy as np

from odlasso._core.covariance.meat import scores_of
from odlasso._core.estimators.least_squares import LeastSquares
from odlasso._core.jit import inner_kernel
from odlasso._core.sums.moments import Moments
from odlasso._core.watch.seen import Seen
from odlasso._data.batch import Bools, Floats

_STARTS = 16
_MOST_NAMED = 20
# A name is dropped below this many standard deviations, well under the bar, so as not to flicker.
_STAYS = 3.0
# An exponent above one keeps the chance of any false alarm small on a stream without end.
_CAUTION, _EARLY_LOOKS, _EXPONENT = 15.0, 20, 1.2
_MOST_CORRELATION = 0.98
# A feature that those named nearly explain has no direction of its own to take out.
_LEAST_LEFT = 0.05


@inner_kernel
def _add_up(centred: Floats, multiples: Floats, information: Floats, sums: Floats) -> None:
    """Of the scores: Σ s, Σ s², Σ sᵢ sᵢ₋₁; and Σ w x². The constant stands in y's place."""
    for j in range(len(centred)):
        row, constant = centred[j], j == len(centred) - 1
        total = squares = lagged = expected = before = 0.0
        for i in range(len(row)):
            x = 1.0 if constant else row[i]
            score = x * multiples[i]
            total, squares, lagged = total + score, squares + score**2, lagged + score * before
            expected, before = expected + information[i] * x**2, score
        sums[0, j], sums[1, j], sums[2, j], sums[3, j] = total, squares, lagged, expected


class Drift:
    """A column for each feature, and the last for the intercept.

    ``scores`` and ``variances`` have a row for each window in ``starts``, and add up all since.
    ``squares``, ``lagged`` and ``last`` give the scores' autocorrelation. ``since`` is the window
    from which a coefficient differs, or 0.
    """

    def __init__(self, width: int, serial: bool) -> None:
        self._serial = serial
        self.starts = np.zeros(_STARTS, np.int64)
        self.scores = np.zeros((_STARTS, width))
        self.variances = np.zeros((_STARTS, width))
        self.squares = np.zeros(width)
        self.lagged = np.zeros(width)
        self.last = np.zeros(width)
        self.since = np.zeros(width, np.int64)

    def add(self, seen: Seen, window: int, by_cluster: Floats | None) -> None:
        """``by_cluster`` is the variance of all scores so far, where rows are clustered."""
        score, variance = self._scored(seen)
        fresh = self._spare(window)
        self.starts[fresh], self.scores[fresh], self.variances[fresh] = window, 0.0, 0.0
        if seen.decay < 1:
            self.scores *= seen.decay
            self.variances *= seen.decay**2
        # Places fill from the first.
        scores, variances = self.scores[: (n := np.count_nonzero(self.starts))], self.variances[:n]
        scores += score
        variances += variance

        t = scores / np.sqrt(variances * self._dependence(by_cluster) + 1e-300)
        t[~np.isfinite(t)] = 0.0
        strength = np.abs(t).max(axis=0)
        self.since[strength < _STAYS] = 0
        looks = (np.count_nonzero(self.squares) + 1) * (window + _EARLY_LOOKS) ** _EXPONENT
        bar = math.sqrt(2 * math.log(_CAUTION * looks))
        if (strength[self.since == 0] > bar).any():
            self._name(seen.moments, t, bar, strength > _STAYS)

    def _scored(self, seen: Seen) -> tuple[Floats, Floats]:
        """The variance is the observed one, or Delyon's (2009) blend with the expected if larger.

        So neither heavy tails nor a window without events can pass for a change.
        """
        moments, centred, information = seen.moments, seen.centred, np.array(seen.information)
        multiples, sums = information * seen.residuals, np.empty((4, moments.width))
        _add_up(centred, multiples, information, sums)
        score, observed, lagged, expected = sums
        # The preset 'paper' fits no intercept.
        score[-1] *= moments.standardised
        self.squares = seen.decay**2 * self.squares + observed
        if self._serial:
            first, last = scores_of(centred[:, [0, -1]], multiples[[0, -1]]).T
            self.lagged = seen.decay**2 * self.lagged + lagged + self.last * first
            self.last = last.copy()
        if not (isinstance(seen.fit, LeastSquares) and seen.slopes.all()):
            # A lasso leaves some of the signal in every window's scores.
            contrast = np.append(-seen.slopes, 1.0)
            used = np.flatnonzero(contrast)
            usual = contrast[used] @ moments.gram.rows(used) / moments.total_weight
            score[:-1] -= expected[-1] * usual[:-1]
            observed[:-1] += information @ information * usual[:-1] ** 2
        return score, np.maximum(observed, (observed + 2 * seen.noise * expected) / 3)

    def _spare(self, window: int) -> int:
        """The start that is least missed, so that their ages stay spread like powers."""
        if not self.starts[-1]:
            return np.count_nonzero(self.starts)
        order = np.argsort(self.starts)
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

    def _name(self, moments: Moments, t: Floats, bar: float, eligible: Bools) -> None:
        """Forward selection, since a change shows in the scores of correlated features too."""
        waiting = np.flatnonzero(self.since).tolist()
        inverse_norm, left = moments.inverse_norm, np.ones(moments.width)
        directions = np.zeros((0, moments.width))
        for _ in range(_MOST_NAMED):
            if waiting:
                column = waiting.pop()
            else:
                start, column = np.unravel_index(np.abs(t * eligible).argmax(), t.shape)
                if abs(t[start, column]) < bar or not eligible[column]:
                    return
                self.since[column] = self.starts[start]
            eligible[column] = False
            if left[column] < _LEAST_LEFT:
                continue
            direction = moments.gram.rows(np.array([column]))[0] * inverse_norm
            direction *= inverse_norm[column]
            direction[column] = 1.0
            direction -= directions[:, column] @ directions
            direction /= math.sqrt(left[column])
            t -= np.outer(t[:, column] / math.sqrt(left[column]), direction)
            left -= direction**2
            directions = np.vstack([directions, direction])
