"""Where a message came from."""

import msgspec

# Of an event that waits, a dead letter can have this many bytes.
KEPT_BYTES = 2**14


class Origin(msgspec.Struct, array_like=True, gc=False):
    """All that a dead letter tells of a message. It has a ``size`` if its value has been cut."""

    topic: str
    partition: int
    offset: int
    record_key: bytes | None
    value: bytes | None
    size: int | None = None

    @property
    def n_bytes(self) -> int:
        return len(self.record_key or b"") + len(self.value or b"")

    def cut(self, most: int = KEPT_BYTES) -> "Origin":
        if self.n_bytes <= most:
            return self
        value, size = self.value or b"", self.size or len(self.value or b"")
        record_key = self.record_key and self.record_key[: max(most - len(value), most // 2)]
        value = value[: most - len(record_key or b"")]
        return Origin(self.topic, self.partition, self.offset, record_key, value, size)

    def without_value(self) -> "Origin":
        size = self.size or len(self.value or b"")
        return Origin(self.topic, self.partition, self.offset, self.record_key, b"", size)
