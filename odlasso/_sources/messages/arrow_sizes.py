"""How large an Arrow IPC message says it is. pyarrow tells only after it has unpacked it.

The field numbers are those of ``Message`` and ``RecordBatch`` in Arrow's format/Message.fbs.
"""

import struct

from odlasso._errors import OdlassoError

_HEADER_TYPE, _HEADER = 1, 2
_LENGTH, _BUFFERS, _COMPRESSION = 0, 2, 3
_SCHEMA, _RECORD_BATCH = 1, 3


def claimed_size(metadata: memoryview, body: memoryview) -> tuple[int, int]:
    """The rows, and the bytes once unpacked, of a message whose FlatBuffer pyarrow has verified."""
    message = _follow(metadata, 0)
    kind = _field(metadata, message, _HEADER_TYPE)
    header = _field(metadata, message, _HEADER)
    if kind and _number(metadata, "B", kind) == _SCHEMA:
        return 0, 0
    if not (kind and header and _number(metadata, "B", kind) == _RECORD_BATCH):
        raise OdlassoError("the Arrow stream must hold only record batches, and no dictionaries")
    if b"experimental_compression" in bytes(metadata):
        raise OdlassoError("the Arrow stream is compressed in the manner of Arrow before 1.0")

    batch = _follow(metadata, header)
    length, buffers = _field(metadata, batch, _LENGTH), _field(metadata, batch, _BUFFERS)
    rows = max(_number(metadata, "q", length), 0) if length else 0
    if not (buffers and _field(metadata, batch, _COMPRESSION)):
        return rows, len(body)
    # Each compressed buffer opens with its unpacked size, or with -1 if it was left as it is.
    vector, total = _follow(metadata, buffers), 0
    for index in range(_number(metadata, "I", vector)):
        start, size = (_number(metadata, "q", vector + 16 * index + skip) for skip in (4, 12))
        if size > 0:
            total += max(_number(body, "q", start), size)
    return rows, total


def _field(data: memoryview, table: int, number: int) -> int:
    """Where a table's field is stored; zero if it is absent."""
    layout, entry = table - _number(data, "i", table), 4 + 2 * number
    offset = _number(data, "H", layout + entry) if entry < _number(data, "H", layout) else 0
    return table + offset if offset else 0


def _follow(data: memoryview, place: int) -> int:
    return place + _number(data, "I", place)


def _number(data: memoryview, code: str, place: int) -> int:
    if not 0 <= place <= len(data) - struct.calcsize(code):
        raise OdlassoError("broken Arrow stream: an offset points outside the message")
    return int(struct.unpack_from("<" + code, data, place)[0])
