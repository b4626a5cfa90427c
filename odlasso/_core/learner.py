"""The state of one model, and the update that a window makes to it."""

from collections.abc import Iterator

import msgspec
import numpy as np

from odlasso._arrays import Bools, Floats
from odlasso._core import fast_path
from odlasso._core.block_size import BlockSize, Start
from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.penalties import GRID
from odlasso._core.gram.factored import starts_factored
from odlasso._core.models.controlled import Controlled
from odlasso._core.models.fitted import FittedWindow, WatchMerger
from odlasso._core.models.glm.model import Glm
from odlasso._core.models.linear import Linear
from odlasso._core.models.point import Point
from odlasso._core.models.protocol import Model
from odlasso._core.models.regression import Regression
from odlasso._core.recoding import move_origin
from odlasso._core.solvers.cholesky import dot
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful, fade
from odlasso._core.sums.forgetting import Ageing, TimeDecay, retention_of
from odlasso._core.sums.partition import Partition
from odlasso._core.watch.row_metadata import RowMetadata
from odlasso._core.watch.watch import Watch
from odlasso._data.batch import Batch, ControlKind
from odlasso._data.features import Targets
from odlasso._families.family import GLM_FAMILIES
from odlasso._settings import ModelSettings

# Products of smaller weights would underflow, so they count as none.
_LEAST_WEIGHT = 1e-30
_MOST_ROWS_AT_ONCE = 2000
# A block of windows adds at most so small a part to the rows, so that it moves the fit little.
_BLOCKS_TO_DOUBLE = 8
# Up to this many multiplications, OpenBLAS keeps a product on one thread.
_ONE_THREAD = 2**18


class Learner(Stateful):
    """``factored`` overrides the form that the settings give the Gram matrix.

    With a half-life in time, ``ageing`` is that of the last rows, for those who keep more sums.
    """

    # A merge counts the other model's rows as it would a window's.
    n_windows: int = field("n_windows", merge=Merge.REFIT, start=0)
    n_window: int = field("n_window", merge=Merge.REFIT, start=0)
    n_total: int = field("n_total", merge=Merge.REFIT, start=0)

    def __init__(
        self,
        settings: ModelSettings,
        features: tuple[str, ...],
        truncated: bool = False,
        factored: bool | None = None,
        controls: ControlKind | None = None,
    ) -> None:
        super().__init__()
        self.settings, self.features, n_features = settings, features, len(features)
        self.targets = targets = Targets.find(settings, features)
        if factored is None:
            factored = starts_factored(settings, n_features) and not controls
        n_fits = len(settings.penalty_grid) if settings.preset == "paper" else len(GRID) + 1
        self.path = LassoPath(n_fits, n_features)
        # Controls have their own robust sums.
        plain = msgspec.structs.replace(settings, cov_type="classical") if controls else settings
        rows = Regression(plain, targets, n_features, factored=factored, truncated=truncated)
        self.model: Model = Linear(rows)
        if controls:
            self.model = Controlled(settings, targets, rows, controls)
        elif settings.family in GLM_FAMILIES:
            self.model = Glm(settings, targets, rows)
        self.watch = Watch(settings, targets, n_features, factored)
        self.metadata = RowMetadata()
        half_life = settings.half_life_millis
        self.time_decay = TimeDecay(half_life) if half_life else None
        self.ageing = Ageing.by_rows(None, 0)
        self._has_fast_path = fast_path.covers(self)
        self._block_size = BlockSize(settings.cov_type, retention_of(settings.half_life_rows))

    @property
    def regression(self) -> Regression:
        return self.model.regression

    @property
    def stored(self) -> Regression:
        return self.model.stored

    @property
    def controlled(self) -> Controlled | None:
        """The model, if it has absorbed ids or sparse controls."""
        return self.model if isinstance(self.model, Controlled) else None

    @property
    def control_kind(self) -> ControlKind | None:
        return self.controlled.kind if self.controlled else None

    @property
    def slopes(self) -> Floats:
        """Those that predict: the lasso's, or under controls the estimates."""
        return self.controlled.regression.fit.slopes if self.controlled else self.path.lasso

    @property
    def intercept(self) -> float:
        """That of the ``slopes``, in the data's units. Any controls are at their means."""
        origin = self.stored.moments.origin
        return origin.item(-1) - dot(self.slopes, origin, len(origin) - 1) + self._level

    def linear_predictor(self, batch: Batch) -> Floats:
        """By the ``slopes``, and with any offsets."""
        origin = self.stored.moments.origin
        eta = origin[-1] + (self._level + (batch.X - origin[:-1]) @ self.slopes)
        if self.controlled:
            eta += self.controlled.contributions(batch)
        return np.asarray(eta + batch.or_default("offsets"))

    @property
    def _level(self) -> float:
        """The prediction at the origin, from y's."""
        if self.controlled:
            return self.controlled.current_point.intercept
        return self.path.intercepts.item(self.path.chosen)

    def update(
        self, batch: Batch, *, same_window: bool = False, point: Point | None = None
    ) -> None:
        """The columns are in the model's order. A row of no weight is only counted.

        With ``same_window``, the rows join the last window. A GLM folds them at any ``point``.
        """
        if not same_window and self._take_fast(batch, len(batch.y)):
            return
        self._count(len(batch.y), same_window=same_window)
        rows, ageing = self._weighed(batch)
        if not len(rows.y):
            return
        fitted = self.model.take(rows, ageing, self.path, point)
        # Under a half-life in rows, those of one window are about equally recent.
        recency = ageing.recency if self.time_decay else None
        self.watch.add(fitted, self.n_windows, self.model.watched, np.array([len(rows.y)]), recency)
        self.metadata.add(rows)

    def update_if_small(self, batch: Batch) -> bool:
        """``update``, if that is one compiled call in which BLAS would start no threads."""
        is_small = len(self.features) * batch.X.size < _ONE_THREAD
        return is_small and self._take_fast(batch, len(batch.y)) > 0

    def bulk_update(self, batch: Batch, size: int) -> Iterator[Batch]:
        """Whole windows whose results nobody sees. The lassos are right again after two more.

        Yields the rows as it takes them.
        """
        while len(batch.y):
            # While a coefficient drifts, the fast path would come back after every window.
            drifting = bool(self.watch.drift.since.any())
            n_windows = 0 if drifting else self._take_fast(batch, size)
            n_windows = n_windows or self._take_block(batch, size, drifting=drifting)
            if n_rows := n_windows * size:
                yield batch[:n_rows]
                batch = batch[n_rows:]

    def fade_to(self, other: "Learner") -> float:
        """Age to the other model's latest time, if that is later. Returns the decay."""
        if not (self.time_decay and other.time_decay):
            return 1.0
        decay = self.time_decay.move_to(max(self.time_decay.latest, other.time_decay.latest))
        fade(self, decay)
        return decay

    def absorb(self, other: "Learner", n_windows: int) -> None:
        """Merge a model of the same features and settings, which is used up.

        Each must have faded to the other. Its rows count as so many windows. With none, they join
        the last.
        """
        windows = range(self.n_windows + (n_windows > 0), self.n_windows + n_windows + 1)
        self._count(other.n_total, same_window=not n_windows)
        self.n_windows = windows[-1]
        if not other.model.n_rows:
            return
        model, n_before = self.model, self.model.n_rows
        if not n_before:
            self.stored.moments.origin = other.stored.moments.origin
        move_origin(other, other.stored.moments, self.stored.moments.origin)
        rows = model.absorb(other.model, self.path, other.path)

        fitted = model.fitted
        score_variances = self.watch.score_variances(self.regression)
        theirs = Partition.of(rows, fitted.moments)
        n_clusters = self.regression.covariance.clusters_behind(fitted.moments)
        merger = WatchMerger(
            fitted, theirs, n_before, windows, model.linearises, score_variances, n_clusters
        )
        self._merge_all(other, merger, besides=[model])

    def _weighed(self, batch: Batch) -> tuple[Batch, Ageing]:
        """The rows that have any weight. The others take no time either."""
        kept = None if batch.weights is None else batch.weights >= _LEAST_WEIGHT
        rows = batch if kept is None else batch[kept]
        if not self.time_decay:
            return rows, Ageing.by_rows(self.settings.half_life_rows, len(rows.y))
        times = np.full(len(rows.y), np.nan) if rows.times is None else rows.times
        decay, recency = ageing = self.time_decay.advance(times)
        self.ageing = Ageing(decay, np.zeros(len(batch.y)))
        self.ageing.recency[slice(None) if kept is None else kept] = recency
        return rows[kept := recency >= _LEAST_WEIGHT], ageing.of(kept)

    def _take_block(self, batch: Batch, size: int, *, drifting: bool) -> int:
        """Several windows as one. Returns how many, which is 0 if they moved the fit too far."""
        model = self.model
        if self.controlled:
            return self._take_controlled(batch, size)
        n_windows = min(self._block_size.next(model, size, drifting=drifting), len(batch.y) // size)
        block = batch[: n_windows * size]
        kept = block.or_default("weights") >= _LEAST_WEIGHT
        # Some estimators are defined window by window, and a wide model is too large to copy.
        has_blocks = model.stored.has_fit and not model.stored.moments.gram.is_factored
        if self.time_decay or not (has_blocks and model.n_rows and kept.any()):
            self.update(batch[:size])
            return 1
        rows = block if kept.all() else block[kept]
        start, before = Start.of(model), model.stored.copy_of(model) if n_windows > 1 else model
        ageing = Ageing.by_rows(self.settings.half_life_rows, len(rows.y))
        # Only the watch for repeated ids reads the lasso meanwhile.
        fitted = model.take(rows, ageing, None if rows.ids is None else self.path, None)
        if not self._block_size.accepts(start, model, fitted, n_windows):
            self.model = before
            return 0
        return self._watch_block(fitted, rows, kept, size)

    def _take_controlled(self, batch: Batch, size: int) -> int:
        """Absorbed ids give the same estimates in any windows, and sparse controls do not."""
        n_windows = min(len(batch.y), self.n_total // _BLOCKS_TO_DOUBLE) // size
        block = batch[: n_windows * size] if self.control_kind == "absorbed" else batch[:0]
        if not (kept := block.or_default("weights") >= _LEAST_WEIGHT).any():
            self.update(batch[:size])
            return 1
        rows = block if kept.all() else block[kept]
        fitted = self.model.take(rows, Ageing.by_rows(None, len(rows.y)), self.path, None)
        return self._watch_block(fitted, rows, kept, size)

    def _watch_block(self, fitted: FittedWindow, rows: Batch, kept: Bools, size: int) -> int:
        """The model has taken the ``kept`` rows of some whole windows. Returns how many."""
        ends = kept.cumsum()[size - 1 :: size]
        self.watch.add(fitted, self.n_windows + 1, self.model.watched, ends)
        self.metadata.add(rows)
        self.n_windows, self.n_window = self.n_windows + len(ends), size
        self.n_total += len(kept)
        return len(ends)

    def _take_fast(self, batch: Batch, size: int) -> int:
        is_plain = self._has_fast_path and batch.weights is None
        if not (is_plain and fast_path.applies(self.stored, size)):
            return 0
        # It may stop at any window, so no more rows are copied than a few take.
        part = slice(max(size, _MOST_ROWS_AT_ONCE // size * size))
        y = batch.y[part] if batch.offsets is None else batch.y[part] - batch.offsets[part]
        rows = np.empty((len(y), len(self.features) + 1))
        rows[:, :-1], rows[:, -1] = batch.X[part], y
        taken = fast_path.take_windows(
            self.stored, self.watch, self.targets, rows, size, self.n_windows + 1, self.path
        )
        if taken:
            self.n_windows, self.n_window = self.n_windows + taken, size
            self.n_total += taken * size
            if batch.offsets is not None:
                self.metadata.add(batch[: taken * size])
        return taken

    def _count(self, n_rows: int, *, same_window: bool) -> None:
        self.n_windows += not same_window
        self.n_window = same_window * self.n_window + n_rows
        self.n_total += n_rows
