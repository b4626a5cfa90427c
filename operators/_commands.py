"""Resetting a key, or putting a model in its place. Commands.java sees that each runs once."""

import contextlib
from collections.abc import Callable

from odlasso import OdlassoError, OnlineDebiasedLasso
from odlasso._runtime import Ledger, Limits, commands, messages
from operators._room import Room, reserved_by
from operators._state import KeyState

# It puts a model under the job's settings, and makes its key's ledger.
Adopt = Callable[[OnlineDebiasedLasso], Ledger]


class Commands:
    def __init__(self, adopt: Adopt, limits: Limits, room: Room) -> None:
        self._adopt, self._limits, self._room = adopt, limits, room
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
        self._room.free(earlier)
        return f"Reset {store.key!r}, which had {_rows(earlier)}."

    def _import(self, store: KeyState, model: OnlineDebiasedLasso) -> str:
        earlier, ledger = _earlier(store), self._adopt(model)
        self._room.take(
            len(ledger.features),
            len(earlier.features) if earlier else None,
            extra=-reserved_by(earlier),
        )
        store.clear()
        store.keep_model(model)
        store.keep_ledger(ledger)
        replaced = f", in place of {_rows(earlier)}" if earlier else ""
        return f"Imported {store.key!r}, with {_rows(ledger)}{replaced}."


def _earlier(store: KeyState) -> Ledger | None:
    """These commands are the cure for corrupt state, so it must not stop them."""
    with contextlib.suppress(OdlassoError):
        return store.ledger()
    return Ledger((), {})


def _rows(ledger: Ledger) -> str:
    waiting = f" and {ledger.pending:,} that waited" if ledger.pending else ""
    return f"{ledger.fired:,} rows{waiting}"
