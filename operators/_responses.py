"""The keyed operator for events with several responses, each of which has a model."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pyflink.datastream import RuntimeContext

from odlasso._runtime import (
    Limits,
    OneResponse,
    ResponseWindowing,
    Run,
    Windowing,
    adopted_by_name,
    model_name,
    response_named,
)
from operators._commands import Commands, Replaceable
from operators._events import EventWindow
from operators._memory_budget import MemoryBudget
from operators._response_state import ResponsesState
from operators._state import KeyState


@dataclass
class ResponsesWindow(EventWindow):
    def open(self, context: RuntimeContext) -> None:
        super().open(context)
        events = self.events
        self._each = ResponseWindowing(
            self.windows, events.responses, events.max_levels, self._budget
        )

    def _new_state(self, key: str, window_state: list[bytes]) -> KeyState:
        named = None if self.events.columns.key is None else key
        names = {of.name: model_name(named, of.name) for of in self.events.responses}
        return ResponsesState(key, self._backend, window_state, names)

    def _new_commands(self) -> Commands:
        return ResponseCommands(self.windows, self.events.responses, self.limits, self._budget)

    def _add(self, store: KeyState, run: Run) -> Iterator[Any]:
        assert isinstance(store, ResponsesState)
        return self._emit(store, self._each.add(store.responses, run))

    def _flush(self, store: KeyState, *, idle: bool = False) -> Iterator[Any]:
        assert isinstance(store, ResponsesState)
        return self._emit(store, self._each.flush(store.responses, idle=idle))

    def _end_period(self, store: KeyState, end: int) -> Iterator[Any]:
        assert isinstance(store, ResponsesState)
        return self._emit(store, self._each.end_period(store.responses, end))


class ResponseCommands(Commands):
    """A command names one model. To reset them all, it may name their key."""

    def __init__(
        self,
        windows: Windowing,
        responses: Sequence[OneResponse],
        limits: Limits,
        budget: MemoryBudget,
    ) -> None:
        super().__init__(functools.partial(adopted_by_name, windows, responses), limits, budget)
        self._responses = responses

    def _subject(self, name: str, store: KeyState) -> Replaceable:
        assert isinstance(store, ResponsesState)
        if response := response_named(name, self._responses):
            return store.responses[self._responses.index(response)]
        return super()._subject(name, store)

    def _models_of(self, subject: Replaceable) -> Sequence[Replaceable]:
        return subject.responses if isinstance(subject, ResponsesState) else [subject]
