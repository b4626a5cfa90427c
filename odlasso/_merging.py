"""Bringing a model to more features: for a new level, or to add the sums of another."""

from collections.abc import Collection
from dataclasses import dataclass

import msgspec
import numpy as np

from odlasso._core.footprint import refuse_oversize
from odlasso._core.learner import Learner
from odlasso._core.recoding import swap_reference
from odlasso._core.widening import widened
from odlasso._data.features import Targets, made_up_names
from odlasso._encoding.coding import Coding
from odlasso._encoding.uniting import Swap, united
from odlasso._errors import OdlassoError, listing
from odlasso._saved.arrays import restored, state_of
from odlasso._settings import ModelSettings


@dataclass(frozen=True)
class Union:
    """What a merged model will be. Finding it changes neither model."""

    settings: ModelSettings
    features: tuple[str, ...]
    coding: Coding | None
    swaps: list[Swap]

    @classmethod
    def of(
        cls, ours: Learner, theirs: Learner, coding: Coding | None, other: Coding | None
    ) -> "Union":
        groups = theirs.settings.groups | ours.settings.groups
        settings = msgspec.structs.replace(ours.settings, groups=groups)
        if coding and other:
            coding, swaps = united(coding, other)
            features = coding.model_features
            settings = _with_categories(settings, coding, coding.groups)
        else:
            features, swaps = tuple(dict.fromkeys(ours.features + theirs.features)), []
            _refuse_strangers(ours, theirs, coded=bool(coding or other))
        _refuse_moved(settings, ours.features, features)
        refuse_oversize(settings, len(features), ours.n_total + theirs.n_total)
        return cls(settings, features, coding, swaps)

    def ours(self, learner: Learner) -> Learner:
        """``learner`` is used up."""
        if (learner.features, learner.settings) == (self.features, self.settings):
            return learner
        return widened(learner, self.settings, self.features)

    def theirs(self, learner: Learner) -> Learner:
        """A copy."""
        plain = _ungrouped(learner.settings)
        learner = restored(plain, learner.features, state_of(learner))
        for column, name, category in self.swaps:
            features = tuple(dict.fromkeys([*learner.features, column]))
            learner = widened(learner, plain, features)
            places = np.array([features.index(member) for member in category])
            swap_reference(learner, learner.stored.moments, features.index(column), places)
            learner.features = tuple(name if each == column else each for each in features)
            learner.targets = Targets.find(plain, learner.features)
        return self.ours(learner)


def recoded(settings: ModelSettings, before: Coding | None, after: Coding) -> ModelSettings:
    """With a joint test for each category. A group that the user gave its name stays as it is."""
    known, features = before.groups if before else {}, after.model_features
    automatic = [
        name
        for name in after.groups
        if settings.groups.get(name, known.get(name)) == known.get(name)
    ]
    settings = _with_categories(settings, after, automatic)
    Targets.find(settings, features)
    if before:
        _refuse_moved(settings, before.model_features, features)
    return settings


def _with_categories(
    settings: ModelSettings, coding: Coding, names: Collection[str]
) -> ModelSettings:
    """A category that has outgrown the targets loses its test, rather than test a part."""
    inferred = set(Targets.find(_ungrouped(settings), coding.model_features).names)
    own = {name: of for name, of in settings.groups.items() if name not in names}
    whole = {name: of for name, of in coding.groups.items() if inferred.issuperset(of)}
    return msgspec.structs.replace(settings, groups=whole | own)


def _refuse_moved(settings: ModelSettings, before: tuple[str, ...], after: tuple[str, ...]) -> None:
    """Indices must go on meaning the same columns."""
    for name in settings.named_features:
        is_index = name not in after and str(name).isdecimal() and int(name) < len(before)
        if is_index and before[int(name)] != after[int(name)]:
            raise OdlassoError(
                "new levels would shift the column indices in infer or groups; give infer and "
                "groups by name"
            )


def _ungrouped(settings: ModelSettings) -> ModelSettings:
    return msgspec.structs.replace(settings, groups={})


def _refuse_strangers(ours: Learner, theirs: Learner, *, coded: bool) -> None:
    """A level that never came was 0 in all rows. Nothing is known of any other absent column."""
    widths = len(ours.features), len(theirs.features)
    for learner, other in ((ours, theirs), (theirs, ours)):
        if widths[0] != widths[1] and learner.features == made_up_names(len(learner.features)):
            raise OdlassoError(
                f"the models have {widths[0]} and {widths[1]} features, and columns without names "
                "cannot be matched"
            )
        known, indicator = set(other.features), _indicators(learner)
        odd = [
            name
            for place, name in enumerate(learner.features)
            if name not in known and (coded or not indicator[place])
        ]
        if odd:
            raise OdlassoError(
                f"only one of the models has {listing(odd)}; "
                + (
                    "and only one was fitted with categorical columns, so they cannot be matched"
                    if coded
                    else "a feature may be absent from one model only if it is a 0/1 indicator"
                )
            )


def _indicators(learner: Learner) -> list[bool]:
    moments = learner.regression.moments
    if not (values := moments.values):
        return [False] * moments.n_features
    ends = np.isin([values.lowest + moments.origin, values.highest + moments.origin], (0, 1))
    marks: list[bool] = (ends.all(axis=0) & (moments.two_valued | ~moments.varying)).tolist()
    return marks
