"""The controls in a cell of sparse controls. On its way, a list or an object is its JSON text."""

import contextlib
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from odlasso._columns.cells import label
from odlasso._data.inputs import LARGEST_VALUE
from odlasso._errors import OdlassoError

# Not + or -, which tell levels such as A+ and A- apart.
_PUNCTUATION = ".,;:!?\"'()[]“”‘’…"


def as_cell(value: Any) -> str:
    """Text as it is, and "" for nothing.

    >>> as_cell(["a", 2]), as_cell(3.0), as_cell(True), as_cell(None)
    ('["a",2]', '3', 'true', '')
    """
    if type(value) is str:
        return value
    if isinstance(value, list | tuple | set | Mapping | np.ndarray):
        try:
            return msgspec.json.encode(value, enc_hook=_plain).decode()
        except (RecursionError, TypeError, UnicodeError) as error:
            raise OdlassoError(f"a list of sparse controls cannot be read: {error}") from None
    if value is None or value != value:
        return ""
    return str(value).lower() if isinstance(value, bool) else label(value)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def tokens_in(cell: str) -> tuple[list[str], list[float] | None]:
    """With their values, unless each is 1.

    >>> tokens_in("Very good, A+!"), tokens_in('["New York", 7]')
    ((['very', 'good', 'a+'], None), (['New York', '7'], None))
    >>> tokens_in('{"size": 2.5, "colour": "red"}')
    (['size', 'colour=red'], [2.5, 1.0])
    """
    if cell.startswith(("[", "{")):
        with contextlib.suppress(ValueError, msgspec.DecodeError, RecursionError):
            return _items(msgspec.json.decode(cell))
    words = (word.strip(_PUNCTUATION) for word in label(cell).lower().split())
    return [*filter(None, words)], None


def _items(nested: list[Any] | dict[str, Any]) -> tuple[list[str], list[float] | None]:
    if isinstance(nested, list):
        return [*filter(None, map(as_cell, nested))], None
    tokens, values = [], []
    for name, value in nested.items():
        if value is not None:
            is_amount = isinstance(value, int | float) and abs(value) <= LARGEST_VALUE
            tokens.append(name if is_amount else f"{name}={as_cell(value)}")
            values.append(float(value) if is_amount else 1.0)
    return tokens, values
