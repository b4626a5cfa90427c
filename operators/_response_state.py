"""The state of a key with several responses, in the same parts as any other key's.

Each response has an entry of its own in the window state, and its name before each of its events.
"""

import weakref
from collections.abc import Iterator, Mapping

import msgspec

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._runtime import WindowState, head_of, memory_size
from operators._state import EVENT_BYTES, WINDOW_STATE, Backend, KeyState, Write, entries_of


class Models(dict[str, OnlineDebiasedLasso | bytes]):
    """By response. Each is opened only when it is needed."""

    def to_bytes(self) -> bytes:
        saved = {name: of if isinstance(of, bytes) else head_of(of) for name, of in self.items()}
        return msgspec.msgpack.encode(saved)


def saved_models(data: bytes) -> dict[str, bytes]:
    try:
        return msgspec.msgpack.decode(data, type=dict[str, bytes]) if data else {}
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise OdlassoError(f"the saved models are corrupt: {error}") from None


def events_of(stored: list[bytes], response: str) -> list[bytes]:
    tag = _tag_of(response)
    return [event[len(tag) :] for event in stored if event.startswith(tag)]


def _tag_of(response: str) -> bytes:
    return response.encode() + b"\0"


class ResponsesState(KeyState):
    """``names`` has the model's name for each response."""

    __slots__ = ("__weakref__", "_by_response", "responses")

    def __init__(
        self, key: str, backend: Backend, window_state: list[bytes], names: Mapping[str, str]
    ) -> None:
        super().__init__(key, backend, window_state)
        self._by_response: dict[str | None, WindowState] | None = None
        # A cycle would keep a key's models in memory after it has left the cache.
        self.responses = [ResponseState(weakref.proxy(self), *named) for named in names.items()]

    def by_response(self) -> dict[str | None, WindowState]:
        if self._by_response is None:
            self._by_response = {of.response: of for of in self.window_states()}
        return self._by_response

    def keep_window_state(self, window_state: WindowState) -> None:
        if (kept := self.by_response()).get(window_state.response) is not window_state:
            kept[window_state.response] = window_state
            self._known[WINDOW_STATE] = [*kept.values()]
        self._replaced.add(WINDOW_STATE)

    def remove(self, response: str) -> None:
        """Its window state and its model."""
        kept, models = self.by_response(), self.models()
        if window_state := kept.pop(response, None):
            self._dropped += entries_of(window_state)
        models.pop(response, None)
        self._replace(WINDOW_STATE, [*kept.values()])
        self.keep_models(models)

    def clear(self) -> None:
        for each in self.responses:
            each.forget()
        super().clear()
        self._by_response = None

    def take_written(self, response: str) -> list[bytes]:
        """Those of its events that the backend has had. The others' stay."""
        stored, tag = self._part("rows") + self._added, _tag_of(response)
        if own := events_of(stored, response):
            self._replace("rows", [])
            self._added = [event for event in stored if not event.startswith(tag)]
        return own

    def writes(self) -> Iterator[Write]:
        for each in self.responses:
            self._added += each.take_unwritten()
        return super().writes()

    def _open_models(self) -> Iterator[tuple[WindowState, OnlineDebiasedLasso]]:
        for response, model in (
            held.items() if isinstance(held := self._held("model"), Models) else ()
        ):
            if not isinstance(model, bytes):
                yield self.by_response()[response], model

    def models(self) -> Models:
        held = self._part("model")
        if not held or isinstance(held[0], bytes):
            held[:] = [Models(saved_models(b"".join(held)))]
        models: Models = held[0]
        return models

    def keep_models(self, models: Models) -> None:
        self._replace("model", [models] if models else [])
        self.has_new_model = True

    def model_bytes(self) -> int:
        models = held.values() if isinstance(held := self._held("model"), Models) else ()
        return sum(len(of) if isinstance(of, bytes) else memory_size(of) for of in models)


class ResponseState:
    """One response's share of its key's state. Its ``key`` is the model's name."""

    __slots__ = ("_n_bytes", "_response", "_state", "_unwritten", "_whole", "key")

    def __init__(self, whole: ResponsesState, response: str, key: str) -> None:
        self._whole, self._response, self.key = whole, response, key
        self._state: WindowState | None = None
        # Most events fire before any checkpoint, and never join those of the other responses.
        self._unwritten: list[bytes] = []
        self._n_bytes = 0

    @property
    def n_models(self) -> int:
        return len(self.window_states())

    def window_state(self) -> WindowState | None:
        self._state = self._state or self._whole.by_response().get(self._response)
        return self._state

    def window_states(self) -> list[WindowState]:
        return [own] if (own := self.window_state()) else []

    def keep_window_state(self, window_state: WindowState) -> None:
        window_state.response, self._state = self._response, window_state
        self._whole.keep_window_state(window_state)

    def add_waiting(self, stored: bytes) -> None:
        self._unwritten.append(stored)
        self._n_bytes += (size := len(stored) + EVENT_BYTES)
        self._whole.row_bytes += size

    def take_waiting(self) -> list[bytes]:
        events = self._whole.take_written(self._response) + self._unwritten
        self.forget()
        return events

    def forget(self) -> None:
        """All that it holds apart from the key's state."""
        self._whole.row_bytes -= self._n_bytes
        self._state, self._unwritten, self._n_bytes = None, [], 0

    def take_unwritten(self) -> list[bytes]:
        """With the response's name before each."""
        unwritten, self._unwritten, tag = self._unwritten, [], _tag_of(self._response)
        return [tag + event for event in unwritten]

    def model(self) -> OnlineDebiasedLasso | None:
        models = self._whole.models()
        if isinstance(model := models.get(self._response), bytes):
            model = models[self._response] = self._whole.opened(model, self.window_state())
        return model

    def keep_model(self, model: OnlineDebiasedLasso) -> None:
        (models := self._whole.models())[self._response] = model
        self._whole.keep_models(models)

    def clear(self) -> None:
        self._whole.remove(self._response)
        self.take_waiting()
