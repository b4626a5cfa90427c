"""The state of one model, and the update that a window makes to it."""

import numpy as np

from odlasso._core import fast_path
from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.penalties import GRID
from odlasso._core.models.glm.linearised import Point
from odlasso._core.models.glm.model import Glm
from odlasso._core.models.regression import Regression
from odlasso._core.watch.watch import Watch
from odlasso._data.batch import Batch
from odlasso._data.features import Targets
from odlasso._settings import ModelSettings

# Products of smaller weights would underflow, so they count as none.
_LEAST_WEIGHT = 1e-30
_MOST_ROWS_AT_ONCE = 2000
# Up to this many multiplications, OpenBLAS keeps a product on one thread.
_ONE_THREAD = 2**18


class Learner:
    """``model`` is the regression itself, or a GLM that keeps one of linearised rows."""

    def __init__(
        self, settings: ModelSettings, features: tuple[str, ...], truncated: bool = False
    ) -> None:
        self.settings, self.features = settings, features
        self.targets = Targets.find(settings, features)
        self.n_windows = self.n_window = self.n_total = 0
        grid = settings.penalty_grid if settings.preset == "paper" else GRID
        self.path = LassoPath(len(grid), len(features))
        regression = Regression(settings, self.targets, len(features), truncated)
        self.model = regression if settings.family == "gaussian" else Glm(settings, regression)
        self.watch = Watch(settings, self.targets, len(features))

    @property
    def regression(self) -> Regression:
        """That of all rows so far."""
        return self.model.current.regression if isinstance(self.model, Glm) else self.model

    @property
    def stored(self) -> Regression:
        """The one that is saved, which lacks the rows that a GLM holds."""
        return self.model.folded.regression if isinstance(self.model, Glm) else self.model

    @property
    def intercept(self) -> float:
        """That of the lasso, in the data's units."""
        origin, path = self.stored.moments.origin, self.path
        return float(origin[-1] - path.lasso.dot(origin[:-1]) + path.intercepts[path.chosen])

    def update(
        self, batch: Batch, *, same_window: bool = False, point: Point | None = None
    ) -> None:
        """The columns are in the model's order. A row of no weight is only counted.

        With ``same_window``, the rows join the last window. A GLM folds them at any ``point``.
        """
        if not same_window and self._take_fast(batch, len(batch.y), self.path):
            return
        rows = batch if batch.weights is None else batch[batch.weights >= _LEAST_WEIGHT]
        self.count(len(batch.y), same_window=same_window)
        if len(rows.y):
            if point and isinstance(self.model, Glm):
                fitted = self.model.take_at(rows, point)
            else:
                fitted = self.model.take(rows, self.path)
            self.watch.add(fitted, self.n_windows, self.regression.covariance)

    def update_if_small(self, batch: Batch) -> bool:
        """``update``, if that is one compiled call in which BLAS would start no threads."""
        is_little = len(self.features) * batch.X.size < _ONE_THREAD
        return is_little and self._take_fast(batch, len(batch.y), self.path) > 0

    def bulk_update(self, batch: Batch, size: int) -> None:
        """Whole windows whose results nobody sees. The lassos are right again after three more."""
        start = 0
        while start < len(batch.y):
            if not (taken := self._take_fast(batch[start:], size, None)):
                self.update(batch[start : start + size])
            start += size * max(taken, 1)

    def _take_fast(self, batch: Batch, size: int, path: LassoPath | None) -> int:
        model = self.model
        if (
            isinstance(model, Glm)
            or batch.weights is not None
            or not fast_path.applies(model, size)
        ):
            return 0
        # It may stop at any window, so no more rows are copied than a few take.
        part = slice(max(size, _MOST_ROWS_AT_ONCE // size * size))
        y = batch.y[part] if batch.offsets is None else batch.y[part] - batch.offsets[part]
        rows = np.empty((len(y), len(self.features) + 1))
        rows[:, :-1], rows[:, -1] = batch.X[part], y
        taken = fast_path.take_windows(
            model, self.watch, self.targets, rows, size, self.n_windows + 1, path
        )
        if taken:
            self.n_windows, self.n_window = self.n_windows + taken, size
            self.n_total += taken * size
        return taken

    def count(self, n_rows: int, *, same_window: bool) -> None:
        self.n_windows += not same_window
        self.n_window = same_window * self.n_window + n_rows
        self.n_total += n_rows
