"""A command to the job: one line of JSON, and for an import the saved model after it."""

import hashlib
from dataclasses import dataclass
from typing import Literal

import msgspec

from odlasso._errors import OdlassoError

Action = Literal["reset", "import"]
# How an answer starts if the command changed nothing. Commands.java knows it too.
REFUSED = "Refused: "


@dataclass(frozen=True)
class Command:
    action: Action
    key: str
    model: bytes = b""


class _Header(msgspec.Struct):
    action: Action
    key: str


def encode(command: Command) -> bytes:
    return msgspec.json.encode(_Header(command.action, command.key)) + b"\n" + command.model


def decode(data: bytes) -> Command:
    line, _, model = data.partition(b"\n")
    try:
        header = msgspec.json.decode(line, type=_Header)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise OdlassoError(f"the command is malformed: {error}") from None
    return Command(header.action, header.key, model)


def model_digest(name: str, n_rows: int) -> str:
    """A short name for a model as it stood at its last result, which had ``n_rows``."""
    return hashlib.blake2b(f"{n_rows} {name}".encode(errors="replace"), digest_size=8).hexdigest()
