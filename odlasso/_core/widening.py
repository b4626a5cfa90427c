"""A learner with more features, which were 0 in all the rows so far. Its sums only gain zeros."""

from collections.abc import Mapping, Sequence

import numpy as np

from odlasso._arrays import Ints
from odlasso._core.learner import Learner
from odlasso._core.state.axes import COLUMNS, FEATURES, PAIRS, TARGETS, WATCHED
from odlasso._core.state.fields import Moves
from odlasso._core.state.stateful import add_optional_parts, declared
from odlasso._core.sums.pairs import Pairs
from odlasso._data.features import Targets
from odlasso._settings import ModelSettings


def widened(old: Learner, settings: ModelSettings, features: tuple[str, ...]) -> Learner:
    """Features are matched by name. ``settings`` may have other groups. ``old`` is used up."""
    regression, moments = old.stored, old.stored.moments
    for part in old.walk():
        part.before_widening(moments, lambda: regression.fit, len(features) + 1)
    new = Learner(settings, features, moments.truncated, controls=old.control_kind)
    present = list(declared(old))
    add_optional_parts(new, len(features), [field for _, _, field in present].__contains__)
    moves: Moves = {
        FEATURES: _matched(features, old.features),
        COLUMNS: _matched([*features, None], [*old.features, None]),
        WATCHED: _matched(_watched(new), _watched(old)),
        TARGETS: _matched(new.targets.names, old.targets.names),
        PAIRS: _matched_pairs(new.targets, old.targets),
    }
    for (source, name, field), (target, _, _) in zip(present, declared(new), strict=True):
        fill = field.of_zeros(source, moments) if field.of_zeros else field.start
        blank, value = getattr(target, name), getattr(source, name)
        setattr(target, name, field.widened(blank, value, moves, fill))
    return new


def fill_past(learner: Learner, constants: Mapping[str, float]) -> None:
    """These new features had such a value in all rows so far, and not 0.

    All that is kept is measured from the origin, so only that moves.
    """
    moments = learner.stored.moments
    for name, value in constants.items():
        moments.origin[place := learner.features.index(name)] = value
        if moments.values:
            moments.values.zeros[place] = 0


def _watched(learner: Learner) -> list[str | None]:
    return [*(learner.features[column] for column in learner.watch.columns[:-1]), None]


def _matched(new: Sequence[object], old: Sequence[object]) -> tuple[Ints, Ints]:
    place_of = {name: place for place, name in enumerate(old)}
    kept = [place for place, name in enumerate(new) if name in place_of]
    return np.array(kept, np.int64), np.array([place_of[new[place]] for place in kept], np.int64)


def _matched_pairs(new: Targets, old: Targets) -> tuple[Ints, Ints]:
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
