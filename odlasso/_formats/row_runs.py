"""A run of one-row JSON messages, read together. It takes a fifth of the time of each alone."""

import functools
import struct
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from odlasso._data.batch import Batch
from odlasso._data.inputs import checked
from odlasso._errors import OdlassoError
from odlasso._events.waiting import Origin
from odlasso._formats.messages import settled_key
from odlasso._settings import Limits

# The decoder searches for each name that is out of order, which takes time as the square of this.
_MOST_FEATURES = 2000


def parse(run: Sequence[Origin], key: str, features: tuple[str, ...], limits: Limits) -> Batch:
    """Each must have just x, y and perhaps its key. Else ``messages.parse`` has to judge them."""
    if len(features) > min(limits.max_features, _MOST_FEATURES):
        raise OdlassoError("the rows are too wide to be read together")
    rows = []
    try:
        decode, pack, colons_of_names = _reader(features)
        for origin in run:
            message = decode(value := origin.value or b"")
            named = type(x := message.x) is not list
            # A decoder keeps the last of a repeated name, which only its colon betrays.
            colons = (
                2 + named * colons_of_names + (0 if message.key is None else 1 + key.count(":"))
            )
            if (
                value.count(b":") != colons
                or b"\\u003" in value
                or len(value) > limits.max_message_bytes
                or settled_key(message.key, origin.record_key, limits) != key
            ):
                raise ValueError
            rows.append(pack(*(msgspec.structs.astuple(x) if named else x), message.y))
    except (ValueError, msgspec.MsgspecError, struct.error):
        raise OdlassoError("not every message is a plain row") from None
    values = np.frombuffer(b"".join(rows)).reshape(len(run), -1)
    return checked(Batch(values[:, :-1], values[:, -1], features))


@functools.lru_cache(maxsize=64)
def _reader(features: tuple[str, ...]) -> tuple[Any, Any, int]:
    names = {f"x{place}": name for place, name in enumerate(features)}
    strict: dict[str, Any] = {"forbid_unknown_fields": True, "gc": False}
    row: Any = msgspec.defstruct("Row", [(field, float) for field in names], rename=names, **strict)
    fields: Any = [("x", row | list[float]), ("y", float), ("key", str | None, None)]
    return (
        msgspec.json.Decoder(msgspec.defstruct("Message", fields, **strict)).decode,
        struct.Struct(f"{len(features) + 1}d").pack,
        sum(1 + name.count(":") for name in features),
    )
