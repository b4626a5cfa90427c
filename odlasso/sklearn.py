"""The model as scikit-learn estimators, for pipelines and cross-validation.

>>> import numpy as np
>>> rng = np.random.default_rng(0)
>>> X = rng.normal(size=(200, 300))
>>> regressor = DebiasedLassoRegressor().fit(X, 2 * X[:, 7] + rng.normal(size=200))
>>> regressor.summary().confirmed
('x7',)
"""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from odlasso import OdlassoError, OnlineDebiasedLasso, Result
from odlasso._arrays import Floats
from odlasso._settings import Adjustment, Column, CovType, FamilyName, Method, ModelSettings
from odlasso._sources.frames.frame import Frame

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.metrics import d2_tweedie_score
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        "odlasso.sklearn needs scikit-learn 1.6 or later: pip install 'scikit-learn>=1.6'"
    ) from error

__all__ = ["DebiasedLassoClassifier", "DebiasedLassoRegressor", "DebiasedPoissonRegressor"]

_DEFAULTS = ModelSettings()


class _Estimator(BaseEstimator):  # type: ignore[misc]
    """The parameters are those of ``OnlineDebiasedLasso``, which is ``model_`` once fitted.

    ``coef_`` and ``intercept_`` are the lasso's coefficients, which ``predict`` uses. ``summary()``
    has the debiased estimates and their intervals.
    """

    _family: ClassVar[FamilyName]
    model_: OnlineDebiasedLasso
    # For an estimator that was pickled without them.
    missing: Literal["indicator"] | None = None
    reference: Mapping[str, object] | None = None

    def __init__(
        self,
        *,
        formula: str | None = None,
        missing: Literal["indicator"] | None = None,
        reference: Mapping[str, object] | None = None,
        method: Method = _DEFAULTS.method,
        cov_type: CovType = _DEFAULTS.cov_type,
        anytime: bool = _DEFAULTS.anytime,
        infer: Iterable[Column] | None = None,
        level: float = _DEFAULTS.level,
        p_adjust: Adjustment = _DEFAULTS.p_adjust,
        groups: Mapping[str, Iterable[Column]] | None = None,
        half_life: float | str | None = None,
        max_rank: int | None = None,
        max_model_mb: float = _DEFAULTS.max_model_mb,
    ) -> None:
        self.formula = formula
        self.missing = missing
        self.reference = reference
        self.method = method
        self.cov_type = cov_type
        self.anytime = anytime
        self.infer = infer
        self.level = level
        self.p_adjust = p_adjust
        self.groups = groups
        self.half_life = half_life
        self.max_rank = max_rank
        self.max_model_mb = max_model_mb

    def fit(self, X: Any, y: Any, **per_row: Any) -> Any:
        """Fit a new model, with these rows as one window. ``per_row`` is as for ``partial_fit``."""
        if self.__sklearn_is_fitted__():
            del self.model_
        return self.partial_fit(X, y, **per_row)

    def partial_fit(self, X: Any, y: Any, **per_row: Any) -> Any:
        """One more window. ``per_row`` may have ``sample_weight``, ``offset``, ``clusters`` and
        ``times``.

        They are not in the signature, because scikit-learn would then assume that a weight of k
        equals k repeated rows. Here it gives the same estimates, but other standard errors and
        another penalty.
        """
        return self._take(*self._validated(X, y), per_row)

    def summary(self) -> Result:
        """The estimates, standard errors, intervals and warnings, from all rows so far."""
        check_is_fitted(self)
        return self.model_.summary()

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.input_tags.allow_nan = True, self.missing is not None
        return tags

    @property
    def _of_arrays(self) -> dict[str, Any]:
        return {"accept_sparse": "csr", "ensure_all_finite": "allow-nan" if self.missing else True}

    def _validated(self, X: Any, y: Any) -> tuple[Any, Any]:
        """A table goes on as it is, with its types, its names and its index."""
        options = {"reset": not self.__sklearn_is_fitted__()}
        if Frame.of(X) is None:
            options |= {"y_numeric": isinstance(self, RegressorMixin)}
            return tuple(validate_data(self, X, y, **self._of_arrays, **options))
        validate_data(self, X, y, skip_check_array=True, **options)
        if not X.shape[0]:
            raise OdlassoError("X has no rows")
        return X, y

    def _take(self, X: Any, y: Any, per_row: dict[str, Any]) -> Any:
        model = getattr(self, "model_", None)
        model = model or OnlineDebiasedLasso(family=self._family, **self.get_params())
        self.model_ = model.partial_fit(X, y, **per_row)
        learner = model._fitted()
        self.coef_, self.intercept_ = learner.path.lasso.copy(), learner.intercept
        return self

    def _rows(self, X: Any) -> Any:
        check_is_fitted(self)
        options = self._of_arrays if Frame.of(X) is None else {"skip_check_array": True}
        return validate_data(self, X, reset=False, **options)


class DebiasedLassoRegressor(RegressorMixin, _Estimator):  # type: ignore[misc]
    """Linear regression. Its parameters are those of ``OnlineDebiasedLasso``."""

    _family: ClassVar[FamilyName] = "gaussian"

    def predict(self, X: Any, offset: Any = None) -> Floats:
        rows = self._rows(X)
        return self.model_.predict(rows, offset)


class DebiasedPoissonRegressor(DebiasedLassoRegressor):
    """Log-linear regression for counts. Its parameters are those of ``OnlineDebiasedLasso``."""

    _family = "poisson"

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the deviance that is explained, as for scikit-learn's PoissonRegressor."""
        return float(d2_tweedie_score(y, self.predict(X), sample_weight=sample_weight, power=1))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


class DebiasedLassoClassifier(ClassifierMixin, _Estimator):  # type: ignore[misc]
    """Logistic regression for two classes, of which ``classes_[1]`` is the event.

    Its parameters are those of ``OnlineDebiasedLasso``.
    """

    _family = "binomial"

    def partial_fit(self, X: Any, y: Any, classes: Any = None, **per_row: Any) -> Any:
        """Take one more window. The first needs ``classes``, unless its y has both classes."""
        X, y = self._validated(X, y)
        check_classification_targets(labels := column_or_1d(y, warn=True))
        known = self.classes_ if self.__sklearn_is_fitted__() else None
        found = np.unique(labels) if known is None else known
        found = found if classes is None else np.unique(classes)
        if known is not None and not np.array_equal(found, known):
            raise OdlassoError(f"classes is {found}, and was {known} before")
        if len(found) > 2:
            raise OdlassoError(f"Only binary classification is supported. y has {found}.")
        if len(found) < 2:
            raise OdlassoError(f"y has one class only, {found}; give both as classes")
        if len(strangers := np.setdiff1d(labels, found)):
            raise OdlassoError(f"y has {strangers}, and the classes are {found}")
        events = (labels == found[1]).astype(np.float64)
        # A Series keeps its index, which the model holds against that of X.
        self._take(X, type(y)(events, index=y.index) if hasattr(y, "iloc") else events, per_row)
        self.classes_: Any = found
        self.coef_, self.intercept_ = self.coef_[None], np.array([self.intercept_])
        return self

    def decision_function(self, X: Any, offset: Any = None) -> Floats:
        """The log odds of ``classes_[1]``."""
        rows = self._rows(X)
        return self.model_._linear(rows, offset)

    def predict_proba(self, X: Any, offset: Any = None) -> Floats:
        rows = self._rows(X)
        event = self.model_.predict(rows, offset)
        return np.column_stack([1 - event, event])

    def predict(self, X: Any, offset: Any = None) -> Any:
        is_event = self.decision_function(X, offset) > 0
        return self.classes_[is_event.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
