"""The debiased lasso as a function of the sums: all rows are projected with today's γᵣ."""

import functools

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators.identification import related_by_projection, related_within
from odlasso._core.estimators.intercept import projected_intercept
from odlasso._core.estimators.projection import Projections
from odlasso._core.estimators.protocol import Estimates
from odlasso._core.estimators.restricted import (
    Products,
    restricted_contrasts,
    restricted_correction,
    restricted_group_score,
)
from odlasso._core.estimators.selection import Selection
from odlasso._core.sums.moments import Gram, Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._data.features import Targets


def related_with_few_rows(moments: Moments, groups: list[Ints]) -> Bools:
    """Each of these sets is searched apart, if it has fewer features than there are rows."""
    collinear = np.zeros(moments.n_features, np.bool_)
    varying = moments.varying[:-1]
    for columns in (*map(np.flatnonzero, (varying, moments.two_valued[:-1])), *groups):
        collinear[related_within(moments, columns)] = True
    return collinear


class DebiasedLasso:
    """``collinear`` marks the features already known to be in a linear relation."""

    is_least_squares = False

    def __init__(
        self,
        moments: Moments,
        targets: Targets,
        selection: Selection,
        projections: Projections,
        *,
        projected: Bools,
        collinear: Bools,
        sparse: bool,
    ) -> None:
        self._targets, self._selection, self._projections = targets, selection, projections
        self._projected, self.collinear, self._sparse = projected, collinear, sparse
        self.slopes, self.noise = selection.refit.slopes, selection.refit.noise
        self.contrasts, self.columns = projections.contrasts, targets.columns
        self.support = selection.refit.support
        self.squares = Pairs(targets).forms(moments.gram, self.contrasts, projections.squares)

    @property
    def variances(self) -> Floats:
        return self._selection.refit.variances

    def hat(self, centred: Floats) -> Floats:
        refit = self._selection.refit
        rotated = refit.root.T @ centred[refit.support]
        return np.asarray(rotated.T @ rotated)

    def hat_diagonal(self, centred: Floats) -> Floats:
        refit = self._selection.refit
        return np.asarray(((refit.root.T @ centred[refit.support]) ** 2).sum(axis=0))

    def trace(self, gram: Gram) -> float:
        refit = self._selection.refit
        return float(np.vdot(gram.block(refit.support, refit.support) @ refit.root, refit.root))

    def leverage(self, moments: Moments, centred: Floats) -> Floats:
        """As if the features were uncorrelated."""
        return np.asarray(((centred * moments.inverse_norm[:, None]) ** 2).sum(axis=0))

    def related(self, moments: Moments) -> Bools:
        """``collinear``, with the relations that the projections have found."""
        collinear, squares = self.collinear.copy(), self._projections.squares
        collinear[related_by_projection(moments, self.columns, self.contrasts, squares)] = True
        return collinear

    def restricted_contrasts(self, moments: Moments, columns: Ints) -> Floats:
        """For each of these targets, the c whose estimate is cᵀXᵀy."""
        places = np.zeros(moments.n_features, np.int64)
        places[self.columns] = np.arange(len(self.columns))
        contrasts = self.contrasts[places[columns]].toarray()
        return restricted_contrasts(moments, columns, contrasts, self._selection.refit)

    def estimates(self, moments: Moments) -> Estimates:
        targets, refit, projections = self._targets, self._selection.refit, self._projections
        products = Products(
            lambda columns: self.contrasts @ moments.gram.rows(columns).T,
            projections.with_target,
            self.squares,
        )
        estimate, variance, df = restricted_correction(moments, targets.columns, products, refit)
        return Estimates(
            method="debiased_lasso",
            estimate=estimate,
            variance=variance,
            df=df,
            sigma=self.noise.sigma,
            group_score=functools.partial(
                restricted_group_score, moments, targets, products, refit.support
            ),
            collinear=self.related(moments),
            intercept=projected_intercept(moments, refit.support),
            fit=self,
            support_size=len(refit.support),
            sparse=self._sparse,
            unprojected=~self._projected,
            converged=self._selection.converged,
        )
