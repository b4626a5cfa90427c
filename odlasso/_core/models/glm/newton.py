"""Maximum likelihood on some features: raw rows count exactly, and folded ones by their sums."""

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs, dtrtri

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.models.glm import loops
from odlasso._core.models.glm.design import Design
from odlasso._core.models.glm.linearised import Linearised
from odlasso._core.models.glm.raw import RawRows
from odlasso._core.models.point import Point
from odlasso._families.family import GlmFamily

# For each parameter, the rows gain this many events and misses, so that a maximum always exists.
# The step of least squares that follows has none of them, and undoes their pull.
_PSEUDO_EVENTS = 0.1
_MOST_STEPS = 100
# A Hessian serves until some row's η has moved by this much.
_STALE = 0.2
# Stop this many standard errors from the maximum, squared. The step that follows squares it again.
_CLOSE = 1e-7
# Without pseudo-events, a step moves the η of separated rows by 1 or more. One nearly as long is
# looked into, if it moves a slope by this many standard errors.
_LONG_STEP, _FELT = 0.7, 0.2
# The plain likelihood is flat once a step gains so little. An η that moves so little is still.
_FLAT, _STILL = 1e-6, 0.01
# A rising diagonal, on the correlation scale, lets features in an exact relation share a fit.
_RIDGES = (1e-11, 1e-8, 1e-4, 1.0)


class Newton:
    """The parameters are η at the features' means, and then the slopes of the ``free`` ones."""

    def __init__(
        self, family: GlmFamily, folded: Linearised, rows: RawRows, free: Ints, unit: float
    ) -> None:
        self._family, self._rows, self._free = family, rows, free
        moments, weights = folded.moments, rows.weights
        columns = rows.columns if len(free) == len(rows.columns) else rows.columns[free]
        self._centre = moments.mean[free] if moments.n_rows else columns @ weights / weights.sum()
        self._design = Design.of(columns, self._centre)
        design = self._design.matrix

        # The folded rows' log-likelihood is target·θ − θᵀ curvature θ / 2.
        self._curvature = np.zeros((len(design), len(design)))
        self._curvature[0, 0], self._curvature[1:, 1:] = (
            moments.total_weight,
            moments.gram.block(free, free),
        )
        self._curvature *= folded.pending_decay
        cross = moments.gram.block(np.array([moments.response]), free)[0]
        self._target = folded.pending_decay * np.append(
            moments.total_weight * moments.mean[-1], cross
        )

        loops.add_leverages(design, weights, leverage := np.zeros(len(rows)))
        self._pseudo_events = _PSEUDO_EVENTS * unit * leverage
        self.converged = False
        # The features whose slopes only the pseudo-events keep finite.
        self.diverging = free[:0]

    def solve(self, start: Point, separating: Bools) -> Point:
        """``separating`` marks the features that are known to have no finite slope."""
        self._smooth(self._pseudo_events)
        theta = self._climb(self._first(start))
        if (self._pulled(theta) & ~separating[self._free]).any():
            theta = self._without_pull(theta)
        point = Point(len(start.slopes))
        point.slopes[self._free] = theta[1:]
        point.intercept = float(theta[0] - theta[1:] @ self._centre)
        return point

    def _smooth(self, added: Floats) -> None:
        weights = self._rows.weights.clip(min=1e-300)
        self._y, self._weights = self._family.smoothed(self._rows.y, weights, added)

    def _climb(self, theta: Floats) -> Floats:
        eta, factored_at = self._eta(theta), None
        for _ in range(_MOST_STEPS):
            _, information, residuals = self._family.working(self._y, eta)
            if factored_at is None or np.abs(eta - factored_at).max() > _STALE:
                self._factorise(information)
                factored_at = eta
            gradient = self._gradient(theta, self._weights * (information * residuals))
            step = self._solve(gradient)
            change = np.abs(self._design.predictions(step)).max()
            self.converged = bool(change < 1e-9 or (step @ gradient < _CLOSE and change < 1e-3))
            theta = theta + self._damped(theta, step, change)
            eta = self._eta(theta)
            if self.converged:
                break
        return theta

    def eta_variance(self) -> Floats:
        """The variance of each row's η."""
        # A product is several times as quick as a triangular solve.
        inverse = self._scale[:, None] * dtrtri(self._factor)[0]
        whitened = dtrmm(1.0, inverse, self._design.matrix.T, side=1)
        return np.asarray(np.einsum("ij,ij->i", whitened, whitened))

    def _pulled(self, theta: Floats) -> Bools:
        """The free features that the pseudo-events move further than one step could undo."""
        _, information, residuals = self._family.working(self._rows.y, self._eta(theta))
        step = self._solve(self._gradient(theta, self._rows.weights * (information * residuals)))
        if np.abs(self._design.predictions(step)).max() < _LONG_STEP:
            return np.zeros(len(self._free), np.bool_)
        errors = np.sqrt(dpotri(self._factor)[0].diagonal()) * self._scale
        return np.asarray(np.abs(step) > _FELT * errors)[1:]

    def _without_pull(self, smoothed: Floats) -> Floats:
        """Climb the plain likelihood until it is flat, and then take one more step.

        Near a finite maximum that step is next to nothing. Under separation it is as long as the
        last, and only the rows that it moves get their pseudo-events back.
        """
        self._smooth(0 * self._pseudo_events)
        theta, last = smoothed, None
        for _ in range(_MOST_STEPS):
            _, information, residuals = self._family.working(self._y, self._eta(theta))
            self._factorise(information)
            gradient = self._gradient(theta, self._weights * (information * residuals))
            step = self._solve(gradient)
            if last is not None:
                break
            last = step if step @ gradient < _FLAT else None
            theta = theta + self._damped(theta, step, np.abs(self._design.predictions(step)).max())
        diverges = np.abs(step) * np.abs(self._design.matrix).max(axis=1) > _STILL
        if last is not None:
            diverges &= np.abs(step) > np.abs(last) / 4
        self.diverging = self._free[diverges[1:]]
        if not diverges.any():
            return theta
        self._smooth(self._pseudo_events * (np.abs(self._design.predictions(step)) > _STILL))
        return self._climb(smoothed)

    def _first(self, start: Point) -> Floats:
        """One wild row can make the last window's fit a far worse start than no slopes at all."""
        slopes = start.slopes[self._free]
        warm = np.append(start.intercept + slopes @ self._centre, slopes)
        if self._curvature[0, 0] and np.abs(self._design.predictions(warm) - warm[0]).max() < 10:
            return warm
        level = self._family.link.eta(float(self._y @ self._weights / self._weights.sum()))
        flat = np.append(level - np.quantile(self._rows.offsets, 0.9), np.zeros(len(slopes)))
        return warm if self._loss(warm) < self._loss(flat) else flat

    def _eta(self, theta: Floats) -> Floats:
        return np.asarray(self._design.predictions(theta) + self._rows.offsets)

    def _loss(self, theta: Floats) -> float:
        raw = -self._weights @ self._family.log_likelihood(self._y, self._eta(theta))
        return float(raw + theta @ (self._curvature @ theta / 2 - self._target))

    def _gradient(self, theta: Floats, scores: Floats) -> Floats:
        return np.asarray(self._design.total(scores) + self._target - self._curvature @ theta)

    def _damped(self, theta: Floats, step: Floats, change: float) -> Floats:
        """Halve it until the loss falls, or it is so short that it must."""
        if change < _STALE:
            return step
        loss = self._loss(theta)
        while _STALE < change < np.inf and not self._loss(theta + step) < loss:
            step, change = step / 2, change / 2
        return step

    def _factorise(self, information: Floats) -> None:
        hessian = self._design.products(self._weights * information, self._curvature)
        self._scale = 1 / np.sqrt(hessian.diagonal().clip(min=1e-280))
        hessian *= self._scale
        hessian *= self._scale[:, None]
        for ridge in _RIDGES:
            np.fill_diagonal(hessian, 1 + ridge)
            self._factor, failed = dpotrf(hessian)
            if not failed:
                break

    def _solve(self, gradient: Floats) -> Floats:
        return np.asarray(self._scale * dpotrs(self._factor, self._scale * gradient)[0])
