"""A learner with more features, which were 0 in all the rows so far. Its sums only gain zeros."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from odlasso._core.covariance.hc import White, rows_held
from odlasso._core.covariance.sandwich import Sandwich
from odlasso._core.estimators.default import Default
from odlasso._core.estimators.precision import Precision
from odlasso._core.learner import Learner
from odlasso._core.models.glm.model import Glm
from odlasso._core.models.glm.raw import RawRows
from odlasso._core.sums.dense import DenseGram
from odlasso._core.sums.factored import FactoredGram
from odlasso._core.sums.pairs import Pairs
from odlasso._data.batch import Ints
from odlasso._data.features import Targets
from odlasso._saved.arrays import slots
from odlasso._settings import ModelSettings

# Each saved array's axes: f runs over the features, w over those and y, t over the targets, and p
# over their pairs. v runs over the columns that are watched. A dot is any other.
_BY_AXES = {
    ".": "path.intercepts hc.held_weights glm.excess glm.anchors outcomes.totals held.y "
    "held.precisions held.offsets held.buckets held.recency clusters.weights "
    "clusters.squared_weights watch.drift.starts watch.spread.totals",
    "f": "precision.collinear hc.past_slopes identification.suspect identification.collinear "
    "glm.diverging glm.cubes glm.pulls support.members point.slopes clusters.slopes",
    ".f": "path.slopes outcomes.lowest outcomes.highest",
    "f.": "held.columns",
    "w": "moments.origin moments.mean moments.squares values.lowest values.highest values.zeros "
    "paper.totals",
    "v": "watch.drift.squares watch.drift.lagged watch.drift.last watch.drift.since "
    "watch.extremes.windows watch.extremes.total watch.extremes.counts",
    ".w": "selection.signs support.signs hac.memory",
    ".v": "watch.drift.scores watch.drift.variances watch.drift.totals",
    "w.": "hc.held clusters.means clusters.within",
    "v.": "watch.extremes.largest",
    "ww": "precision",
    "t": "projections.least_rss projections.mean projections.converged sandwich.counts "
    "hac.closeness hac.closeness_memory scores.fourth watch.spread.leverage "
    "watch.spread.observed watch.spread.doubt",
    "..t": "scores.lags.memory",
    "tw": "projections.signs projections.cross",
    "p": "projections.squares scores.assumed scores.weighted scores.observed",
    ".p": "scores.lags.products",
}
_AXES = {name: axes for axes, names in _BY_AXES.items() for name in names.split()}

# The places along an axis in the new array, and those in the old one that they come from.
_Moves = tuple[Ints, Ints]


def widened(old: Learner, settings: ModelSettings, features: tuple[str, ...]) -> Learner:
    """Features are matched by name. ``settings`` may have other groups. ``old`` is used up."""
    before, width = old.stored, len(features) + 1
    new, moments = Learner(settings, features, before.moments.truncated), before.moments
    if isinstance(before.estimator, Default) and isinstance(new.stored.estimator, Default):
        new.stored.estimator.precision = before.estimator.precision and Precision(width)
        noise = before.covariance.estimator if isinstance(before.covariance, Sandwich) else None
        if isinstance(noise, White) and moments.n_rows:
            noise.fold_down_to(moments, before.estimator.fit(moments), rows_held(width))
    moves = {
        "f": _matched(features, old.features),
        "w": _matched([*features, None], [*old.features, None]),
        "v": _matched(_watched(new), _watched(old)),
        "t": _matched(new.targets.names, old.targets.names),
        "p": _matched_pairs(new.targets, old.targets),
    }
    # What a column of zeros would have left, where that is not what a new learner has.
    fills: dict[str, Any] = {"values.zeros": moments.n_rows}
    if moments.n_rows:
        fills |= {"values.lowest": 0.0, "values.highest": 0.0}
        fills["sandwich.counts"] = moments.effective_rows
    if isinstance(old.model, Glm) and isinstance(new.model, Glm):
        new.model.held = RawRows.blank(len(features), len(old.model.held))
        for end in ("lowest", "highest"):
            seen = getattr(old.model.events, end)[:, :1]
            fills[f"outcomes.{end}"] = np.where(np.isfinite(seen), 0.0, seen)
    for (name, source, attribute), (_, target, _) in zip(slots(old), slots(new), strict=True):
        value, blank = getattr(source, attribute), getattr(target, attribute)
        if isinstance(value, FactoredGram):
            value.factor = _placed(np.zeros((width, value.rank)), value.factor, "w.", moves)
        elif isinstance(value, DenseGram):
            value.matrix = _placed(np.zeros((width, width)), value.matrix, "ww", moves)
        elif isinstance(value, np.ndarray):
            blank = np.full_like(blank, fills[name]) if name in fills else blank
            value = _placed(blank, value, _AXES[name], moves)
        setattr(target, attribute, value)
    return new


def _watched(learner: Learner) -> list[str | None]:
    return [*(learner.features[column] for column in learner.watch.columns[:-1]), None]


def _placed(blank: Any, value: Any, axes: str, moves: dict[str, _Moves]) -> Any:
    shared = map(np.arange, map(min, blank.shape, value.shape))
    along = [moves.get(axis, (same, same)) for axis, same in zip(axes, shared, strict=True)]
    to, source = zip(*along, strict=True)
    blank[np.ix_(*to)] = value[np.ix_(*source)]
    return blank


def _matched(new: Sequence[object], old: Sequence[object]) -> _Moves:
    place_of = {name: place for place, name in enumerate(old)}
    kept = [place for place, name in enumerate(new) if name in place_of]
    return np.array(kept, np.int64), np.array([place_of[new[place]] for place in kept], np.int64)


def _matched_pairs(new: Targets, old: Targets) -> _Moves:
    """A group that has just formed finds its one old member's product among the targets' own."""
    new_pairs, old_pairs = Pairs(new), Pairs(old)
    to, source = _matched(new.names, old.names)
    own = np.full(len(new.names), -1)
    own[to] = source
    sources = np.full(new_pairs.size, -1)
    sources[: len(own)] = own
    for group, members in new.groups.items():
        block = new_pairs.block(sources, group)
        np.fill_diagonal(block, own[members])
        if group in old.groups:
            inner_to, inner = _matched(own[members].tolist(), old.groups[group].tolist())
            before = old_pairs.block(np.arange(old_pairs.size), group)
            block[np.ix_(inner_to, inner_to)] = before[np.ix_(inner, inner)]
    return np.flatnonzero(sources >= 0), sources[sources >= 0]
