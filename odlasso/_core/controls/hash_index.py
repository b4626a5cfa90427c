"""A hash table from whole numbers to their places in an array, which holds the keys themselves."""

import numpy as np

from odlasso._arrays import Ints, ShortInts
from odlasso._core.jit import inner_kernel

# 2⁶⁴ over the golden ratio, whose multiples spread keys that rise in even steps.
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


@inner_kernel
def _first_slot(slots: ShortInts, key: int) -> int:
    mixed = np.uint64(key) * _MULTIPLIER
    mixed = (mixed ^ mixed >> np.uint64(32)) * _MULTIPLIER
    return int(np.int64(mixed >> np.uint64(32))) & (len(slots) - 1)


@inner_kernel
def _slot_of(slots: ShortInts, keys: Ints, key: int) -> int:
    """That of the key, or the empty one where it would go."""
    slot = _first_slot(slots, key)
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@inner_kernel
def _fill(slots: ShortInts, keys: Ints) -> None:
    for place, key in enumerate(keys):
        slot = _slot_of(slots, keys, key)
        if slots[slot] < 0:
            slots[slot] = place


@inner_kernel
def _find(slots: ShortInts, keys: Ints, wanted: Ints, places: Ints) -> None:
    for i, key in enumerate(wanted):
        places[i] = slots[_slot_of(slots, keys, key)]


@inner_kernel
def _peek(slots: ShortInts, keys: Ints, wanted: Ints, places: Ints) -> None:
    """Only in each one's first slot. With no branch, the processor fetches many at once."""
    for i, key in enumerate(wanted):
        places[i] = slots[_first_slot(slots, key)]
    for i, key in enumerate(wanted):
        places[i] |= -np.int64(keys[max(places[i], 0)] != key)


@inner_kernel
def _admit(slots: ShortInts, keys: Ints, count: int, wanted: Ints, places: Ints) -> int:
    for i, key in enumerate(wanted):
        if places[i] < 0:
            slot = _slot_of(slots, keys, key)
            if slots[slot] < 0:
                slots[slot], keys[count], count = count, key, count + 1
            places[i] = slots[slot]
    return count


class HashIndex:
    """Of the ``keys`` that each call is given. A key that stands twice has its first place."""

    def __init__(self, fewest_slots: int = 16) -> None:
        """That is a power of 2. More slots make a small table quicker."""
        self._slots, self._fewest_slots = np.empty(0, np.int32), fewest_slots

    def find(self, keys: Ints, wanted: Ints) -> Ints:
        """The place of each, or -1."""
        self._make_room(keys, len(keys))
        _find(self._slots, keys, np.ascontiguousarray(wanted), places := np.empty(len(wanted), int))
        return places

    def admit(self, keys: Ints, count: int, wanted: Ints) -> tuple[Ints, int]:
        """The places, and the new ``count`` of keys. Those that are new go after the others."""
        self._make_room(keys[:count], count + len(wanted))
        places, wanted = np.empty(len(wanted), np.int64), np.ascontiguousarray(wanted)
        _peek(self._slots, keys, wanted, places)
        return places, _admit(self._slots, keys, count, wanted, places)

    def _make_room(self, keys: Ints, most: int) -> None:
        """Most searches end at their first slot while most slots are empty."""
        if len(self._slots) <= 2 * most:
            self._slots = np.full(
                max(1 << (2 * most).bit_length(), self._fewest_slots), -1, np.int32
            )
            _fill(self._slots, keys)
