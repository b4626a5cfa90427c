"""What the linear model and the GLM both do."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.protocol import Estimates
from odlasso._core.models.fitted import Fitted, FittedWindow
from odlasso._core.models.point import Point
from odlasso._core.models.regression import Regression
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.forgetting import Ageing
from odlasso._core.sums.moments import Moments
from odlasso._data.batch import Batch


class Model(Stateful, ABC):
    """It turns rows into a weighted regression. One that ``linearises`` needs a fit to do so."""

    linearises: ClassVar[bool]

    @property
    @abstractmethod
    def regression(self) -> Regression:
        """That of all rows so far."""

    @property
    @abstractmethod
    def stored(self) -> Regression:
        """The one that is saved, which lacks any rows that are held raw."""

    @property
    def watched(self) -> Regression:
        """That which the watches judge the last window by."""
        return self.regression

    @property
    def raw_moments(self) -> Moments:
        """Those of the regression's rows, before any controls are taken out."""
        return self.regression.moments

    @property
    @abstractmethod
    def n_rows(self) -> int: ...

    @property
    @abstractmethod
    def fitted(self) -> Fitted:
        """For the default estimator only."""

    @property
    @abstractmethod
    def current_point(self) -> Point:
        """The fit that its latest rows were judged by. For the default estimator only."""

    @property
    def rows_at_once(self) -> float:
        """With more, it may have to fix some rows by a later fit than their own window's."""
        return math.inf

    @property
    def depends_on_looks(self) -> bool:
        """Whether its fit depends on how often it was made, and not only on the rows."""
        return False

    @property
    def staleness(self) -> float | None:
        """The mean square by which η has moved since rows were linearised for good.

        It is None unless the last window fixed some by choice.
        """
        return None

    @property
    def settled_point(self) -> Point | None:
        """Its fit, if that is precise enough for another model to linearise rows at."""
        return None

    @abstractmethod
    def take(
        self, batch: Batch, ageing: Ageing, path: LassoPath | None, point: Point | None
    ) -> FittedWindow:
        """One window, and then any ``path``. ``point`` is where to linearise it, if known."""

    @abstractmethod
    def absorb(self, other: Any, path: LassoPath, other_path: LassoPath) -> Moments:
        """Merge, and refit the ``path``. Returns the moments of the other model's rows."""

    @abstractmethod
    def estimates(self, path: LassoPath) -> Estimates: ...

    @property
    def obstacle(self) -> str | None:
        """A warning, while nothing can be estimated."""
        return None

    @abstractmethod
    def cautions(self, drifting: bool) -> list[str]:
        """Warnings that belong to this kind of model."""
