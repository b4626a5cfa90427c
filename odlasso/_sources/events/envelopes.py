"""The envelopes of change streams. A sum cannot give a row back, so only a new row may be added."""

from collections import Counter
from typing import Any, NamedTuple

from odlasso._columns.names import CONNECTOR_FIELD

_DEBEZIUM = {
    "c": None,
    "r": None,
    "u": "an update",
    "d": "a delete",
    "t": "a truncation",
    "m": "a message",
}
_MAXWELL = {"insert": None, "bootstrap-insert": None, "update": "an update", "delete": "a delete"}
_MAXWELL |= dict.fromkeys(("bootstrap-start", "bootstrap-complete"), "a marker")
_MAXWELL |= {
    f"{what}-{how}": "a change of schema"
    for what in ("table", "database")
    for how in ("create", "alter", "drop")
}
# EventRoute.java knows these too.
_CANAL_INSERTS = ("INSERT", "INIT")
_CANAL = dict.fromkeys(_CANAL_INSERTS) | {"UPDATE": "an update", "DELETE": "a delete"}
_CANAL |= dict.fromkeys(
    ("CREATE", "ALTER", "ERASE", "QUERY", "TRUNCATE", "RENAME", "CINDEX", "DINDEX"),
    "a change of schema",
)
# An envelope may itself be the data of a CloudEvent, or a payload without its schema.
_WRAPPINGS = [(at, f"{at}op", f"{at}type") for at in ("", "data.", "payload.", "data.payload.")]
# Most events have none of these, and one look says so.
MARKS = ("iodebeziumop", "__op", "__deleted", *(name for _, *of in _WRAPPINGS for name in of))


class Envelope(NamedTuple):
    """The names of the row's own fields start with ``prefix``. A new row is no ``change``."""

    source: str
    prefix: str
    change: str | None


def envelope_of(fields: dict[str, Any]) -> Envelope | None:
    """From the flattened fields."""
    if fields.keys().isdisjoint(MARKS):
        return None
    if (op := fields.get("iodebeziumop")) in _DEBEZIUM:
        has_schema = _has_under(fields, "data.payload")
        return Envelope("Debezium", f"data.{'payload.' * has_schema}after.", _DEBEZIUM[op])
    if "__op" in fields or "__deleted" in fields:
        change = flattened_change(fields.get("__op"), fields.get("__deleted"))
        return Envelope("Debezium", "", change)
    for within, op_field, type_field in _WRAPPINGS:
        if (op := fields.get(op_field)) in _DEBEZIUM and _is_debeziums(fields, within):
            return Envelope("Debezium", f"{within}after.", _DEBEZIUM[op])
        if type_field in fields and (envelope := _by_type(fields, fields[type_field], within)):
            return envelope
    return None


def is_harmless(mark: str, cell: Any) -> bool:
    """Whether an event with this cell in one of the ``MARKS`` is one row, whatever else it has."""
    if mark == "__deleted":
        return flattened_change(None, cell) is None
    if mark.endswith("type"):
        return _MAXWELL.get(cell) is None and cell not in _CANAL
    return _DEBEZIUM.get(cell) is None


def _is_debeziums(fields: dict[str, Any], within: str) -> bool:
    rows = (within + name for name in ("before", "after"))
    return f"{within}source.connector" in fields or any(
        name in fields or _has_under(fields, name) for name in rows
    )


def _by_type(fields: dict[str, Any], kind: Any, within: str) -> Envelope | None:
    """Many an application has a type such as "update" too, so the rest of the shape must fit."""
    data = f"{within}data"
    if kind in _MAXWELL and (f"{within}database" in fields or f"{within}table" in fields):
        if "-" in kind or _has_under(fields, data):
            return Envelope("Maxwell", f"{data}.", _MAXWELL[kind])
    elif kind in _CANAL_INSERTS and _has_under(fields, data):
        # Only a list that is not wrapped is parted into its rows.
        is_several = bool(within) and _has_under(fields, f"{data}.1")
        return Envelope("Canal", f"{data}.", "a wrapped list of rows" if is_several else None)
    elif kind in _CANAL and (f"{within}isDdl" in fields or _has_under(fields, f"{data}.0")):
        return Envelope("Canal", f"{data}.", _CANAL[kind])
    return None


def _has_under(fields: dict[str, Any], name: str) -> bool:
    start = f"{name}."
    return any(other.startswith(start) for other in fields)


def prefix_of(fields: dict[str, Any]) -> str:
    return envelope.prefix if (envelope := envelope_of(fields)) else ""


def usual_prefix(counts: Counter[str]) -> str:
    """That of most rows, from the number of each."""
    return next((prefix for prefix, count in counts.items() if 2 * count > counts.total()), "")


def flattened_change(op: Any, deleted: Any) -> str | None:
    """From the fields __op and __deleted, which are all that is left of Debezium's envelope."""
    return "a delete" if deleted in (True, "true", "True") else _DEBEZIUM.get(op)


def is_from_debezium(fields: dict[str, Any]) -> bool:
    envelope = envelope_of(fields)
    return bool(envelope and envelope.source == "Debezium") or any(
        map(CONNECTOR_FIELD.fullmatch, fields)
    )


def listed_rows(document: Any) -> list[Any] | None:
    """The new rows in one of Canal's messages."""
    is_insert = type(document) is dict and document.get("type") in _CANAL_INSERTS
    return document["data"] or None if is_insert and type(document.get("data")) is list else None
