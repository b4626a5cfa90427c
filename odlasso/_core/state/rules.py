"""What becomes of a field in a merge, and when the columns are recoded."""

import enum
import operator
from collections.abc import Callable
from typing import Any

import numpy as np


class Merge(enum.Enum):
    ADD = enum.auto()
    MINIMUM = enum.auto()
    MAXIMUM = enum.auto()
    # Along the last axis.
    APPEND = enum.auto()
    # The other model's rows come last, so its value stands.
    LATEST = enum.auto()
    # Equal in both models, or only a warm start.
    KEEP = enum.auto()
    # Found anew from the merged sums.
    REFIT = enum.auto()
    # By the owner's ``_combine``.
    CUSTOM = enum.auto()
    # By the part that holds its owner.
    BY_HOLDER = enum.auto()
    # It exists only under settings that rule out merging.
    NEVER = enum.auto()


ELEMENTWISE: dict[Merge, Callable[[Any, Any], Any]] = {
    Merge.ADD: operator.add,
    Merge.MINIMUM: np.minimum,
    Merge.MAXIMUM: np.maximum,
    Merge.APPEND: lambda ours, theirs: np.concatenate((ours, theirs), axis=-1),
    Merge.LATEST: lambda ours, theirs: theirs,
}


class Holds(enum.Enum):
    """What the values along the features are, which says how they follow a linear recoding."""

    # Rows or means, measured from the origin.
    POSITIONS = enum.auto()
    # Least or greatest values, measured from the origin.
    BOUNDS = enum.auto()
    # Sums of each centred column times something.
    PRODUCTS = enum.auto()
    SLOPES = enum.auto()
