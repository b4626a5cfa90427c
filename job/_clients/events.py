"""Sending raw events."""

from collections.abc import Iterable

import msgspec

from job._clients.sender import Sender
from odlasso import OdlassoError
from odlasso._runtime import FLUSH, ColumnSettings, EventReader, Limits


def send_events(
    sender: Sender, lines: Iterable[bytes], columns: ColumnSettings, limits: Limits
) -> None:
    """Each goes as it arrives, under its model's key. The job judges all but whether it is JSON."""
    reader = EventReader(columns, limits, None)
    for number, line in enumerate(lines, start=1):
        if not (event := line.strip()):
            continue
        try:
            (first, _), *_ = reader.events(event)
        except OdlassoError as error:
            sent = " The lines before it were sent." if sender.messages else ""
            raise OdlassoError(f"line {number:,} is not an event: {error}.{sent}") from None
        try:
            key = reader.key(first)
        except OdlassoError:
            key = ""
        if not sender.fits(key, event):
            raise OdlassoError(f"line {number:,} is larger than the topic's max.message.bytes")
        sender.send(key, event, 1)


def flush_events(sender: Sender) -> None:
    """Ask for a last, short window from every model that was sent events."""
    for key in filter(None, list(sender.rows)):
        sender.send(key, msgspec.json.encode({FLUSH: key}))
