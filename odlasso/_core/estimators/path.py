"""The online lasso over a grid of penalties, and the choice among them."""

import math
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import inner_kernel, kernel
from odlasso._core.solvers import lassos
from odlasso._core.solvers.active_set import KKT_TOLERANCE, Problem, Signs, solve_each
from odlasso._core.solvers.cholesky import dot
from odlasso._core.solvers.descent import descend
from odlasso._core.solvers.dual import descend_dual
from odlasso._core.state.axes import FEATURES, PENALTIES
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.window import Window

_FOLDS = 5
# From this many nonzeros, coordinate descent is tried first.
_LARGE_SUPPORT = 80
# From this share of nonzeros, it is on the dual.
_DUAL_SHARE = 0.3
# Descent solves a lasso that is not reported to this share of its penalty.
_ROUGH = 1e-3


@kernel
def _squared_error(
    slopes: Floats, intercepts: Floats, k: int, columns: Floats, precisions: Floats | None
) -> float:
    error, left = 0.0, np.empty(columns.shape[1])
    for i in range(len(left)):
        left[i] = columns[-1, i] - intercepts[k]
    for j in range(slopes.shape[1]):
        slope, row = slopes[k, j], columns[j]
        for i in range(len(left) if slope != 0 else 0):
            left[i] -= slope * row[i]
    for i in range(len(left)):
        error += left[i] ** 2 if precisions is None else precisions[i] * left[i] ** 2
    return error


@inner_kernel
def _complete(slopes: Floats, last: Floats, mean: Floats, intercepts: Floats) -> None:
    """Fill in the ``last`` row of slopes, and the intercepts."""
    for j in range(len(last)):
        slopes[-1, j] = last[j]
    for k in range(len(slopes)):
        intercepts[k] = mean[-1] - dot(slopes[k], mean, len(last))


@inner_kernel
def _scatter(slopes: Floats, which: Ints, sizes: Ints, columns: Ints, values: Floats) -> None:
    start = 0
    for place, k in enumerate(which):
        slopes[k] = 0.0
        for i in range(start, start + sizes[place]):
            slopes[k, columns[i]] = values[i]
        start += sizes[place]


@kernel
def _warm_starts(slopes: Floats, which: Ints) -> tuple[Ints, Signs]:
    """For lassos of the response."""
    width = slopes.shape[1] + 1
    responses, signs = np.empty(len(which), np.int64), np.zeros((len(which), width), np.int8)
    for place, k in enumerate(which):
        responses[place] = width - 1
        for j in range(width - 1):
            signs[place, j] = int(slopes[k, j] > 0) - int(slopes[k, j] < 0)
    return responses, signs


@kernel
def _solve_small(
    gram: Floats,
    scale: Floats,
    inverse_norm: Floats,
    slopes: Floats,
    penalties: Floats,
    weight: float,
    max_size: int,
    max_rounds: int,
) -> bool:
    """``LassoPath.solve`` in one call, where the calls would take longer than the work."""
    levels = penalties * weight
    problem, every = Problem(gram, scale, inverse_norm), np.arange(len(levels))
    responses, signs = _warm_starts(slopes, every)
    # A literal False would have numba compile the solver twice.
    sizes, columns, shrunk, _, _, converged = solve_each(
        problem, responses, levels, len(every) < 0, signs, max_size, max_rounds
    )
    _scatter(slopes, every, sizes, columns, shrunk)
    return bool(converged.all())


class Tuning(NamedTuple):
    """``unpenalised`` is the slopes of least squares, and ``inverse`` S⁻¹, if they are known."""

    penalties: Floats
    unpenalised: Floats | None = None
    inverse: Floats | None = None


class LassoPath(Stateful):
    """One lasso per penalty, largest first. Intercepts are measured from the model's origin.

    The default has one more row, for least squares. Until that is known it repeats the one before.
    """

    slopes: Floats = field(
        "path.slopes", PENALTIES, FEATURES, merge=Merge.REFIT, holds=Holds.SLOPES
    )
    intercepts: Floats = field("path.intercepts", PENALTIES, merge=Merge.REFIT)
    chosen: int = field("path.chosen", merge=Merge.REFIT, start=0)
    penalty: float = field("path.penalty", merge=Merge.REFIT, start=math.nan)
    prediction_error: float = field("path.prediction_error", merge=Merge.REFIT, start=math.nan)
    converged: bool = field("path.converged", merge=Merge.REFIT, start=True)

    def __init__(self, grid_size: int, n_features: int) -> None:
        super().__init__(n_features=n_features, n_penalties=grid_size)

    @property
    def lasso(self) -> Floats:
        """The paper's β."""
        return self.slopes[self.chosen, :]

    def update_rolling(self, moments: Moments, window: Window, penalties: Floats) -> None:
        """The paper's choice: the lasso from earlier windows that predicts this one best."""
        if math.isnan(self.penalty):
            errors = _cross_validate(window, penalties, moments.gram.is_factored)
        else:
            errors = self.squared_errors(window.columns, window.precisions)
            self.prediction_error = float(errors[self.chosen]) / window.n_rows
        # Equal fits can differ by rounding; they tie, and ties go to the largest penalty.
        bar = min(listed := errors[: len(penalties)].tolist()) * (1 + 1e-12)
        self.chosen = next((place for place, error in enumerate(listed) if error <= bar), 0)
        self.penalty = float(penalties[self.chosen])
        self.solve(moments, Tuning(penalties))

    def note_error(self, columns: Floats, precisions: Floats | None) -> None:
        """That of the lasso, on a window that it has not seen."""
        if not math.isnan(self.penalty):
            error = _squared_error(self.slopes, self.intercepts, self.chosen, columns, precisions)
            self.prediction_error = error / columns.shape[1]

    def choose(self, moments: Moments, tuning: Tuning, best: int) -> None:
        """Report this row of those that ``solve`` has just found."""
        exact, self.chosen = self.chosen, best
        is_lasso = self.chosen < len(tuning.penalties)
        self.penalty = float(tuning.penalties[self.chosen]) if is_lasso else 0.0
        if is_lasso and self.chosen != exact and np.count_nonzero(self.lasso) >= _LARGE_SUPPORT:
            self.solve(moments, tuning, np.array([self.chosen]))

    def solve(self, moments: Moments, tuning: Tuning, only: Ints | None = None) -> None:
        penalties, count = tuning.penalties, len(tuning.penalties)
        self.converged = True
        if moments.n_features < _LARGE_SUPPORT and not moments.gram.is_factored:
            problem = moments.gram.dense().matrix, moments.scale, moments.inverse_norm
            weight, most = float(moments.gram_weight), min(moments.n_rows, moments.n_features)
            self.converged = _solve_small(
                *problem, self.slopes, penalties, weight, most, lassos.MAX_ROUNDS
            )
        elif len(
            left := self._descend(moments, tuning, np.arange(count) if only is None else only)
        ):
            responses, signs = _warm_starts(self.slopes, left)
            found = moments.lassos(responses, penalties[left], signs)
            _scatter(self.slopes, left, found.sizes, found.columns, found.shrunk)
            self.converged = all(found.converged.tolist())
        last = self.slopes[count - 1] if tuning.unpenalised is None else tuning.unpenalised
        self.intercepts = np.empty(len(self.slopes))
        _complete(self.slopes, last, moments.mean, self.intercepts)

    def _descend(self, moments: Moments, tuning: Tuning, which: Ints) -> Ints:
        """Give descent about the time that the exact solver would take. Returns what it leaves."""
        if moments.gram.is_factored:
            return which
        penalties, inverse = tuning.penalties, tuning.inverse
        sizes = np.count_nonzero(self.slopes, axis=1)
        left = sizes < _LARGE_SUPPORT
        problem = Problem(moments.gram.dense().matrix, moments.scale, moments.inverse_norm)
        exact = 100 * KKT_TOLERANCE * math.sqrt(moments.squares[moments.response])
        for index in which[~left[which]]:
            level, tolerance = penalties[index] * moments.n_recent, exact
            # The others only compete. The preset 'paper' stays exact.
            if index != self.chosen and moments.standardised:
                tolerance = max(exact, _ROUGH * level / math.sqrt(moments.n_recent))
            task = moments.response, level, self.slopes[index], tolerance, 40 + sizes[index] // 4
            if inverse is not None and sizes[index] > _DUAL_SHARE * moments.n_features:
                left[index] = not descend_dual(problem, inverse, *task)
            else:
                left[index] = not descend(problem, *task)
        return which.compress(left[which])

    def before_moving_origin(self, shift: Floats) -> None:
        self.intercepts = self.intercepts + shift[-1] - self.slopes @ shift[:-1]

    def predictions(self, columns: Floats) -> Floats:
        used = np.flatnonzero(self.lasso)
        return np.asarray(self.intercepts[self.chosen] + self.lasso[used] @ columns[used])

    def squared_errors(self, columns: Floats, precisions: Floats) -> Floats:
        rows = np.ascontiguousarray(columns), precisions.copy()
        fits = self.slopes, self.intercepts
        return np.array([_squared_error(*fits, k, *rows) for k in range(len(self.slopes))])


def _cross_validate(window: Window, penalties: Floats, factored: bool) -> Floats:
    """The first window has no past, so it is split into contiguous folds."""
    n_features, n_rows = len(window.columns) - 1, window.n_rows
    errors = np.zeros(len(penalties))
    if n_rows == 1:
        return errors
    path = LassoPath(len(penalties), n_features)
    for held_out in np.array_split(np.arange(n_rows), min(_FOLDS, n_rows)):
        training = np.delete(window.columns, held_out, axis=1)
        moments = Moments(n_features, standardised=window.centred, factored=factored)
        precisions = np.delete(window.precisions, held_out)
        moments.add(moments.window_of(training[:-1].T, training[-1], precisions))
        path.solve(moments, Tuning(penalties))
        tested = window.columns[:, held_out] - moments.origin[:, None]
        errors += path.squared_errors(tested, window.precisions[held_out])
    return errors
