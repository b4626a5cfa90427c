"""Whether rows with the same id have like scores, from a bounded sample of the ids.

The sample is the ids with the least hashes, so it keeps an id however late that returns. Each of
its rows' scores is multiplied by the sign of that id's earlier ones. For independent rows those
products are a martingale, whatever the noise and however the features go with the ids.
"""

import math

import msgspec
import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import kernel

# The features' scores are added up in so many slots.
N_SLOTS = 16
_N_IDS = 256
# In standard errors. By simulation, harmless ids ever pass it in under 1% of streams.
_CLEARLY = 4.0
# Scores are measured from the mean of about so many before them, which takes out any drift.
_RECENT_ROWS = 100.0
# An id's sums are kept in two bytes, in steps of this share of the residuals' size.
_STEP = 1 / 64
_NO_ID = 2**32
_RECENT, _SQUARES, _PRODUCTS, _PRODUCT_SQUARES = range(4)


@kernel
def _add(
    hashes: Ints,
    sums: NDArray[np.int16],
    totals: Floats,
    counts: Floats,
    new: Ints,
    slots: Floats,
    residuals: Floats,
) -> None:
    for i in range(len(new)):
        if new[i] > hashes[-1]:
            continue
        place = np.searchsorted(hashes, new[i])
        is_known = hashes[place] == new[i]
        if not is_known:
            for later in range(len(hashes) - 1, place, -1):
                hashes[later] = hashes[later - 1]
                for slot in range(N_SLOTS):
                    sums[later, slot] = sums[later - 1, slot]
            hashes[place], sums[place] = new[i], 0
        counts[0] += 1
        counts[1] += is_known
        counts[2] += residuals[i] ** 2
        step = _STEP * math.sqrt(counts[2] / counts[0]) + 1e-300
        for slot in range(N_SLOTS):
            score = slots[i, slot] * residuals[i] - totals[_RECENT, slot]
            totals[_RECENT, slot] += score / _RECENT_ROWS
            totals[_SQUARES, slot] += score**2
            product = score * np.sign(sums[place, slot])
            totals[_PRODUCTS, slot] += product
            totals[_PRODUCT_SQUARES, slot] += product**2
            sums[place, slot] = round(min(max(sums[place, slot] + score / step, -32e3), 32e3))


def hashes_of(ids: Floats) -> Ints:
    """Evenly spread, by Knuth's multiplication. A gap gets one that is never sampled."""
    bits = np.ascontiguousarray(ids).view(np.uint64)
    mixed = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return np.where(np.isnan(ids), _NO_ID + 1, (mixed >> np.uint64(32)).astype(np.int64))


class SavedRepeats(msgspec.Struct, array_like=True):
    hashes: bytes
    sums: bytes
    totals: bytes
    counts: tuple[float, float, float]


class Repeats:
    """``counts`` has the sampled rows, those of a known id, and their squared residuals."""

    MOST_BYTES = 4 * (_N_IDS * (4 + 2 * N_SLOTS) + 32 * N_SLOTS) // 3

    def __init__(self) -> None:
        self.hashes = np.full(_N_IDS, _NO_ID, np.int64)
        self.sums = np.zeros((_N_IDS, N_SLOTS), np.int16)
        self.totals, self.counts = np.zeros((4, N_SLOTS)), np.zeros(3)

    @property
    def largest_hash(self) -> int:
        """``add`` passes over the rows with a larger one."""
        return int(self.hashes[-1])

    def add(self, hashes: Ints, slots: Floats, residuals: Floats) -> None:
        _add(self.hashes, self.sums, self.totals, self.counts, hashes, slots, residuals)

    def merge(self, other: "Repeats") -> None:
        """Pairs with a row in each model are not seen."""
        self.hashes, first = np.unique(np.append(self.hashes, other.hashes), return_index=True)
        self.sums = np.vstack([self.sums, other.sums])[first[:_N_IDS]]
        self.hashes = np.append(self.hashes, np.full(_N_IDS, _NO_ID))[:_N_IDS]
        self.sums = np.pad(self.sums, ((0, _N_IDS - len(self.sums)), (0, 0)))
        self.totals[_SQUARES:] += other.totals[_SQUARES:]
        self.counts += other.counts

    @property
    def are_alike(self) -> bool:
        n_rows, n_repeats, _ = self.counts
        if not n_repeats:
            return False
        # A rare outcome's own squares are far too small until it has occurred.
        expected = self.totals[_SQUARES] * (n_repeats / n_rows)
        spread = np.sqrt(np.maximum(self.totals[_PRODUCT_SQUARES], expected))
        return bool((self.totals[_PRODUCTS] > _CLEARLY * spread).any())

    def saved(self) -> SavedRepeats:
        used = self.hashes < _NO_ID
        arrays = (self.hashes[used], "<u4"), (self.sums[used], "<i2"), (self.totals, "<f8")
        hashes, sums, totals = (values.astype(kind).tobytes() for values, kind in arrays)
        return SavedRepeats(hashes, sums, totals, tuple(self.counts.tolist()))

    @classmethod
    def restored(cls, saved: SavedRepeats) -> "Repeats":
        """Raises ``ValueError`` if its parts do not fit together."""
        repeats, hashes = cls(), np.frombuffer(saved.hashes, "<u4")
        repeats.hashes[: len(hashes)] = hashes
        repeats.sums[: len(hashes)] = np.frombuffer(saved.sums, "<i2").reshape(len(hashes), N_SLOTS)
        repeats.totals[:] = np.frombuffer(saved.totals, "<f8").reshape(repeats.totals.shape)
        repeats.counts[:] = saved.counts
        return repeats
