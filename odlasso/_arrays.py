"""The types of arrays, and the places of labels in one."""

from collections.abc import Hashable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
ShortInts = NDArray[np.int32]
Bools = NDArray[np.bool_]

_Label = TypeVar("_Label", bound=Hashable)


def places_by(labels: Sequence[_Label]) -> dict[_Label, Ints]:
    """Where each label stands, in the order of their first places.

    >>> places_by(["b", "a", "b"])
    {'b': array([0, 2]), 'a': array([1])}
    """
    codes = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    if len(codes) < 2:
        return dict.fromkeys(codes, np.arange(len(labels)))
    coded = np.fromiter(map(codes.__getitem__, labels), np.min_scalar_type(len(codes)), len(labels))
    order, ends = np.argsort(coded, kind="stable"), np.bincount(coded).cumsum().tolist()
    return {of: order[a:b] for of, a, b in zip(codes, [0, *ends], ends, strict=False)}
