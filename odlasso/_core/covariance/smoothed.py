"""``hac`` for a fit that is a function of the sums: a meat of smoothed rows."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs

from odlasso._arrays import Floats
from odlasso._core.covariance.meat import Meat, of_features, scores_of
from odlasso._core.covariance.residuals import Errors, Residuals, revision_of
from odlasso._core.estimators.least_squares import LeastSquares
from odlasso._core.estimators.protocol import Fit, Step
from odlasso._core.gram.dense import Contrasts
from odlasso._core.jit import inner_kernel
from odlasso._core.state.axes import COLUMNS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.pairs import Pairs

# To first order this is 2. Simulation shows a little more.
_LOSS = 2.5
_BLOCK = 128
# A row that the fit takes up wholly has no residual to restore.
_LEAST_LEFT = 1e-4


@inner_kernel
def _smooth(values: Floats, memory: Floats, phi: float) -> None:
    """Two geometric filters. The sum of their output's squares is the kernel estimate."""
    gain = math.sqrt((1 - phi**2) ** 3 / (1 + phi**2))
    for column in range(len(values)):
        row, once, twice = values[column], memory[0, column], memory[1, column]
        for i in range(len(row)):
            once = phi * once + gain * row[i]
            row[i] = twice = phi * twice + once
        memory[0, column], memory[1, column] = once, twice


def _recursive(moments: Moments, step: Step, residuals: Floats) -> Floats:
    """Each row's standardised error of prediction from the rows before it, times √w.

    A fit takes up the slow noise that its columns resemble, and early fits most of all.
    Recursive residuals (Brown, Durbin and Evans, 1975) lose no more than a fit of all rows would,
    whatever the windows. They are U⁻¹e, for a block's residuals e and hat matrix H = I − U Uᵀ.
    """
    assert step.fit
    roots = np.sqrt(step.window.weights)
    centred, residuals = step.centred, residuals * roots
    for start in range(0, len(residuals), _BLOCK):
        block = slice(start, start + _BLOCK)
        if step.woodbury:
            hat = centred[:, block].T @ step.woodbury.solved_window[:, block]
        else:
            hat = step.fit.hat(centred[:, block])
        left = -(hat + 1 / moments.total_weight) * np.outer(roots[block], roots[block])
        left[np.diag_indices(len(left))] += 1 + _LEAST_LEFT
        factor, failed = dpotrf(left[::-1, ::-1], lower=1)
        if not failed:
            residuals[block] = dtrtrs(factor, residuals[block][::-1], lower=1)[0][::-1]
    return np.asarray(residuals)


class LongRun(Stateful):
    """The meat of rows that were smoothed, each at the bandwidth of its day.

    ``memory`` is the two filters' state, and ``stretch`` that of the last ``Errors``. ``rss``
    adds up the squared residuals that went in.
    """

    memory: Floats = field("hac.memory", 2, COLUMNS, merge=Merge.NEVER, holds=Holds.PRODUCTS)
    stretch: float = field("hac.stretch", merge=Merge.NEVER, start=1.0)
    rss: float = field("hac.rss", merge=Merge.NEVER)

    def __init__(self, moments: Moments) -> None:
        super().__init__(n_features=moments.n_features)
        self.meat = Meat(moments)

    def add(self, moments: Moments, step: Step, errors: Errors) -> None:
        window, shift = step.window, step.growth.shift
        residuals = _recursive(moments, step, errors.values)
        added, past = float(residuals @ residuals), window.decay * self.rss
        # Recursive residuals add up to the RSS, so only a change of method or of T revises much.
        now = max(errors.rss - added, min(errors.rss - errors.added, past), 0.0)
        revision = revision_of(past, now, errors.rss)
        self.rss = revision * past + added
        multiples = np.sqrt(window.weights) * residuals
        scores = scores_of(step.centred, multiples)
        self.memory -= np.outer(self.memory[:, -1], of_features(shift))
        self.memory *= window.decay * math.sqrt(revision)
        # The first filter's output goes as 1 / bandwidth. Left as it is, a jump would inflate both.
        self.memory[0] *= self.stretch / errors.stretch
        self.stretch = errors.stretch
        phi, decay = math.exp(-1 / errors.bandwidth), window.decay**2 * revision
        memory = self.memory.copy()
        _smooth(scores, self.memory, phi)
        if woodbury := step.woodbury:
            # The filters are linear, so they may come after the inverse.
            solved = woodbury.solved_window * multiples
            _smooth(solved, memory @ woodbury.inverse, phi)
            self.meat.add_solved(moments, step, decay, scores, solved)
        else:
            self.meat.add(moments, shift, decay, scores)

    def observed(
        self, moments: Moments, pairs: Pairs, contrasts: Contrasts, fit: Fit, residuals: Residuals
    ) -> Floats:
        tail = contrasts @ self._tail(residuals.bandwidth(moments))
        observed = pairs.forms(self.meat.gram, contrasts) + pairs.products(tail, tail)
        return observed / self._share_left(moments, fit)

    def carried(self, moments: Moments, fit: Fit, residuals: Residuals) -> Floats | None:
        """``observed`` for each column's projection under least squares, if that is at hand."""
        if not (self.meat.diagonal and isinstance(fit, LeastSquares)):
            return None
        tail = self._tail(residuals.bandwidth(moments)).T @ fit.inverse
        observed = self.meat.diagonal.values + (tail**2).sum(axis=0)
        return np.asarray(observed / self._share_left(moments, fit))

    def squared_scores(self, moments: Moments, residuals: Residuals) -> Floats:
        tail = self._tail(residuals.bandwidth(moments))
        return np.asarray(self.meat.gram.diagonal() + (tail**2).sum(axis=1))

    def counts(self, moments: Moments, contrasts: Floats) -> Floats:
        """No rows are held that could show fewer."""
        return np.full(len(contrasts), moments.effective_rows)

    def moved(self, moments: Moments, slopes: Floats) -> float:
        """Recursive residuals do not go out of date."""
        return 0.0

    def _tail(self, bandwidth: float) -> Floats:
        """Two columns with the products of what the filters have yet to put out.

        After k more rows of zeros their output would be φᵏ (twice + k · once).
        """
        (once, twice), q = self.memory, math.exp(-2 / bandwidth)
        tail = np.column_stack([twice + once / (1 - q), once * math.sqrt(q) / (1 - q)])
        return np.asarray(math.sqrt(q / (1 - q)) * tail)

    def _share_left(self, moments: Moments, fit: Fit) -> float:
        """The share of a long-run variance that survives the fit.

        A fit of k columns takes k/N of white noise, which the degrees of freedom restore. It takes
        about ``_LOSS`` (f − 1) k/N more, where long-run variances are f times the classical ones.
        """
        n_rows, n_fitted = moments.effective_rows, moments.gram_rows - 1 - fit.noise.df
        typical = moments.usual_recency * float(fit.noise.variance())
        seen, left = fit.trace(self.meat.gram) / typical if typical > 0 else 0.0, 1.0
        # What is seen of f has lost that share too.
        for _ in range(3):
            lost = _LOSS * (seen / left - n_fitted) / n_rows
            left = max(1 - lost, 0.5) if lost > 0 else 1.0
        return left
