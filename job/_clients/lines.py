"""Sending lines that are JSON messages already."""

import dataclasses
from collections.abc import Iterable

from job._clients.sender import Sender
from odlasso import OdlassoError
from odlasso._runtime import Limits, messages


def send_lines(
    sender: Sender,
    lines: Iterable[bytes],
    key: str | None,
    limits: Limits,
    role_fields: dict[str, str],
) -> None:
    """Each goes as it arrives, so a pipe can feed a live stream. A bad one stops the sending."""
    for number, line in enumerate(lines, start=1):
        if not (message := line.strip()):
            continue
        try:
            model = messages.model_key(message, key.encode() if key else None, limits)
            batch = messages.parse(message, limits, role_fields)
        except OdlassoError as error:
            hint = (
                "The lines before it were sent."
                if sender.messages
                else "For a table, give --response (or --target)."
            )
            raise OdlassoError(f"line {number} is not a usable message: {error}. {hint}") from None
        if sender.fits(model, message):
            sender.send(model, message, len(batch.y))
        else:
            sender.send_rows(dataclasses.replace(batch, key=model))
