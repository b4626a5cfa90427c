"""Many Avro events of one schema at once: each field is read from all of them in one step."""

import base64
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from odlasso._arrays import Ints
from odlasso._columns.names import tidy
from odlasso._settings import Limits
from odlasso._sources.events.avro_schemas import logical_type_of, logical_value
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

_LONGEST_NUMBER = 10
_FLOAT_BYTES = {"float": 4, "double": 8}
_TIMESTAMPS = {"timestamp-millis": "ms", "timestamp-micros": "us"}
_YEARS = np.datetime64("1000-01-01"), np.datetime64("9999-01-01")
_PLAIN = frozenset({str, int, float, bool, type(None)})


def avro_columns(
    bodies: Sequence[bytes], schema: Any, named: dict[str, Any], limits: Limits
) -> FieldColumns:
    """``schema`` is as fastavro has parsed it. An event with items in a list is irregular."""
    walk = _Walk(bodies, named, limits)
    walk.read(schema, None, np.arange(len(bodies)))
    irregular = walk.irregular | (walk.starts != walk.ends)
    for pieces in (of for of in walk.pieces.values() if of[1:]):
        irregular |= repeated(pieces, len(bodies))
    cells = {name: scattered(pieces, len(bodies)) for name, pieces in walk.pieces.items()}
    return FieldColumns(cells, irregular)


class _Walk:
    """``starts`` is where each event goes on. No step takes it past the event's end."""

    def __init__(self, bodies: Sequence[bytes], named: dict[str, Any], limits: Limits) -> None:
        self._data = b"".join([*bodies, bytes(_LONGEST_NUMBER)])
        self._bytes = np.frombuffer(self._data, np.uint8)
        sizes = np.fromiter(map(len, bodies), np.int64, len(bodies))
        self.ends = sizes.cumsum()
        self.starts = self.ends - sizes
        self.irregular = np.zeros(len(bodies), np.bool_)
        self.pieces = defaultdict[str, list[tuple[Ints, Cells]]](list)
        self._named, self._limits = named, limits
        self._names_left = most_columns(bodies, limits)

    def read(self, schema: Any, name: str | None, places: Ints) -> None:
        """The event itself has no ``name``."""
        if not len(places := places[~self.irregular[places]]):
            return
        if isinstance(schema, str):
            schema = self._named.get(schema) or {"type": schema}
        if isinstance(schema, list):
            chosen = self._indices(places, len(schema))
            for branch in np.unique(chosen[~self.irregular[places]]).tolist():
                self.read(schema[branch], name, places[chosen == branch])
        elif (kind := schema["type"]) in ("record", "error"):
            self._read_record(schema, "" if name is None else f"{name}.", places)
        elif name is None or name in SIGNALS:
            self.irregular[places] = True
        elif kind in ("array", "map"):
            is_too_long = len(name) > self._limits.max_key_length
            self.irregular[places] |= (self._integers(places) != 0) | is_too_long
        else:
            self.pieces[name].append((places, self._cells(schema, places)))

    def _read_record(self, schema: dict[str, Any], prefix: str, places: Ints) -> None:
        names = {field["name"] for field in schema["fields"]}
        is_regular = (
            len(schema["fields"]) == len(names) <= self._names_left
            and all(type(name) is str and name and name.isascii() for name in names)
            and not any(map(names.issuperset, PAIRS))
            and len(prefix) <= self._limits.max_key_length + 1
            and "logicalType" not in schema
        )
        if not is_regular:
            self.irregular[places] = True
            return
        self._names_left -= len(names)
        for field in schema["fields"]:
            self.read(field["type"], prefix + tidy(field["name"]), places)

    def _cells(self, schema: dict[str, Any], places: Ints) -> Cells:
        values = self._values(schema, places)
        if "logicalType" in schema:
            return self._as_meant(schema, values, places)
        if schema["type"] in ("bytes", "fixed"):
            return as_objects([base64.b64encode(of).decode() for of in values.tolist()])
        if values.dtype == np.int64 and ((values > -EXACT) & (values < EXACT)).all():
            return values.astype(np.float64)
        return values if values.dtype == np.float64 else values.astype(object)

    def _values(self, schema: dict[str, Any], places: Ints) -> Cells:
        if (kind := schema["type"]) == "null":
            return np.full(len(places), np.nan)
        if kind in ("int", "long"):
            return self._integers(places)
        if kind == "boolean":
            return np.asarray(self._bytes[self._advance(places, 1)] != 0)
        if size := _FLOAT_BYTES.get(kind):
            words = sliding_window_view(self._bytes, size)[self._advance(places, size)]
            with np.errstate(invalid="ignore"):
                return np.asarray(words.view(f"<f{size}")[:, 0], np.float64)
        if kind == "enum":
            return as_objects([*schema["symbols"], None])[
                self._indices(places, len(schema["symbols"]))
            ]
        starts = self._advance(
            places, schema["size"] if kind == "fixed" else self._integers(places)
        )
        spans = map(slice, starts.tolist(), self.starts[places].tolist())
        values = list(map(self._data.__getitem__, spans))
        return as_objects(self._texts(values, places) if kind == "string" else values)

    def _texts(self, values: list[bytes], places: Ints) -> list[str]:
        texts = [value.decode(errors="replace") for value in values]
        if "\ufffd" in "".join(texts):
            self.irregular[places] |= ["\ufffd" in text for text in texts]
        return texts

    def _as_meant(self, schema: dict[str, Any], values: Cells, places: Ints) -> Cells:
        """Connect's own times and decimals have more to them than a cell can hold."""
        if schema["type"] == "long" and (unit := _TIMESTAMPS.get(logical_type_of(schema))):
            moments = values.astype(f"datetime64[{unit}]")
            is_usual = (_YEARS[0] <= moments) & (moments < _YEARS[1])
            self.irregular[places] |= ~is_usual
            texts = np.datetime_as_string(np.where(is_usual, moments, _YEARS[0]), "us").tolist()
            return as_objects([text.removesuffix(".000000") + "+00:00" for text in texts])
        listed = [None] * len(values) if schema["type"] == "null" else values.tolist()
        meant = [logical_value(value, schema, None) for value in listed]
        self.irregular[places] |= [type(of) not in _PLAIN for of in meant]
        return as_objects([of if type(of) in _PLAIN else None for of in meant])

    def _indices(self, places: Ints, count: int) -> Ints:
        """One that is out of range becomes the ``count``."""
        indices = self._integers(places)
        self.irregular[places] |= (is_outside := (indices < 0) | (indices >= count))
        return np.where(is_outside, count, indices)

    def _integers(self, places: Ints) -> Ints:
        """Seven bits a byte, with the sign last."""
        bits, going = np.zeros(len(places), np.uint64), np.arange(len(places))
        for shift in range(0, 64, 7):
            byte = self._bytes[self._advance(places[going], 1)]
            bits[going] |= (byte & 0x7F).astype(np.uint64) << np.uint64(shift)
            # The last byte has room for one bit.
            if not len(going := going[byte > (0x7F if shift < 63 else 1)]):
                break
        self.irregular[places[going]] = True
        size = (bits >> np.uint64(1)).astype(np.int64)
        return np.where(bits & np.uint64(1), ~size, size)

    def _advance(self, places: Ints, sizes: Ints | int) -> Ints:
        """Returns where they were."""
        starts: Ints = self.starts[places]
        fits = (sizes >= 0) & (sizes <= self.ends[places] - starts)
        self.irregular[places] |= ~fits
        self.starts[places] = starts + np.where(fits, sizes, 0)
        return starts
