"""Events that one subtask has decoded, on their way to the subtask of their key."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from odlasso._arrays import Ints, places_by
from odlasso._errors import OdlassoError
from odlasso._sources.events.bundle import EventBundle
from odlasso._sources.events.field_columns import FieldColumns, as_objects
from odlasso._sources.events.reader import EventReader
from odlasso._sources.origin import Origin
from odlasso._sources.records import Records

# Each of a part's columns has a cost of its own, which fewer events would not make up for.
_FEWEST_WITH_COLUMNS = 64


class EventPart(msgspec.Struct, array_like=True):
    """Some of one key's messages, whole for their dead letters, and if they are many their fields.

    ``is_regular`` marks those that need not be read again.
    """

    records: bytes
    fields: bytes = b""
    is_regular: bytes = b""

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @classmethod
    def decode(cls, data: bytes) -> "EventPart":
        return msgspec.msgpack.decode(data, type=cls)


def parts_of(bundle: EventBundle) -> Iterator[tuple[str, EventPart]]:
    """With their keys. A message that has none goes to the key "", to become a dead letter."""
    keys, start = bundle.keys.tolist(), 0
    for place in [place for place, key in enumerate(keys) if key is None]:
        keyed = list(_keyed(bundle.reader, bundle.records.origin(place)))
        keys[place] = keyed[0][0]
        if keyed[1:]:
            # The rows of one message may have different keys, and there may be a great many.
            yield from _parts_between(bundle, keys, start, place)
            rows = Records.of([origin for _, origin in keyed], bundle.records.time(place))
            for key, own in places_by([key for key, _ in keyed]).items():
                yield key, EventPart(rows[own].encode())
            start = place + 1
    yield from _parts_between(bundle, keys, start, len(keys))


def bundles_of(
    reader: EventReader, parts: Sequence[tuple[str, EventPart]]
) -> Iterator[tuple[EventBundle, dict[str, Ints]]]:
    """With the places of each key. Parts without fields are decoded together."""
    for has_fields, group in itertools.groupby(parts, lambda of: bool(of[1].fields)):
        decoded = [(key, part, Records.decode(part.records)) for key, part in group]
        if not has_fields:
            bundle = EventBundle.decoded(reader, Records.joined([of for *_, of in decoded]))
            yield bundle, places_by([key for key, _, of in decoded for _ in range(len(of))])
            continue
        for key, part, records in decoded:
            keys = as_objects([None, key])[np.frombuffer(part.is_regular, np.uint8)]
            bundle = EventBundle(reader, records, FieldColumns.decode(part.fields), keys)
            yield bundle, {key: np.arange(len(records))}


def _parts_between(
    bundle: EventBundle, keys: list[str], start: int, end: int
) -> Iterator[tuple[str, EventPart]]:
    for key, own in places_by(keys[start:end]).items():
        part = EventPart(bundle.records[(places := start + own)].encode())
        if len(places) >= _FEWEST_WITH_COLUMNS:
            part.fields = bundle.fields[places].encode()
            part.is_regular = (bundle.keys[places] == key).tobytes()
        yield key, part


def _keyed(reader: EventReader, origin: Origin) -> Iterator[tuple[str, Origin]]:
    try:
        events = reader.events(origin.value, origin.topic)
    except OdlassoError:
        yield "", origin
        return
    for event, value in events:
        key = ""
        with contextlib.suppress(OdlassoError):
            key = reader.key(event)
        yield key, msgspec.structs.replace(origin, value=value)
