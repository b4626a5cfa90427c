"""The controls in a cell of sparse controls. On its way, a list or an object is its JSON text."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from odlasso._columns.cells import label
from odlasso._columns.levels import as_instant
from odlasso._data.inputs import LARGEST_VALUE
from odlasso._errors import OdlassoError

# Not + or -, which tell levels such as A+ and A- apart.
_PUNCTUATION = ".,;:!?\"'()[]“”‘’…"
_NUMBER = re.compile(r"[-+]?[0-9]{1,30}([.,][0-9]+)?([eE][-+]?[0-9]+)?")
_AMOUNT = "(amount)"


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
    ((['very', 'good', 'a+', 'very good a+'], None), (['New York', '7'], None))
    >>> tokens_in("2.5"), tokens_in("7")
    ((['(amount)'], [2.5]), (['(amount)', '7'], [7.0, 1.0]))
    >>> tokens_in('{"size": 2.5, "colour": "red"}')
    (['size', 'colour=red'], [2.5, 1.0])
    """
    if cell.startswith(("[", "{")):
        with contextlib.suppress(ValueError, msgspec.DecodeError, RecursionError):
            return _items(msgspec.json.decode(cell))
    if instant := as_instant(text := label(cell)):
        return [instant], None
    if _NUMBER.fullmatch(text) and abs(amount := float(text.replace(",", "."))) <= LARGEST_VALUE:
        # A whole number may as well be a level.
        level = [text.removesuffix(".0")] * amount.is_integer()
        return [_AMOUNT, *level], [amount, *[1.0] * len(level)]
    words = [*filter(None, (word.strip(_PUNCTUATION) for word in text.lower().split()))]
    # A category's words do not add up to it: "north east" is more than "north" and "east".
    return words + [" ".join(words)] * (len(words) > 1), None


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
