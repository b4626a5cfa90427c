"""Absorbed ids as codes, like those of clusters, and the limit on their levels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from odlasso._arrays import Floats

# Their Gram matrix takes 36 MB then, and a fifth of a second to solve.
MOST_FURTHER_LEVELS = 3000
TOO_MANY_LEVELS = (
    f"the absorbed ids after the first would have over {MOST_FURTHER_LEVELS:,} levels in all. Only "
    "the first may have any number, so write the id with the most levels first, as in "
    "'y ~ x | user + week'. Two large ids can be absorbed as a pair, as in 'y ~ x | user:site'"
)
_EXACT_BITS = 53


def joint_codes(parts: Sequence[Floats]) -> Floats:
    """Those of a pair of ids, or of more. A gap is a level too. Saved models depend on this."""
    first, *rest = (np.nan_to_num(codes).astype(np.uint64) for codes in parts)
    for codes in rest:
        first = _mixed(_mixed(first) + codes) >> np.uint64(64 - _EXACT_BITS)
    return np.asarray(first, np.float64)


def _mixed(bits: Any) -> Any:
    """The finaliser of SplitMix64, by which each bit changes half of the others."""
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)
