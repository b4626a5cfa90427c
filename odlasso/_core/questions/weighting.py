"""The weights that a question's estimate gives to the rows."""

from typing import NamedTuple

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators.debiased_lasso import DebiasedLasso
from odlasso._core.estimators.default import Default
from odlasso._core.estimators.least_squares import LeastSquares
from odlasso._core.estimators.penalties import projection_penalty, projection_rule
from odlasso._core.estimators.refit import Refit
from odlasso._core.models.regression import Regression
from odlasso._core.sums.moments import Moments
from odlasso._data.features import Targets

# As a share of a column's sum of squares, any less is rounding.
_ROUNDING = 1e-9


class Weighting(NamedTuple):
    """Each ``estimate`` is Σ w z y, for z = [x 1] · contrast about the means. Σ w z² is its square.

    ``missed`` is the multiple of each of the ``unknown`` coefficients by which it is off.
    """

    estimate: Floats
    contrasts: Floats
    squares: Floats
    unknown: Ints
    missed: Floats

    def is_identified(self, moments: Moments) -> Bools:
        sizes = np.outer(self.squares, moments.squares[self.unknown])
        return np.asarray((self.missed**2 <= _ROUNDING * sizes).all(axis=1))


def about_means(moments: Moments, questions: Floats) -> Floats:
    """The weights of the slopes, once the mean of y stands for the intercept. That of y is 0."""
    constant = questions[:, -1:]
    weights: Floats = questions - constant * moments.origin - constant * moments.mean
    weights[:, -1] = 0.0
    return weights


def exact(moments: Moments, fit: LeastSquares, questions: Floats) -> Weighting:
    weights = about_means(moments, questions)
    unknown = np.flatnonzero(fit.inverse.diagonal()[:-1] == 0)
    contrasts = weights @ fit.inverse
    estimate, squares = weights[:, :-1] @ fit.slopes, np.einsum("ij,ij->i", weights, contrasts)
    return _completed(moments, questions, weights, estimate, contrasts, squares, unknown)


def debiased(regression: Regression, questions: Floats) -> tuple[Weighting, Bools]:
    """The sum of the coefficients' own estimates, and whether that is as sound as one of them."""
    moments, weights = regression.moments, about_means(regression.moments, questions)
    columns = np.flatnonzero(weights.any(axis=0) & moments.varying)
    own, collinear = debiased_contrasts(regression, columns)
    contrasts = weights[:, columns] @ own
    products = moments.gram.times(contrasts)
    squares, estimate = np.einsum("ij,ij->i", products, contrasts), products[:, -1]
    unknown = np.flatnonzero(~moments.varying[:-1])
    is_sound = is_balanced(moments, products - weights, squares, projection_penalty(moments))
    is_sound &= ~weights[:, :-1][:, collinear].any(axis=1)
    return _completed(moments, questions, weights, estimate, contrasts, squares, unknown), is_sound


def debiased_contrasts(regression: Regression, columns: Ints) -> tuple[Floats, Bools]:
    """Those of these features' estimates, and marks for the features in a linear relation."""
    moments, fit = regression.moments, regression.fit
    if not len(columns):
        return np.empty((0, moments.width)), fit.collinear
    assert isinstance(fit, DebiasedLasso)
    if not np.isin(columns, fit.columns).all():
        apart = Default(Targets(columns, ("",) * len(columns), {}), moments.n_features, "lasso")
        apart.selection_signs = regression.default.selection_signs.copy()
        fit = apart.fit(moments)
        assert isinstance(fit, DebiasedLasso)
    contrasts = fit.restricted_contrasts(moments, columns)
    collinear = fit.related(moments)
    collinear[columns] |= ~np.isfinite(contrasts).all(axis=1)
    contrasts[collinear[columns]] = 0.0
    return contrasts, collinear


def is_balanced(moments: Moments, missed: Floats, squares: Floats, usual: float) -> Bools:
    """Whether no feature that the lasso overlooked could bias a sum much more than it does a term.

    The bias, in standard errors, is that feature's own t times the correlation that is found here.
    """
    worst = np.abs(missed * moments.inverse_norm).max(axis=1)
    return np.asarray(worst <= 2 * usual * np.sqrt(squares))


def is_too_dense(moments: Moments, questions: Floats) -> Bools:
    """With fewer rows than features, nothing shows the errors of so many terms to cancel."""
    n_terms = np.count_nonzero(about_means(moments, questions), axis=1)
    n_rows = moments.gram_rows
    return np.asarray((n_terms > n_rows / 2) & (n_rows < moments.n_varying + 3))


def balanced(moments: Moments, wanted: Ints, questions: Floats) -> tuple[Weighting, Refit]:
    """Least squares on these features, and on any other that a z fails to balance.

    Beside the lasso's choice, that is double selection (Belloni, Chernozhukov and Hansen, 2014).
    """
    weights, rule = about_means(moments, questions), projection_rule(moments)
    columns = wanted[moments.varying[wanted]]
    most = len(columns) + rule.most_added
    while True:
        refit = Refit(moments, columns)
        loadings, rotated = (
            refit.root.T @ moments.gram.rows(columns),
            weights[:, columns] @ refit.root,
        )
        squares = np.einsum("ij,ij->i", rotated, rotated)
        left = moments.squares - np.einsum("ij,ij->j", loadings, loadings)
        left[(left <= _ROUNDING * moments.squares) | (moments.inverse_norm == 0)] = np.inf
        whole = squares + questions[:, -1] ** 2 / moments.total_weight
        # Each is the share by which that feature would add to a question's variance.
        gains = np.nan_to_num((rotated @ loadings - weights) ** 2 / left / whole[:, None]).max(
            axis=0
        )
        spare = moments.gram_rows - len(columns) - 2
        if len(columns) >= most or spare < moments.gram_rows / 2 or gains.max() * spare < rule.bar:
            break
        columns = np.union1d(columns, gains.argmax(keepdims=True))
    contrasts = np.zeros_like(weights)
    contrasts[:, columns] = rotated @ refit.root.T
    estimate = weights[:, :-1] @ refit.slopes
    return _completed(moments, questions, weights, estimate, contrasts, squares, wanted), refit


def _completed(
    moments: Moments,
    questions: Floats,
    weights: Floats,
    estimate: Floats,
    contrasts: Floats,
    squares: Floats,
    unknown: Ints,
) -> Weighting:
    """With the part of the mean of y, which is uncorrelated with every slope."""
    missed, constant = weights[:, :0], questions[:, -1]
    if len(unknown):
        missed = contrasts @ moments.gram.rows(unknown).T - weights[:, unknown]
    contrasts[:, -1] = constant / moments.total_weight
    estimate = estimate + constant * (moments.origin[-1] + moments.mean[-1])
    return Weighting(estimate, contrasts, squares + constant * contrasts[:, -1], unknown, missed)
