"""Running sums for each cell: the rows of one segment that had one arm."""

import numpy as np

from odlasso._arrays import Floats
from odlasso._data.batch import Batch
from odlasso._families.family import GlmFamily

# The sums, in order. The second is forgotten twice as fast as the others.
WEIGHT, SQUARED_WEIGHT, ROWS, OFFSETS, EVENTS, MISSES = range(N_SUMS := 6)


def sums_of(
    batch: Batch, recency: Floats, family: GlmFamily | None, segments: Floats, arms: Floats
) -> Floats:
    """By sum, segment and arm. The last two have an indicator a row."""
    terms = np.zeros((N_SUMS, len(recency)))
    terms[WEIGHT] = weights = recency if batch.weights is None else recency * batch.weights
    terms[SQUARED_WEIGHT], terms[ROWS] = weights**2, recency * (weights > 0)
    if family:
        terms[EVENTS], terms[MISSES] = (
            weights * batch.y,
            weights * family.misses(batch.y).clip(max=1e30),
        )
    elif batch.offsets is not None:
        terms[OFFSETS] = weights * batch.offsets
    return np.asarray((terms[:, None] * arms) @ segments.T).transpose(0, 2, 1)


def fade(sums: Floats, decay: float) -> None:
    sums *= decay
    sums[SQUARED_WEIGHT] *= decay


def events(sums: Floats, unit: float) -> Floats:
    """Or misses, if those are fewer. ``unit`` is what one adds to its sum."""
    return np.asarray(np.minimum(sums[EVENTS], sums[MISSES]) / unit)
