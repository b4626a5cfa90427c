"""Adding up the watches. To the test for drift, the other model's rows are one more window."""

import numpy as np

from odlasso._core.merging.sums import Side
from odlasso._core.sums.moments import Moments
from odlasso._core.watch.drift import Drift
from odlasso._core.watch.fitted import Fitted
from odlasso._core.watch.stretches import spare
from odlasso._core.watch.watch import Watch
from odlasso._data.batch import Floats


def add_extremes(
    ours: Watch,
    theirs: Watch,
    side: Side,
    n_before: int,
    moments: Moments,
    windows: range,
    linearised: bool,
) -> None:
    """Each side's squares are about its own means, from which the merged ones may lie far."""
    mine, other, rows = ours.extremes, theirs.extremes, side.moments
    other.windows = np.minimum(windows.start - 1 + other.windows.clip(min=1), windows[-1])
    mine.windows = mine.windows.clip(min=1)
    # A side's origin is one of its own rows.
    constant = (other.counts == 0) & (rows.mean[ours.columns] != 0)
    other.counts += rows.n_rows * constant
    # A GLM watches its rows unweighted, and its y is in no sum.
    weight = 1.0 if linearised else moments.total_weight / moments.n_rows
    squares = weight * side.offset[ours.columns] ** 2
    squares[-1] *= not linearised
    ratio = rows.total_weight / max(moments.total_weight - rows.total_weight, 1e-300)
    for each, n_rows, scale in ((other, rows.n_rows, 1.0), (mine, n_before, min(ratio, 1e30) ** 2)):
        each.total += n_rows * scale * squares
        if 0 < n_rows <= each.largest.shape[1]:
            each.largest[:, -n_rows:] += scale * squares[:, None]

    mine.windows = np.where(other.largest[:, -1] > mine.largest[:, -1], other.windows, mine.windows)
    both = np.sort(np.hstack([mine.largest, other.largest]))
    mine.largest = both[:, mine.largest.shape[1] :].copy()
    mine.total += other.total
    mine.counts += other.counts


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def add_watches(
    ours: Watch,
    theirs: Watch,
    side: Side,
    fitted: Fitted,
    windows: range,
    by_cluster: Floats | None,
) -> None:
    """``side`` has the other model's rows, and ``windows`` the numbers that its windows take."""
    if ours.variance and theirs.variance:
        for kept, more in zip(ours.variance.sums, theirs.variance.sums, strict=True):
            kept += more

    contrast, weight = np.append(-fitted.slopes, 1.0), side.moments.total_weight
    score, total = side.products(contrast), weight * side.offset
    expected = side.moments.squares + total * side.offset
    score[-1], expected[-1], total[-1] = weight * (side.offset @ contrast), weight, weight
    score, expected, total = (values[ours.columns] for values in (score, expected, total))
    # Its own squares are about its own means and fit, and so can be too small.
    observed = np.maximum(theirs.drift.squares, fitted.noise * expected)
    sums = np.array([score, observed, 0 * score, expected, total])
    ours.drift.add_sums(sums, side.moments.n_rows, fitted, windows.start)
    ours.drift.test(fitted.moments, windows.start, by_cluster)
    if theirs.drift.since.any() and len(windows) > 1:
        _carry_changes(ours.drift, theirs.drift, windows)


def _carry_changes(ours: Drift, theirs: Drift, windows: range) -> None:
    """Keep the start that best shows a change within the other model, and the names."""
    used = slice(np.count_nonzero(theirs.starts))
    evidence = theirs.scores[used] ** 2 / theirs.variances[used] * (theirs.since > 0)
    best, place = np.nan_to_num(evidence).max(axis=1).argmax(), spare(ours.starts, windows[-1])
    ours.starts[place] = windows.start - 1 + theirs.starts[best]
    for name in ("scores", "variances", "totals"):
        getattr(ours, name)[place] = getattr(theirs, name)[best]
    dated = np.where(theirs.since > 0, windows.start - 1 + theirs.since, 0)
    ours.since = np.where(ours.since > 0, ours.since, dated)
