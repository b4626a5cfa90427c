"""A message that could not be used, as JSON. docs/reference/messages.md describes it."""

import msgspec

from odlasso._errors import OdlassoError

_LONGEST_REASON = 1000
_LONGEST_RECORD_KEY = 1024


class DeadLetter(msgspec.Struct, kw_only=True):
    """JSON carries the bytes as base64. ``size`` is that of the whole value."""

    schema: int = 1
    reason: str
    key: str | None
    topic: str
    partition: int
    offset: int
    size: int
    truncated: bool = False
    record_key: bytes | None
    value: bytes | None


def encode_within(letter: DeadLetter, limit: int) -> bytes:
    """Cut the original bytes, and say so, only if the whole would pass ``limit``."""
    replace = msgspec.structs.replace
    letter = replace(letter, reason=letter.reason[:_LONGEST_REASON])
    if len(message := msgspec.json.encode(letter)) <= limit:
        return message
    record_key = letter.record_key and letter.record_key[:_LONGEST_RECORD_KEY]
    bare = replace(letter, truncated=True, record_key=record_key, value=b"")
    room = max(limit - len(msgspec.json.encode(bare)), 0) // 4 * 3
    return msgspec.json.encode(replace(bare, value=letter.value and letter.value[:room]))


def decode(message: bytes) -> DeadLetter:
    try:
        return msgspec.json.decode(message, type=DeadLetter)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise OdlassoError(f"not a dead letter: {error}") from None
