"""The sums of the scores since each of a few windows, and the bar that they are held against."""

import math
from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import inner_kernel, kernel

# A name is dropped below this many standard deviations, well under the bar, so as not to flicker.
_STAYS = 3.0
# An exponent above one keeps the chance of any false alarm small on a stream without end.
_CAUTION, _EARLY_LOOKS, _EXPONENT = 15.0, 20, 1.2


class Stretches(NamedTuple):
    """The arrays of ``Drift``."""

    starts: Ints
    scores: Floats
    variances: Floats
    totals: Floats
    squares: Floats
    since: Ints


@inner_kernel
def add_up(
    centred: Floats, multiples: Floats, information: Floats, ends: Ints, sums: Floats
) -> None:
    """For each window, of the scores s: Σ s, Σ s² and Σ sᵢ sᵢ₋₁. Then Σ w x² and Σ w x.

    A 1 stands for y.
    """
    for j in range(len(centred)):
        row, constant, start = centred[j], j == len(centred) - 1, np.uint64(0)
        before = 0.0
        for window, end in enumerate(ends):
            total = squares = lagged = expected = weight = 0.0
            for i in range(start, np.uint64(end)):
                x = 1.0 if constant else row[i]
                score = x * multiples[i]
                total, squares, lagged = total + score, squares + score**2, lagged + score * before
                expected, weight = expected + information[i] * x**2, weight + information[i] * x
                before = score
            own, start = sums[window], np.uint64(end)
            own[0, j], own[1, j], own[2, j] = total, squares, lagged
            own[3, j], own[4, j] = expected, weight


@kernel
def spare(starts: Ints, window: int) -> int:
    """The start that is least missed, so that their ages stay spread like powers."""
    order = np.empty(len(starts), np.int64)
    for new in range(len(starts)):
        # Places fill from the first.
        if not starts[new]:
            return new
        place = new
        while place and starts[order[place - 1]] > starts[new]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = new
    best, least = 0, np.inf
    for place in range(1, len(starts)):
        younger = window + 1 - starts[order[place + 1]] if place + 1 < len(starts) else 1
        gap = (window + 1 - starts[order[place - 1]]) / younger
        if gap < least:
            best, least = order[place], gap
    return best


@kernel
def extend(kept: Stretches, sums: Floats, noise: float, window: int) -> None:
    """By the rows that ``add_up`` has summed, with which one more stretch starts.

    The variance is the observed one, or Delyon's (2009) blend with the expected if that is larger.
    So neither heavy tails nor a window without events can pass for a change.
    """
    fresh = spare(kept.starts, window)
    kept.starts[fresh] = window
    for start in range(len(kept.starts)):
        for j in range(sums.shape[1] if kept.starts[start] else 0):
            if start == fresh:
                kept.scores[start, j] = kept.variances[start, j] = kept.totals[start, j] = 0.0
            kept.scores[start, j] += sums[0, j]
            kept.variances[start, j] += max(sums[1, j], (sums[1, j] + 2 * noise * sums[3, j]) / 3)
            kept.totals[start, j] += sums[4, j]


@inner_kernel
def measure(kept: Stretches, dependence: Floats, window: int, scores: Floats, bars: Floats) -> bool:
    """Fills a row of ``scores`` and ``bars`` for each stretch. True if any score passes its bar."""
    looks, passes = 1.0, False
    for j in range(len(kept.squares)):
        looks += kept.squares[j] != 0
    bar = math.sqrt(2 * math.log(_CAUTION * looks * (window + _EARLY_LOOKS) ** _EXPONENT))
    for start in range(len(scores)):
        # About each stretch's own means, or a level that is absent would repeat the intercept.
        level = kept.scores[start, -1] / kept.totals[start, -1] if kept.starts[start] else 0.0
        for j in range(len(dependence)):
            scores[start, j] = kept.scores[start, j] - kept.totals[start, j] * level
            spread = math.sqrt(kept.variances[start, j] * dependence[j] + 1e-300)
            bars[start, j] = spread * (_STAYS if kept.since[j] else bar)
        scores[start, -1] = kept.scores[start, -1]
        for j in range(len(dependence)):
            passes |= abs(scores[start, j]) > bars[start, j]
    return passes


@kernel
def follow(kept: Stretches, sums: Floats, noise: float, dependence: Floats, window: int) -> int:
    """``extend`` by these windows, until other columns pass a bar. Returns how many it took."""
    scores, bars = np.empty(kept.scores.shape), np.empty(kept.scores.shape)
    passing = np.zeros(len(dependence), np.bool_)
    for taken in range(len(sums)):
        passes = len(sums) > 1 and measure(kept, dependence, window + taken - 1, scores, bars)
        differs = False
        for j in range(len(passing)):
            now = False
            for start in range(len(scores) if passes else 0):
                now |= abs(scores[start, j]) > bars[start, j]
            differs |= now != passing[j]
            passing[j] = now
        if taken and differs:
            return taken
        extend(kept, sums[taken], noise, window + taken)
    return len(sums)
