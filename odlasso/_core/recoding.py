"""Changes of a model's columns that change none of its fitted values."""

from typing import Any

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.state.rules import Holds
from odlasso._core.state.stateful import Stateful, Swap, declared
from odlasso._core.sums.moments import Moments

_LONGEST_PRODUCT = 32


def move_origin(root: Stateful, moments: Moments, origin: Floats) -> None:
    """Measure all that is kept from this origin. Sums about the means stay as they are."""
    shift = moments.origin - origin
    for part in root.walk():
        part.before_moving_origin(shift)
    for part, name, field in declared(root):
        if field.holds in (Holds.POSITIONS, Holds.BOUNDS):
            for values in field.by_feature(getattr(part, name)):
                np.add(values.T, shift[: len(values)], out=values.T)
    moments.origin = origin.copy()


def swap_reference(root: Stateful, moments: Moments, column: int, category: Ints) -> None:
    """Make one indicator of a ``category`` that of the reference level: 1 minus their sum."""
    for part, name, field in declared(root):
        for values in field.by_feature(getattr(part, name)):
            if field.holds in (Holds.POSITIONS, Holds.PRODUCTS):
                values[column] = -values[category].sum(axis=0)
            elif field.holds is Holds.SLOPES:
                own = values[column].copy()
                values[category] -= own
                values[column] = -own
    swap = Swap(column, category, 1 - moments.origin[category].sum())
    for part in root.walk():
        part.after_swap(moments, swap)


def mix_columns(root: Stateful, moments: Moments, added: Any) -> None:
    """Make the features x + ``added`` x, where each gains only multiples of simpler ones.

    Sums that are not linear in a column, such as its range, stay as they were. So the result is
    for reading estimates from, and should take no more rows.
    """
    columns, width = np.unique(added.nonzero()[0]), moments.n_features
    back = added.T
    for part in root.walk():
        part.before_mixing(moments, columns)
    for part, name, field in declared(root):
        for values in field.by_feature(getattr(part, name)):
            if field.holds in (Holds.POSITIONS, Holds.PRODUCTS):
                values[:width] += added @ values[:width]
            elif field.holds is Holds.SLOPES:
                # The series of (1 + back)⁻¹ ends, at the latest with the longest product.
                term = values[:width]
                for _ in range(_LONGEST_PRODUCT):
                    if not (term := -(back @ term)).any():
                        break
                    values[:width] += term
    moments.origin[:width] += added @ moments.origin[:width]
    for part in root.walk():
        part.after_mixing(moments, columns)
