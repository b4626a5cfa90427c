"""The watch for ids that repeat, in columns that the model does not use."""

import functools
import shlex
import zlib
from collections.abc import Sequence

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._columns.names import with_absorbed
from odlasso._core.learner import Learner
from odlasso._core.watch.repeats import N_SLOTS, Repeats, hashes_of
from odlasso._data.batch import Batch
from odlasso._errors import listing
from odlasso._families.family import FAMILIES

# The sample shrinks as it goes, so later pieces of a large window cost next to nothing.
_PIECE_ROWS = 4096


def watch(
    samples: dict[str, Repeats], names: Sequence[str], batch: Batch, learner: Learner
) -> None:
    """The model has taken these rows."""
    if batch.ids is None or learner.settings.cov_type == "clustered" or not learner.model.n_rows:
        return
    samples.update((name, Repeats()) for name in names if name not in samples)
    for start in range(0, len(batch.ids), _PIECE_ROWS):
        hashes = hashes_of(batch.ids[start : start + _PIECE_ROWS])
        is_sampled = hashes <= [samples[name].largest_hash for name in names]
        if len(rows := np.flatnonzero(is_sampled.any(axis=1))):
            slots, residuals = _scores(batch, start + rows, learner)
            for name, of_name in zip(names, hashes[rows].T.copy(), strict=True):
                samples[name].add(of_name, slots, residuals)


def warnings(samples: dict[str, Repeats]) -> list[str]:
    if not (alike := [name for name, sample in samples.items() if sample.are_alike]):
        return []
    return [
        f"repeated_ids: rows with the same {listing(alike)} are correlated, so these intervals are "
        f"too short. If users return, give --cluster-by {shlex.quote(alike[0])} (in Python, "
        "clusters=); if their features also differ from user to user, absorb the id, as in "
        f"{with_absorbed(alike[0])!r}. If events were delivered twice, remove the duplicates"
    ]


def _scores(batch: Batch, rows: Ints, learner: Learner) -> tuple[Floats, Floats]:
    """The standardised features, added up by slot, and the weighted residuals."""
    X, moments = batch.X[rows], learner.model.raw_moments
    eta = learner.linear_predictor(batch[rows])
    residuals = batch.y[rows] - FAMILIES[learner.settings.family].link.mean(eta)
    if batch.weights is not None:
        residuals *= batch.weights[rows]
    scale = moments.inverse_norm[:-1] * np.sqrt(moments.total_weight)
    # A few far rows would otherwise decide the test.
    standard = ((X - (moments.origin + moments.mean)[:-1]) * scale).clip(-1, 1)
    return standard @ _slots(learner.features), residuals


@functools.lru_cache(maxsize=64)
def _slots(features: tuple[str, ...]) -> Floats:
    """By name, so that a new level moves no other feature."""
    hashes = np.array([zlib.crc32(name.encode(errors="replace")) for name in features])
    signs = np.where(hashes // N_SLOTS % 2, 1.0, -1.0)
    return np.asarray(np.equal.outer(hashes % N_SLOTS, np.arange(N_SLOTS)) * signs[:, None])
