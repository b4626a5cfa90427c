"""Arrow's numbers as NumPy's. Its own conversion imports pandas, which is slow to load."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def numbers_in(array: Any) -> NDArray[Any]:
    """Of an array of floats, with NaN for null, or of integers with no null."""
    kind, part = str(array.type), slice(array.offset, array.offset + len(array))
    valid, data = array.buffers()
    dtype = {"halffloat": "f2", "float": "f4"}.get(kind, kind)
    values = np.frombuffer(data, dtype, part.stop)[part]
    if not array.null_count:
        return values
    present = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[part]
    return np.where(present, values, np.nan)
