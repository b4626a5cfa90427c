"""Where a model that is not linear linearises its rows."""

import copy

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.state.axes import FEATURES
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.state.stateful import Stateful


class Point(Stateful):
    """A fit at which rows are linearised. ``intercept`` is that at the model's origin."""

    intercept: float = field("point.intercept", merge=Merge.REFIT)
    slopes: Floats = field("point.slopes", FEATURES, merge=Merge.REFIT, holds=Holds.SLOPES)

    def __init__(self, n_features: int) -> None:
        super().__init__(n_features=n_features)

    @classmethod
    def through(cls, mean: Floats, slopes: Floats) -> "Point":
        """``mean`` is that of [X y]."""
        point = cls(len(slopes))
        point.intercept, point.slopes = float(mean[-1] - slopes @ mean[:-1]), slopes
        return point

    def before_moving_origin(self, shift: Floats) -> None:
        self.intercept = float(self.at(-shift[:-1]))

    def at(self, columns: Floats) -> Floats:
        """η, without the offsets."""
        return np.asarray(self.intercept + self.slopes @ columns)

    def moved_by(self, shift: Floats) -> "Point":
        """The same fit, for an origin that lies so much further."""
        moved = copy.copy(self)
        moved.intercept = float(self.at(shift))
        return moved
