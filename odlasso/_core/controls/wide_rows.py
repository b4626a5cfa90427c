"""Rows of a few dense columns and many sparse ones."""

from typing import NamedTuple

import numpy as np

from odlasso._arrays import Floats, Ints
from odlasso._core.jit import inner_kernel


class WideRows(NamedTuple):
    """``dense`` has the features and y. The controls are compressed by rows, as SciPy's are:
    those of row i stand from ``starts[i]`` on. No row has a control twice.
    """

    dense: Floats
    starts: Ints
    controls: Ints
    values: Floats

    @property
    def sizes(self) -> Ints:
        return np.diff(self.starts)

    def before(self, count: int) -> "WideRows":
        """So many first rows."""
        end = self.starts[count]
        first = self.starts[: count + 1], self.controls[:end], self.values[:end]
        return WideRows(self.dense[:count], *first)

    def after(self, count: int) -> "WideRows":
        """Without so many first rows."""
        start = self.starts[count]
        rest = self.starts[count:] - start, self.controls[start:], self.values[start:]
        return WideRows(self.dense[count:], *rest)

    def scaled(self, multiples: Floats) -> "WideRows":
        values = self.values * multiples.repeat(self.sizes)
        return self._replace(dense=self.dense * multiples[:, None], values=values)

    def partialled(self, coefficients: Floats) -> Floats:
        """The dense columns, less the controls times their row of ``coefficients``."""
        left = self.dense.copy()
        _subtract(self.starts, self.controls, self.values, coefficients, left)
        return left

    def add_products_with(self, columns: Floats, totals: Floats) -> None:
        """To each control's row of ``totals``."""
        _add_products(self.starts, self.controls, self.values, columns, totals)


@inner_kernel
def _subtract(
    starts: Ints, controls: Ints, values: Floats, coefficients: Floats, left: Floats
) -> None:
    for i in range(len(left)):
        for entry in range(starts[i], starts[i + 1]):
            for j in range(left.shape[1]):
                left[i, j] -= values[entry] * coefficients[controls[entry], j]


@inner_kernel
def _add_products(
    starts: Ints, controls: Ints, values: Floats, columns: Floats, totals: Floats
) -> None:
    for i in range(len(columns)):
        for entry in range(starts[i], starts[i + 1]):
            for j in range(columns.shape[1]):
                totals[controls[entry], j] += values[entry] * columns[i, j]
