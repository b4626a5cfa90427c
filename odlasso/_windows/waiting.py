"""Events while they wait for their window: as tables, or one by one until their types are known."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from odlasso._columns.times import as_text
from odlasso._data.clusters import ids_of
from odlasso._data.roles import ROLES
from odlasso._errors import OdlassoError
from odlasso._sources.events.field_columns import as_objects
from odlasso._sources.events.fields import ONLY_FOR, Annotations, Fields
from odlasso._sources.events.table import EventTable
from odlasso._sources.origin import Origin
from odlasso._windows.state import WindowState

_CORRUPT = "the buffered events are corrupt"


class Waiting(msgspec.Struct, array_like=True):
    """``cells`` follows the coding's columns. Until there is a coding, it is the fields, with
    their ``annotations``. Those of types are also kept while a column has no type.

    ``origin`` is kept only while the event could still become a dead letter.
    """

    cells: list[Any] | Fields
    time: int | None
    origin: Origin | None
    metadata: dict[str, float] = {}
    ids: list[float] = []
    annotations: Annotations | None = None


class _Packed(msgspec.Struct):
    """A table, row by row. ``origins`` is as in ``Waiting``."""

    numbers: bytes
    labels: list[str]
    origins: list[Origin | None]


_SINGLE, _PACKED = msgspec.msgpack.Decoder(Waiting), msgspec.msgpack.Decoder(_Packed)
# MessagePack's first byte for a short map, as which a packed table is saved.
_MAPS = tuple(bytes([first]) for first in range(0x80, 0x90))


def encode(event: Waiting) -> bytes:
    try:
        return msgspec.msgpack.encode(event)
    except OverflowError:
        assert isinstance(event.cells, dict)
        fields = {
            n: str(c) if type(c) is int and abs(c) >= 2**63 else c for n, c in event.cells.items()
        }
        return msgspec.msgpack.encode(msgspec.structs.replace(event, cells=fields))


def encode_table(table: EventTable, origins: list[Origin | None]) -> bytes:
    numbers = table.numbers.astype("<f8", copy=False).tobytes()
    return msgspec.msgpack.encode(_Packed(numbers, table.labels.ravel().tolist(), origins))


def decode(state: WindowState, stored: Iterable[bytes]) -> list[Waiting]:
    """One by one, however they were saved."""
    events = []
    for part in _decoded(stored):
        events += (
            [part] if isinstance(part, Waiting) else _singles(state, *_unpacked(state, [part]))
        )
    return events


def decode_table(
    state: WindowState, stored: Iterable[bytes]
) -> tuple[EventTable, list[Origin | None]]:
    """For a key that has a coding, and some events."""
    tables, origins = [], list[Origin | None]()
    for kind, group in itertools.groupby(_decoded(stored), type):
        parts: list[Any] = list(group)
        if kind is Waiting:
            table, own = table_of(state, parts), [event.origin for event in parts]
        else:
            table, own = _unpacked(state, parts)
        tables.append(table)
        origins += own
    return EventTable.joined(tables), origins


def table_of(state: WindowState, events: Sequence[Waiting]) -> EventTable:
    assert state.coding
    assert state.events
    cells = list(zip(*(event.cells for event in events), strict=True))
    roles = [[event.metadata[role] for event in events] for role in state.events.ordered_roles]
    ids = zip(*(event.ids for event in events), strict=True)
    return EventTable.of_columns(state.coding, cells, [of.time for of in events], [*roles, *ids])


def with_origins(stored: bytes, changed: Callable[[Origin], Origin]) -> bytes:
    (part,) = _decoded([stored])
    if isinstance(part, Waiting):
        part.origin = part.origin and changed(part.origin)
    else:
        part.origins = [origin and changed(origin) for origin in part.origins]
    return msgspec.msgpack.encode(part)


def as_events(key: str, state: WindowState, stored: Iterable[bytes]) -> Iterator[bytes]:
    """As JSON that the same job would read to the same effect."""
    assert state.events
    names = [column.name for column in state.coding.columns] if state.coding else []
    for event in decode(state, stored):
        fields = event.cells if isinstance(event.cells, dict) else {}
        if isinstance(event.cells, list):
            fields = dict(zip(names, event.cells, strict=True))
            for column in state.coding.columns if state.coding else ():
                if column.kind == "id" and (code := fields[column.name]) == code:
                    fields[column.name] = int(ids_of(np.asarray(code)))
            if state.events.key_field:
                fields.setdefault(state.events.key_field, key)
            for role, value in event.metadata.items():
                cell = int(ids_of(np.asarray(value))) if ROLES[role].kind == "id" else value
                fields.setdefault(state.events.roles[role], cell)
            if state.events.time_field and event.time is not None:
                fields.setdefault(state.events.time_field, as_text(event.time))
        yield msgspec.json.encode(fields | {ONLY_FOR: state.response} if state.response else fields)


def _decoded(stored: Iterable[bytes]) -> list[Waiting | _Packed]:
    try:
        return [(_PACKED if of.startswith(_MAPS) else _SINGLE).decode(of) for of in stored]
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise OdlassoError(f"{_CORRUPT}: {error}") from None


def _unpacked(
    state: WindowState, parts: Sequence[_Packed]
) -> tuple[EventTable, list[Origin | None]]:
    if not (state.coding and state.events):
        raise OdlassoError(f"{_CORRUPT}: their key has no columns")
    origins = [origin for part in parts for origin in part.origins]
    labels = as_objects([label for part in parts for label in part.labels])
    numbers = b"".join(part.numbers for part in parts)
    n_numbers, n_labels = EventTable.widths(state.coding, state.events.roles)
    if (len(numbers), len(labels)) != (8 * n_numbers * len(origins), n_labels * len(origins)):
        raise OdlassoError(f"{_CORRUPT}: they do not fit their key's columns")
    matrix = np.frombuffer(numbers, "<f8").reshape(len(origins), n_numbers)
    return EventTable(matrix, labels.reshape(len(origins), n_labels)), origins


def _singles(state: WindowState, table: EventTable, origins: list[Origin | None]) -> list[Waiting]:
    assert state.coding
    assert state.events
    rows = table.rows(state.coding, state.events.ordered_roles)
    columns = (
        [None] * len(rows) if of.kind == "unknown" else rows.columns[of.name].tolist()
        for of in state.coding.columns
    )
    times = [None if of != of else int(of) for of in rows.metadata.pop("time").tolist()]
    return [
        Waiting(
            list(cells),
            times[at],
            origins[at],
            {role: values.item(at) for role, values in rows.metadata.items()},
            [] if rows.ids is None else rows.ids[at].tolist(),
        )
        for at, cells in enumerate(zip(*columns, strict=True))
    ]
