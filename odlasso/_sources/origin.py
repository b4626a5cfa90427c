"""Where a message came from."""

import msgspec


class Origin(msgspec.Struct, array_like=True):
    """All that a dead letter tells of a message."""

    topic: str
    partition: int
    offset: int
    record_key: bytes | None
    value: bytes | None
