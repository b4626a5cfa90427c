"""The estimator that the library, the command line and the Flink job all run."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from odlasso._core.footprint import refuse_oversize
from odlasso._core.glm.family import FAMILIES
from odlasso._core.inference.summary import summarise
from odlasso._core.learner import Learner
from odlasso._core.merging.learners import add_learners, refuse_ordered
from odlasso._core.solvers.threads import CORES
from odlasso._core.sums.dense import SMALL
from odlasso._data.batch import Batch, Floats
from odlasso._data.features import aligned, features_of
from odlasso._data.inputs import as_batch, as_rows, per_row, refuse_unusable
from odlasso._data.ranges import refuse_unsuited
from odlasso._encoding.coding import Coding
from odlasso._errors import OdlassoError, listing
from odlasso._merging import Union
from odlasso._result import Result
from odlasso._saved import container
from odlasso._saved.arrays import restored, size_of, state_of
from odlasso._saved.migrations import migrated
from odlasso._saved.widening import widened
from odlasso._settings import (
    Adjustment,
    Column,
    CovType,
    FamilyName,
    Method,
    ModelSettings,
    validated,
)

_DEFAULTS = ModelSettings()
_OBJECT_BYTES = 12_000


class OnlineDebiasedLasso:
    """Estimates, standard errors and confidence intervals for a regression, window by window.

    The model keeps running sums, so neither its size nor the time a window takes grows with the
    stream. There may be more features than rows.

    Parameters
    ----------
    family
        ``"gaussian"`` is the linear model. ``"binomial"`` is the logistic one, for a yes or no or a
        share. ``"poisson"`` is the log-linear one, for counts.
    method
        ``"auto"`` gives least squares, or maximum likelihood, once there are enough rows, and the
        debiased lasso before that.
        ``"lasso"`` keeps the debiased lasso throughout. A result says which it is.
    cov_type
        ``"classical"``; ``"hc"`` for noise of unequal variance; ``"hac"`` for noise that is
        autocorrelated too; ``"clustered"`` for rows that depend on each other within clusters.
    anytime
        Widens the intervals and tests, so that they hold at all windows at once. A result's
        ``confirmed`` does so either way. It is an attribute too, and can be set at any time.
    targets
        Names or column indices. Limits inference, and its cost, to these coefficients, in this
        order.
    level
        The confidence level.
    p_adjust
        ``"holm"`` bounds the chance of any false selection; ``"bh"`` and ``"by"`` bound the false
        discovery rate.
    groups
        Named sets of coefficients, each tested jointly against zero.
    half_life
        The number of rows after which a row's weight has halved. None never forgets.
    max_rank
        Keeps the Gram matrix at this rank, which bounds a very wide model's memory. Past that many
        rows the results are approximate, and say so.
    max_model_mb
        A window that would take the model's state past this many megabytes is refused.

    Examples
    --------
    >>> import numpy as np
    >>> from odlasso import OnlineDebiasedLasso
    >>> rng = np.random.default_rng(0)
    >>> model = OnlineDebiasedLasso()
    >>> for _ in range(4):
    ...     X = rng.normal(size=(50, 300))
    ...     result = model.partial_fit(X, 2 * X[:, 7] + rng.normal(size=50)).summary()
    >>> result.selected
    ('x7',)
    >>> bool(result.ci_lower[7] < 2 < result.ci_upper[7])
    True
    """

    def __init__(
        self,
        *,
        family: FamilyName = _DEFAULTS.family,
        method: Method = _DEFAULTS.method,
        cov_type: CovType = _DEFAULTS.cov_type,
        anytime: bool = _DEFAULTS.anytime,
        targets: Iterable[Column] | None = None,
        level: float = _DEFAULTS.level,
        p_adjust: Adjustment = _DEFAULTS.p_adjust,
        groups: Mapping[str, Iterable[Column]] | None = None,
        half_life: float | None = None,
        max_rank: int | None = None,
        max_model_mb: float = _DEFAULTS.max_model_mb,
    ) -> None:
        self._settings = _settings_from(
            family=family,
            method=method,
            cov_type=cov_type,
            anytime=anytime,
            targets=targets,
            level=level,
            p_adjust=p_adjust,
            groups=groups or {},
            half_life=half_life,
            max_rank=max_rank,
            max_model_mb=max_model_mb,
        )
        self._learner: Learner | None = None
        # How raw columns became the features, if the rows came from a file or from events.
        self._coding: Coding | None = None

    @classmethod
    def paper(cls, lambdas: Iterable[float] | None = None, **options: Any) -> "OnlineDebiasedLasso":
        """The estimator of Han, Luo, Lin and Huang, for centred data of unit variance.

        ``lambdas`` is its grid of penalties, 0.15, 0.2, 0.25 and 0.3 unless given. ``options`` are
        the constructor's.
        """
        return cls._with(_settings_from(preset="paper", lambdas=lambdas, **options))

    @property
    def anytime(self) -> bool:
        return self._settings.anytime

    @anytime.setter
    def anytime(self, value: bool) -> None:
        checked = _settings_from(anytime=value).anytime
        self._adopt(msgspec.structs.replace(self._settings, anytime=checked))

    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
    ) -> "OnlineDebiasedLasso":
        """Take one window: X of shape (rows, features), and y with a value per row.

        A ``sample_weight`` of k says that y is the mean of k observations, so that its variance is
        a k-th of one's: a share's trials, say. An ``offset`` is a term whose coefficient is known
        to be 1, such as the logarithm of an exposure. ``clusters`` has each row's id, a number or
        text, for ``cov_type="clustered"``.

        The first window fixes the features; the columns of a later DataFrame are matched by name.
        An empty window changes nothing. Neither does one that raises ``OdlassoError``.
        """
        learner = self._learner
        features = learner.features if learner else ()
        batch = as_batch(X, y, features, sample_weight, offset, clusters)
        if clusters is not None and self._settings.cov_type != "clustered":
            raise OdlassoError("clusters needs a model with cov_type='clustered'")
        refuse_unsuited(batch, self._settings)
        if len(batch.y):
            n_rows = len(batch.y) + (learner.n_total if learner else 0)
            refuse_oversize(self._settings, batch.X.shape[1], n_rows)
        return self._update(batch)

    def merge(self, other: "OnlineDebiasedLasso") -> "OnlineDebiasedLasso":
        """Take in all the rows of a model that was fitted apart, with the same settings.

        Features are matched by name, and an indicator that one model lacks was 0 in its rows.
        ``other`` is not changed, and neither is this model if ``OdlassoError`` is raised.

        >>> rng = np.random.default_rng(0)
        >>> X, y = rng.normal(size=(200, 3)), rng.normal(size=200)
        >>> first = OnlineDebiasedLasso().partial_fit(X[:80], y[:80])
        >>> second = OnlineDebiasedLasso().partial_fit(X[80:], y[80:])
        >>> whole = OnlineDebiasedLasso().partial_fit(X, y)
        >>> np.allclose(first.merge(second).summary().estimate, whole.summary().estimate)
        True
        """
        if not isinstance(other, OnlineDebiasedLasso):
            raise OdlassoError(f"merge takes a model, not {type(other).__name__}")
        if other is self:
            raise OdlassoError("a model cannot be merged with itself: its rows would count twice")
        mine, theirs = self._settings.binding(), other._settings.binding()
        for name in (name for name in mine if name != "groups" and mine[name] != theirs[name]):
            raise OdlassoError(
                f"the models differ in {name}: {mine[name][:200]} and {theirs[name][:200]}"
            )
        refuse_ordered(self._settings, "merging")
        if other._learner:
            self._merge(other, other._learner.n_windows)
        return self

    def summary(self) -> Result:
        """Inference on all rows so far."""
        learner = self._fitted()
        # BLAS starts no threads for so little.
        if len(learner.features) < SMALL and self._settings.cov_type == "classical":
            return summarise(learner)
        with CORES.lent_to_solver(len(learner.features)):
            return summarise(learner)

    def predict(self, X: ArrayLike, offset: ArrayLike | None = None) -> Floats:
        """The mean of y for each row of X, by the current lasso: a value, probability or rate."""
        learner = self._fitted()
        rows = aligned(*as_rows(X, learner.features), learner.features)
        refuse_unusable(rows, "X", learner.features)
        origin, path = learner.stored.moments.origin, learner.path
        eta = origin[-1] + (path.intercepts[path.chosen] + (rows - origin[:-1]) @ path.lasso)
        if offset is not None:
            eta += per_row(X, offset, "offset", len(rows))
        family = FAMILIES.get(self._settings.family)
        return np.asarray(family.mean(eta) if family else eta)

    def to_bytes(self) -> bytes:
        """The whole model, in a versioned and checksummed format that every later release reads."""
        learner = self._learner
        meta: dict[str, Any] = {
            "settings": self._settings,
            "features": learner and learner.features,
        }
        meta |= {"coding": self._coding} if self._coding else {}
        return container.pack(meta, state_of(learner) if learner else {})

    @classmethod
    def from_bytes(cls, data: bytes) -> "OnlineDebiasedLasso":
        """Open what ``to_bytes`` wrote. No code in it is run."""
        version, meta, arrays = container.unpack(data)
        try:
            model = cls._with(msgspec.convert(meta.get("settings"), ModelSettings))
            features = msgspec.convert(meta.get("features"), tuple[str, ...] | None)
            model._coding = msgspec.convert(meta.get("coding"), Coding | None)
        except msgspec.ValidationError as error:
            raise OdlassoError(f"the saved model is malformed: {error}") from None
        if features is not None:
            arrays = migrated(version, arrays, model._settings)
            model._learner = restored(model._settings, features, arrays)
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles and copies go through the saved format, so they outlive a release too."""
        return type(self).from_bytes, (self.to_bytes(),)

    @classmethod
    def _with(cls, settings: ModelSettings) -> "OnlineDebiasedLasso":
        # The constructor would check its defaults, which takes longer than a small window.
        model = cls.__new__(cls)
        model._settings, model._learner, model._coding = settings, None, None
        return model

    def _adopt(self, settings: ModelSettings) -> "OnlineDebiasedLasso":
        """Go on under other settings, if the sums so far allow them."""
        if settings != self._settings:
            saved, wanted = self._settings.binding(), settings.binding()
            if changed := [name for name in saved if saved[name] != wanted[name]]:
                first = changed[0]
                raise OdlassoError(
                    f"the settings contradict the saved model's {listing(changed)}: it has "
                    f"{first} {saved[first][:200]}, not {wanted[first][:200]}"
                )
            self._settings = settings
            if learner := self._learner:
                self._learner = restored(settings, learner.features, state_of(learner))
        return self

    def _widen(self, features: tuple[str, ...], groups: Mapping[str, Any]) -> None:
        """Go on with features that were 0 in all rows so far, and the groups that they join."""
        if self._learner and self._learner.features != features:
            self._settings = msgspec.structs.replace(self._settings, groups=dict(groups))
            self._learner = widened(self._learner, self._settings, features)

    def _merge(self, other: "OnlineDebiasedLasso", n_windows: int) -> None:
        """Its rows count as so many windows. With none, they join the last."""
        theirs = other._fitted()
        ours = self._learner or Learner(self._settings, theirs.features)
        union = Union.of(
            ours, theirs, self._coding if self._learner else other._coding, other._coding
        )
        with CORES.lent_to_solver(len(union.features)):
            theirs = union.theirs(theirs)
            add_learners(ours := union.ours(ours), theirs, n_windows)
        self._settings, self._coding, self._learner = union.settings, union.coding, ours

    def _update(self, batch: Batch, *, goes_on: bool = False) -> "OnlineDebiasedLasso":
        """``partial_fit`` for rows that have passed every check."""
        if len(batch.y):
            learner = self._learner or Learner(self._settings, features_of(batch))
            with CORES.lent_to_solver(len(learner.features)):
                X = aligned(batch.X, batch.features, learner.features)
                learner.update(batch if X is batch.X else replace(batch, X=X), goes_on=goes_on)
            self._learner = learner
        return self

    def _fitted(self) -> Learner:
        if self._learner is None:
            raise OdlassoError("the model has seen no rows yet; call partial_fit first")
        return self._learner


def saved_size(model: OnlineDebiasedLasso) -> int:
    """About ``len(model.to_bytes())``, at no cost."""
    return size_of(model._fitted())


def memory_size(model: OnlineDebiasedLasso) -> int:
    """About the bytes that it takes in Python, where no matrix is kept as a triangle."""
    return _OBJECT_BYTES + 2 * saved_size(model)


def windows_seen(model: OnlineDebiasedLasso) -> int:
    """``model.summary().window``, at no cost."""
    return model._fitted().n_windows


def _settings_from(**arguments: Any) -> ModelSettings:
    return validated(ModelSettings, _plain(arguments))


def _plain(value: Any) -> Any:
    """Arrays, ranges and NumPy's scalars as the built-in values that settings are made of."""
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return value
