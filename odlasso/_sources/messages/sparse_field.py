"""The sparse controls in a message of rows."""

from collections.abc import Sequence

import numpy as np

from odlasso._data.sparse_rows import SparseRows

FIELD = "sparse_controls"
# The controls that a row has, by index or by name; or their values, by name.
Row = list[int | str] | dict[str, float]


def rows_of(rows: Sequence[Row]) -> SparseRows:
    names = [str(name) for row in rows for name in row]
    values = [of for row in rows for of in (row.values() if type(row) is dict else [1] * len(row))]
    return SparseRows.of_names([*map(len, rows)], names, np.array(values, np.float64))
