"""Whether a few rows make up much of a column's sum of squares."""

from typing import NamedTuple

import numpy as np

from odlasso._core.jit import inner_kernel
from odlasso._core.watch.fitted import FittedWindow
from odlasso._data.batch import Bools, Floats, Ints

_FEW = 8
# They must hold this share, and each lie this many of the other rows' deviations from the mean.
_SHARE, _FAR = 1 / 3, 20.0
_FEWEST_OTHERS = 5
# A heavy tail thins out by degrees. They must be this many times the next row, or hold this share.
_APART, _NEARLY_ALL = 5.0, 0.9


class Sums(NamedTuple):
    largest: Floats
    windows: Ints
    total: Floats
    counts: Floats


@inner_kernel
def add_extremes(
    sums: Sums, columns: Floats, centred: Floats, weights: Floats, window: int
) -> None:
    for j in range(len(centred)):
        row, own, kept = centred[j], columns[j], sums.largest[j]
        peak, squares, count, large = kept[-1], 0.0, 0, 0
        for i in range(len(row)):
            square = weights[i] * row[i] ** 2
            squares, count, large = (
                squares + square,
                count + (own[i] != 0),
                large + (square > kept[0]),
            )
        for i in range(len(row) if large else 0):
            square = weights[i] * row[i] ** 2
            if square > kept[0]:
                place = 0
                while place + 1 < len(kept) and kept[place + 1] < square:
                    kept[place] = kept[place + 1]
                    place += 1
                kept[place] = square
        sums.total[j] += squares
        sums.counts[j] += count
        if kept[-1] > peak:
            sums.windows[j] = window


@inner_kernel
def _mark_suspects(largest: Floats, total: Floats, suspects: Bools) -> int:
    count = 0
    for j in range(len(total)):
        suspects[j] = largest[j, -1] > _SHARE / _FEW * total[j]
        count += suspects[j]
    return count


class Extremes:
    """Per column of [X y]: the ``largest`` weighted squares in rising order, and the ``total``.

    ``windows`` tells when the very largest came. ``counts`` is the rows that differ from the
    origin, so that a column that is mostly zero is judged by its other values.
    """

    def __init__(self, width: int) -> None:
        self.largest = np.zeros((width, _FEW))
        self.windows = np.zeros(width, np.int64)
        self.total = np.zeros(width)
        self.counts = np.zeros(width)

    def add(self, fitted: FittedWindow, window: int) -> None:
        if fitted.decay < 1:
            for sums in (self.largest, self.total, self.counts):
                sums *= fitted.decay
        # A view of a message would be another type, and compile the kernel again.
        add_extremes(self.sums, fitted.columns, fitted.centred, np.array(fitted.precisions), window)

    @property
    def sums(self) -> Sums:
        return Sums(self.largest, self.windows, self.total, self.counts)

    @property
    def dominated(self) -> Bools:
        found = np.zeros(len(self.total), np.bool_)
        if _mark_suspects(self.largest, self.total, found):
            suspects = np.flatnonzero(found)
            falling, total = self.largest[suspects, ::-1], self.total[suspects, None]
            held, others = (
                falling.cumsum(axis=1),
                self.counts[suspects, None] - np.arange(1, _FEW + 1),
            )
            far = (falling * others > _FAR**2 * (total - held)) & (others >= _FEWEST_OTHERS)
            apart = held > _NEARLY_ALL * total
            apart[:, :-1] |= falling[:, :-1] > _APART**2 * falling[:, 1:]
            apart[:, -1] = True
            found[suspects] = (far & apart & (held > _SHARE * total)).any(axis=1)
        return found
