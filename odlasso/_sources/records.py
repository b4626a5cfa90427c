"""Many messages with their origins and times, as columns, since objects would cost too much."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from odlasso._arrays import Floats, Ints
from odlasso._sources.origin import Origin

# As Bundles.java writes them. The time is in milliseconds, and negative if there is none.
NUMBERS = np.dtype([("time", ">i8"), ("partition", ">i4"), ("offset", ">i8")])
_Blobs = list[bytes | None]
_DECODER = msgspec.msgpack.Decoder(tuple[bytes, list[str], _Blobs, _Blobs])


@dataclass(frozen=True)
class Records:
    """A *place* is a message's index."""

    numbers: NDArray[Any]
    topics: list[str]
    record_keys: _Blobs
    values: _Blobs

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, places: Ints | slice) -> "Records":
        lists: tuple[list[Any], ...] = self.topics, self.record_keys, self.values
        if isinstance(places, slice):
            return Records(self.numbers[places], *(of[places] for of in lists))
        listed = places.tolist()
        return Records(self.numbers[places], *([*map(of.__getitem__, listed)] for of in lists))

    def __iter__(self) -> Iterator[tuple[Origin, int | None]]:
        times, partitions, offsets = (self.numbers[name].tolist() for name in NUMBERS.names or ())
        origins = map(Origin, self.topics, partitions, offsets, self.record_keys, self.values)
        return zip(origins, [None if time < 0 else time for time in times], strict=True)

    @classmethod
    def of(cls, origins: Sequence[Origin], time: int | None = None) -> "Records":
        numbers = [(-1 if time is None else time, of.partition, of.offset) for of in origins]
        topics, record_keys = [of.topic for of in origins], [of.record_key for of in origins]
        return cls(np.array(numbers, NUMBERS), topics, record_keys, [of.value for of in origins])

    @classmethod
    def joined(cls, parts: Sequence["Records"]) -> "Records":
        return cls(
            np.frombuffer(b"".join([part.numbers.tobytes() for part in parts]), NUMBERS),
            [topic for part in parts for topic in part.topics],
            [key for part in parts for key in part.record_keys],
            [value for part in parts for value in part.values],
        )

    def origin(self, place: int) -> Origin:
        _, partition, offset = self.numbers.item(place)
        topic, record_key = self.topics[place], self.record_keys[place]
        return Origin(topic, partition, offset, record_key, self.values[place])

    def time(self, place: int) -> int | None:
        return None if (time := self.numbers.item(place)[0]) < 0 else int(time)

    def times(self) -> Floats:
        """With NaN for none."""
        return np.where((times := self.numbers["time"]) < 0, np.nan, times)

    def encode(self) -> bytes:
        columns = self.numbers.tobytes(), self.topics, self.record_keys, self.values
        return msgspec.msgpack.encode(columns)

    @classmethod
    def decode(cls, data: bytes) -> "Records":
        numbers, topics, record_keys, values = _DECODER.decode(data)
        return cls(np.frombuffer(numbers, NUMBERS), topics, record_keys, values)
