"""The default estimator. Its answer is a function of the sums; what it keeps only saves time."""

import copy
from typing import ClassVar, NamedTuple

import numpy as np

from odlasso._arrays import Bools, Floats, Ints
from odlasso._core.estimators import near_relations
from odlasso._core.estimators.categorical import find_categorical_groups
from odlasso._core.estimators.debiased_lasso import DebiasedLasso, related_with_few_rows
from odlasso._core.estimators.least_squares import LeastSquares
from odlasso._core.estimators.path import LassoPath, Tuning
from odlasso._core.estimators.penalties import prediction_grid
from odlasso._core.estimators.precision import Precision, rows_to_invert
from odlasso._core.estimators.projection import Projections, completed, regressed, solve_projections
from odlasso._core.estimators.protocol import Estimates, Estimator, Fit, Rss, Step
from odlasso._core.estimators.selection import Selection, select
from odlasso._core.estimators.sparsity import dense_p_value
from odlasso._core.estimators.woodbury import Woodbury
from odlasso._core.jit import inner_kernel
from odlasso._core.solvers.active_set import Signs
from odlasso._core.state.axes import COLUMNS, TARGETS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import OptionalParts, Swap
from odlasso._core.sums.moments import Growth, Moments
from odlasso._core.sums.pairs import Pairs
from odlasso._data.features import Targets
from odlasso._settings import Method

# docs/reference/method.md gives the reasons for these.
_ROWS_A_FEATURE = 5
_SMALL_TABLE = 20
# The levels of the sparsity test. A false alarm costs little from two rows a feature. With fewer it
# makes the intervals several times as long, and a warning is looked at in every window.
_LENIENT, _STRICT = 0.01, 0.0001
# A column of which others leave less than this share may be in a relation.
_SUSPECT = 1e-4
# With fewer targets for each row of a window, their projections are quicker to apply anew.
_TARGETS_A_ROW = 4


@inner_kernel
def _least_rss(inverse: Floats, collinear: Bools, targets: Ints, rss: Floats) -> None:
    for place, j in enumerate(targets):
        rss[place] = 1 / inverse[j, j] if inverse[j, j] > 0 and not collinear[j] else 0.0


class _Answer(NamedTuple):
    """σ is T's where there is a T."""

    fit: Fit
    sigma: float
    inverse: Floats | None


class Default(Estimator):
    """Least squares where the rows allow it, and else the debiased lasso.

    The signs are warm starts. ``precision`` is kept while windows need it. ``least_rss`` is a lower
    bound on each target's RSS on all other features, which mostly spares the lasso an inverse.
    """

    selection_signs: Signs = field(
        "selection.signs", 1, COLUMNS, merge=Merge.KEEP, start=np.int8(0)
    )
    projection_signs: Signs = field(
        "projections.signs", TARGETS, COLUMNS, merge=Merge.KEEP, start=np.int8(0)
    )
    least_rss: Floats = field("projections.least_rss", TARGETS, merge=Merge.KEEP, fades=1)
    optional_parts: ClassVar[OptionalParts] = {"precision": Precision}

    def __init__(self, targets: Targets, n_features: int, method: Method) -> None:
        super().__init__(n_features=n_features, n_targets=len(targets.columns))
        self._targets, self._pairs, self._method = targets, Pairs(targets), method
        self.precision: Precision | None = None
        self._latest: _Answer | None = None
        self._woodbury: Woodbury | None = None

    def update(self, moments: Moments, growth: Growth, path: LassoPath | None) -> Step:
        window, self._latest = growth.window, None
        # More rows never lower an RSS.
        self.least_rss *= window.decay
        self._latest = self._answer(moments, growth)
        fit, centred = self._latest.fit, window.about(moments.mean)
        woodbury, self._woodbury = self._woodbury, None
        if not fit.is_least_squares or len(self.least_rss) < _TARGETS_A_ROW * window.n_rows:
            woodbury = None
        return Step(growth, centred, fit.slopes, fit.contrasts, fit, woodbury)

    def refit(self, moments: Moments, precision: Precision | None = None) -> Fit:
        """For sums that have grown in another way than by ``update``."""
        self.precision = precision
        self._latest = self._answer(moments, None)
        return self._latest.fit

    def is_settled(self, n_rows: int, n_features: int) -> bool:
        """Whether so many rows, and any more, get least squares whatever they hold."""
        enough = n_features + 3 if n_features <= _SMALL_TABLE else _ROWS_A_FEATURE * n_features
        return self._method == "auto" and n_rows >= enough

    def read(self, moments: Moments, path: LassoPath, rss: Rss) -> Estimates:
        return self.fit(moments).estimates(moments)

    def fit(self, moments: Moments) -> Fit:
        return self._last_answer(moments).fit

    def tuning(self, moments: Moments, sigma: float | None = None) -> Tuning:
        """For the predicting lasso. ``sigma`` is given where it is known apart from the RSS."""
        answer = self._last_answer(moments)
        unpenalised = answer.fit.slopes if answer.fit.is_least_squares else None
        return Tuning(prediction_grid(moments, sigma or answer.sigma), unpenalised, answer.inverse)

    def _last_answer(self, moments: Moments) -> _Answer:
        """A model that was just opened makes it again, on a copy of itself."""
        self._latest = self._latest or copy.copy(self)._answer(moments, None)
        return self._latest

    def after_swap(self, moments: Moments, swap: Swap) -> None:
        self.precision, self.least_rss[:] = None, 0.0

    def after_mixing(self, moments: Moments, columns: Ints) -> None:
        self.precision, self.least_rss[:] = None, 0.0

    def __getstate__(self) -> dict[str, object]:
        """A copy has no use for an answer to the original's sums."""
        return vars(self) | {"_latest": None, "least_rss": self.least_rss.copy()}

    def _answer(self, moments: Moments, growth: Growth | None) -> _Answer:
        """Choose the method. ``growth`` is what ``precision`` has yet to follow."""
        n_varying, n_rows = moments.n_varying, moments.gram_rows
        allowed = self._method == "auto" and n_rows >= rows_to_invert(moments)
        if allowed and (n_rows >= _ROWS_A_FEATURE * n_varying or n_varying <= _SMALL_TABLE):
            return self._least_squares(moments, growth, None)

        selection, groups = select(moments, self.selection_signs), find_categorical_groups(moments)
        self.selection_signs, refit = selection.signs, selection.refit
        if allowed and (
            len(refit.support) > n_varying / 4 or any(len(f) > n_varying / 2 for f in groups)
        ):
            return self._least_squares(moments, growth, refit.noise.sigma)
        p_value = dense_p_value(moments, refit)
        if allowed and p_value < (_LENIENT if n_rows >= 2 * n_varying else _STRICT):
            return self._least_squares(moments, growth, refit.noise.sigma)
        fit = self._lasso(moments, growth, selection, groups, sparse=p_value >= _STRICT)
        return _Answer(fit, refit.noise.sigma, None)

    def _least_squares(
        self, moments: Moments, growth: Growth | None, sigma: float | None
    ) -> _Answer:
        precision = self._invert(moments, growth)
        fit = LeastSquares(moments, self._pairs, precision)
        inverse = None if np.count_nonzero(precision.collinear) else precision.matrix
        return _Answer(fit, sigma or fit.noise.sigma, inverse)

    def _lasso(
        self,
        moments: Moments,
        growth: Growth | None,
        selection: Selection,
        groups: list[Ints],
        *,
        sparse: bool,
    ) -> DebiasedLasso:
        targets = self._targets.columns
        lassos = solve_projections(moments, targets, self.projection_signs)
        self.projection_signs = lassos.signs
        projections = completed(moments, targets, lassos, groups)
        evidence = near_relations.find_evidence(moments, targets, projections)
        projections = regressed(moments, targets, lassos, projections, evidence)
        if moments.gram_rows < rows_to_invert(moments):
            self.precision, collinear = None, related_with_few_rows(moments, groups)
        elif self._needs_inverse(moments, projections):
            precision = self._invert(moments, growth)
            projections = near_relations.made_exact(moments, targets, projections, precision)
            collinear = precision.collinear
        else:
            self.precision, collinear = None, np.zeros(moments.n_features, np.bool_)
        return DebiasedLasso(
            moments,
            self._targets,
            selection,
            projections,
            projected=lassos.converged,
            collinear=collinear,
            sparse=sparse,
        )

    def _needs_inverse(self, moments: Moments, projections: Projections) -> bool:
        """Whether an inverse could show a relation, or a projection that has missed much."""
        targets = self._targets.columns
        bar = near_relations.rss_bar(moments, projections, moments.n_varying)
        low = self.least_rss < np.maximum(bar, _SUSPECT * moments.squares[targets])
        return bool((low & moments.varying[targets]).any())

    def _invert(self, moments: Moments, growth: Growth | None) -> Precision:
        if self.precision is None:
            self.precision = Precision.of(moments)
        elif growth:
            self.precision, self._woodbury = self.precision.following(moments, growth)
        inverse, collinear = self.precision.matrix, self.precision.collinear
        _least_rss(inverse, collinear, self._targets.columns, self.least_rss)
        return self.precision
