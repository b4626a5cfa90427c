"""Resetting a key, or putting a model in its place. Commands.java sees that each runs once."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Protocol

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._runtime import Limits, WindowState, commands, messages
from operators._memory_budget import MemoryBudget, reserved_by
from operators._state import HasWindowStates, KeyState, window_states_or_blank

# It puts the model of this name under the job's settings, and makes its window state.
Adopt = Callable[[str, OnlineDebiasedLasso], WindowState]
_UNKNOWN = "the job has no such key"


class Replaceable(HasWindowStates, Protocol):
    """A key's state, or that of one of its responses."""

    key: str

    def keep_window_state(self, window_state: WindowState) -> None: ...
    def keep_model(self, model: OnlineDebiasedLasso) -> None: ...
    def clear(self) -> None: ...


class Commands:
    def __init__(self, adopt: Adopt, limits: Limits, budget: MemoryBudget) -> None:
        self._adopt, self._limits, self._budget = adopt, limits, budget
        # No checkpoint falls between a command's pieces, so they need no managed state.
        self._pieces: list[bytes] = []

    def add(self, piece: bytes) -> None:
        self._pieces.append(piece)

    def run(self, store: KeyState) -> tuple[str, list[str]]:
        """The answer to the command whose pieces have arrived, and digests of what it discarded.

        A refused one changes nothing.
        """
        data, self._pieces, name = b"".join(self._pieces), [], store.key
        try:
            command = commands.decode(data)
            name = command.key
            messages.settled_key(store.key, None, self._limits)
            subject = self._subject(name, store)
            discarded = self._digests(subject)
            if command.action == "import":
                model = OnlineDebiasedLasso.from_bytes(command.model)
                return self._import(subject, name, model), discarded
            # Without a field of keys, every name comes to the one key.
            if subject.key != name:
                raise OdlassoError(_UNKNOWN)
            return self._reset(subject), discarded
        except OdlassoError as error:
            return f"{commands.REFUSED}the command for key {name!r} changed nothing: {error}", []

    def _subject(self, name: str, store: KeyState) -> Replaceable:
        return store

    def _digests(self, subject: Replaceable) -> list[str]:
        """Corrupt state has none, and must not stop the command that cures it."""
        with contextlib.suppress(OdlassoError):
            return [
                commands.model_digest(model.key, window_state.fired - window_state.merged)
                for model in self._models_of(subject)
                for window_state in model.window_states()
            ]
        return []

    def _models_of(self, subject: Replaceable) -> Sequence[Replaceable]:
        return [subject]

    def _reset(self, store: Replaceable) -> str:
        earlier = window_states_or_blank(store)
        store.clear()
        if not earlier:
            raise OdlassoError(_UNKNOWN)
        for window_state in earlier:
            self._budget.free(window_state)
        had = [_rows(of) + f" for {of.response!r}" * (len(earlier) > 1) for of in earlier]
        return f"Reset {store.key!r}, which had {'; '.join(had)}."

    def _import(self, store: Replaceable, name: str, model: OnlineDebiasedLasso) -> str:
        earlier = next(iter(window_states_or_blank(store)), None)
        window_state = self._adopt(name, model)
        self._budget.take(
            len(window_state.features),
            len(earlier.features) if earlier else None,
            extra=reserved_by(window_state) - reserved_by(earlier),
        )
        store.clear()
        store.keep_model(model)
        store.keep_window_state(window_state)
        replaced = f", in place of {_rows(earlier)}" if earlier else ""
        return f"Imported {store.key!r}, with {_rows(window_state)}{replaced}."


def _rows(window_state: WindowState) -> str:
    waiting = f" and {window_state.pending:,} buffered" if window_state.pending else ""
    return f"{window_state.fired:,} rows{waiting}"
