"""Resetting a key, or putting a model in its place. Commands.java sees that each runs once."""

import contextlib
from collections.abc import Callable

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._runtime import Limits, WindowState, commands, messages
from operators._memory_budget import MemoryBudget, reserved_by
from operators._state import KeyState

# It puts a model under the job's settings, and makes its key's window state.
Adopt = Callable[[OnlineDebiasedLasso], WindowState]


class Commands:
    def __init__(self, adopt: Adopt, limits: Limits, budget: MemoryBudget) -> None:
        self._adopt, self._limits, self._budget = adopt, limits, budget
        # No checkpoint falls between a command's pieces, so they need no managed state.
        self._pieces: list[bytes] = []

    def add(self, piece: bytes) -> None:
        self._pieces.append(piece)

    def run(self, store: KeyState) -> str:
        """The answer to the command whose pieces have arrived. A refused one changes nothing."""
        data, self._pieces = b"".join(self._pieces), []
        try:
            command = commands.decode(data)
            messages.settled_key(command.key, None, self._limits)
            if command.action == "reset":
                return self._reset(store)
            return self._import(store, OnlineDebiasedLasso.from_bytes(command.model))
        except OdlassoError as error:
            return f"{commands.REFUSED}the command for key {store.key!r} changed nothing: {error}"

    def _reset(self, store: KeyState) -> str:
        earlier = _earlier(store)
        store.clear()
        if not earlier:
            raise OdlassoError("the job has no such key")
        self._budget.free(earlier)
        return f"Reset {store.key!r}, which had {_rows(earlier)}."

    def _import(self, store: KeyState, model: OnlineDebiasedLasso) -> str:
        earlier, window_state = _earlier(store), self._adopt(model)
        self._budget.take(
            len(window_state.features),
            len(earlier.features) if earlier else None,
            extra=-reserved_by(earlier),
        )
        store.clear()
        store.keep_model(model)
        store.keep_window_state(window_state)
        replaced = f", in place of {_rows(earlier)}" if earlier else ""
        return f"Imported {store.key!r}, with {_rows(window_state)}{replaced}."


def _earlier(store: KeyState) -> WindowState | None:
    """These commands are the cure for corrupt state, so it must not stop them."""
    with contextlib.suppress(OdlassoError):
        return store.window_state()
    return WindowState((), {})


def _rows(window_state: WindowState) -> str:
    waiting = f" and {window_state.pending:,} that waited" if window_state.pending else ""
    return f"{window_state.fired:,} rows{waiting}"
