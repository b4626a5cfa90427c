"""The estimator that the library, the command line and the Flink job all run."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import ArrayLike

from odlasso import _control_limits as control_limits
from odlasso._arguments import columns_from, settings_from
from odlasso._arrays import Floats
from odlasso._columns.settings import ColumnSettings
from odlasso._core.footprint import refuse_oversize
from odlasso._core.gram.dense import SMALL
from odlasso._core.gram.factored import starts_factored
from odlasso._core.learner import Learner
from odlasso._core.solvers.threads import CORES
from odlasso._core.widening import fill_past, widened
from odlasso._data.batch import Batch
from odlasso._data.features import aligned, features_of, with_terms_expanded
from odlasso._data.inputs import refuse_unsuited, unaligned, with_sparse_controls
from odlasso._data.roles import PREDICTING_ROLES
from odlasso._encoding import levels
from odlasso._encoding.coding import Coding
from odlasso._encoding.experiment import names_in
from odlasso._errors import OdlassoError, listing
from odlasso._families.family import FAMILIES
from odlasso._merging import Union, recoded
from odlasso._readout import contrasts, predictions
from odlasso._readout.readout import Readout
from odlasso._result import Contrast, Result
from odlasso._saved import container
from odlasso._saved.arrays import restored, size_of, state_of
from odlasso._saved.container import Arrays
from odlasso._saved.migrations import migrated
from odlasso._settings import (
    Adjustment,
    Column,
    CovType,
    FamilyName,
    Method,
    ModelSettings,
)
from odlasso._sources.frames.intake import Intake, Reader
from odlasso._sources.frames.times import with_times

_DEFAULTS = ModelSettings()
_NO_COLUMNS = ColumnSettings()
# The settings of columns that the library takes.
_READING = ("formula", "missing", "reference", "treatment", "segments", "sparse_controls")
_OBJECT_BYTES = 12_000


class OnlineDebiasedLasso:
    """Estimates, standard errors and confidence intervals for a regression, window by window.

    The model keeps running sums, so neither its size nor the time a window takes grows with the
    stream. There may be more features than rows.

    Parameters
    ----------
    formula
        Transforms and interactions of a table's columns, such as ``"np.log(y) ~ a * C(b)"``.
        If it has no left side, pass y to ``partial_fit``. Ids after a ``|`` are absorbed as fixed
        effects, as in ``"y ~ x | user + week"``: each level has an effect, which is not reported.
    sparse_controls
        Columns of text, lists or categories to control for. They may have very many values, and
        the model selects the few that matter.
    missing
        ``"indicator"`` keeps rows with missing values: a numeric column gains an indicator of
        them, and a category gains the level ``(missing)``. Otherwise a missing value is an error.
    reference
        The reference level of some categories, such as ``{"arm": "A"}``.
    treatment
        The column of an experiment's arms. Each result then has ``effects``: every arm against the
        reference, averaged over all rows. Only the formula's terms are covariates.
    segments
        Categories whose levels each get effects of their own.
    split
        The arms' planned shares, such as ``{"A": 1, "B": 1}``. Results warn if the actual shares
        differ.
    contrasts
        Named weighted sums of coefficients to report in every result. Each is written like the
        argument of the method ``contrast``.
    family
        ``"gaussian"`` is the linear model. ``"binomial"`` is the logistic one, for a yes or no or a
        share. ``"poisson"`` is the log-linear one, for counts.
    method
        ``"auto"`` gives least squares, or maximum likelihood, once there are enough rows, and the
        debiased lasso before that. ``"lasso"`` keeps the debiased lasso throughout. A result's
        ``method`` says which was used.
    cov_type
        The kind of standard errors: ``"classical"``; ``"hc"`` for noise of unequal variance;
        ``"hac"`` for noise that is autocorrelated too; ``"clustered"`` for rows that depend on each
        other within clusters. The default is ``"classical"``, and ``"hc"`` with a treatment.
    anytime
        Widens the intervals and tests, so that they stay valid however often you look. A result's
        ``confirmed`` has that guarantee either way. ``anytime`` is also an attribute, which can be
        changed at any time. The default is False, and True with a treatment.
    infer
        The coefficients to report, in this order, by name or column index. A category's name
        stands for all its levels. The other features stay in the model, but cost less time and
        memory. ``targets`` is another name for this parameter.
    level
        The confidence level.
    p_adjust
        The correction for multiple testing. ``"holm"`` bounds the chance of any false selection;
        ``"bh"`` and ``"by"`` bound the false discovery rate.
    groups
        Named sets of coefficients, each tested jointly against zero.
    half_life
        The number of rows after which a row's weight has halved, or a duration such as ``"3d"``.
        A duration needs ``times`` in ``partial_fit``, and the rows may then come in any order. With
        None, the model never forgets.
    max_rank
        Keeps the Gram matrix at this rank, which bounds a very wide model's memory. Past that many
        rows the results are approximate, and carry the warning ``approximate``.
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
        formula: str | None = None,
        sparse_controls: Iterable[str] | None = None,
        missing: Literal["indicator"] | None = None,
        reference: Mapping[str, object] | None = None,
        treatment: str | None = None,
        segments: Iterable[str] | None = None,
        split: Mapping[Any, float] | None = None,
        contrasts: Mapping[str, Mapping[str, float] | str] | None = None,
        family: FamilyName = _DEFAULTS.family,
        method: Method = _DEFAULTS.method,
        cov_type: CovType | None = None,
        anytime: bool | None = None,
        infer: Iterable[Column] | None = None,
        level: float = _DEFAULTS.level,
        p_adjust: Adjustment = _DEFAULTS.p_adjust,
        groups: Mapping[str, Iterable[Column]] | None = None,
        half_life: float | str | timedelta | None = None,
        max_rank: int | None = None,
        max_model_mb: float = _DEFAULTS.max_model_mb,
        targets: Iterable[Column] | None = None,
    ) -> None:
        settings = settings_from(
            family=family,
            method=method,
            cov_type=cov_type,
            anytime=anytime,
            infer=infer,
            targets=targets,
            level=level,
            p_adjust=p_adjust,
            groups=groups or {},
            contrasts=contrasts,
            split=split,
            treatment=treatment,
            half_life=half_life,
            max_rank=max_rank,
            max_model_mb=max_model_mb,
        )
        given = formula, missing, reference, treatment, segments, sparse_controls
        reading = dict(zip(_READING, given, strict=True))
        self._start(settings, columns_from(settings, **reading))

    def _start(self, settings: ModelSettings, columns: ColumnSettings) -> None:
        self._settings, self._columns, self._is_trusted = settings, columns, True
        self._learner: Learner | None = None
        # How raw columns became the features, if the rows came from a table, a file or events.
        self._coding: Coding | None = None
        self._readout = Readout()

    @classmethod
    def paper(cls, lambdas: Iterable[float] | None = None, **options: Any) -> "OnlineDebiasedLasso":
        """The estimator of Han, Luo, Lin and Huang, for centred data of unit variance.

        ``lambdas`` is its grid of penalties, 0.15, 0.2, 0.25 and 0.3 unless given. ``options`` are
        the constructor's.
        """
        reading = {name: options.pop(name, None) for name in _READING}
        settings = settings_from(preset="paper", lambdas=lambdas, **options)
        return cls._with(settings, columns_from(settings, **reading))

    @property
    def anytime(self) -> bool:
        return self._settings.anytime

    @anytime.setter
    def anytime(self, value: bool) -> None:
        checked = settings_from(anytime=value).anytime
        self._adopt(msgspec.structs.replace(self._settings, anytime=checked))

    def partial_fit(
        self,
        X: Any,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        clusters: ArrayLike | None = None,
        times: Any = None,
        sparse_controls: Any = None,
    ) -> "OnlineDebiasedLasso":
        """Take one window: X of shape (rows, features), and y with a value per row.

        X is an array, a SciPy sparse matrix, or a pandas, polars or Arrow table, whose text and
        categorical columns become indicators. Without y, the formula's response is taken from X.

        A ``sample_weight`` of k says that y is the mean of k observations, such as the share of
        successes in k trials, and so has 1/k of the variance of one observation. An ``offset`` is a
        term whose coefficient is known to be 1, such as the logarithm of an exposure. ``clusters``
        has each row's cluster id, a number or text, for ``cov_type="clustered"``. ``times`` says
        when each row happened, in UTC unless a time has a zone. Results then say when a drift
        began, and warn if rows out of order could mislead. ``sparse_controls`` is a SciPy sparse
        matrix with as many rows as X, and any number of columns.

        The first window fixes the columns, and those of a later table are matched by name. A
        category may gain levels at any time. An empty window changes nothing. Neither does one that
        raises ``OdlassoError``.
        """
        given = _given(weight=sample_weight, offset=offset, cluster_by=clusters)
        intake = self._reader().window(X, y, given)
        intake.rows = with_sparse_controls(intake.rows, sparse_controls)
        if times is not None:
            intake.rows = with_times(intake.rows, X, times)
        elif self._settings.half_life_millis and len(intake.rows.y):
            raise OdlassoError("half_life is a duration, so each row needs its time; give times=")
        rows, learner, settings = intake.rows, self._learner, self._settings
        if clusters is not None and settings.cov_type != "clustered":
            raise OdlassoError("clusters needs a model with cov_type='clustered'")
        refuse_unsuited(rows, settings)
        if not len(rows.y):
            return self
        if intake.coding and intake.coding is not self._coding:
            settings = recoded(settings, self._coding, intake.coding)
        if not learner or intake.coding or starts_factored(settings, intake.width):
            features = learner.features if learner and not intake.coding else rows.features
            n_rows = len(rows.y) + (learner.n_total if learner else 0)
            refuse_oversize(with_terms_expanded(settings, features), intake.width, n_rows)
        control_limits.refuse_rows(settings, learner, rows, intake.width)
        odd = unaligned(
            X, y=y, sample_weight=sample_weight, offset=offset, clusters=clusters, times=times
        )
        news = []
        if coding := intake.coding:
            news = levels.news(self._coding or coding, coding)
            self._widen(coding.model_features, settings.groups, coding)
        self._settings = settings
        for number, piece in enumerate(intake.pieces()):
            self._update(piece, same_window=number > 0)
        self._readout.news = news
        if not learner and isinstance(name := getattr(y, "name", None), str):
            self._readout.response = name or None
        for name in odd:
            self._readout.unaligned.setdefault(name, self._fitted().n_windows)
        return self

    def merge(self, other: "OnlineDebiasedLasso") -> "OnlineDebiasedLasso":
        """Take in all the rows of a model that was fitted separately, with the same settings.

        Features are matched by name. An indicator that one model lacks counts as 0 in its rows.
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
        if other._learner and (self._learner or self._columns.treatment):
            for own, different in zip(self._experiment(), other._experiment(), strict=True):
                if own != different:
                    raise OdlassoError(
                        f"the models differ in treatment or segments: {own} and {different}"
                    )
        if self._learner and other._learner and not (self._coding and other._coding):
            for formula in filter(None, (self._columns.formula, other._columns.formula)):
                raise OdlassoError(f"only one of the models has the formula {formula!r}")
        self._settings.refuse_ordered("merging")
        if other._learner:
            control_limits.refuse_merge(self._learner, other._learner)
            self._merge(other, other._learner.n_windows)
        return self

    def summary(self) -> Result:
        """The estimates, standard errors, intervals and warnings, from all rows so far."""
        learner = self._fitted()
        # BLAS starts no threads for so little.
        is_plain = self._settings.cov_type == "classical" and not learner.controlled
        if len(learner.features) < SMALL and is_plain:
            return self._readout.result(learner, self._coding)
        with CORES.lent_to_solver(len(learner.features)):
            return self._readout.result(learner, self._coding)

    def predict(
        self, X: Any, offset: ArrayLike | None = None, sparse_controls: Any = None
    ) -> Floats:
        """The predicted mean of y for each row of X: a value, a probability or a rate.

        It uses the result's ``lasso`` coefficients, and the effects of any absorbed ids and sparse
        controls. X is as for ``partial_fit``, and needs no response. A model that was fitted with
        an offset warns if it gets none.
        """
        return self._mean(self._linear(X, offset, sparse_controls))

    def predict_interval(
        self,
        X: Any,
        kind: Literal["mean", "observation"] = "mean",
        offset: ArrayLike | None = None,
    ) -> Floats:
        """A lower and an upper bound for each row of X: of the mean of y, or of one new y.

        The bounds come from the result's ``estimate``, whereas ``predict`` uses its ``lasso``. If
        the data so far cannot give an interval for a row, it gets NaN, and a warning says why.
        """
        if kind not in ("mean", "observation"):
            raise OdlassoError(f"kind must be 'mean' or 'observation', not {kind!r}")
        if self._fitted().controlled:
            raise OdlassoError(
                "the effects of absorbed ids and sparse controls have no standard errors, so a "
                "prediction has no interval; contrast() gives an interval for the features' part "
                "of it"
            )
        intake = self._to_predict(X, offset, "gives them no interval", stacklevel=3)
        with CORES.lent_to_solver(intake.width):
            bounds, told = predictions.intervals(self._fitted(), intake.pieces(), kind)
        bounds[intake.unseen] = np.nan
        _warn(told)
        return bounds

    def covariance(self) -> Floats:
        """The covariance matrix of the estimates, in the order of the result's ``features``.

        A coefficient that has no estimate has NaN in its row and column.
        """
        with self._reported() as learner:
            matrix, told = contrasts.covariance(learner)
        _warn(told)
        return matrix

    def contrast(self, weights: Mapping[Any, float] | str | ArrayLike) -> Contrast:
        """A weighted sum of coefficients, with its interval and the test that it is zero.

        ``weights`` is such as ``{"arm[B]": 1, "arm[C]": -1}`` or ``"arm[B] - arm[C]"``, or has a
        number for each of the result's ``features``. If the data so far cannot estimate the sum, it
        is NaN, and a warning says why.

        >>> X = np.random.default_rng(0).normal(size=(500, 3))
        >>> model = OnlineDebiasedLasso().partial_fit(X[:, :2], X @ [3, 1, 1])
        >>> found = model.contrast({"x0": 1, "x1": -1})
        >>> found.ci_lower < 2 < found.ci_upper
        True
        """
        with self._reported() as learner:
            found, told = contrasts.asked(learner, self._coding, weights)
        _warn(told)
        return found

    def to_bytes(self) -> bytes:
        """The whole model, in a versioned and checksummed format that every later release reads."""
        return container.pack(*self._parts())

    @classmethod
    def from_bytes(cls, data: bytes, trusted: bool = False) -> "OnlineDebiasedLasso":
        """Open what ``to_bytes`` wrote. No code in it is run.

        The model's formula is evaluated later, when you pass it a table. A formula can hold any
        Python code, so one that is more than arithmetic is refused unless ``trusted`` is true.
        """
        model = cls._of_parts(*container.unpack(data))
        model._is_trusted = trusted
        return model

    def _parts(self) -> tuple[dict[str, Any], Arrays]:
        learner = self._learner
        meta: dict[str, Any] = {
            "settings": self._settings,
            "features": learner and learner.features,
        }
        optional = {"coding": self._coding} | {of: getattr(self._columns, of) for of in _READING}
        of_readout, arrays = self._readout.saved()
        meta |= {name: value for name, value in optional.items() if value} | of_readout
        return meta, {**state_of(learner), **arrays} if learner else {}

    @classmethod
    def _of_parts(cls, version: int, meta: dict[str, Any], arrays: Arrays) -> "OnlineDebiasedLasso":
        """It is not trusted."""
        try:
            reading = {name: meta[name] for name in _READING if name in meta}
            settings = msgspec.convert(meta.get("settings"), ModelSettings)
            model = cls._with(settings, msgspec.convert(reading, ColumnSettings))
            features = msgspec.convert(meta.get("features"), tuple[str, ...] | None)
            model._coding = msgspec.convert(meta.get("coding"), Coding | None)
            if features is not None:
                model._learner = restored(settings, features, migrated(version, arrays, settings))
            model._readout = Readout.restored(meta, arrays, model._learner, model._coding)
        except OdlassoError:
            raise
        except (msgspec.ValidationError, ValueError) as error:
            raise OdlassoError(f"the saved model is malformed: {error}") from None
        model._is_trusted = False
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles and copies go through the saved format, so they outlive a release too."""
        return type(self).from_bytes, (self.to_bytes(), self._is_trusted)

    @classmethod
    def _with(
        cls, settings: ModelSettings, columns: ColumnSettings = _NO_COLUMNS
    ) -> "OnlineDebiasedLasso":
        # The constructor would check its defaults, which takes longer than a small window.
        model = cls.__new__(cls)
        model._start(settings, columns)
        return model

    def _experiment(self) -> tuple[str | None, list[str]]:
        """The treatment's column and the segments'."""
        named = self._columns.treatment, self._columns.segments
        treatment, segments = names_in(self._coding) if self._coding else named
        return treatment, list(segments)

    def _reader(self) -> Reader:
        features = self._learner.features if self._learner else ()
        return Reader(self._settings, features, self._coding, self._columns, self._is_trusted)

    @contextlib.contextmanager
    def _reported(self) -> Iterator[Learner]:
        learner = self._fitted()
        with (
            CORES.lent_to_solver(len(learner.features)),
            self._readout.at_means(learner, self._coding) as recentred,
        ):
            yield recentred

    def _to_predict(self, X: Any, offset: ArrayLike | None, unseen: str, stacklevel: int) -> Intake:
        """``unseen`` says what is done for a level that has had no rows."""
        self._fitted()
        intake = self._reader().to_predict(X, _given(offset=offset), self._empty_features())
        for told in intake.remarks:
            warnings.warn(f"{told}, and {unseen}", stacklevel=stacklevel)
        if intake.rows.offsets is None and (missing := self._offset_in_use()):
            warnings.warn(
                f"the model was fitted with {missing}, but got none here, so it assumes an offset "
                "of 0 or an exposure of 1. Give offset=, which may be 0",
                stacklevel=stacklevel,
            )
        return intake

    def _linear(self, X: Any, offset: ArrayLike | None, sparse_controls: Any = None) -> Floats:
        intake = self._to_predict(
            X, offset, "treats those rows as having the reference level", stacklevel=4
        )
        learner, intake.rows = self._fitted(), with_sparse_controls(intake.rows, sparse_controls)
        control_limits.refuse_other_kind(learner.control_kind, intake.rows.control_kind)
        if learner.controlled and (count := learner.controlled.controls.n_unseen(intake.rows)):
            warnings.warn(
                f"{count:,} of the rows have a new level of an absorbed id, and are predicted "
                "with the effect of an average level",
                stacklevel=3,
            )
        return np.concatenate([np.empty(0), *map(learner.linear_predictor, intake.pieces())])

    def _empty_features(self) -> set[str]:
        """Only a model that keeps gaps has a use for them."""
        if not (self._coding and self._coding.keeps_gaps):
            return set()
        moments, features = self._fitted().regression.moments, self._fitted().features
        is_empty = ~moments.varying & (moments.origin + moments.mean < 0.5)
        # A pending factor's own indicator may be no feature yet, but it has had gaps.
        pending = self._coding.constant_features
        return {features[at] for at in np.flatnonzero(is_empty[:-1])}.difference(pending)

    def _offset_in_use(self) -> str | None:
        roles = self._coding.roles if self._coding else {}
        named = [f"the {role} {name!r}" for role, name in roles.items() if role in PREDICTING_ROLES]
        return " and ".join(named) or ("an offset" if self._fitted().metadata.n_offsets else None)

    def _mean(self, eta: Floats) -> Floats:
        return FAMILIES[self._settings.family].link.mean(eta)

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

    def _widen(
        self, features: tuple[str, ...], groups: Mapping[str, Any], coding: Coding | None = None
    ) -> None:
        """Go on with features that were constant so far, their groups, and their ``coding``."""
        if self._learner and self._learner.features != features:
            self._settings = msgspec.structs.replace(self._settings, groups=dict(groups))
            self._learner = widened(self._learner, self._settings, features)
        if self._learner and coding and self._coding and self._coding.has_pending:
            earlier = self._coding.constant_features.items()
            constants = {name: value for name, value in earlier if name in coding.features}
            fill_past(self._learner, constants)
            self._readout.fill_past(constants, self._learner.n_total)
        self._coding = coding or self._coding

    def _merge(self, other: "OnlineDebiasedLasso", n_windows: int) -> None:
        """Its rows count as so many windows. With none, they join the last."""
        theirs = other._fitted()
        ours = self._learner or Learner(
            self._settings, theirs.features, controls=theirs.control_kind
        )
        union = Union.of(
            ours, theirs, self._coding if self._learner else other._coding, other._coding
        )
        with CORES.lent_to_solver(len(union.features)):
            theirs = union.theirs(theirs)
            ours = union.ours(ours)
            decays = ours.fade_to(theirs), theirs.fade_to(ours)
            ours.absorb(theirs, n_windows)
        if self._learner is None:
            self._columns, self._is_trusted = other._columns, other._is_trusted
        self._settings, self._coding, self._learner = union.settings, union.coding, ours
        self._readout.merge(other._readout, ours, n_windows, union.coding, union.swaps, decays)

    def _update(self, batch: Batch, *, same_window: bool = False) -> "OnlineDebiasedLasso":
        """``partial_fit`` for rows that have passed every check."""
        if len(batch.y):
            learner = self._learner or Learner(
                self._settings, features_of(batch), controls=batch.control_kind
            )
            X = aligned(batch.X, batch.features, learner.features)
            batch = batch if X is batch.X else replace(batch, X=X)
            if same_window or not learner.update_if_small(batch):
                with CORES.lent_to_solver(len(learner.features)):
                    learner.update(batch, same_window=same_window)
            self._learner = learner
            self._readout.add(batch, learner, self._coding)
        return self

    def _bulk_update(self, batch: Batch, size: int) -> None:
        """Whole windows of this size, whose results nobody sees."""
        with CORES.lent_to_solver(len((learner := self._fitted()).features)):
            for rows in learner.bulk_update(batch, size):
                self._readout.add(rows, learner, self._coding)

    def _fitted(self) -> Learner:
        if self._learner is None:
            raise OdlassoError("the model has seen no rows yet; call partial_fit first")
        return self._learner


def _warn(texts: Iterable[str]) -> None:
    for text in texts:
        warnings.warn(text, stacklevel=3)


def _given(**by_role: Any) -> dict[str, Any]:
    return {role: values for role, values in by_role.items() if values is not None}


def saved_size(model: OnlineDebiasedLasso) -> int:
    """About ``len(model.to_bytes())``, at no cost."""
    return size_of(model._fitted()) + model._readout.n_bytes


def memory_size(model: OnlineDebiasedLasso) -> int:
    """About the bytes that it takes in Python, where no matrix is kept as a triangle."""
    return _OBJECT_BYTES + 2 * saved_size(model)


def windows_seen(model: OnlineDebiasedLasso) -> int:
    """``model.summary().window``, at no cost."""
    return model._fitted().n_windows
