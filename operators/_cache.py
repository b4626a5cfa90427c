"""The keys whose state Python holds, within so many bytes."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pyflink.common import Row

from odlasso._runtime import WindowState
from operators._bundles import PAUSE
from operators._framing import framed
from operators._records import WRITES
from operators._state import WINDOW_STATE, Backend, KeyState, window_states_or_blank
from operators._waiting import Waiting

# Python's objects for a key, and for each feature's name and coding.
_KEY_BYTES, _FEATURE_BYTES = 1500, 200
# Each trimming costs a bundle, so it frees more than it must.
_TRIMMED_TO = 0.9
_WRITE_BYTES = 2**20


class Cache:
    """Changes reach the JVM in bulk: before a checkpoint, or when their key must leave.

    Models go first, for a message that completes no window needs none. Once all the models that
    the JVM has are here, a key that is not must be new. ``waiting`` is of the state in the JVM.
    """

    def __init__(
        self,
        backend: Backend,
        new_state: Callable[[str, list[bytes]], KeyState],
        most_bytes: float,
        most_models: int | None,
    ) -> None:
        self._new_state = new_state
        self._backend, self._n_elsewhere = backend, 0
        self._most_bytes, self._most_models = most_bytes, most_models
        self._states: dict[str, KeyState] = {}
        self._touched: dict[str, KeyState] = {}
        self._keys, self._models = _Sizes(), _Sizes()
        self.waiting = Waiting()
        # Each cached key's part of that, if it has one.
        self._waiting_of: dict[str, Waiting] = {}

    def count_restored(self, window_state: WindowState) -> None:
        self._n_elsewhere += 1
        self.waiting = self.waiting.plus(Waiting.among([window_state]))

    def state_of(self, key: str) -> KeyState:
        if (state := self._states.get(key)) is None:
            window_state = self._backend.read(key, WINDOW_STATE) if self._n_elsewhere else []
            self._n_elsewhere -= len(window_state)
            state = self._states[key] = self._new_state(key, window_state)
            if window_state:
                self._note_waiting(state)
        self._touched[key] = state
        return state

    def measure(self, state: KeyState) -> bool:
        """Note the size of a state that was just used. True if it is time to ``trim``."""
        objects = _KEY_BYTES * (state.n_models or 1) + _FEATURE_BYTES * state.n_features()
        self._keys.put(state.key, objects + state.row_bytes)
        if state.has_new_model:
            state.has_new_model = False
            self._models.drop(state.key)
            if size := state.model_bytes():
                self._models.put(state.key, size)
        return self._is_over(self._most_bytes)

    def trim(self) -> Iterator[Any]:
        """The key that was used last stays, however large it is."""
        yield from self._in_bulk(self._leaving())
        yield PAUSE

    def save(self) -> Iterator[Any]:
        touched, self._touched = self._touched, {}
        yield from self._in_bulk(touched.values())
        yield PAUSE

    def _is_over(self, most_bytes: float) -> bool:
        return self._has_too_many() or (
            self._keys.total + self._models.total > most_bytes and len(self._keys) > 1
        )

    def _has_too_many(self) -> bool:
        return self._most_models is not None and len(self._models) > self._most_models

    def _leaving(self) -> Iterator[KeyState]:
        keys, models = self._keys, self._models
        while self._is_over(_TRIMMED_TO * self._most_bytes):
            only_model = len(models) > 1 and (models.total > keys.total or self._has_too_many())
            key = next(iter(models if only_model else keys))
            yield (state := self._states[key])
            models.drop(key)
            if only_model:
                state.forget_model()
            else:
                keys.drop(key)
                self._touched.pop(key, None)
                self._waiting_of.pop(key, None)
                self._n_elsewhere += self._states.pop(key).n_models

    def _in_bulk(self, states: Iterable[KeyState]) -> Iterator[Any]:
        changes = bytearray()
        for state in states:
            before = self._waiting_of.pop(state.key, Waiting())
            self.waiting = self.waiting.plus(before, -1).plus(self._note_waiting(state))
            key = framed(state.key.encode())
            for name, replaces, chunk in state.writes():
                changes += b"%b%b%c%b" % (key, framed(name.encode()), replaces, framed(chunk))
                if len(changes) >= _WRITE_BYTES:
                    yield WRITES, Row(bytes(changes))
                    changes.clear()
        if changes:
            yield WRITES, Row(bytes(changes))

    def _note_waiting(self, state: KeyState) -> Waiting:
        if (waiting := Waiting.among(window_states_or_blank(state))).keys:
            self._waiting_of[state.key] = waiting
        return waiting


class _Sizes(OrderedDict[str, int]):
    """The least recently put comes first."""

    total = 0

    def put(self, key: str, size: int) -> None:
        self.total += size - self.pop(key, 0)
        self[key] = size

    def drop(self, key: str) -> None:
        self.total -= self.pop(key, 0)
