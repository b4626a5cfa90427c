"""Input messages, told apart by content. docs/reference/messages.md describes them."""

from types import ModuleType

from odlasso._data.batch import DEFAULT_KEY, Batch
from odlasso._data.inputs import checked
from odlasso._errors import OdlassoError
from odlasso._settings import Limits
from odlasso._sources.messages import arrow_message, json_message, role_fields


def parse(value: bytes | None, limits: Limits, names: role_fields.Names | None = None) -> Batch:
    """The rows of a message, or an ``OdlassoError`` that says why it cannot be used."""
    return checked(_form(value, limits).parse(value, limits, names or {}))


def model_key(value: bytes | None, record_key: bytes | None, limits: Limits) -> str:
    """The key of a message, without decoding its rows."""
    return settled_key(_form(value, limits).key_of(value), record_key, limits)


def settled_key(key: str | None, record_key: bytes | None, limits: Limits) -> str:
    """The payload's key, else the Kafka record's, else the default. ``Route.java`` must agree."""
    if key is None:
        try:
            key = record_key.decode() if record_key else DEFAULT_KEY
        except UnicodeDecodeError:
            raise OdlassoError(
                "the Kafka record's key is not UTF-8 text, and the payload has no key"
            ) from None
    if not key:
        raise OdlassoError("key is empty")
    limits.check("max_key_length", len(key), "the key has {} characters")
    return key


def _form(value: bytes | None, limits: Limits) -> ModuleType:
    if value is None:
        raise OdlassoError("the message's value is null")
    if not value or value.isspace():
        raise OdlassoError("the message's value is empty")
    limits.check("max_message_bytes", len(value), "the message has {} bytes")
    if value.startswith(b"ARROW1"):
        raise OdlassoError("this is an Arrow file; write a stream, with pyarrow.ipc.new_stream")
    return arrow_message if value.startswith(arrow_message.MARKER) else json_message
