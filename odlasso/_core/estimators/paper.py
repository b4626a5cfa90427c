"""The estimator of Han, Luo, Lin and Huang, "Online Debiased Lasso for Streaming Data"."""

import math

import numpy as np
from scipy.sparse import csr_array

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators.identification import Identification
from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.projection import Projections
from odlasso._core.estimators.projection_sums import ProjectionSums
from odlasso._core.estimators.protocol import Estimates, Estimator, GroupScore, Rss, Step
from odlasso._core.state.axes import COLUMNS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.sums.moments import Growth, Moments
from odlasso._core.sums.window import Window
from odlasso._data.features import Targets


class Paper(Estimator):
    """A fixed grid, one λ for the lasso and the projections, and the plain correction.

    ``totals`` is each column's sum, which tells of data that need an intercept.
    """

    totals: Floats = field("paper.totals", COLUMNS, merge=Merge.NEVER)

    def __init__(self, targets: Targets, n_features: int, grid: tuple[float, ...]) -> None:
        super().__init__(n_features=n_features)
        self._targets, self._grid = targets, np.array(grid)
        self.sums = ProjectionSums(targets, n_features)
        self.identification = Identification(n_features=n_features)

    def wants_increment(self, window: Window) -> bool:
        return self.sums.wants_increment(window)

    def update(self, moments: Moments, growth: Growth, path: LassoPath | None) -> Step:
        """The paper's flowchart: tune λ, solve the lasso, project, and add up."""
        assert path
        window, targets = growth.window, self._targets.columns
        path.update_rolling(moments, window, self._grid)
        lassos = moments.lassos(targets, np.full(len(targets), path.penalty), self.sums.signs)
        projections = Projections.of(lassos, np.ones(len(targets)), targets, moments.width)
        step = Step(growth, window.columns, path.lasso, projections.contrasts)
        self.sums.add(lassos, step)
        self.identification.update(moments, lassos, targets)
        self.totals = window.decay * self.totals + window.columns @ window.weights
        return step

    def contrasts(self, moments: Moments, path: LassoPath, places: Ints) -> csr_array:
        """Today's projections of the targets at these places."""
        targets, ones = self._targets.columns[places], np.ones(len(places))
        lassos = moments.lassos(targets, path.penalty * ones, self.sums.signs[places])
        return Projections.of(lassos, ones, targets, moments.width).contrasts

    def read(self, moments: Moments, path: LassoPath, rss: Rss) -> Estimates:
        sums, lasso, targets = self.sums, path.lasso, self._targets.columns
        noise_variance = rss.windows / moments.n_recent

        def group_score(name: str, tested: Bools) -> GroupScore:
            members, others = self._targets.groups[name][tested], lasso.copy()
            others[targets[members]] = 0.0
            score = sums.cross[members] @ np.append(-others, 1.0)
            squares = sums.pairs.block(sums.squares, name)[np.ix_(tested, tested)]
            return GroupScore(score, noise_variance * squares, math.inf)

        used = np.flatnonzero(lasso)
        correction = (sums.cross[:, -1] - sums.cross[:, used] @ lasso[used]) / sums.own_cross
        return Estimates(
            method="debiased_lasso",
            estimate=lasso[targets] + correction,
            variance=noise_variance * sums.own_squares / sums.own_cross / sums.own_cross,
            df=np.full(len(correction), np.inf),
            sigma=math.sqrt(noise_variance),
            support_size=len(used),
            group_score=group_score,
            collinear=self.identification.collinear,
            unprojected=~sums.converged,
            uncentred=self._uncentred(moments),
        )

    def _uncentred(self, moments: Moments) -> bool:
        """Whether some column's mean is a large part of its size, and clearly not by chance."""
        share = max(0.2, 30 / moments.effective_rows)
        return bool((self.totals**2 > share * moments.total_weight * moments.squares).any())
