"""A hash table from whole numbers to their places in an array, which holds the keys themselves."""

import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Ints
from odlasso._core.jit import inner_kernel

_Slots = NDArray[np.int32]
# 2⁶⁴ over the golden ratio, whose multiples spread keys that rise in even steps.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@inner_kernel
def _slot_of(slots: _Slots, keys: Ints, key: int) -> int:
    """That of the key, or the empty one where it would go."""
    mask, mixed = len(slots) - 1, np.uint64(key) * _MULTIPLIER
    slot = np.int64(((mixed ^ mixed >> np.uint64(32)) * _MULTIPLIER) >> np.uint64(32)) & mask
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = (slot + 1) & mask
    return slot  # type: ignore[return-value]


@inner_kernel
def _fill(slots: _Slots, keys: Ints) -> None:
    for place, key in enumerate(keys):
        slot = _slot_of(slots, keys, key)
        if slots[slot] < 0:
            slots[slot] = place


@inner_kernel
def _find(slots: _Slots, keys: Ints, wanted: Ints, places: Ints) -> None:
    for i, key in enumerate(wanted):
        places[i] = slots[_slot_of(slots, keys, key)]


@inner_kernel
def _admit(slots: _Slots, keys: Ints, count: int, wanted: Ints, places: Ints) -> int:
    for i, key in enumerate(wanted):
        slot = _slot_of(slots, keys, key)
        if slots[slot] < 0:
            slots[slot], keys[count], count = count, key, count + 1
        places[i] = slots[slot]
    return count


class HashIndex:
    """Of the ``keys`` that each call is given. A key that stands twice has its first place."""

    def __init__(self) -> None:
        self._slots = np.empty(0, np.int32)

    def find(self, keys: Ints, wanted: Ints) -> Ints:
        """The place of each, or -1."""
        self._make_room(keys, len(keys))
        _find(self._slots, keys, np.ascontiguousarray(wanted), places := np.empty(len(wanted), int))
        return places

    def admit(self, keys: Ints, count: int, wanted: Ints) -> tuple[Ints, int]:
        """The places, and the new ``count`` of keys. Those that are new go after the others."""
        self._make_room(keys[:count], count + len(wanted))
        places = np.empty(len(wanted), np.int64)
        return places, _admit(self._slots, keys, count, np.ascontiguousarray(wanted), places)

    def _make_room(self, keys: Ints, most: int) -> None:
        """Searches stay short while a third of the slots are empty."""
        if 2 * len(self._slots) <= 3 * most:
            self._slots = np.full(1 << (2 * most + 1).bit_length(), -1, np.int32)
            _fill(self._slots, keys)
