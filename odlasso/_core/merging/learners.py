"""Adding one model to another of the same features and settings."""

import numpy as np

from odlasso._core.estimators.default import Default
from odlasso._core.learner import Learner
from odlasso._core.merging.columns import move_origin
from odlasso._core.merging.regressions import add_regressions
from odlasso._core.merging.sums import Side
from odlasso._core.merging.watches import add_extremes, add_watches
from odlasso._core.models.glm.model import Glm
from odlasso._core.watch.fitted import Fitted
from odlasso._errors import OdlassoError
from odlasso._settings import ModelSettings


def refuse_ordered(settings: ModelSettings, what: str) -> None:
    ordered = {
        "the preset 'paper'": settings.preset == "paper",
        "cov_type 'hac'": settings.cov_type == "hac",
        "half_life": settings.half_life is not None,
        "max_rank": settings.max_rank is not None,
    }
    for name in filter(ordered.get, ordered):
        raise OdlassoError(f"{name} depends on the order of the rows, so it rules out {what}")


def add_learners(ours: Learner, theirs: Learner, n_windows: int) -> None:
    """``theirs`` is used up. Its rows count as so many windows; with none, they join the last."""
    windows = range(ours.n_windows + (n_windows > 0), ours.n_windows + n_windows + 1)
    ours.count(theirs.n_total, same_window=not n_windows)
    ours.n_windows = windows[-1]
    if not _n_rows(theirs):
        return
    if is_first := not _n_rows(ours):
        ours.stored.moments.origin = theirs.stored.moments.origin
    move_origin(theirs, ours.stored.moments.origin)
    rows, path, n_before = theirs.stored.moments, ours.path, _n_rows(ours)

    if isinstance(ours.model, Glm) and isinstance(theirs.model, Glm):
        # Sums cannot give a GLM's deviance, so the other model's own choice of penalty stands.
        path.chosen, path.prediction_error = theirs.path.chosen, theirs.path.prediction_error
        _add_glms(ours.model, theirs.model)
        ours.model.refit(path)
        fitted, glm = ours.model.fitted, theirs.model
        # A small model's own fit is too wild to judge its rows by.
        if len(glm.held):
            rows = glm.folded.with_rows(glm.family, glm.held, ours.model.point).moments
    else:
        if is_first:
            path.chosen = theirs.path.chosen
        else:
            contrasts = np.column_stack([-path.slopes, np.ones(len(path.slopes))])
            missed = rows.total_weight * (contrasts @ rows.mean - path.intercepts) ** 2
            path.judge(rows.gram.forms(contrasts).clip(min=0) + missed, rows.n_rows)
        add_regressions(regression := ours.stored, theirs.stored)
        moments, estimator = regression.moments, regression.estimator
        assert isinstance(estimator, Default)
        path.refit(moments, *estimator.tuning(moments))
        fit = estimator.fit(moments)
        fitted = Fitted(moments, fit.slopes, regression.noise, fit)

    side = Side(rows, rows.mean - fitted.moments.mean)
    by_cluster = ours.watch.by_cluster(fitted.moments, ours.regression.covariance)
    add_extremes(
        ours.watch,
        theirs.watch,
        side,
        n_before,
        fitted.moments,
        windows,
        isinstance(ours.model, Glm),
    )
    add_watches(ours.watch, theirs.watch, side, fitted, windows, by_cluster)


def _n_rows(learner: Learner) -> int:
    model = learner.model
    return model.n_rows if isinstance(model, Glm) else model.moments.n_rows


def _add_glms(ours: Glm, theirs: Glm) -> None:
    """Folded rows stay linearised where they were. Held rows stay raw, and so exact."""
    if theirs.n_rows > ours.n_rows:
        ours.point, ours.support = theirs.point, theirs.support
    add_regressions(ours.folded.regression, theirs.folded.regression)
    for name in ("cubes", "eta_products", "eta_moments", "excess"):
        setattr(ours.folded, name, getattr(ours.folded, name) + getattr(theirs.folded, name))
    ours.held = ours.held.followed_by(theirs.held, 1.0)
    mine, other = ours.events, theirs.events
    mine.totals += other.totals
    mine.squared_events += other.squared_events
    np.minimum(mine.lowest, other.lowest, out=mine.lowest)
    np.maximum(mine.highest, other.highest, out=mine.highest)
