"""What an estimator does with a window, and what it reads out of the sums."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from odlasso._arrays import Bools, Floats
from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.refit import Noise
from odlasso._core.estimators.woodbury import Woodbury
from odlasso._core.gram.dense import Contrasts
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Gram, Growth, Moments
from odlasso._core.sums.partition import Partition
from odlasso._core.sums.window import Window


class Intercept(NamedTuple):
    """The ``estimate`` is Σ w z y, for z = [x 1] · ``contrast`` about the means.

    ``square`` is Σ w z², and so its variance over σ².
    """

    estimate: float
    contrast: Floats
    square: float


class Fit(Protocol):
    """A fit that is a function of the sums, so that one set of contrasts projects every row.

    ``squares`` is Σ zᵣzₛ over those rows, laid out by ``Pairs``.
    """

    @property
    def is_least_squares(self) -> bool: ...
    @property
    def slopes(self) -> Floats: ...
    @property
    def noise(self) -> Noise: ...
    @property
    def contrasts(self) -> Contrasts: ...
    @property
    def squares(self) -> Floats: ...

    @property
    def variances(self) -> Floats:
        """Of each of ``slopes``, over σ². It is zero for a feature that was not fitted."""

    @property
    def collinear(self) -> Bools:
        """The features that are known to be in a linear relation."""

    def hat(self, centred: Floats) -> Floats:
        """These rows' block of the hat matrix, without the intercept's part."""

    def hat_diagonal(self, centred: Floats) -> Floats: ...

    def leverage(self, moments: Moments, centred: Floats) -> Floats:
        """How far each row lies from the others, on all features."""

    def trace(self, gram: Gram) -> float:
        """tr(S⁻¹ G), on the features that were fitted."""

    def estimates(self, moments: Moments) -> "Estimates": ...


@dataclass(frozen=True)
class Step:
    """A window, seen by the fit that has just taken it in.

    ``centred`` is its columns about the new means. Residuals are taken from ``slopes``. The rows of
    ``contrasts`` give the targets' projections: zᵣ = [X y] cᵣ. Under least squares, ``woodbury``
    is the update of the inverse, where following that is quicker than using ``contrasts``.
    """

    growth: Growth
    centred: Floats
    slopes: Floats
    contrasts: Contrasts
    fit: Fit | None = None
    woodbury: Woodbury | None = None

    @property
    def window(self) -> Window:
        return self.growth.window

    @functools.cached_property
    def z(self) -> Floats:
        return np.asarray(self.contrasts @ self.centred)


@dataclass(frozen=True)
class Merger:
    """Two regressions whose ``moments`` have been added up, with the ``fit`` of all their rows."""

    moments: Moments
    fit: Fit
    ours: Partition
    theirs: Partition


@dataclass(frozen=True)
class GroupScore:
    """A vector with mean zero if a group's coefficients are, and its classical covariance."""

    score: Floats
    covariance: Floats
    df: float


@dataclass(kw_only=True)
class Estimates:
    """Per target, the estimate with its classical variance and degrees of freedom.

    ``group_score`` takes a group's name, and marks for the members to test. ``collinear`` marks the
    features in a linear relation. The fields after ``fit`` are grounds for warnings about a lasso:
    ``unprojected`` marks the targets on which its solver stopped early. ``separated`` marks those
    of a GLM that have no finite estimate, or next to no events, and ``explained`` those that
    absorbed ids or sparse controls leave nothing of.
    """

    method: Literal["least_squares", "debiased_lasso"]
    estimate: Floats
    variance: Floats
    df: Floats
    sigma: float
    group_score: Callable[[str, Bools], GroupScore]
    collinear: Bools
    intercept: Intercept | None = None
    row_df: float | None = None
    fit: Fit | None = None
    support_size: int = 0
    sparse: bool = True
    unprojected: Bools | bool = False
    converged: bool = True
    uncentred: bool = False
    separated: Bools | bool = False
    explained: Bools | bool = False

    @property
    def residual_df(self) -> float:
        """The fewest that any target is left with. Here a GLM counts rows, and not events."""
        return self.df.item(self.df.argmin()) if self.row_df is None else self.row_df


@dataclass
class Rss:
    """``windows`` adds up each window's residuals as they were when it fired: the paper's RSS.

    ``current`` is that of today's fit on every row.
    """

    windows: float
    current: float


class Estimator(Stateful, ABC):
    def wants_increment(self, window: Window) -> bool:
        """Whether ``update`` would be quicker with the window's own Gram matrix."""
        return False

    @abstractmethod
    def update(self, moments: Moments, growth: Growth, path: LassoPath | None) -> Step:
        """Follow ``moments``, which has just grown.

        One that goes window by window moves ``path`` on too. The default has no need of it.
        """

    @abstractmethod
    def read(self, moments: Moments, path: LassoPath, rss: Rss) -> Estimates:
        """Changes nothing that is saved."""
