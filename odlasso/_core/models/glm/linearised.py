"""Rows as a weighted regression: one step of iteratively reweighted least squares."""

import copy

import numpy as np

from odlasso._core.estimators.default import Default
from odlasso._core.estimators.protocol import Fit
from odlasso._core.models.glm.family import Family
from odlasso._core.models.glm.raw import RawRows
from odlasso._core.models.regression import Regression
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.window import Window
from odlasso._data.batch import Floats

# The working response divides by this. A floor changes no score, and next to no information.
LEAST_VARIANCE = 1e-12


class Point:
    """A fit at which rows are linearised. ``intercept`` is that at the model's origin."""

    def __init__(self, n_features: int) -> None:
        self.intercept = 0.0
        self.slopes = np.zeros(n_features)

    def at(self, columns: Floats) -> Floats:
        """η, without the offsets."""
        return np.asarray(self.intercept + self.slopes @ columns)

    def moved_by(self, shift: Floats) -> "Point":
        """The same fit, for an origin that lies so much further."""
        moved = copy.copy(self)
        moved.intercept = float(self.at(shift))
        return moved


class Linearised:
    """The regression of η + (y − μ)/V on x with the weights w = V, and a few more sums of the rows.

    ``cubes`` is Σ w x³. ``eta_products`` is Σ w η x, and ``eta_moments`` Σ w η and Σ w η², at the
    η of each row's day. ``excess`` adds up the scores for overdispersion, and their variances.
    ``pending_decay`` is what the sums owe, for the rows that have arrived since they last grew.
    """

    def __init__(self, regression: Regression) -> None:
        self.regression = regression
        self.cubes = np.zeros(self.moments.n_features)
        self.eta_products = np.zeros(self.moments.n_features)
        self.eta_moments = np.zeros(2)
        self.excess = np.zeros(2)
        self.pending_decay = 1.0

    @property
    def moments(self) -> Moments:
        return self.regression.moments

    @property
    def estimator(self) -> Default:
        assert isinstance(self.regression.estimator, Default)
        return self.regression.estimator

    @property
    def fit(self) -> Fit:
        return self.estimator.fit(self.moments)

    def add(self, family: Family, rows: RawRows, point: Point) -> None:
        eta, decay, self.pending_decay = point.at(rows.columns), self.pending_decay, 1.0
        mean = family.mean(eta + rows.offsets)
        variance = family.variance(mean).clip(min=LEAST_VARIANCE)
        window = Window(
            np.vstack([rows.columns, eta + (rows.y - mean) / variance]),
            self.moments.origin,
            rows.precisions * variance,
            rows.recency,
            decay,
            decay * self.moments.total_weight,
            centred=True,
            buckets=rows.buckets,
        )
        self.regression.add(window)
        columns, weights = rows.columns, window.weights
        self.cubes = decay * self.cubes + np.einsum("ij,ij,ij,j->i", *[columns] * 3, weights)
        eta_products = weights * eta
        self.eta_products = decay * self.eta_products + columns @ eta_products
        self.eta_moments = decay * self.eta_moments + (eta_products.sum(), eta_products @ eta)
        score, spread = family.excess(rows.y, mean, rows.precisions)
        self.excess *= decay, decay**2
        self.excess += score @ rows.recency, spread @ rows.recency**2

    def with_rows(self, family: Family, rows: RawRows, point: Point) -> "Linearised":
        """A copy that has taken them too. This one only keeps its warm starts."""
        extended = copy.deepcopy(self)
        extended.add(family, rows, point)
        self.estimator.selection_signs = extended.estimator.selection_signs
        self.estimator.projection_signs = extended.estimator.projection_signs
        return extended

    @property
    def skew(self) -> Floats:
        """Each feature's third central moment over its second: 1 for a rare indicator."""
        mean, squares = self.moments.mean[:-1], self.moments.squares[:-1]
        third = self.cubes - mean * (3 * squares + self.moments.total_weight * mean**2)
        return np.divide(third, squares, out=np.zeros(len(mean)), where=self.moments.varying[:-1])

    @property
    def dispersion(self) -> float:
        """How many times the family's own the variance of the response is."""
        return max(1 + float(self.excess[0]) / self.moments.total_weight, 0.0)

    def moved(self, point: Point) -> float:
        """Σ w δ², where δ is how far each row's η lies from where the row was linearised."""
        moments, used = self.moments, np.flatnonzero(point.slopes)
        slopes, level = point.slopes[used], float(point.at(moments.mean[:-1]))
        now = slopes @ moments.gram.block(used, used) @ slopes + moments.total_weight * level**2
        cross = slopes @ self.eta_products[used] + point.intercept * self.eta_moments[0]
        return max(float(now - 2 * cross + self.eta_moments[-1]), 0.0)
