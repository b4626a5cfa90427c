"""Many JSON events at once, as columns. It follows ``fields.flattened``, which has the rules."""

import contextlib
import functools
import re
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Sequence
from itertools import chain, repeat
from operator import length_hint
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import astuple

from odlasso._arrays import Ints
from odlasso._columns.names import folded, tidy
from odlasso._columns.tokens import as_cell
from odlasso._errors import OdlassoError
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

_OBJECT = msgspec.json.Decoder(dict[str, Any])
_UNREADABLE = (msgspec.MsgspecError, ValueError, RecursionError)
_SAMPLE = 16
# A column takes about as long as reading one in this many events alone.
_RAREST = 64
# A decoder searches for each name that is out of order, and takes none that needs escaping.
_MOST_USUAL, _PLAIN = 200, re.compile(r"[\w .-]{1,200}")
_NUMBERS = list[float | None]
_NESTED = frozenset({dict, list})


class _Objects(NamedTuple):
    """What the events at these places have under one name. A list is keyed by its indices."""

    objects: list[dict[Any, Any]]
    places: Ints
    prefix: str
    depth: int


def json_columns(
    texts: Sequence[bytes], limits: Limits, unflattened: Collection[str] = ()
) -> FieldColumns:
    most_names = most_columns(texts, limits)
    usual = _usual_names(texts, min(most_names, _MOST_USUAL))
    values, others = _decoded(texts, usual)
    walk = _Walk(len(texts), usual, most_names, limits, unflattened)
    walk.irregular[[place for place, of in others.items() if of is None]] = True
    every = _Objects([], np.arange(len(texts)), "", 1)
    cells = {
        name: walk.cells(values[at :: len(usual)], name, every) for at, name in enumerate(usual)
    }
    objects = [of or {} for of in others.values()]
    walk.queue.append(_Objects(objects, np.fromiter(others, np.int64), "", 1))
    while walk.queue:
        walk.spread(walk.queue.popleft())
    return FieldColumns(
        cells | {name: walk.column(name) for name in walk.spellings}, walk.irregular
    )


def _usual_names(texts: Sequence[bytes], most: int) -> tuple[str, ...]:
    """The outermost ones of a few events, if they are plain."""
    sample = filter(None, map(_object_in, texts[:: -(-len(texts) // _SAMPLE)]))
    names = [of for of, count in Counter(chain.from_iterable(sample)).items() if count > 1]
    unplain = {*SIGNALS, *(pair[0] for pair in PAIRS if all(of in names for of in pair))}
    plain = [of for of in names if _PLAIN.fullmatch(of) and of == tidy(of) and of not in unplain]
    return tuple(plain) if len(plain) <= most else ()


def _decoded(
    texts: Sequence[bytes], names: tuple[str, ...]
) -> tuple[list[Any], dict[int, dict[str, Any] | None]]:
    """The values of these names, event after event, and the events that have more, by their place.

    That takes little more than half the time of a dictionary for each.
    """
    decode, values, others = _decoder_of(names), list[Any](), dict[int, dict[str, Any] | None]()
    rest = iter(texts)
    while True:
        try:
            # What came before an event that raises is kept, and the next round goes on after it.
            values += chain.from_iterable(map(astuple, map(decode, rest)))
            return values, others
        except _UNREADABLE:
            place = len(texts) - length_hint(rest) - 1
            others[place] = document = _object_in(texts[place])
            values += map((document or {}).get, names)


@functools.lru_cache(maxsize=64)
def _decoder_of(names: tuple[str, ...]) -> Callable[[bytes], Any]:
    own = {f"field_{place}": name for place, name in enumerate(names)}
    fields: Any = [(of, Any, None) for of in own]
    kind = msgspec.defstruct("Event", fields, rename=own, forbid_unknown_fields=True, gc=False)
    return msgspec.json.Decoder(kind).decode


def _object_in(text: bytes) -> dict[str, Any] | None:
    try:
        return _OBJECT.decode(text)
    except _UNREADABLE:
        return None


class _Walk:
    """Level by level. Rare names get no column, so that the work is linear in the bytes."""

    def __init__(
        self,
        count: int,
        usual: Sequence[str],
        most_names: int,
        limits: Limits,
        unflattened: Collection[str],
    ) -> None:
        self._unflattened = unflattened
        self.irregular = np.zeros(count, np.bool_)
        self.spellings = defaultdict[str, list[tuple[_Objects, Any, Cells]]](list)
        self.queue = deque[_Objects]()
        self._usual, self._names_left, self._limits = set(usual), most_names - len(usual), limits

    def spread(self, level: _Objects) -> None:
        objects, irregular = level.objects, self.irregular
        if level.depth > self._limits.max_nesting or (
            len(level.prefix) > self._limits.max_key_length + 1
        ):
            irregular[level.places] = True
            return
        counts = Counter(chain.from_iterable(objects))
        for first, second in (pair for pair in PAIRS if all(of in counts for of in pair)):
            irregular[level.places] |= [first in of and second in of for of in objects]
        for name in self._usual if level.depth == 1 else ():
            del counts[name]
        # Half is left for the levels to come.
        common = counts.most_common(self._names_left // 2)
        keys = [key for key, count in common if _RAREST * count >= len(irregular)]
        if rare := counts.keys() - keys:
            irregular[level.places] |= [not rare.isdisjoint(of) for of in objects]
        self._names_left -= len(keys)
        for key in keys:
            name = level.prefix + tidy(str(key))
            if name in SIGNALS or name in self._usual:
                irregular[level.places] |= [key in of for of in objects]
                continue
            cells = self.cells(list(map(dict.get, objects, repeat(key))), name, level)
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

    def cells(self, values: list[Any], name: str, level: _Objects) -> Cells:
        with contextlib.suppress(msgspec.ValidationError, OverflowError):
            numbers = np.fromiter(msgspec.convert(values, _NUMBERS), np.float64, len(values))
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
        if folded(name) in self._unflattened:
            with contextlib.suppress(OdlassoError):
                return as_objects([as_cell(of) if type(of) in _NESTED else of for of in values])
            self.irregular[level.places] = True
        self._spread_nested(values, name, level)
        return self.cells([None if type(of) in _NESTED else of for of in values], name, level)

    def _spread_nested(self, values: list[Any], name: str, level: _Objects) -> None:
        nested = [at for at, of in enumerate(values) if type(of) in _NESTED]
        objects = [values[at] for at in nested]
        objects = [of if type(of) is dict else dict(enumerate(of)) for of in objects]
        self.queue.append(_Objects(objects, level.places[nested], f"{name}.", level.depth + 1))
