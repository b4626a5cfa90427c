"""Whether coefficients have changed: the scores since some window should add up to nothing.

After a change they do not, until so many new rows have come that the old ones no longer matter.
"""

import math

import numpy as np

from odlasso._core.covariance.meat import scores_of
from odlasso._core.estimators.least_squares import LeastSquares
from odlasso._core.sums.moments import Moments
from odlasso._core.watch.seen import Seen
from odlasso._data.batch import Floats

_STARTS = 16
_MOST_NAMED = 20
# A name is dropped below this many standard deviations, well under the bar, so as not to flicker.
_STAYS = 3.0
# An exponent above one keeps the chance of any false alarm small on a stream without end.
_CAUTION, _EARLY_LOOKS, _EXPONENT = 15.0, 20, 1.2
_MOST_CORRELATION = 0.98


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
        begun = self.starts[:, None] > 0
        np.add(self.scores, score, out=self.scores, where=begun)
        np.add(self.variances, variance, out=self.variances, where=begun)

        t = self.scores / np.sqrt(self.variances * self._dependence(by_cluster) + 1e-300)
        t[~np.isfinite(t)] = 0.0
        strength = np.abs(t).max(axis=0)
        self.since[strength < _STAYS] = 0
        looks = (np.count_nonzero(self.squares) + 1) * (window + _EARLY_LOOKS) ** _EXPONENT
        bar = math.sqrt(2 * math.log(_CAUTION * looks))
        if (strength[self.since == 0] > bar).any():
            self._name(seen.moments, t, bar)

    def _scored(self, seen: Seen) -> tuple[Floats, Floats]:
        """The variance is the observed one, or Delyon's (2009) blend with the expected if larger.

        So neither heavy tails nor a window without events can pass for a change.
        """
        moments, centred, information = seen.moments, seen.centred, seen.information
        scores = scores_of(centred, information * seen.residuals)
        if not moments.standardised:
            scores[-1] = 0.0
        score, observed = scores.sum(axis=1), np.einsum("ij,ij->i", scores, scores)
        expected = centred**2 @ information
        expected[-1] = information.sum()
        self.squares = seen.decay**2 * self.squares + observed
        if self._serial:
            self.lagged *= seen.decay**2
            self.lagged += np.einsum("ij,ij->i", scores[:, 1:], scores[:, :-1])
            self.lagged += self.last * scores[:, 0]
            self.last = scores[:, -1].copy()
        if not (isinstance(seen.fit, LeastSquares) and seen.slopes.all()):
            # A lasso leaves some of the signal in every window's scores.
            contrast = np.append(-seen.slopes, 1.0)
            used = np.flatnonzero(contrast)
            usual = contrast[used] @ moments.gram.rows(used) / moments.total_weight
            score[:-1] -= expected[-1] * usual[:-1]
        return score, np.maximum(observed, (observed + 2 * seen.noise * expected) / 3)

    def _spare(self, window: int) -> int:
        """The start that is least missed, so that their ages stay spread like powers."""
        order = np.argsort(self.starts)
        if not self.starts[order[0]]:
            return int(order[0])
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

    def _name(self, moments: Moments, t: Floats, bar: float) -> None:
        """Forward selection, since a change shows in the scores of correlated features too."""
        waiting = np.flatnonzero(self.since).tolist()
        inverse_norm, left = moments.inverse_norm, np.ones(moments.width)
        directions = np.zeros((0, moments.width))
        for _ in range(_MOST_NAMED):
            if waiting:
                column = waiting.pop()
            else:
                start, column = np.unravel_index(np.abs(t).argmax(), t.shape)
                if abs(t[start, column]) < bar:
                    return
                self.since[column] = self.since[column] or self.starts[start]
            direction = moments.gram.rows(np.array([column]))[0] * inverse_norm
            direction *= inverse_norm[column]
            direction[column] = 1.0
            direction -= directions[:, column] @ directions
            direction /= math.sqrt(own := max(left[column], 1e-6))
            t -= np.outer(t[:, column] / math.sqrt(own), direction)
            left -= direction**2
            directions = np.vstack([directions, direction])
