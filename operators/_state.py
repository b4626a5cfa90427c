"""One key's managed state, as Python caches it. docs/reference/saved-state.md has the layout."""

import contextlib
import pickle
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import msgspec
from pyflink.common import Row, Types
from pyflink.datastream import RuntimeContext
from pyflink.datastream.state import ListStateDescriptor, MapStateDescriptor

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._runtime import TableLog, WindowState, has_tables, head_of, memory_size
from operators._framing import framed

# Raised whenever an older release could no longer read what this one writes.
FORMAT = 4
# What Python needs for a waiting event, beside its bytes.
EVENT_BYTES = 50
# Saved names never change.
WINDOW_STATE = "ledger"
TABLES = "tables"
_PIECE_BYTES = 2**20
_TIMES, _ENTRY = struct.Struct(">qq"), struct.Struct(">q")

Times = tuple[int, int]


class Write(NamedTuple):
    """``chunk`` joins the state of this name, which is emptied first if it ``replaces``.

    For the map ``TABLES``, it is an entry's key and then its value. A key alone is removed.
    """

    name: str
    replaces: bool
    chunk: bytes


class HasWindowStates(Protocol):
    @property
    def n_models(self) -> int: ...
    def window_states(self) -> list[WindowState]: ...


def window_states_or_blank(state: HasWindowStates) -> list[WindowState]:
    """Corrupt state still counts, and must not stop the commands that cure it."""
    with contextlib.suppress(OdlassoError):
        return state.window_states()
    return [WindowState((), {})] * state.n_models


class Backend:
    """Reads go through PyFlink, and each is a round trip to the JVM."""

    def __init__(self, context: RuntimeContext) -> None:
        pickled = Types.PICKLED_BYTE_ARRAY()
        kinds = {
            WINDOW_STATE: pickled,
            "model": pickled,
            "rows": Types.PRIMITIVE_ARRAY(Types.BYTE()),
            "silence": Types.TUPLE([Types.LONG(), Types.LONG()]),
        }
        self._states = {
            name: context.get_list_state(ListStateDescriptor(name, kind))
            for name, kind in kinds.items()
        }
        tables = MapStateDescriptor(TABLES, Types.LONG(), Types.PRIMITIVE_ARRAY(Types.BYTE()))
        self._tables = context.get_map_state(tables)
        self._keyed = context._keyed_state_backend

    def select(self, key: str) -> None:
        """Reads and timers are for this key. PyFlink knows only one for a whole batch."""
        self._keyed.set_current_key(Row(key))

    def read(self, key: str, name: str) -> list[Any]:
        self.select(key)
        return list(self._states[name].get())

    def read_chunks(self, key: str, entries: Iterable[int]) -> Iterator[bytes | None]:
        self.select(key)
        return map(self._tables.get, entries)


def entries_of(window_state: WindowState) -> list[int]:
    """The keys in ``TABLES`` of the chunks of its model's log."""
    numbers = window_state.log.numbers if window_state.log else ()
    return [_entry(window_state, number) for number in numbers]


def _entry(window_state: WindowState, number: int) -> int:
    """A key's responses share the map, and each numbers its own chunks."""
    return zlib.crc32((window_state.response or "").encode()) >> 1 << 32 | number % 2**32


class KeyState:
    """Each part is read when it is first needed, and only a window needs the rows and the model.

    ``_known`` has the parts that Python holds, as lists like the backend's. ``_replaced`` names
    those that the backend has yet to learn, and ``_added`` is the rows that it lacks.
    ``_dropped`` are the entries of tables whose model is gone.
    """

    __slots__ = (
        "_added",
        "_backend",
        "_dropped",
        "_known",
        "_replaced",
        "has_new_model",
        "key",
        "row_bytes",
    )

    def __init__(self, key: str, backend: Backend, window_state: list[bytes]) -> None:
        self.key, self._backend = key, backend
        self._known: dict[str, list[Any]] = {WINDOW_STATE: list(window_state)}
        if not window_state:
            self._known |= {"rows": [], "model": [], "silence": []}
        self._replaced: set[str] = set()
        self._added: list[bytes] = []
        self._dropped: list[int] = []
        # For the cache to measure.
        self.row_bytes, self.has_new_model = 0, False

    def window_state(self) -> WindowState | None:
        held = self._known[WINDOW_STATE]
        if held and isinstance(held[0], bytes):
            held[:] = [WindowState.from_json(each) for each in held]
        return held[0] if held else None

    def window_states(self) -> list[WindowState]:
        """One for each of its models."""
        return self._known[WINDOW_STATE] if self.window_state() else []

    def keep_window_state(self, window_state: WindowState) -> None:
        self._replace(WINDOW_STATE, [window_state])

    def add_waiting(self, stored: bytes) -> None:
        self._added.append(stored)
        self.row_bytes += len(stored) + EVENT_BYTES

    def take_waiting(self) -> list[bytes]:
        events = self._part("rows") + self._added
        self._replace("rows", [])
        self._added, self.row_bytes = [], 0
        return events

    def model(self) -> OnlineDebiasedLasso | None:
        held = self._part("model")
        if held and isinstance(held[0], bytes):
            data = b"".join(held)
            held[:] = [data]
            held[0] = self.opened(data, self.window_state())
        return held[0] if held else None

    def opened(self, saved: bytes, window_state: WindowState | None) -> OnlineDebiasedLasso:
        if not (window_state and window_state.log):
            return OnlineDebiasedLasso.from_bytes(saved)
        chunks = self._backend.read_chunks(self.key, entries_of(window_state))
        return window_state.log.opened(saved, chunks)

    def keep_model(self, model: OnlineDebiasedLasso) -> None:
        self._replace("model", [model])
        self.has_new_model = True

    def silence(self) -> Times | None:
        """When the key was last heard, and when its timer is due."""
        return next(iter(self._part("silence")), None)

    def keep_silence(self, times: Times | None) -> None:
        self._replace("silence", [times] if times else [])

    def clear(self) -> None:
        for window_state in window_states_or_blank(self):
            self._dropped += entries_of(window_state)
        for name in (WINDOW_STATE, "model", "rows"):
            self._replace(name, [])
        self._added, self.row_bytes, self.has_new_model = [], 0, True

    @property
    def n_models(self) -> int:
        return len(self._known[WINDOW_STATE])

    def n_features(self) -> int:
        n_features = 0
        for each in self._known[WINDOW_STATE]:
            n_features += len(each.features) if isinstance(each, WindowState) else 0
        return n_features

    def model_bytes(self) -> int:
        """The memory that it holds for models."""
        model = self._held("model")
        return memory_size(model) if isinstance(model, OnlineDebiasedLasso) else 0

    def _held(self, name: str) -> Any:
        """A part's value if Python has it, with no read."""
        return next(iter(self._known.get(name, ())), None)

    def forget_model(self) -> None:
        """Its writes must have been taken."""
        del self._known["model"]

    def writes(self) -> Iterator[Write]:
        """What the backend lacks, in the encodings of PyFlink's own coders."""
        yield from self._table_writes()
        for name in sorted(self._replaced):
            value = self._held(name)
            if value is None:
                yield Write(name, True, b"")
            elif name == "silence":
                yield Write(name, True, _TIMES.pack(*value))
            else:
                encoded = map(msgspec.json.encode, self._known[WINDOW_STATE])
                for place, piece in enumerate(encoded if name == WINDOW_STATE else _pieces(value)):
                    yield Write(name, not place, framed(pickle.dumps(piece)))
        chunk = bytearray()
        for place, rows in enumerate(self._added, 1):
            chunk += framed(rows)
            if len(chunk) >= _PIECE_BYTES or place == len(self._added):
                yield Write("rows", False, bytes(chunk))
                chunk.clear()
        if "rows" in self._known:
            self._known["rows"] += self._added
        self._replaced, self._added = set(), []

    def _open_models(self) -> Iterator[tuple[WindowState, OnlineDebiasedLasso]]:
        model = self._held("model")
        if isinstance(model, OnlineDebiasedLasso) and (window_state := self.window_state()):
            yield window_state, model

    def _table_writes(self) -> Iterator[Write]:
        """They move each log on, which is part of its window state."""
        dropped, self._dropped = self._dropped, []
        yield from (Write(TABLES, False, _ENTRY.pack(entry)) for entry in dropped)
        for window_state, model in self._open_models() if "model" in self._replaced else ():
            if has_tables(model):
                window_state.log = window_state.log or TableLog()
                self._replaced.add(WINDOW_STATE)
                for number, chunk in window_state.log.writes(model):
                    entry = _ENTRY.pack(_entry(window_state, number))
                    yield Write(TABLES, False, entry + (chunk and framed(chunk)))

    def _part(self, name: str) -> list[Any]:
        if name not in self._known:
            self._known[name] = self._backend.read(self.key, name)
        return self._known[name]

    def _replace(self, name: str, values: list[Any]) -> None:
        self._known[name] = values
        self._replaced.add(name)


def _pieces(model: Any) -> Iterator[bytes]:
    """A value is copied many times on its way to the JVM, so a model goes in pieces."""
    data = head_of(model) if isinstance(model, OnlineDebiasedLasso) else model.to_bytes()
    return (data[start : start + _PIECE_BYTES] for start in range(0, len(data), _PIECE_BYTES))
