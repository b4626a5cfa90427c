"""What the Gram matrix cannot tell of each column's values: their range, and how many are zero."""

from typing import Any

import numpy as np

from odlasso._arrays import Floats
from odlasso._core.jit import inner_kernel
from odlasso._core.state.axes import COLUMNS
from odlasso._core.state.fields import field
from odlasso._core.state.rules import Holds, Merge
from odlasso._core.state.stateful import Stateful, Swap
from odlasso._core.sums.window import Window


@inner_kernel
def add_values(
    columns: Floats, origin: Floats, lowest: Floats, highest: Floats, zeros: Floats
) -> None:
    for j in range(len(columns)):
        row, low, high, zero, count = columns[j], lowest[j], highest[j], -origin[j], 0
        for i in range(len(row)):
            low = row[i] if row[i] < low else low
            high = row[i] if row[i] > high else high
            count += row[i] == zero
        lowest[j], highest[j] = low, high
        zeros[j] += count


class Values(Stateful):
    """The range is measured from the model's origin. Nothing here is ever forgotten."""

    lowest: Floats = field(
        "values.lowest",
        COLUMNS,
        merge=Merge.MINIMUM,
        start=np.inf,
        holds=Holds.BOUNDS,
        of_zeros=lambda _, moments: 0.0 if moments.n_rows else np.inf,
    )
    highest: Floats = field(
        "values.highest",
        COLUMNS,
        merge=Merge.MAXIMUM,
        start=-np.inf,
        holds=Holds.BOUNDS,
        of_zeros=lambda _, moments: 0.0 if moments.n_rows else -np.inf,
    )
    zeros: Floats = field(
        "values.zeros", COLUMNS, merge=Merge.ADD, of_zeros=lambda _, moments: moments.n_rows
    )

    def add(self, window: Window) -> None:
        add_values(window.columns, window.origin, self.lowest, self.highest, self.zeros)

    def after_swap(self, moments: Any, swap: Swap) -> None:
        zeros = self.zeros[swap.column] = (moments.n_rows - self.zeros[swap.category]).sum()
        if moments.n_rows:
            self.lowest[swap.column] = (zeros == 0) - swap.origin
            self.highest[swap.column] = (zeros < moments.n_rows) - swap.origin
