"""Decimals and times as Kafka Connect and Debezium send them, in JSON and in Avro."""

import base64
import decimal
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_DAY = 86_400_000.0
_CONNECT, _DEBEZIUM = "org.apache.kafka.connect.data.", "io.debezium."
DECIMAL, VARIABLE_DECIMAL = _CONNECT + "Decimal", _DEBEZIUM + "data.VariableScaleDecimal"
# The milliseconds in a unit of each kind of time. A time of day is no moment, and has none.
TIMES: dict[str, float | None] = {
    _CONNECT + "Date": _DAY,
    _CONNECT + "Timestamp": 1.0,
    _CONNECT + "Time": None,
    _DEBEZIUM + "time.Date": _DAY,
    _DEBEZIUM + "time.Timestamp": 1.0,
    _DEBEZIUM + "time.MicroTimestamp": 1e-3,
    _DEBEZIUM + "time.NanoTimestamp": 1e-6,
    _DEBEZIUM + "time.Time": None,
    _DEBEZIUM + "time.MicroTime": None,
    _DEBEZIUM + "time.NanoTime": None,
}
# A field's schema without any of these is of a plain value.
_COMPOUND = frozenset({"name", "fields", "values", "items"})
# No database has a longer decimal that a double could hold.
_LONGEST_DECIMAL, _LARGEST_SCALE = 1024, 2000


@dataclass(frozen=True, slots=True)
class Number:
    """``sent`` is its base64, or the object of that and its scale."""

    value: float
    sent: Any


@dataclass(frozen=True, slots=True)
class Time:
    """``count`` stays the field's value, for a formula that takes it as a number."""

    count: int
    millis: int | None


@dataclass(frozen=True, slots=True)
class Unreadable:
    """It is a fault only in a field that is used."""

    reason: str


def unscaled(data: bytes, scale: Any) -> float | None:
    """
    >>> unscaled(b"\\x03\\xe8", "2"), unscaled(b"\\xff", 1), unscaled(b"\\x01", "x")
    (10.0, -0.1, None)
    """
    try:
        if len(data) <= _LONGEST_DECIMAL and abs(digits := int(scale)) <= _LARGEST_SCALE:
            return float(decimal.Decimal(f"{int.from_bytes(data, 'big', signed=True)}e{-digits}"))
    except (TypeError, ValueError, OverflowError):
        pass
    return None


def from_base64(text: Any, scale: Any) -> float | None:
    try:
        return unscaled(base64.b64decode(text, validate=True), scale) if text else None
    except (TypeError, ValueError):
        return None


def as_meant(value: Any, name: Any, parameters: Any) -> Any:
    """A value as JSON has it, by the name of its logical type. Any other stays as it is."""
    number = None
    if name == DECIMAL and type(value) is str and type(parameters) is dict:
        number = from_base64(value, parameters.get("scale"))
    elif name == VARIABLE_DECIMAL and type(value) is dict:
        number = from_base64(value.get("value"), value.get("scale"))
    elif type(value) is int and type(name) is str and name in TIMES:
        return as_time(value, TIMES[name])
    return value if number is None else Number(number, value)


def as_time(count: int, unit: float | None) -> Time:
    return Time(count, round(count * unit) if unit and abs(count) < 2**63 / max(unit, 1) else None)


def with_schema(value: Any, schema: Any, seen: dict[int, Any] | None = None) -> Any:
    """The payload of Connect's JSON converter, with its decimals and times marked.

    The items of a list or a map share a schema, so what was read of it is kept in ``seen``.
    """
    if type(schema) is not dict:
        return value
    name, parameters = schema.get("name"), schema.get("parameters")
    if seen is not None and name == DECIMAL and type(parameters) is dict:
        parameters = _once(_with_whole_scale, parameters, seen)
    if (marked := as_meant(value, name, parameters)) is not value:
        return marked
    if type(value) is dict and type(fields := schema.get("fields")) is list:
        by_name = _by_name(fields) if seen is None else _once(_by_name, fields, seen)
        for name in by_name.keys() & value.keys():
            value[name] = with_schema(value[name], by_name[name], seen)
        return value
    seen = {} if seen is None else seen
    if type(value) is dict and "values" in schema:
        return {name: with_schema(item, schema["values"], seen) for name, item in value.items()}
    if type(value) is list and "items" in schema:
        return [with_schema(item, schema["items"], seen) for item in value]
    return value


def _once(read: Callable[[Any], Any], part: Any, seen: dict[int, Any]) -> Any:
    if id(part) not in seen:
        seen[id(part)] = read(part)
    return seen[id(part)]


def _with_whole_scale(parameters: dict[str, Any]) -> dict[str, int]:
    try:
        return {"scale": int(parameters["scale"])}
    except (KeyError, TypeError, ValueError, OverflowError):
        return {}


def _by_name(fields: list[Any]) -> dict[str, Any]:
    """The schemas of the fields that are not plain. Connect names none twice; the first counts."""
    found: dict[str, Any] = {}
    for field in fields:
        is_plain = type(field) is not dict or _COMPOUND.isdisjoint(field)
        if not is_plain and type(name := field.get("field")) is str:
            found.setdefault(name, field)
    return found
