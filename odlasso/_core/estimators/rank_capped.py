"""The default once ``max_rank`` has cut the Gram matrix, which then no longer holds the past.

So each window is projected once, with that day's γᵣ, as in the paper.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from odlasso._arrays import Bools, Ints
from odlasso._core.estimators.identification import Identification
from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.penalties import prediction_grid
from odlasso._core.estimators.projection import relaxed, solve_projections
from odlasso._core.estimators.projection_sums import ProjectionSums
from odlasso._core.estimators.protocol import Estimates, Estimator, GroupScore, Rss, Step
from odlasso._core.estimators.refit import Refit
from odlasso._core.estimators.restricted import restricted_correction, restricted_group_score
from odlasso._core.estimators.selection import select
from odlasso._core.solvers.active_set import Signs
from odlasso._core.state.axes import COLUMNS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.sums.moments import Growth, Moments
from odlasso._data.features import Targets


class RankCapped(Estimator):
    """``selection_signs`` is the scaled lasso's solution, whose support is T."""

    selection_signs: Signs = field(
        "selection.signs", 1, COLUMNS, merge=Merge.NEVER, start=np.int8(0)
    )
    converged: bool = field("selection.converged", merge=Merge.NEVER, start=True)

    def __init__(self, targets: Targets, n_features: int) -> None:
        super().__init__(n_features=n_features)
        self._targets = targets
        self.sums = ProjectionSums(targets, n_features)
        self.identification = Identification(n_features=n_features)

    def start_from(self, moments: Moments, signs: Signs) -> csr_array:
        """Project the past with today's γᵣ, from this warm start. Returns the contrasts."""
        lassos = solve_projections(moments, self._targets.columns, signs)
        contrasts = relaxed(moments, self._targets.columns, lassos).contrasts
        self.sums.start_from(moments, contrasts, lassos.signs)
        return contrasts

    def update(self, moments: Moments, growth: Growth, path: LassoPath | None) -> Step:
        assert path
        window, targets = growth.window, self._targets.columns
        selection = select(moments, self.selection_signs)
        self.selection_signs, self.converged = selection.signs, selection.converged
        path.update_rolling(moments, window, prediction_grid(moments, selection.refit.noise.sigma))
        lassos = solve_projections(moments, targets, self.sums.signs)
        contrasts = relaxed(moments, targets, lassos).contrasts
        step = Step(growth, window.about(moments.mean), selection.refit.slopes, contrasts)
        self.sums.add(lassos, step)
        self.identification.update(moments, lassos, targets)
        return step

    def contrasts(self, moments: Moments, path: LassoPath, places: Ints) -> csr_array:
        """Today's projections of the targets at these places."""
        targets = self._targets.columns[places]
        lassos = solve_projections(moments, targets, self.sums.signs[places])
        return relaxed(moments, targets, lassos).contrasts

    def read(self, moments: Moments, path: LassoPath, rss: Rss) -> Estimates:
        targets, products = self._targets, self.sums.products()
        refit = Refit(moments, np.flatnonzero(self.selection_signs))
        # The fit has seen few rows, and its error on the others acts as noise.
        misfit = np.fmax(rss.current / moments.n_recent / refit.noise.variance(), 1.0)

        def group_score(name: str, tested: Bools) -> GroupScore:
            group = restricted_group_score(moments, targets, products, refit.support, name, tested)
            return replace(group, covariance=group.covariance * misfit)

        estimate, variance, df = restricted_correction(moments, targets.columns, products, refit)
        return Estimates(
            method="debiased_lasso",
            estimate=estimate,
            variance=variance * misfit,
            df=df,
            sigma=refit.noise.sigma,
            group_score=group_score,
            collinear=self.identification.collinear,
            support_size=len(refit.support),
            unprojected=~self.sums.converged,
            converged=self.converged,
        )
