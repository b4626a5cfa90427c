"""Many JSON events at once, as columns. It follows ``fields.flattened``, which has the rules."""

import contextlib
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from itertools import chain, repeat
from typing import Any, NamedTuple

import msgspec
import numpy as np

from odlasso._arrays import Ints
from odlasso._columns.names import tidy
from odlasso._settings import Limits
from odlasso._sources.events.field_columns import (
    EXACT,
    PAIRS,
    SIGNALS,
    Cells,
    FieldColumns,
    as_objects,
    most_columns,
    repeated,
    scattered,
)

_DECODE = msgspec.json.Decoder(dict[str, Any]).decode
_NUMBERS = list[float | None]
_NESTED = frozenset({dict, list})


class _Objects(NamedTuple):
    """What the events at these places have under one name. A list is keyed by its indices."""

    objects: list[dict[Any, Any]]
    places: Ints
    prefix: str
    depth: int


def json_columns(texts: Sequence[bytes], limits: Limits) -> FieldColumns:
    documents, unread = _decoded(texts)
    walk = _Walk(len(texts), most_columns(texts, limits), limits)
    walk.irregular[unread] = True
    walk.queue.append(_Objects(documents, np.arange(len(texts)), "", 1))
    while walk.queue:
        walk.spread(walk.queue.popleft())
    cells = {name: walk.column(name) for name in walk.spellings}
    return FieldColumns(cells, walk.irregular)


def _decoded(texts: Sequence[bytes]) -> tuple[list[dict[str, Any]], list[int]]:
    documents: list[dict[str, Any]] = []
    unread = []
    for text in texts:
        try:
            documents.append(_DECODE(text))
        except (msgspec.MsgspecError, ValueError, RecursionError):
            unread.append(len(documents))
            documents.append({})
    return documents, unread


class _Walk:
    """Level by level. Rare names get no column once there are too many, so the work is linear."""

    def __init__(self, count: int, most_names: int, limits: Limits) -> None:
        self.irregular = np.zeros(count, np.bool_)
        self.spellings = defaultdict[str, list[tuple[_Objects, Any, Cells]]](list)
        self.queue = deque[_Objects]()
        self._names_left, self._limits = most_names, limits

    def spread(self, level: _Objects) -> None:
        objects, irregular = level.objects, self.irregular
        if level.depth > self._limits.max_nesting or (
            len(level.prefix) > self._limits.max_key_length + 1
        ):
            irregular[level.places] = True
            return
        keys: set[Any] = set().union(*objects)
        for first, second in (pair for pair in PAIRS if all(of in keys for of in pair)):
            irregular[level.places] |= [first in of and second in of for of in objects]
        if len(keys) > self._names_left:
            common = Counter(chain.from_iterable(objects)).most_common(self._names_left)
            keys = {key for key, _ in common}
            irregular[level.places] |= [not of.keys() <= keys for of in objects]
        self._names_left -= len(keys)
        for key in sorted(keys, key=repr):
            name = level.prefix + tidy(str(key))
            if name in SIGNALS:
                irregular[level.places] |= [key in of for of in objects]
                continue
            cells = self._cells(list(map(dict.get, objects, repeat(key))), name, level)
            self.spellings[name].append((level, key, cells))

    def column(self, name: str) -> Cells:
        """An event that has the name in two spellings is irregular."""
        (level, _, cells), *others = self.spellings[name]
        if not others:
            return scattered([(level.places, cells)], len(self.irregular))
        pieces = []
        for level, key, cells in self.spellings[name]:
            has_it = [key in of for of in level.objects]
            pieces.append((level.places[has_it], cells[has_it]))
        self.irregular |= repeated(pieces, len(self.irregular))
        return scattered(pieces, len(self.irregular))

    def _cells(self, values: list[Any], name: str, level: _Objects) -> Cells:
        with contextlib.suppress(msgspec.ValidationError, OverflowError):
            numbers = np.array(msgspec.convert(values, _NUMBERS), np.float64)
            if not (np.abs(numbers) >= EXACT).any():
                return numbers
        kinds = set(map(type, values))
        if int in kinds:
            # MessagePack, in which shards hand columns over, has no longer ones.
            is_huge = [type(of) is int and abs(of) >= 2**63 for of in values]
            self.irregular[level.places] |= is_huge
            values = [None if huge else of for of, huge in zip(values, is_huge, strict=True)]
        if _NESTED.isdisjoint(kinds):
            return as_objects(values)
        self._spread_nested(values, name, level)
        return self._cells([None if type(of) in _NESTED else of for of in values], name, level)

    def _spread_nested(self, values: list[Any], name: str, level: _Objects) -> None:
        nested = [at for at, of in enumerate(values) if type(of) in _NESTED]
        objects = [values[at] for at in nested]
        objects = [of if type(of) is dict else dict(enumerate(of)) for of in objects]
        self.queue.append(_Objects(objects, level.places[nested], f"{name}.", level.depth + 1))
