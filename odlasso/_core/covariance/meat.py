"""The middle of a sandwich, Σ v² x xᵀ. It gives the variance of the scores of *any* projection."""

from odlasso._arrays import Floats
from odlasso._core.estimators.protocol import Merger
from odlasso._core.state.fields import gram_field
from odlasso._core.state.rules import Merge
from odlasso._core.state.stateful import Stateful
from odlasso._core.sums.moments import Gram, Moments


class Meat(Stateful):
    """x is measured from today's means. A constant stands in y's place, so that they can move."""

    gram: Gram = gram_field("meat", merge=Merge.CUSTOM)

    def __init__(self, moments: Moments) -> None:
        rank = 0 if moments.gram.is_factored else None
        super().__init__(n_features=moments.n_features, rank=rank)

    def _combine(self, other: "Meat", merger: Merger) -> None:
        """Their owner has moved both to the merged means."""
        self.gram = other.gram.added_to(self.gram)

    def add(self, moments: Moments, shift: Floats, decay: float, scores: Floats) -> None:
        """Follow the means' ``shift``, multiply the past by ``decay``, and add ``scores_of``."""
        if not moments.gram.is_factored:
            self.gram = self.gram.dense()
        self.gram.shift_and_add(of_features(shift), scores, decay)


def scores_of(centred: Floats, multiples: Floats) -> Floats:
    """Each row times its v."""
    scores = centred * multiples
    scores[-1] = multiples
    return scores


def of_features(shift: Floats) -> Floats:
    """A copy of a vector, or of rows, with 0 in the constant's place."""
    shift = shift.copy()
    shift[..., -1] = 0.0
    return shift
