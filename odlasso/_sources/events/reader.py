"""From a message's bytes to its fields and its key."""

import uuid
from typing import TYPE_CHECKING, Any

from odlasso._columns.cells import Missing, label
from odlasso._columns.names import matching
from odlasso._columns.settings import ColumnSettings
from odlasso._data.batch import DEFAULT_KEY
from odlasso._errors import OdlassoError
from odlasso._settings import Limits
from odlasso._sources.events.fields import (
    FLUSH,
    Fields,
    find,
    flattened,
    from_json,
    is_flush,
    refuse_change,
)

if TYPE_CHECKING:
    from odlasso._sources.events.registry import Address

# Confluent's framing: a byte, and then a schema's id in 4 bytes or its GUID in 16.
_FRAMING = {0: 5, 1: 17}


class EventReader:
    def __init__(self, columns: ColumnSettings, limits: Limits, registry: "Address | None") -> None:
        self._key, self._missing, self._limits = columns.key, Missing(columns.na_values), limits
        # One event cannot show that its key is a word, so the user must say.
        if columns.key and matching(columns.key, columns.categorical):
            self._missing = self._missing.in_text()
        self._registry, self._keys = None, set[str]()
        if registry:
            from odlasso._sources.events.registry import Registry

            self._registry = Registry(registry, limits)

    def fields(self, value: bytes | None) -> Fields:
        if not value:
            what = "null, as a tombstone's is" if value is None else "empty"
            raise OdlassoError(f"the message's value is {what}")
        self._limits.check("max_message_bytes", len(value), "the message has {} bytes")
        return flattened(self._unframed(value) if value[0] < 2 else from_json(value), self._limits)

    def key(self, fields: Fields) -> str:
        """EventRoute.java must agree."""
        if is_flush(fields):
            return str(fields[FLUSH])
        if self._key is None:
            return DEFAULT_KEY
        try:
            cell = find(fields, self._key)
        except OdlassoError:
            # A delete has no new values, and that is the better reason.
            refuse_change(fields)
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

    def _unframed(self, value: bytes) -> Any:
        start = _FRAMING[value[0]]
        name, body = value[1:start], value[start:]
        if len(value) < start or value.startswith((b"\0{\0", b"\0\0\0{\0\0\0")):
            raise OdlassoError("the event is neither UTF-8 text nor in Confluent's framing")
        if self._registry is None:
            if not body.startswith(b"{"):
                raise OdlassoError(
                    "the event is in Confluent's framing; give --schema-registry. Avro and JSON "
                    "are read, and Protobuf is not"
                )
            return from_json(body)
        path = (
            f"guids/{uuid.UUID(bytes=name)}" if value[0] else f"ids/{int.from_bytes(name, 'big')}"
        )
        schema = self._registry.schema(path)
        return schema.read(body) if schema else from_json(body)
