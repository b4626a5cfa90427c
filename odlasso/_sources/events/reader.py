"""From a message's bytes to its events and their keys."""

import contextlib
import functools
import re
import uuid
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Ints, places_by
from odlasso._columns.cells import Missing, label
from odlasso._columns.column import Column
from odlasso._columns.names import matching
from odlasso._columns.settings import ColumnSettings
from odlasso._data.batch import DEFAULT_KEY
from odlasso._errors import OdlassoError
from odlasso._settings import Limits
from odlasso._sources.events.cells import as_read_by
from odlasso._sources.events.envelopes import MARKS, is_harmless, listed_rows
from odlasso._sources.events.field_columns import FieldColumns, each_distinct
from odlasso._sources.events.fields import (
    FLUSH,
    Event,
    find,
    flattened,
    from_json,
    is_flush,
    numbers_rows,
)
from odlasso._sources.events.json_columns import json_columns

if TYPE_CHECKING:
    from odlasso._sources.events.avro import AvroSchema
    from odlasso._sources.events.registry import Address

# A column costs about as much to set up as this many of its cells take one by one.
FEWEST_FOR_COLUMNS = 32
_SAMPLE = 16
# Confluent's framing: a byte, and then a schema's id in 4 bytes or its GUID in 16.
_FRAMING = {0: 5, 1: 17}
_FOREIGN_FRAMINGS = {
    b"\x03\x00": "in the framing of AWS Glue's registry",
    b"\x03\x05": "in the framing of AWS Glue's registry, compressed",
    b"\xc3\x01": "in Avro's single-object encoding",
    b"Obj\x01": "an Avro container file",
    b"\0\0\0\0\0": "in Apicurio's framing, with an id of 8 bytes",
    b"\xff\xff\xff\xff": "an Arrow stream, as for --input-format rows",
}
_BINARY = re.compile(rb"[\0-\x08\x0e-\x1a]")


class EventReader:
    def __init__(self, columns: ColumnSettings, limits: Limits, registry: "Address | None") -> None:
        self._key, self._missing, self._limits = columns.key, Missing(columns.na_values), limits
        # One event cannot show that its key is a word, so the user must say.
        if columns.key and matching(columns.key, columns.categorical):
            self._missing = self._missing.in_text()
        self._registry, self._keys, self._numbers_rows = None, set[str](), numbers_rows(columns)
        self._unflattened = columns.unflattened
        if registry:
            from odlasso._sources.events.registry import Registry

            self._registry = Registry(registry, limits)

    def events(self, value: bytes | None, topic: str = "") -> list[tuple[Event, bytes]]:
        """Its one event, or one for each row of a list, with a message of that row alone."""
        if not value:
            what = "null, as a tombstone's is" if value is None else "empty"
            raise OdlassoError(f"the message's value is {what}")
        self._limits.check("max_message_bytes", len(value), "the message has {} bytes")
        document = self._unframed(value, topic) if value[0] < 2 else _unless_foreign(value)
        if (rows := listed_rows(document)) is None or len(rows) == 1:
            return [(self._flattened(document), value)]
        try:
            size = len(rows) * len(msgspec.json.encode(document | {"data": []}))
            self._limits.check(
                "max_message_bytes", size, "split into one message for each row, it takes {} bytes"
            )
            singles = (document | {"data": [row]} for row in rows)
            return [(self._flattened(single), msgspec.json.encode(single)) for single in singles]
        except RecursionError:
            raise OdlassoError("the event is nested too deeply") from None

    def columns(self, values: Sequence[bytes | None], topic: str = "") -> FieldColumns:
        """The fields of all these messages at once. ``events`` reads the irregular ones."""
        if len(values) < FEWEST_FOR_COLUMNS:
            return FieldColumns.unread(len(values))
        parts = []
        for framing, places, bodies in self._by_framing(values):
            # Where all must be read alone, as in Connect's wrapper, columns would double the work.
            sample = bodies[:: -(-len(bodies) // _SAMPLE)]
            with contextlib.suppress(OdlassoError):
                if not self._columns_of(framing, sample, topic).irregular.all():
                    parts.append((places, self._columns_of(framing, bodies, topic)))
        return FieldColumns.gathered(parts, len(values))

    def keys(self, fields: FieldColumns) -> NDArray[Any]:
        """None for an irregular event, and where ``key`` must say what is wrong."""
        name = self._key

        def key_of(cell: Any) -> str | None:
            with contextlib.suppress(OdlassoError):
                return self.key(Event({name: cell})) if name else None
            return None

        if name:
            keys = each_distinct(key_of, fields.find(name)[0], object)
        else:
            # np.full would make a new string for each.
            keys = np.array([DEFAULT_KEY], object).repeat(len(fields))
        keys[fields.irregular] = None
        return keys

    def key(self, event: Event) -> str:
        """EventRoute.java must agree. It knows no schema, so a decimal counts as it was sent."""
        if is_flush(fields := event.fields):
            return str(fields[FLUSH])
        if self._key is None:
            return DEFAULT_KEY
        try:
            if event.annotations:
                fields = as_read_by(event, [Column(self._key, "label")])
            cell = find(fields, self._key)
        except OdlassoError:
            # A delete has no new values, and that is the better reason.
            event.refuse_change()
            raise
        if type(cell) is str and cell in self._keys:
            return cell
        # Beyond these, Java and Python would spell it differently.
        if isinstance(cell, float) and cell and not 1e-4 <= abs(cell) < 1e15:
            raise OdlassoError(f"the field {self._key!r} is {cell}, which cannot be a key")
        key = str(cell).lower() if isinstance(cell, bool) else label(0 if cell == 0 else cell)
        self._limits.check("max_key_length", len(key), "the key has {} characters")
        if self._missing.spells(key):
            raise OdlassoError(f"the field {self._key!r}, which is the key, is missing: {key!r}")
        if cell == key and len(self._keys) < 10_000:
            self._keys.add(key)
        return key

    def _by_framing(self, values: Sequence[Any]) -> Iterator[tuple[bytes, Ints, Sequence[bytes]]]:
        """The places of the messages that start alike, and what follows that start."""
        most = self._limits.max_message_bytes
        if all(values) and min(values)[0] > 1 and max(map(len, values)) <= most:
            yield b"", np.arange(len(values)), values
            return
        framings = [
            None if not of or len(of) > most else b"" if of[0] > 1 else of[: _FRAMING[of[0]]]
            for of in values
        ]
        for framing, places in places_by(framings).items():
            if framing is not None and len(places) >= FEWEST_FOR_COLUMNS:
                start = len(framing)
                yield framing, places, [values[at][start:] for at in places.tolist()]

    def _columns_of(self, framing: bytes, bodies: Sequence[bytes], topic: str) -> FieldColumns:
        if framing and (schema := self._schema_of(framing + bodies[0], topic)):
            fields = schema.columns(bodies)
        else:
            fields = json_columns(bodies, self._limits, self._unflattened)
        if framing and self._registry is None:
            fields.irregular |= [not body.startswith(b"{") for body in bodies]
        return mark_changes(fields)

    def _flattened(self, document: Any) -> Event:
        return flattened(document, self._limits, self._unflattened, numbers_rows=self._numbers_rows)

    def _unframed(self, value: bytes, topic: str) -> Any:
        schema, body = self._schema_of(value, topic), value[_FRAMING[value[0]] :]
        return schema.read(body) if schema else from_json(body)

    def _schema_of(self, value: bytes, topic: str) -> "AvroSchema | None":
        """None stands for JSON."""
        start = _FRAMING[value[0]]
        if len(value) < start or value.startswith((b"\0{\0", b"\0\0\0{\0\0\0")):
            raise OdlassoError("the event is neither UTF-8 text nor in Confluent's framing")
        if self._registry is None:
            if not value.startswith(b"{", start):
                raise OdlassoError(
                    "the event is in Confluent's framing; give --schema-registry. Avro and JSON "
                    "are read, and Protobuf is not"
                )
            return None
        name = value[1:start]
        path = (
            f"guids/{uuid.UUID(bytes=name)}" if value[0] else f"ids/{int.from_bytes(name, 'big')}"
        )
        try:
            return self._registry.schema(path, topic)
        except OdlassoError:
            _refuse_foreign(value)
            raise


def mark_changes(fields: FieldColumns) -> FieldColumns:
    """An event that may be an update or a delete is read alone."""
    for name in fields.cells.keys() & MARKS:
        is_row = functools.partial(is_harmless, name)
        fields.irregular |= ~each_distinct(is_row, fields.cells[name], bool)
    return fields


def _unless_foreign(value: bytes) -> Any:
    try:
        return from_json(value)
    except OdlassoError as error:
        _refuse_foreign(value)
        if value.lstrip()[:1] not in b'{["\xef\xff\xfe' and _BINARY.search(value[:200]):
            raise OdlassoError(
                f"{error}. If it is Avro, it needs Confluent's framing, with the schema's id "
                "before the value or in the header __value_schema_id"
            ) from None
        raise


def _refuse_foreign(value: bytes) -> None:
    for start, framing in _FOREIGN_FRAMINGS.items():
        if value.startswith(start):
            raise OdlassoError(
                f"the event is {framing}, which is not read; send JSON, or Avro in Confluent's "
                "framing"
            ) from None
