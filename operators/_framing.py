"""PyFlink's encodings of state: values that each follow their length, some of them pickled."""

import io
import pickle
from collections.abc import Iterator
from typing import IO

from odlasso import OdlassoError


def framed(value: bytes) -> bytes:
    return len(value).to_bytes(4, "big") + value


def framed_values(stream: IO[bytes], end: bytes = b"") -> Iterator[bytes]:
    while (prefix := stream.read(4)) != end:
        value = stream.read(size := int.from_bytes(prefix, "big"))
        if len(prefix) < 4 or len(value) < size:
            raise EOFError("a value is cut short")
        yield value


def unpickled(state: bytes) -> list[bytes]:
    try:
        parts = (_BytesOnly(io.BytesIO(part)).load() for part in framed_values(io.BytesIO(state)))
        return [bytes(memoryview(part)) for part in parts]
    except (pickle.UnpicklingError, EOFError, TypeError, ValueError) as error:
        raise OdlassoError(f"the saved state is corrupt: {error}") from None


class _BytesOnly(pickle.Unpickler):
    """The job pickles nothing else, and a snapshot from elsewhere must run no code."""

    def find_class(self, module: str, name: str) -> type[bytes]:
        if (module, name) != ("builtins", "bytes"):
            raise pickle.UnpicklingError(f"it names {module}.{name}")
        return bytes
