"""A learner's state as named arrays.

The names below are the saved format. To add, drop or reshape one, add a step to ``migrations.py``,
and its axes to ``widening.py``.
A symmetric matrix is saved as NAME.triangle, its lower triangle by rows, or as NAME.factor.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtpttr, dtrttp

from odlasso._core.covariance.classical import Classical, SquaredWeights
from odlasso._core.covariance.clustered import Clustered
from odlasso._core.covariance.hac import TimeSpread
from odlasso._core.covariance.hc import White
from odlasso._core.covariance.lag_sums import LagSums
from odlasso._core.covariance.meat import Meat
from odlasso._core.covariance.residuals import Residuals
from odlasso._core.covariance.sandwich import Sandwich
from odlasso._core.covariance.smoothed import LongRun
from odlasso._core.covariance.windowed import WindowedScores
from odlasso._core.estimators.default import Default
from odlasso._core.estimators.identification import Identification
from odlasso._core.estimators.paper import Paper
from odlasso._core.estimators.path import LassoPath
from odlasso._core.estimators.precision import Precision
from odlasso._core.estimators.projection_sums import ProjectionSums
from odlasso._core.estimators.rank_capped import RankCapped
from odlasso._core.learner import Learner
from odlasso._core.models.glm.events import EventCounts
from odlasso._core.models.glm.linearised import Linearised, Point
from odlasso._core.models.glm.model import Glm
from odlasso._core.models.glm.raw import RawRows
from odlasso._core.models.glm.support import Support
from odlasso._core.models.regression import Regression
from odlasso._core.solvers.symmetric import mirror_lower_triangle
from odlasso._core.sums.dense import DenseGram
from odlasso._core.sums.factored import FactoredGram
from odlasso._core.sums.moments import Moments
from odlasso._core.sums.values import Values
from odlasso._core.watch.drift import Drift
from odlasso._core.watch.extremes import Extremes
from odlasso._core.watch.variance import UnequalVariance
from odlasso._core.watch.watch import Watch
from odlasso._data.batch import Floats
from odlasso._errors import OdlassoError
from odlasso._saved.container import Arrays
from odlasso._settings import ModelSettings

# For each kind of part: the saved name of each attribute that holds state.
_NAMES: dict[type, dict[str, str]] = {
    Learner: {"n_windows": "n_windows", "n_window": "n_window", "n_total": "n_total"},
    Regression: {},
    Moments: {
        "n_rows": "moments.n_rows",
        "total_weight": "moments.weight",
        "n_recent": "moments.n_recent",
        "squared_recency": "moments.squared_weight",
        "origin": "moments.origin",
        "mean": "moments.mean",
        "squares": "moments.squares",
        "truncated": "moments.truncated",
        "gram": "moments.gram",
    },
    LassoPath: {
        "slopes": "path.slopes",
        "intercepts": "path.intercepts",
        "chosen": "path.chosen",
        "penalty": "path.penalty",
        "prediction_error": "path.prediction_error",
        "converged": "path.converged",
    },
    Residuals: {
        "window_rss": "residuals.window_rss",
        "current_rss": "residuals.rss",
        "lagged": "residuals.lagged",
        "last": "residuals.last",
    },
    Values: {"lowest": "values.lowest", "highest": "values.highest", "zeros": "values.zeros"},
    Default: {
        "selection_signs": "selection.signs",
        "projection_signs": "projections.signs",
        "least_rss": "projections.least_rss",
    },
    Precision: {"matrix": "precision", "collinear": "precision.collinear"},
    Classical: {},
    SquaredWeights: {"gram": "squared_weights"},
    Sandwich: {"counts": "sandwich.counts"},
    Meat: {"gram": "meat"},
    White: {
        "held": "hc.held",
        "held_weights": "hc.held_weights",
        "folded_rss": "hc.folded_rss",
        "folded_weight": "hc.folded_weight",
        "past_slopes": "hc.past_slopes",
        "fit_variation": "hc.spread",
    },
    LongRun: {"memory": "hac.memory", "rss": "hac.rss"},
    TimeSpread: {"closeness": "hac.closeness", "memory": "hac.closeness_memory"},
    Glm: {"diverging": "glm.diverging", "converged": "glm.converged"},
    Linearised: {
        "cubes": "glm.cubes",
        "eta_products": "glm.pulls",
        "eta_moments": "glm.anchors",
        "excess": "glm.excess",
        "pending_decay": "glm.lag",
    },
    RawRows: {
        name: f"held.{name}"
        for name in ("columns", "y", "precisions", "offsets", "buckets", "recency")
    },
    EventCounts: {
        name: f"outcomes.{name}" for name in ("totals", "squared_events", "lowest", "highest")
    },
    Support: {name: f"support.{name}" for name in ("members", "signs", "dense", "everything")},
    Point: {"intercept": "point.intercept", "slopes": "point.slopes"},
    Clustered: {
        name: f"clusters.{name}"
        for name in ("weights", "squared_weights", "means", "within", "slopes")
    },
    Watch: {},
    Drift: {
        name: f"watch.drift.{name}"
        for name in (
            "starts",
            "scores",
            "variances",
            "totals",
            "squares",
            "lagged",
            "last",
            "since",
        )
    },
    UnequalVariance: {name: f"watch.spread.{name}" for name in ("leverage", "observed", "totals")}
    | {"observed_squares": "watch.spread.doubt"},
    Extremes: {
        name: f"watch.extremes.{name}" for name in ("largest", "windows", "total", "counts")
    },
    # The rest belong to the estimators that go window by window.
    Paper: {"totals": "paper.totals"},
    RankCapped: {"selection_signs": "selection.signs", "converged": "selection.converged"},
    ProjectionSums: {
        "signs": "projections.signs",
        "mean": "projections.mean",
        "cross": "projections.cross",
        "squares": "projections.squares",
        "converged": "projections.converged",
    },
    Identification: {"suspect": "identification.suspect", "collinear": "identification.collinear"},
    WindowedScores: {
        "assumed": "scores.assumed",
        "weighted": "scores.weighted",
        "observed": "scores.observed",
        "fourth": "scores.fourth",
    },
    LagSums: {"memory": "scores.lags.memory", "products": "scores.lags.products"},
}


def state_of(learner: Learner) -> Arrays:
    return {
        name: triangle_of(value) if name.endswith(".triangle") else value
        for name, value in _arrays(learner)
    }


def size_of(learner: Learner) -> int:
    """The bytes of ``state_of``, without making it."""
    return sum(
        4 * len(value) * (len(value) + 1) if name.endswith(".triangle") else value.nbytes
        for name, value in _arrays(learner)
    )


def triangle_of(matrix: Floats) -> Floats:
    return np.asarray(dtrttp(matrix.T)[0])


def _arrays(learner: Learner) -> Iterator[tuple[str, Any]]:
    for name, part, attribute in slots(learner):
        value = getattr(part, attribute)
        if isinstance(value, FactoredGram):
            yield f"{name}.factor", value.factor
        elif isinstance(value, DenseGram):
            yield f"{name}.triangle", value.matrix
        else:
            yield f"{name}.triangle" if attribute == "matrix" else name, np.asarray(value)


def restored(settings: ModelSettings, features: tuple[str, ...], arrays: Arrays) -> Learner:
    """Fill a new learner, whose own arrays say what shapes and types to expect."""
    truncated = _checked(arrays, "moments.truncated", np.asarray(False))
    learner, width = Learner(settings, features, truncated), len(features) + 1
    if (
        isinstance(estimator := learner.stored.estimator, Default)
        and "precision.triangle" in arrays
    ):
        estimator.precision = Precision(width)
    if isinstance(learner.model, Glm):
        learner.model.held = RawRows.blank(len(features), np.size(arrays.get("held.y", ())))
    for name, part, attribute in slots(learner):
        if name.startswith("watch.") and "watch.blank" in arrays:
            continue
        value, factor = getattr(part, attribute), arrays.get(f"{name}.factor")
        if isinstance(value, FactoredGram) and factor is not None and factor.ndim == 2:
            value.factor = _checked(arrays, f"{name}.factor", np.empty((width, factor.shape[1])))
        elif isinstance(value, FactoredGram | DenseGram):
            value = DenseGram(width)
            value.matrix = _symmetric(arrays, name, width)
        elif attribute == "matrix":
            value = _symmetric(arrays, name, width)
        else:
            value = _checked(arrays, name, np.asarray(value))
        setattr(part, attribute, value)
    return learner


def _symmetric(arrays: Arrays, name: str, width: int) -> Floats:
    triangle = _checked(arrays, f"{name}.triangle", np.empty(width * (width + 1) // 2))
    matrix: Floats = dtpttr(width, triangle)[0].T
    mirror_lower_triangle(matrix)
    return matrix


def _checked(arrays: Arrays, name: str, blank: Any) -> Any:
    saved = arrays.get(name)
    if saved is None or (saved.shape, saved.dtype.kind) != (blank.shape, blank.dtype.kind):
        raise OdlassoError(f"the saved model is malformed: {name} does not fit its settings")
    return saved.astype(blank.dtype) if saved.ndim else saved.item()


def slots(part: object) -> Iterator[tuple[str, object, str]]:
    """Each saved name, with the part and the attribute that hold it."""
    for attribute, name in _NAMES[type(part)].items():
        yield name, part, attribute
    for attribute, inner in vars(part).items():
        if type(inner) in _NAMES and not attribute.startswith("_"):
            yield from slots(inner)
