"""An event as its fields by name, with nested ones named like ``after.price``."""

import contextlib
import difflib
import functools
import json
from typing import Any

import msgspec

from odlasso._columns.names import matching, tidy
from odlasso._errors import OdlassoError, listing
from odlasso._settings import Limits

# Text, numbers, booleans and None.
Fields = dict[str, Any]
# What `odlasso send --flush` adds after events. Its value is the key. EventRoute.java knows it too.
FLUSH = "odlasso_flush"

_DECODER = msgspec.json.Decoder()
_CELLS = frozenset({float, str, int, bool, type(None)})
_name_of = functools.lru_cache(maxsize=4096)(tidy)
_CHANGES = {"u": "an update", "d": "a delete", "t": "a truncation", "m": "a message"}


def from_json(text: bytes) -> Any:
    try:
        return _DECODER.decode(text.removeprefix(b"\xef\xbb\xbf"))
    except RecursionError:
        raise OdlassoError("the event is nested too deeply") from None
    except UnicodeDecodeError:
        raise OdlassoError("the event is not UTF-8 text") from None
    except msgspec.DecodeError as error:
        # Python's own producers write NaN, perhaps in a field that no model uses.
        with contextlib.suppress(ValueError, RecursionError):
            event = json.loads(text.decode("utf-8-sig"))
            json.dumps(event, ensure_ascii=False).encode()
            return event
        if b"\0" in text[:4]:
            raise OdlassoError("the event is not UTF-8 text") from None
        raise OdlassoError(f"the event is not valid JSON: {error}") from None


def flattened(event: Any, limits: Limits) -> Fields:
    # Kafka Connect's JSON converter puts each event beside its schema.
    if type(event) is dict and len(event) == 2 and "schema" in event and "payload" in event:
        event = event["payload"]
    if type(event) is not dict:
        raise OdlassoError("an event must be one object of names and values")
    fields: Fields = {}
    _flatten(event, "", fields, 1, limits)
    return fields


def _flatten(
    values: dict[Any, Any], prefix: str, fields: Fields, depth: int, limits: Limits
) -> None:
    if depth > limits.max_nesting or len(fields) + len(values) > limits.max_features:
        limits.check("max_nesting", depth, "the event is nested {} deep")
        limits.check("max_features", len(fields) + len(values), "the event has {} fields")
    for key, value in values.items():
        name = prefix + (_name_of(key) if len(key) < 200 else tidy(key))
        if type(value) in _CELLS:
            if name in fields:
                raise OdlassoError(f"the event has two fields named {name[:80]!r}")
            fields[name] = value
        else:
            # Each field below would repeat this name, however long.
            limits.check("max_key_length", len(name), "a nested field's name has {} characters")
            inner = (
                value if type(value) is dict else {str(at): item for at, item in enumerate(value)}
            )
            _flatten(inner, f"{name}.", fields, depth + 1, limits)


def find(fields: Fields, name: str, *, exact: bool = False) -> Any:
    """As in files, letter case matters only where it tells two fields apart."""
    found = [name] if name in fields else [] if exact else matching(name, list(fields))
    if len(found) > 1:
        raise OdlassoError(f"the field {name!r} could be {listing(found)}")
    if found and (cell := fields[found[0]]) is not None:
        return cell
    if found:
        raise OdlassoError(f"the field {name!r} is null")
    if any(other.startswith(f"{name}.") for other in fields):
        raise OdlassoError(f"the field {name!r} must be one value, not an object or a list")
    close = difflib.get_close_matches(name, [other for other in fields if len(other) < 80][:100], 1)
    raise OdlassoError(
        f"the event lacks the field {name!r}" + "".join(f"; it has {c!r}" for c in close)
    )


def is_envelope(fields: Fields) -> bool:
    """Debezium's, which tells what happened to a row of a table."""
    return fields.get("op") in ("c", "r", *_CHANGES) and any(
        name == "source.connector" or name.partition(".")[0] in ("before", "after")
        for name in fields
    )


def refuse_change(fields: Fields) -> None:
    """A sum cannot give a row back, so only a new row may be added."""
    change = fields.get("__op") or (fields["op"] if is_envelope(fields) else None)
    if fields.get("__deleted") in (True, "true"):
        change = "d"
    if change in _CHANGES:
        raise OdlassoError(
            f"the event is {_CHANGES[change]} from Debezium, and a model takes only new rows"
        )


def is_flush(fields: Fields) -> bool:
    return FLUSH in fields and len(fields) == 1
