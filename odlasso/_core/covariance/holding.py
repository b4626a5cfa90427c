"""Choosing the rows that ``White`` holds back. They are stored as columns."""

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import inner_kernel


def rounded_leverage(weights: Floats, centred: Floats, held: Floats, window: Floats) -> Floats:
    """From solved rows. Equal ones were solved in different ways, and rounded they tie again."""
    parts = zip((held, window), np.hsplit(centred, [held.shape[1]]), strict=True)
    leverage = weights * np.concatenate([np.einsum("ij,ij->j", *part) for part in parts])
    return np.asarray(leverage.astype(np.float32), np.float64)


def highest_first(values: Floats, count: int) -> Ints:
    """The places of so many highest, and then the others, each in order. Ties go to the first."""
    # So NaN is the lowest.
    values, order = np.fmax(values, -np.inf), np.empty(len(values), np.int64)
    _part(values, np.partition(values, -count)[-count] if count else np.inf, count, order)
    return order


@inner_kernel
def _part(values: Floats, bar: float, count: int, order: Ints) -> None:
    n_ties, high, low = count, 0, count
    for value in values:
        n_ties -= value > bar
    for place, value in enumerate(values):
        if value > bar or (value == bar and n_ties > 0):
            order[high], high, n_ties = place, high + 1, n_ties - (value == bar)
        else:
            order[low], low = place, low + 1


@inner_kernel
def take_columns(first: Floats, second: Floats, places: Ints, out: Floats) -> None:
    """These columns of the two side by side, and then zeros. In order, ``out`` may be ``first``."""
    split = first.shape[1]
    for j in range(len(out)):
        left, right, row = first[j], second[j], out[j]
        for i, place in enumerate(places):
            row[i] = left[np.uint64(place)] if place < split else right[np.uint64(place - split)]
        row[len(places) :] = 0.0
