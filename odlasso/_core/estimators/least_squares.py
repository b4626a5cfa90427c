"""Least squares: the debiased estimator with exact projections, which needs no sparsity."""

import numpy as np

from odlasso._arrays import Bools, Floats
from odlasso._core.estimators.intercept import exact_intercept
from odlasso._core.estimators.precision import Precision
from odlasso._core.estimators.protocol import Estimates, GroupScore
from odlasso._core.estimators.refit import Noise
from odlasso._core.sums.moments import Gram, Moments
from odlasso._core.sums.pairs import Pairs


class LeastSquares:
    """With P = S⁻¹, the projection zᵣ is X P[r], and zᵣᵀzₛ is P[r, s]."""

    is_least_squares = True

    def __init__(self, moments: Moments, pairs: Pairs, precision: Precision) -> None:
        self._pairs, self._precision = pairs, precision
        slopes, rss = precision.regress(moments, moments.response)
        self.slopes, self.noise = slopes[:-1], Noise.left(moments, rss, precision.rank)
        inverse, columns = precision.matrix, pairs.targets.columns
        self.contrasts = inverse[: len(columns)] if pairs.targets.are_leading else inverse[columns]
        self.squares = pairs.of_matrix(inverse, columns)

    @property
    def inverse(self) -> Floats:
        return self._precision.matrix

    @property
    def variances(self) -> Floats:
        return np.asarray(self._precision.matrix.diagonal()[:-1])

    @property
    def collinear(self) -> Bools:
        return self._precision.collinear

    def hat(self, centred: Floats) -> Floats:
        return np.asarray(centred.T @ self._precision.matrix @ centred)

    def trace(self, gram: Gram) -> float:
        return float(np.vdot(self._precision.matrix, gram.entries.values))

    def leverage(self, moments: Moments, centred: Floats) -> Floats:
        return self.hat_diagonal(centred)

    def hat_diagonal(self, centred: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->j", self._precision.matrix @ centred, centred))

    def estimates(self, moments: Moments) -> Estimates:
        targets, noise = self._pairs.targets, self.noise
        estimate, sigma = self.slopes[targets.columns], noise.sigma
        df = np.empty(len(estimate))
        df.fill(noise.df)

        def group_score(name: str, tested: Bools) -> GroupScore:
            spread = self._pairs.among(self.squares, name, tested)
            members = targets.groups[name][tested]
            return GroupScore(estimate[members], sigma**2 * spread, noise.df)

        return Estimates(
            method="least_squares",
            estimate=estimate,
            variance=sigma**2 * self.squares[: len(estimate)],
            df=df,
            sigma=sigma,
            group_score=group_score,
            collinear=self.collinear,
            intercept=exact_intercept(moments, self._precision, self.slopes),
            fit=self,
        )
