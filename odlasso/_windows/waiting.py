"""An event while it waits for its window."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from odlasso._columns.times import as_text
from odlasso._data.clusters import ids_of
from odlasso._data.roles import ROLES
from odlasso._errors import OdlassoError
from odlasso._sources.events.fields import ONLY_FOR, Annotations, Fields
from odlasso._sources.origin import Origin
from odlasso._windows.rows import WindowState


class Waiting(msgspec.Struct, array_like=True):
    """``cells`` follows the coding's columns. Until there is a coding, it is all the fields,
    with their ``annotations``. Those of times are also kept while a column has no type.

    ``origin`` is kept only while the event could still become a dead letter.
    """

    cells: list[Any] | Fields
    time: int | None
    origin: Origin | None
    metadata: dict[str, float] = {}
    ids: list[float] = []
    annotations: Annotations | None = None


_DECODER = msgspec.msgpack.Decoder(Waiting)


def encode(event: Waiting) -> bytes:
    try:
        return msgspec.msgpack.encode(event)
    except OverflowError:
        assert isinstance(event.cells, dict)
        fields = {
            n: str(c) if type(c) is int and abs(c) >= 2**63 else c for n, c in event.cells.items()
        }
        return msgspec.msgpack.encode(msgspec.structs.replace(event, cells=fields))


def decode(stored: Iterable[bytes]) -> list[Waiting]:
    try:
        return [_DECODER.decode(event) for event in stored]
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise OdlassoError(f"the events that wait are corrupt: {error}") from None


def as_events(key: str, state: WindowState, stored: Iterable[bytes]) -> Iterator[bytes]:
    """As JSON that the same job would read to the same effect."""
    assert state.events
    names = [column.name for column in state.coding.columns] if state.coding else []
    for event in decode(stored):
        fields = event.cells if isinstance(event.cells, dict) else {}
        if isinstance(event.cells, list):
            fields = dict(zip(names, event.cells, strict=True))
            if state.events.key_field:
                fields.setdefault(state.events.key_field, key)
            for role, value in event.metadata.items():
                cell = int(ids_of(np.asarray(value))) if ROLES[role].kind == "id" else value
                fields.setdefault(state.events.roles[role], cell)
            if state.events.time_field and event.time is not None:
                fields.setdefault(state.events.time_field, as_text(event.time))
        yield msgspec.json.encode(fields | {ONLY_FOR: state.response} if state.response else fields)
