"""What the Gram matrix cannot tell of each column's values: their range, and how many are zero."""

import numpy as np

from odlasso._core.jit import inner_kernel
from odlasso._core.sums.window import Window
from odlasso._data.batch import Floats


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


class Values:
    """The range is measured from the model's origin. Nothing here is ever forgotten."""

    def __init__(self, width: int) -> None:
        self.lowest = np.full(width, np.inf)
        self.highest = np.full(width, -np.inf)
        self.zeros = np.zeros(width)

    def add(self, window: Window) -> None:
        add_values(window.columns, window.origin, self.lowest, self.highest, self.zeros)
