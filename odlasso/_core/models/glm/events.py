"""How many events there have been, and over what range of each feature."""

import numpy as np

from odlasso._core.models.glm.family import Family
from odlasso._core.models.glm.raw import RawRows
from odlasso._data.batch import Bools


class EventCounts:
    """The first axis tells events from misses. The ranges are never forgotten.

    ``squared_events`` tells how large an event is, where weights or counts are fractions.
    """

    def __init__(self, n_features: int) -> None:
        self.totals = np.zeros(2)
        self.squared_events = 0.0
        self.lowest = np.full((2, n_features), np.inf)
        self.highest = np.full((2, n_features), -np.inf)

    def add(self, family: Family, rows: RawRows, decay: float) -> None:
        for kind, shares in enumerate((rows.y, family.misses(rows.y))):
            if (seen := shares > 0).any():
                columns = rows.columns if seen.all() else rows.columns.compress(seen, axis=1)
                np.minimum(self.lowest[kind], columns.min(axis=1), out=self.lowest[kind])
                np.maximum(self.highest[kind], columns.max(axis=1), out=self.highest[kind])
            added = float(shares @ rows.weights.clip(min=1e-300))
            self.totals[kind] = added + (decay * self.totals[kind] if decay else 0.0)
        squares = (rows.precisions * rows.y) ** 2
        self.squared_events = decay * self.squared_events + float(squares @ rows.recency)

    @property
    def unit(self) -> float:
        """What one event adds to ``totals``. A row of several counts as several."""
        return min(self.squared_events / self.totals[0], 1.0) if self.squared_events else 1.0

    @property
    def n_events(self) -> float:
        """Or of misses, if those are fewer."""
        return float(self.totals.min()) / self.unit

    @property
    def varying(self) -> Bools:
        return np.asarray(self.lowest.min(axis=0) < self.highest.max(axis=0))

    @property
    def separating(self) -> Bools:
        """Features with a value that has all events on one side, and all misses on the other."""
        return np.asarray((self.highest <= self.lowest[::-1]).any(axis=0) & self.varying)
