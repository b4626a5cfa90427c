"""One key's state, in Flink's managed state. docs/saved-state.md describes the layout."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import msgspec
import numpy as np
from pyflink.common import Types
from pyflink.datastream import RuntimeContext
from pyflink.datastream.state import ListStateDescriptor, ValueStateDescriptor

from odlasso import OnlineDebiasedLasso
from odlasso._runtime import Floats, Ledger, saved_size

# Raised whenever an older release could no longer read what this one writes.
FORMAT = 3
_PIECE_BYTES = 2**20

_Value = TypeVar("_Value")


@dataclass
class _Live(Generic[_Value]):
    """PyFlink pickles a changed value once, when a bundle ends, and caches the object meanwhile.

    This pickles as plain bytes, so a model is serialised once per bundle, not once per window, and
    no checkpoint names a class of ours.
    """

    value: _Value
    encode: Callable[[_Value], bytes]

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (self.encode(self.value),)


def _in_pieces(model: OnlineDebiasedLasso) -> list[_Live[OnlineDebiasedLasso]]:
    """A value is copied many times on its way to the JVM, so a model goes a piece at a time."""
    count, data = 1 + saved_size(model) // _PIECE_BYTES, b""

    def piece(index: int, model: OnlineDebiasedLasso) -> bytes:
        nonlocal data
        whole = model.to_bytes() if index == 0 else data
        data = whole if index < count - 1 else b""
        return whole[index * len(whole) // count : (index + 1) * len(whole) // count]

    return [_Live(model, functools.partial(piece, index)) for index in range(count)]


class ManagedStore:
    """The ledger and the waiting rows stand apart from the model, which only a window touches."""

    def __init__(self, context: RuntimeContext) -> None:
        pickled = Types.PICKLED_BYTE_ARRAY()
        self._ledger = context.get_state(ValueStateDescriptor("ledger", pickled))
        self._model = context.get_list_state(ListStateDescriptor("model", pickled))
        self._rows = context.get_list_state(
            ListStateDescriptor("rows", Types.PRIMITIVE_ARRAY(Types.BYTE()))
        )

    def ledger(self) -> Ledger | None:
        stored: _Live[Ledger] | bytes | None = self._ledger.value()
        if isinstance(stored, bytes):
            return Ledger.from_json(stored)
        return stored.value if stored else None

    def keep_ledger(self, ledger: Ledger) -> None:
        self._ledger.update(_Live(ledger, msgspec.json.encode))

    def add_rows(self, rows: Floats) -> None:
        self._rows.add(rows.astype("<f8", copy=False).tobytes())

    def take_rows(self, width: int) -> list[Floats]:
        data = b"".join(self._rows.get())
        self._rows.clear()
        return [np.frombuffer(data, "<f8").reshape(-1, width)] if data else []

    def add_event(self, event: bytes) -> None:
        self._rows.add(event)

    def take_events(self) -> list[bytes]:
        events = list(self._rows.get())
        self._rows.clear()
        return events

    def model(self) -> OnlineDebiasedLasso | None:
        pieces = list(self._model.get())
        if pieces and isinstance(pieces[0], bytes):
            return OnlineDebiasedLasso.from_bytes(b"".join(pieces))
        return pieces[0].value if pieces else None

    def keep_model(self, model: OnlineDebiasedLasso) -> None:
        self._model.update(_in_pieces(model))

    def clear(self) -> None:
        for state in (self._ledger, self._model, self._rows):
            state.clear()
