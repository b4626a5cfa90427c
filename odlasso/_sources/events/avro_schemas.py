"""An Avro schema as one that fastavro can read any well-formed event with.

It stands alone, has no defaults, which only a reader's schema needs, and holds no part of itself,
under which a few bytes could overflow fastavro's stack. Its logical types are read by
``logical_value``, so that an odd value is a fault only where it is used.
"""

import base64
import contextlib
import datetime
from collections.abc import Iterator, Sequence
from typing import Any

from fastavro.read import LOGICAL_READERS

from odlasso._errors import OdlassoError
from odlasso._settings import Limits
from odlasso._sources.events import logical_types

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_NAMED = ("record", "error", "enum", "fixed")
_OURS = "odlasso"
_NANOSECONDS = ("timestamp-nanos", "local-timestamp-nanos")
# A record within itself takes a level, and a list of those another.
_LEVELS_A_ROUND = 3


def self_contained(schemas: Sequence[Any], limits: Limits) -> Any:
    """The last of them, with the named types of all."""
    named = {name: of for schema in schemas for name, of in _definitions(schema, "")}
    return _Expansion(named, limits).of(schemas[-1], "", ())


def _full_name(schema: dict[str, Any], namespace: str) -> str:
    name, space = schema["name"], schema.get("namespace", namespace)
    return str(name) if "." in name or not space else f"{space}.{name}"


def _definitions(schema: Any, namespace: str) -> Iterator[tuple[str, dict[str, Any]]]:
    inner = schema if isinstance(schema, list) else []
    if isinstance(schema, dict):
        if schema["type"] in _NAMED:
            yield (name := _full_name(schema, namespace)), schema
            namespace = name.rpartition(".")[0]
        inner = [field["type"] for field in schema.get("fields", ())]
        inner += [schema[part] for part in ("type", "items", "values") if part in schema]
    for each in inner:
        yield from _definitions(each, namespace)


class _Expansion:
    """Each named type has a copy for each depth at which it is used."""

    def __init__(self, named: dict[str, Any], limits: Limits) -> None:
        self._named, self._limits = named, limits
        self._copies: dict[tuple[str, int], str] = {}

    def of(self, schema: Any, namespace: str, inside: tuple[str, ...]) -> Any:
        if isinstance(schema, list):
            return [self.of(branch, namespace, inside) for branch in schema]
        if schema in _PRIMITIVES:
            return schema
        if isinstance(schema, str):
            for name in filter(self._named.__contains__, (f"{namespace}.{schema}", schema)):
                return self._copy(name, inside)
            raise OdlassoError(f"its Avro schema cannot be read: it has no type {schema[:200]!r}")
        if (kind := schema["type"]) in _NAMED:
            return self._copy(_full_name(schema, namespace), inside)
        if kind in ("array", "map"):
            part = "items" if kind == "array" else "values"
            return {"type": kind, part: self.of(schema[part], namespace, inside)}
        return (
            {"type": kind, **_marks(schema)}
            if kind in _PRIMITIVES
            else self.of(kind, namespace, inside)
        )

    def _copy(self, name: str, inside: tuple[str, ...]) -> Any:
        if (place := (name, len(inside))) in self._copies:
            return self._copies[place]
        self._limits.check("max_nesting", len(inside), "its Avro schema is nested {} deep")
        schema, own = self._named[name], f"T{len(self._copies)}"
        self._copies[place] = own
        if name in inside and _LEVELS_A_ROUND * len(inside) >= self._limits.max_nesting:
            # No value fits this, so only an event that goes so deep is refused.
            return {"type": "enum", "name": own, "symbols": []}
        copy = {"name": own} | {
            of: schema[of] for of in ("type", "symbols", "size") if of in schema
        }
        if "fields" in schema:
            namespace = name.rpartition(".")[0]
            copy["fields"] = [
                {"name": field["name"], "type": self.of(field["type"], namespace, (*inside, name))}
                for field in schema["fields"]
            ]
        is_decimal = name == logical_types.VARIABLE_DECIMAL
        return copy | _marks(schema | ({"connect.name": name} if is_decimal else {}))


def _marks(schema: dict[str, Any]) -> dict[str, Any]:
    kept = ("type", "logicalType", "scale", "connect.name", "connect.parameters")
    if "logicalType" not in schema and "connect.name" not in schema:
        return {}
    return {"logicalType": _OURS, _OURS: {name: schema[name] for name in kept if name in schema}}


def logical_type_of(schema: dict[str, Any]) -> Any:
    """Avro's own, for a type that has been marked."""
    return schema[_OURS].get("logicalType")


def logical_value(value: Any, schema: Any, _: Any) -> Any:
    """Avro's own times become ISO 8601. What cannot be read stays the number or text that it is."""
    original = schema[_OURS]
    logical, name = original.get("logicalType"), original.get("connect.name")
    if logical == "decimal" and isinstance(value, bytes):
        number = logical_types.unscaled(value, original.get("scale", 0))
        return value if number is None else number
    if reader := LOGICAL_READERS.get(f"{original['type']}-{logical}"):
        with contextlib.suppress(Exception):  # each reader has errors of its own
            read = reader(value, original, None)
            return (
                read.isoformat() if isinstance(read, datetime.date | datetime.time) else str(read)
            )
        return logical_types.Time(value, None) if isinstance(value, int) else value
    if logical in _NANOSECONDS and isinstance(value, int):
        return logical_types.as_time(value, 1e-6)
    if name == logical_types.VARIABLE_DECIMAL and isinstance(value, dict):
        value = value | {"value": _as_json(value.get("value"))}
    return logical_types.as_meant(_as_json(value), name, original.get("connect.parameters"))


def _as_json(value: Any) -> Any:
    return base64.b64encode(value).decode() if isinstance(value, bytes) else value


LOGICAL_READERS.update({f"{kind}-{_OURS}": logical_value for kind in (*_PRIMITIVES, *_NAMED)})
