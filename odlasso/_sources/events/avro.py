"""Avro's binary form, read by fastavro once the schema is known to be safe for any bytes."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import fastavro

from odlasso._errors import OdlassoError
from odlasso._settings import Limits
from odlasso._sources.events.avro_columns import avro_columns
from odlasso._sources.events.avro_schemas import self_contained
from odlasso._sources.events.field_columns import FieldColumns
from odlasso._sources.events.logical_types import Unreadable

_FIELDS_A_BYTE = 8


class AvroSchema:
    """``schemas`` ends with the event's own, after those that it refers to."""

    def __init__(self, schemas: Sequence[Any], limits: Limits) -> None:
        self._limits, self._named = limits, dict[str, Any]()
        self._measured: dict[str, tuple[int, int, int]] = {}
        try:
            schema = self_contained(schemas, limits)
            self._schema: Any = fastavro.parse_schema(schema, named_schemas=self._named)
        except OdlassoError:
            raise
        except Exception as error:  # fastavro has no one class for a bad schema
            raise OdlassoError(f"its Avro schema cannot be read: {error}") from None
        self._measure(self._schema)

    def read(self, data: bytes) -> Any:
        stream = io.BytesIO(data)
        try:
            event = fastavro.schemaless_reader(
                stream, self._schema, None, handle_unicode_errors="surrogateescape"
            )
        except Exception as error:  # nor for bad data
            # Its message may end with the stream's address, which differs from run to run.
            cause = str(error).replace(f" from {stream}", "")[:200] or "it is cut short"
            raise OdlassoError(f"the event does not fit its Avro schema: {cause}") from None
        if stream.tell() < len(data):
            raise OdlassoError("the event does not fit its Avro schema: bytes are left over")
        return _plain(event)

    def columns(self, bodies: Sequence[bytes]) -> FieldColumns:
        return avro_columns(bodies, self._schema, self._named, self._limits)

    def _measure(self, schema: Any) -> tuple[int, int, int]:
        """A value's fewest bytes, its depth, and its fields outside lists and unions.

        fastavro trusts the data. A few bytes could ask for billions of items that take no bytes.
        """
        if isinstance(schema, str) and schema in self._named:
            schema = self._named[schema]
        kind = schema["type"] if isinstance(schema, dict) else schema
        if isinstance(kind, list):
            sizes = [self._measure(branch) for branch in kind] or [(0, 0, 1)]
            for least, _, count in sizes:
                _refuse_free_fields(least + 1, count)
            return 1, max(size[1] for size in sizes), 1
        if kind in ("array", "map"):
            least, depth, count = self._measure(schema["items" if kind == "array" else "values"])
            _refuse_free_fields(least + (kind == "map"), count)
            return self._within_limits(1, depth + 1, 1)
        if kind in ("record", "error"):
            if (name := schema["name"]) not in self._measured:
                sizes = [
                    self._measure(
                        field["type"],
                    )
                    for field in schema["fields"]
                ]
                least, depths, counts = (
                    sum(s[0] for s in sizes),
                    [s[1] for s in sizes],
                    [s[2] for s in sizes],
                )
                self._measured[name] = self._within_limits(
                    least, 1 + max(depths, default=0), 1 + sum(counts)
                )
            return self._measured[name]
        return (schema["size"] if kind == "fixed" else int(kind != "null")), 0, 1

    def _within_limits(self, least: int, depth: int, count: int) -> tuple[int, int, int]:
        self._limits.check("max_nesting", depth, "its Avro schema is nested {} deep")
        self._limits.check("max_features", count, "its Avro schema has {} fields")
        return least, depth, count


def _refuse_free_fields(least_bytes: int, count: int) -> None:
    if count > _FIELDS_A_BYTE * least_bytes:
        raise OdlassoError("its Avro schema repeats values that take next to no bytes")


def _plain(value: Any) -> Any:
    """As JSON would have it."""
    if (kind := type(value)) is dict:
        return {_valid(name) or "?": _plain(item) for name, item in value.items()}
    if kind is list:
        return [_plain(item) for item in value]
    if kind is str and _valid(value) is None:
        return Unreadable("not UTF-8 text")
    return base64.b64encode(value).decode() if kind is bytes else value


def _valid(text: str) -> str | None:
    try:
        return text if text.isascii() or text.encode() else None
    except UnicodeEncodeError:
        return None
