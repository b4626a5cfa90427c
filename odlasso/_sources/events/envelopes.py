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


class Envelope(NamedTuple):
    """The names of the row's own fields start with ``prefix``. A new row is no ``change``."""

    source: str
    prefix: str
    change: str | None


def envelope_of(fields: dict[str, Any]) -> Envelope | None:
    """From the flattened fields."""
    if (op := fields.get("iodebeziumop")) in _DEBEZIUM:
        has_schema = any(name.startswith("data.payload.") for name in fields)
        return Envelope("Debezium", f"data.{'payload.' * has_schema}after.", _DEBEZIUM[op])
    if (op := fields.get("op")) in _DEBEZIUM and any(
        name == "source.connector" or name.partition(".")[0] in ("before", "after")
        for name in fields
    ):
        return Envelope("Debezium", "after.", _DEBEZIUM[op])
    if "__op" in fields or "__deleted" in fields:
        return Envelope(
            "Debezium", "", flattened_change(fields.get("__op"), fields.get("__deleted"))
        )
    if (kind := fields.get("type")) in _MAXWELL and ("database" in fields or "table" in fields):
        return Envelope("Maxwell", "data.", _MAXWELL[kind])
    if kind in _CANAL and any(name.partition(".")[0] == "data" for name in fields):
        return Envelope("Canal", "data.", _CANAL[kind])
    return None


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
