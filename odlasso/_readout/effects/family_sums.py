"""A family's mean in each arm, summed over all rows in bounded state.

Each row's mean is linearised at the fit of its day, its *anchor*, so that the sums can follow any
later fit. What that leaves out is estimated from a priority sample of the rows (Duffield, Lund and
Thorup, 2007), which favours early ones, since their fits were poor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.models.glm.model import Glm
from odlasso._core.watch.repeats import hashes_of
from odlasso._data.batch import Batch
from odlasso._families.family import GlmFamily, Poisson
from odlasso._readout.effects.averages import Averages, compared
from odlasso._readout.effects.layout import Layout

_MOST_ROWS, _FEWEST_ROWS, _MOST_VALUES = 2048, 256, 2**16
# The rows of ``facts``, and the places in ``limits``.
_WEIGHT, _OFFSET, _SIZE, _PRIORITY = range(4)
_THRESHOLD, _LARGEST_Y = range(2)


class Today(NamedTuple):
    """The ``coefficients`` are those of a model's point, and last its intercept."""

    layout: Layout
    family: GlmFamily
    coefficients: Floats

    @classmethod
    def of(cls, layout: Layout, model: Glm) -> "Today":
        intercept = model.point.at(-model.stored.moments.origin[:-1])
        return cls(layout, model.family, np.append(model.point.slopes, intercept))


def _capacity(width: int) -> int:
    return min(_MOST_ROWS, max(_MOST_VALUES // width, _FEWEST_ROWS))


@dataclass
class FamilySums:
    """By arm and segment, Σ w μ is about ``levels`` + ``gradients`` · the slopes in that arm.

    ``rows`` has the sampled rows as columns, with their ``anchors`` by arm, and ``facts``. A row is
    sampled with the chance of its size over the threshold.
    """

    levels: Floats
    gradients: Floats
    rows: Floats
    anchors: Floats
    facts: Floats
    limits: Floats

    @classmethod
    def empty(cls, n_arms: int, n_segments: int, width: int, n_rows: int = 0) -> "FamilySums":
        shapes = (
            (n_arms, n_segments),
            (n_arms, n_segments, width),
            (width, n_rows),
            (n_arms, n_rows),
            (4, n_rows),
            (2,),
        )
        return cls(*map(np.zeros, shapes))

    @staticmethod
    def most_bytes(n_arms: int, n_segments: int, width: int) -> int:
        return 8 * (n_arms * n_segments * (width + 1) + (width + n_arms + 4) * _capacity(width) + 2)

    @property
    def arrays(self) -> dict[str, Floats]:
        return {of.name: getattr(self, of.name) for of in fields(self)}

    def add(
        self,
        batch: Batch,
        rows: Floats,
        recency: Floats,
        today: Today,
        places: Ints,
        n_recent: float,
    ) -> None:
        """``places`` are those of these rows in the stream, and ``n_recent`` counts them too."""
        capacity, n_held = _capacity(len(rows)), self.facts.shape[1]
        self.limits[_LARGEST_Y] = max(self.limits[_LARGEST_Y], batch.y.max())
        if not self.limits[_THRESHOLD] and n_held + len(places) > capacity:
            # Every row is still here, and today's fit is the best that they can get.
            self.levels[:], self.gradients[:] = 0.0, 0.0
            self.anchors = self._anchored(self.rows, self.facts, today)
        weights = recency * batch.or_default("weights")
        sizes, draws = weights / max(n_recent, capacity), (hashes_of(places + 0.5) + 0.5) / 2**32
        facts = np.vstack([weights, batch.or_default("offsets"), sizes, sizes / draws])
        self._sample(rows, self._anchored(rows, facts, today), facts)

    def _anchored(self, rows: Floats, facts: Floats, today: Today) -> Floats:
        """Add these rows to the sums. Returns their anchors."""
        layout, family, coefficients = today
        weights, offsets = facts[_WEIGHT], facts[_OFFSET]
        anchors: Floats = layout.slopes_in_arms(coefficients) @ rows
        if isinstance(family, Poisson):
            # An early fit can predict millions, and no sample could take that back.
            anchors = np.minimum(anchors, np.log1p(self.limits[_LARGEST_Y]) - offsets)
        segments = layout.members[: len(layout.segments)] @ rows
        means = family.link.mean(anchors + offsets)
        gains = family.link.slope(means)
        self.levels += (weights * (means - gains * anchors)) @ segments.T
        for arm, own in enumerate(weights * gains):
            self.gradients[arm] += (segments * own) @ rows.T
        return anchors

    def fade(self, decay: float) -> None:
        self.levels *= decay
        self.gradients *= decay
        self.facts[[_WEIGHT, _SIZE, _PRIORITY]] *= decay
        self.limits[_THRESHOLD] *= decay

    def merge(self, other: "FamilySums") -> None:
        self.levels += other.levels
        self.gradients += other.gradients
        self.limits = np.maximum(self.limits, other.limits)
        self._sample(other.rows, other.anchors, other.facts)

    def rearranged(self, arms: Ints, segments: Ints, columns: Ints) -> "FamilySums":
        """Each has the earlier place, or -1. Any anchors will do, so a new arm copies the first."""
        arms, is_known = arms.clip(min=0), segments >= 0
        gradients = self.gradients[np.ix_(arms, segments, columns)]
        return FamilySums(
            self.levels[np.ix_(arms, segments)] * is_known,
            gradients * np.outer(is_known, columns >= 0),
            self.rows[columns] * (columns >= 0)[:, None],
            self.anchors[arms],
            self.facts.copy(),
            self.limits.copy(),
        )

    def set_column(self, column: int, constant: float, less: Sequence[int] = ()) -> None:
        """In all rows so far, it is a constant less some columns."""
        for values in (self.rows, self.gradients.T):
            values[column] = constant * values[-1] - values[list(less)].sum(axis=0)

    def averages(self, today: Today, totals: Floats) -> Averages:
        """Linear about today's coefficients. ``totals`` are the segments' weights."""
        layout, family, coefficients = today
        slopes, offsets = layout.slopes_in_arms(coefficients), self.facts[_OFFSET]
        segments = layout.members[: len(totals)] @ self.rows
        inverse_chance = (self.limits[_THRESHOLD] / self.facts[_SIZE]).clip(min=1)
        weights, eta = self.facts[_WEIGHT] * inverse_chance, slopes @ self.rows
        now, then = family.link.mean(eta + offsets), family.link.mean(self.anchors + offsets)
        gains = family.link.slope(then)
        missed = weights * (now - then - gains * (eta - self.anchors))
        sums = self.levels + np.einsum("asj,aj->as", self.gradients, slopes) + missed @ segments.T

        questions = np.empty_like(self.gradients)
        for arm, change in enumerate(weights * (family.link.slope(now) - gains)):
            gradient = self.gradients[arm] + (segments * change) @ self.rows.T
            questions[arm] = (layout.in_arm[arm] @ gradient.T).T
        totals = np.where(totals > 0, totals, np.inf)
        questions /= totals[:, None]

        shares = segments * weights / (segments @ weights).clip(min=1e-300)[:, None]
        predictions = compared(now)
        return Averages(
            questions,
            sums / totals - questions @ coefficients,
            (predictions**2 @ shares.T - (predictions @ shares.T) ** 2).clip(min=0),
            (compared(missed) ** 2 * (1 - 1 / inverse_chance)) @ segments.T / totals**2,
        )

    def _sample(self, rows: Floats, anchors: Floats, facts: Floats) -> None:
        capacity = _capacity(len(rows))
        priorities = np.append(self.facts[_PRIORITY], facts[_PRIORITY])
        if len(priorities) > capacity:
            first_out = np.partition(priorities, -capacity - 1)[-capacity - 1]
            self.limits[_THRESHOLD] = max(self.limits[_THRESHOLD], first_out)
        old, new = np.split(priorities > self.limits[_THRESHOLD], [self.facts.shape[1]])
        if new.any() or not old.all():
            # An index would turn them in memory, and they would round unlike a saved model's.
            self.rows, self.anchors, self.facts = (
                np.hstack([kept.compress(old, axis=1), more.compress(new, axis=1)])
                for kept, more in ((self.rows, rows), (self.anchors, anchors), (self.facts, facts))
            )
