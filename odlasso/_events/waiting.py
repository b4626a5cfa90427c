"""An event while it waits for its window."""

from collections.abc import Iterable, Iterator
from typing import Any

import msgspec
import numpy as np

from odlasso._data.clusters import ids_of
from odlasso._encoding.times import as_text
from odlasso._errors import OdlassoError
from odlasso._events.fields import Fields
from odlasso._streaming.windowing import Ledger


class Origin(msgspec.Struct, array_like=True):
    """All that a dead letter tells of a message."""

    topic: str
    partition: int
    offset: int
    record_key: bytes | None
    value: bytes | None


class Waiting(msgspec.Struct, array_like=True):
    """``cells`` follows the coding's columns. Until there is a coding, it is all the fields.

    ``origin`` is kept only while the event could still become a dead letter.
    """

    cells: list[Any] | Fields
    time: int | None
    origin: Origin | None
    sides: dict[str, float] = {}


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


def as_events(key: str, ledger: Ledger, stored: Iterable[bytes]) -> Iterator[bytes]:
    """As JSON that the same job would read to the same effect."""
    assert ledger.events
    names = [column.name for column in ledger.coding.columns] if ledger.coding else []
    for event in decode(stored):
        fields = event.cells if isinstance(event.cells, dict) else {}
        if isinstance(event.cells, list):
            fields = dict(zip(names, event.cells, strict=True))
            if ledger.events.key_field:
                fields.setdefault(ledger.events.key_field, key)
            for role, value in event.sides.items():
                cell = int(ids_of(np.asarray(value))) if role == "cluster_by" else value
                fields.setdefault(ledger.events.sides[role], cell)
            if ledger.events.time_field and event.time is not None:
                fields.setdefault(ledger.events.time_field, as_text(event.time))
        yield msgspec.json.encode(fields)
