"""The ids that a formula lists right of its bar. It loads no formulaic."""

import functools
import re

from odlasso._errors import OdlassoError

# Each id is one column, or several that make it up together.
AbsorbedIds = tuple[tuple[str, ...], ...]

_MARKS = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|[(){}\[\]|]""")
_NAME = r"`[^`]+`|[\w.]+"
_COLUMN = re.compile(rf"\s*(?:C\(\s*({_NAME})\s*\)|({_NAME}))\s*([+:^]|\Z)")
_MOST_IDS = 20


@functools.lru_cache(maxsize=256)
def parted_at_bar(formula: str) -> tuple[str, AbsorbedIds]:
    """The formula's own terms, and its ids.

    >>> parted_at_bar("y ~ I(a | b) | product:store + `a week`")
    ('y ~ I(a | b)', (('product', 'store'), ('a week',)))
    """
    depth = 0
    for mark in _MARKS.finditer(formula):
        depth += (mark[0] in "({[") - (mark[0] in ")}]")
        if mark[0] == "|" and not depth:
            return formula[: mark.start()].rstrip(), _ids_in(formula[mark.end() :])
    return formula, ()


def _ids_in(text: str) -> AbsorbedIds:
    ids: list[list[str]] = []
    sign, start = "+", 0
    while sign and (column := _COLUMN.match(text, start)):
        ids += [[]] * (sign == "+")
        ids[-1].append((column[1] or column[2]).strip("`"))
        sign, start = column[3], column.end()
    if sign or len(ids) > _MOST_IDS:
        raise OdlassoError(
            f"right of its |, --formula must list up to {_MOST_IDS} ids to absorb, as in 'y ~ x | "
            f"user + week' or 'y ~ x | product:store', and it has {text.strip()[:80]!r}"
        )
    return tuple(dict.fromkeys(map(tuple, ids)))
