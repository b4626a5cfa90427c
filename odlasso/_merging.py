"""Bringing two models to the same features, so that their sums can be added."""

from dataclasses import dataclass

import msgspec
import numpy as np

from odlasso._core.footprint import refuse_oversize
from odlasso._core.learner import Learner
from odlasso._core.merging.columns import swap_reference
from odlasso._data.features import Targets, made_up_names
from odlasso._encoding.coding import STAND_IN, Coding
from odlasso._encoding.uniting import Swap, united
from odlasso._errors import OdlassoError, listing
from odlasso._saved.arrays import restored, state_of
from odlasso._saved.widening import widened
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
        if coding and other:
            coding, swaps = united(coding, other)
            features = coding.features or (STAND_IN,)
            inferred = set(Targets.find(_ungrouped(ours.settings), features).names)
            whole = {name: of for name, of in coding.groups.items() if inferred.issuperset(of)}
            groups = {name: of for name, of in groups.items() if name not in coding.groups} | whole
        else:
            features, swaps = tuple(dict.fromkeys(ours.features + theirs.features)), []
            _refuse_strangers(ours, theirs, coded=bool(coding or other))
        settings = msgspec.structs.replace(ours.settings, groups=groups)
        # Indices must go on meaning the same columns.
        if Targets.find(settings, features).names != ours.targets.names and settings.targets:
            raise OdlassoError("new levels would move the targets; give targets by name")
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
        for column, name, family in self.swaps:
            features = tuple(dict.fromkeys([*learner.features, column]))
            learner = widened(learner, plain, features)
            places = np.array([features.index(member) for member in family])
            swap_reference(learner, features.index(column), places)
            learner.features = tuple(name if each == column else each for each in features)
            learner.targets = Targets.find(plain, learner.features)
        return self.ours(learner)


def _ungrouped(settings: ModelSettings) -> ModelSettings:
    return msgspec.structs.replace(settings, groups={})


def _refuse_strangers(ours: Learner, theirs: Learner, *, coded: bool) -> None:
    """A level that never came was 0 in all rows. Nothing is known of any other absent column."""
    widths = len(ours.features), len(theirs.features)
    for learner, other in ((ours, theirs), (theirs, ours)):
        if widths[0] != widths[1] and learner.features == made_up_names(len(learner.features)):
            raise OdlassoError(
                f"the models have {widths[0]} and {widths[1]} features, and columns that are known "
                "only by their places cannot be matched"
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
                    "and only one knows its categories"
                    if coded
                    else "only an indicator, of 0 and 1, may be absent from the other"
                )
            )


def _indicators(learner: Learner) -> list[bool]:
    moments = learner.regression.moments
    if not (values := moments.values):
        return [False] * moments.n_features
    ends = np.isin([values.lowest + moments.origin, values.highest + moments.origin], (0, 1))
    marks: list[bool] = (ends.all(axis=0) & (moments.two_valued | ~moments.varying)).tolist()
    return marks
