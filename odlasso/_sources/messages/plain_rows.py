"""A short cut for the commonest message: one row of JSON, with just x, y and perhaps its key."""

import contextlib
import math
import struct
from typing import Any

import msgspec

from odlasso._core.footprint import refuse_oversize
from odlasso._data.inputs import LARGEST_VALUE
from odlasso._families.family import FAMILIES
from odlasso._settings import Limits, ModelSettings
from odlasso._sources.messages.messages import settled_key
from odlasso._sources.origin import Origin

# A decoder searches for each name that is out of order, which takes time as the square of this.
_MOST_FEATURES = 2000
# Making one takes longer than it saves on a few rows, so none is ever replaced.
_MOST_DECODERS = 256
_BACKSLASH = ord("\\")
_STRICT: dict[str, Any] = {"forbid_unknown_fields": True, "gc": False}

# What decodes a message, what packs its row, and the colons of the row's names.
_Reader = tuple[Any, Any, int]


class PlainRows:
    def __init__(self, model: ModelSettings, limits: Limits) -> None:
        self._model, self._limits = model, limits
        self._responses = FAMILIES[model.family].range
        self._readers: dict[tuple[str, ...], _Reader | None] = {}

    def read(
        self, origin: Origin, key: str, features: tuple[str, ...], by_name: bool | None = None
    ) -> bytes | None:
        """The doubles of x and y, if there is no doubt of them. Else ``messages.parse`` decides.

        ``by_name`` admits only an x that is an object, or only one that is a list.
        """
        if features not in self._readers and len(self._readers) < _MOST_DECODERS:
            self._readers[features] = self._reader(features)
        reader, value = self._readers.get(features), origin.value or b""
        if not reader or len(value) > self._limits.max_message_bytes:
            return None
        decode, pack, colons_of_names = reader
        try:
            message = decode(value)
            named = type(x := message.x) is not list
            numbers = *(msgspec.structs.astuple(x) if named else x), message.y
            # A decoder keeps the last of a repeated name, which only its colon betrays.
            colons = (
                2 + named * colons_of_names + (0 if message.key is None else 1 + key.count(":"))
            )
            is_sound = (
                value.count(b":") == colons
                and by_name in (None, named)
                and (_BACKSLASH not in value or b"\\u003" not in value)
                and math.hypot(*numbers) <= LARGEST_VALUE
                and (self._responses is None or message.y in self._responses)
                and settled_key(message.key, origin.record_key, self._limits) == key
            )
            return pack(*numbers) if is_sound else None
        except (ValueError, msgspec.MsgspecError, struct.error):
            return None

    def _reader(self, features: tuple[str, ...]) -> _Reader | None:
        too_wide = len(features) > min(self._limits.max_features, _MOST_FEATURES)
        if too_wide or self._model.cov_type == "clustered":
            return None
        names = {f"x{place}": name for place, name in enumerate(features)}
        # The model may outgrow its limit, and msgspec takes no name that needs escaping.
        with contextlib.suppress(ValueError):
            refuse_oversize(self._model, len(features))
            row: Any = msgspec.defstruct(
                "Row", [(of, float) for of in names], rename=names, **_STRICT
            )
            fields: Any = [("x", row | list[float]), ("y", float), ("key", str | None, None)]
            return (
                msgspec.json.Decoder(msgspec.defstruct("Message", fields, **_STRICT)).decode,
                struct.Struct(f"<{len(features) + 1}d").pack,
                sum(1 + name.count(":") for name in features),
            )
        return None
