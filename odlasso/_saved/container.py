"""The container of a saved model. docs/reference/saved-state.md describes it.

magic (8 bytes) | version (u32) | header length (u32) | JSON header | arrays | CRC-32 (u32)
"""

import math
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from odlasso._errors import OdlassoError

VERSION = 4

_MAGIC = b"ODLASSO\0"
_PREFIX = struct.Struct("<8sII")
_CHECKSUM = struct.Struct("<I")
_DTYPES = {"<f8", "<i8", "<i4", "|i1", "|b1"}

Arrays = Mapping[str, NDArray[Any]]


class _Header(msgspec.Struct):
    meta: dict[str, Any]
    arrays: list[tuple[str, str, tuple[int, ...]]]


def pack(meta: dict[str, Any], arrays: Arrays) -> bytes:
    stored = {
        name: np.asarray(array, array.dtype.newbyteorder("<"), order="C")
        for name, array in arrays.items()
    }
    listed = [(name, array.dtype.str, array.shape) for name, array in stored.items()]
    header = msgspec.json.encode(_Header(meta, listed))
    parts: list[Any] = [_PREFIX.pack(_MAGIC, VERSION, len(header)), header, *stored.values()]
    checksum = 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([*parts, _CHECKSUM.pack(checksum)])


def unpack(data: bytes) -> tuple[int, dict[str, Any], Arrays]:
    """The format, the header's ``meta``, and the arrays as read-only views of ``data``."""
    view = memoryview(data)
    if not view or not _MAGIC.startswith(bytes(view[: len(_MAGIC)])):
        raise OdlassoError("these bytes are not a saved odlasso model")
    if len(view) < _PREFIX.size + _CHECKSUM.size:
        raise OdlassoError("the saved model is truncated")
    _, version, header_size = _PREFIX.unpack_from(view)
    if version > VERSION:
        raise OdlassoError(
            f"the saved model has format {version}, and this release reads up to format "
            f"{VERSION}; upgrade odlasso"
        )
    if version < 1:
        raise OdlassoError("the saved model is malformed: there is no format 0")
    body = view[: -_CHECKSUM.size]
    if (zlib.crc32(body),) != _CHECKSUM.unpack(view[-_CHECKSUM.size :]):
        raise OdlassoError("the saved model is truncated or corrupt: its checksum does not match")
    offset = _PREFIX.size + header_size
    arrays = {}
    try:
        header = msgspec.json.decode(body[_PREFIX.size : offset], type=_Header)
        for name, dtype, shape in header.arrays:
            if dtype not in _DTYPES:
                raise ValueError(f"{name} has the type {dtype}")
            arrays[name] = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape)
            offset += arrays[name].nbytes
    except (ValueError, msgspec.DecodeError) as error:
        raise OdlassoError(f"the saved model is malformed: {error}") from None
    return version, header.meta, arrays
