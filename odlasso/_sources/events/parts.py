"""Events that one subtask has decoded, on their way to the subtask of their key."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence

import msgspec
import numpy as np

from odlasso._arrays import Floats, Ints, places_by
from odlasso._errors import OdlassoError
from odlasso._sources.events.bundle import EventBundle
from odlasso._sources.events.field_columns import FieldColumns, as_objects
from odlasso._sources.events.reader import EventReader
from odlasso._sources.origin import Origin

_ORIGIN = msgspec.msgpack.Decoder(Origin)
_ENCODED_ORIGINS = msgspec.msgpack.Decoder(list[msgspec.Raw])
# Each of a part's columns has a cost of its own, which fewer events would not make up for.
_FEWEST_WITH_COLUMNS = 64


class EventPart(msgspec.Struct, array_like=True):
    """Some of one key's messages, whole, and with their ``fields`` if they are many.

    ``is_regular`` marks those that the fields and the key tell all about.
    """

    origins: msgspec.Raw
    times: bytes
    fields: bytes = b""
    is_regular: bytes = b""

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @classmethod
    def decode(cls, data: bytes) -> "EventPart":
        return msgspec.msgpack.decode(data, type=cls)

    @classmethod
    def all_of(cls, bundle: EventBundle) -> Iterator[tuple[str, "EventPart"]]:
        """With their keys. A message that has none goes to the key "", to become a dead letter."""
        keys, start = bundle.keys.tolist(), 0
        for place in [place for place, key in enumerate(keys) if key is None]:
            (keys[place], _), *others = keyed = list(_keyed(bundle.reader, bundle.origins[place]))
            if others:
                # The rows of one message may have different keys, and there may be a great many.
                yield from cls._of_stretch(bundle, keys, start, place)
                time, start = bundle.times[[place]], place + 1
                for key, own in places_by([key for key, _ in keyed]).items():
                    yield key, cls._whole([keyed[at][1] for at in own], time.repeat(len(own)))
        yield from cls._of_stretch(bundle, keys, start, len(keys))

    @classmethod
    def bundles(
        cls, reader: EventReader, parts: Sequence[tuple[str, "EventPart"]]
    ) -> Iterator[tuple[EventBundle, dict[str, Ints]]]:
        """With the places of each key. Parts without columns are decoded together."""
        for has_fields, group in itertools.groupby(parts, lambda of: bool(of[1].fields)):
            if has_fields:
                yield from (part._bundle(reader, key) for key, part in group)
                continue
            keys, origins, times = list[str](), list[Origin](), []
            for key, part in group:
                origins += msgspec.msgpack.decode(part.origins, type=list[Origin])
                keys += [key] * (len(origins) - len(keys))
                times += np.frombuffer(part.times).tolist()
            yield EventBundle.decoded(reader, origins, times), places_by(keys)

    @classmethod
    def _of_stretch(
        cls, bundle: EventBundle, keys: list[str], start: int, end: int
    ) -> Iterator[tuple[str, "EventPart"]]:
        for key, own in places_by(keys[start:end]).items():
            places = start + own
            origins = list(map(bundle.origins.__getitem__, places.tolist()))
            part = cls._whole(origins, bundle.times[places])
            if len(places) >= _FEWEST_WITH_COLUMNS:
                part.fields = bundle.fields[places].encode()
                part.is_regular = (bundle.keys[places] == key).tobytes()
            yield key, part

    @classmethod
    def _whole(cls, origins: list[Origin], times: Floats) -> "EventPart":
        return cls(msgspec.Raw(msgspec.msgpack.encode(origins)), times.tobytes())

    def _bundle(self, reader: EventReader, key: str) -> tuple[EventBundle, dict[str, Ints]]:
        keys = as_objects([None, key])[np.frombuffer(self.is_regular, np.uint8)]
        origins, fields = _Origins(self.origins), FieldColumns.decode(self.fields)
        bundle = EventBundle(reader, origins, np.frombuffer(self.times), fields, keys)
        return bundle, {key: np.arange(len(keys))}


class _Origins:
    """Few are ever needed, so each is decoded only then."""

    def __init__(self, encoded: msgspec.Raw) -> None:
        self._encoded = _ENCODED_ORIGINS.decode(encoded)

    def __getitem__(self, place: int) -> Origin:
        return _ORIGIN.decode(self._encoded[place])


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
