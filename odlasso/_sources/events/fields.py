"""An event as its fields by name, with nested ones named like ``after.price``."""

import contextlib
import difflib
import functools
import json
from collections.abc import Collection
from typing import Any

import msgspec

from odlasso._columns.names import NameIndex, folded, matching, tidy
from odlasso._columns.settings import ColumnSettings
from odlasso._columns.tokens import as_cell
from odlasso._errors import ColumnError, OdlassoError, listing
from odlasso._settings import Limits
from odlasso._sources.events.envelopes import envelope_of, is_from_debezium, listed_rows
from odlasso._sources.events.logical_types import (
    VARIABLE_DECIMAL,
    Number,
    Time,
    Unreadable,
    as_meant,
    with_schema,
)

# Text, numbers, booleans and None.
Fields = dict[str, Any]
# What `odlasso send --flush` adds after events. Its value is the key. EventRoute.java knows it too.
FLUSH = "odlasso_flush"
# An event with this field counts for just the response that it names, of several.
ONLY_FOR = "odlasso_response"

_DECODER = msgspec.json.Decoder()
_CELLS = frozenset({float, str, int, bool, type(None)})
_name_of = functools.lru_cache(maxsize=4096)(tidy)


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


class Annotations(msgspec.Struct, array_like=True):
    """By field: decimals as they were ``sent``, the milliseconds of ``times``, and ``faults``.

    ``texts`` are the fields whose type is text, whatever they look like.
    """

    sent: Fields = {}
    times: dict[str, int | None] = {}
    faults: dict[str, str] = {}
    texts: list[str] = []


class Event(msgspec.Struct, gc=False):
    """Most have no ``annotations``."""

    fields: Fields
    annotations: Annotations | None = None

    def annotated(self) -> Annotations:
        self.annotations = self.annotations or Annotations()
        return self.annotations

    def refuse_change(self) -> None:
        if (envelope := envelope_of(self.fields)) and envelope.change:
            raise ChangeError(
                f"the event is {envelope.change} from {envelope.source}, and a model takes only "
                "new rows"
            )


class ChangeError(OdlassoError):
    """The event is no new row, so no row is lost with it."""


def is_wrapped(document: Any) -> bool:
    """Kafka Connect's JSON converter puts each event beside its schema."""
    return (
        type(document) is dict
        and len(document) == 2
        and "schema" in document
        and "payload" in document
    )


def flattened(
    document: Any, limits: Limits, unflattened: Collection[str] = (), *, numbers_rows: bool = False
) -> Event:
    """With ``numbers_rows``, the one row in a list of Canal's is data.0, and else data.

    ``unflattened`` is as in the settings.
    """
    try:
        if is_wrapped(document):
            document = with_schema(document["payload"], document["schema"])
        if type(document) is not dict:
            raise OdlassoError("an event must be one object of names and values")
        if "data" in document:
            if is_wrapped(data := document["data"]):
                data["payload"] = with_schema(data["payload"], data["schema"])
            elif not numbers_rows and (rows := listed_rows(document)) and len(rows) == 1:
                document = document | {"data": rows[0]}
    except RecursionError:
        raise OdlassoError("the event is nested too deeply") from None
    event = Event({})
    scaled: list[tuple[str, Any]] = []
    _flatten(document, "", event, scaled, 1, limits, unflattened)
    # Without a schema, only its company tells a decimal from any other scale and value.
    if scaled and is_from_debezium(event.fields):
        _join_decimals(event, scaled)
    return event


def _join_decimals(event: Event, scaled: list[tuple[str, Any]]) -> None:
    """Each takes the place of its scale and its value among the fields."""
    places = {name: place for place, name in enumerate(event.fields)}
    for last, (name, sent) in enumerate(scaled, len(places)):
        if isinstance(number := as_meant(sent, VARIABLE_DECIMAL, None), Number):
            parts = name, f"{name}.scale", f"{name}.value"
            places[name] = min([places.pop(of, last) for of in parts])
            _add_marked(event, name, number)
    event.fields = {name: event.fields[name] for name in sorted(places, key=places.__getitem__)}


def _flatten(
    values: dict[Any, Any],
    prefix: str,
    event: Event,
    scaled: list[tuple[str, Any]],
    depth: int,
    limits: Limits,
    unflattened: Collection[str],
) -> None:
    """``scaled`` gains the objects that have just a scale and a value."""
    fields = event.fields
    if depth > limits.max_nesting or len(fields) + len(values) > limits.max_features:
        limits.check("max_nesting", depth, "the event is nested {} deep")
        limits.check("max_features", len(fields) + len(values), "the event has {} fields")
    for key, value in values.items():
        name = prefix + (_name_of(key) if len(key) < 200 else tidy(key))
        if unflattened and type(value) in (dict, list) and folded(name) in unflattened:
            value = as_cell(value)
        if (kind := type(value)) is dict or kind is list:
            # Each field below would repeat this name, however long.
            limits.check("max_key_length", len(name), "a nested field's name has {} characters")
            if kind is list:
                value = {str(at): item for at, item in enumerate(value)}
            elif (
                len(value) == 2
                and type(value.get("scale")) is int
                and type(value.get("value")) is str
            ):
                scaled.append((name, value))
            _flatten(value, f"{name}.", event, scaled, depth + 1, limits, unflattened)
            continue
        if name in fields:
            event.annotated().faults[name] = f"the event has two fields named {name[:80]!r}"
        if kind in _CELLS:
            fields[name] = value
        else:
            _add_marked(event, name, value)


def _add_marked(event: Event, name: str, value: Number | Time | Unreadable) -> None:
    notes = event.annotated()
    if isinstance(value, Time):
        event.fields[name], notes.times[name] = value.count, value.millis
    elif isinstance(value, Unreadable):
        event.fields[name], notes.faults[name] = None, f"the field {name[:80]!r} is {value.reason}"
    elif isinstance(value.sent, dict):
        event.fields[name] = value.value
        notes.sent |= {f"{name}.{part}": value.sent[part] for part in ("scale", "value")}
    else:
        event.fields[name], notes.sent[name] = value.value, value.sent


def lookup(
    fields: Fields, name: str, *, exact: bool = False, index: NameIndex | None = None
) -> Any:
    """None for a gap. As in files, letter case matters only where it tells two fields apart.

    A caller that looks up many names gives one ``index`` of the fields for them all.
    """
    if name in fields:
        return fields[name]
    found = [] if exact else index.matching(name) if index else matching(name, list(fields))
    if len(found) > 1:
        raise ColumnError(f"the field {name!r} could be {listing(found)}", name)
    if not found and (index or NameIndex(fields)).has_under(name):
        raise ColumnError(f"the field {name!r} must be one value, not an object or a list", name)
    return fields[found[0]] if found else None


def find(fields: Fields, name: str, *, exact: bool = False, index: NameIndex | None = None) -> Any:
    if (cell := lookup(fields, name, exact=exact, index=index)) is not None:
        return cell
    if name in fields or (not exact and matching(name, list(fields))):
        raise ColumnError(f"the field {name!r} is null", name, is_gap=True)
    hint = _hint(name, tuple([other for other in fields if len(other) < 80][:100]))
    raise ColumnError(f"the event lacks the field {name!r}{hint}", name, is_gap=True)


@functools.lru_cache(maxsize=256)
def _hint(name: str, others: tuple[str, ...]) -> str:
    return "".join(f"; it has {other!r}" for other in difflib.get_close_matches(name, others, 1))


def is_flush(fields: Fields) -> bool:
    return FLUSH in fields and len(fields) == 1


def numbers_rows(settings: ColumnSettings) -> bool:
    """Whether the settings name a row in Canal's list by its place, as data.0.price."""
    return any(folded(name).startswith("data.0.") for name in settings.named_columns)
